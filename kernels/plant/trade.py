"""How a step's deficit is shared while there is a line. With the line down, the rule alone holds.

Batteries have up to three bands. Above the mark `kept` they serve like any store. Between that and
`reserve` they only shave peaks. Below `reserve` they wait until nothing else is left. The line
fills them up to `kept`, and in cheap steps all stores to the brim.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from ..loop.arithmetic import between, exceeds, greater, lesser
from .converter import Supply
from .fleet import Fleet
from .roles import ZERO, Terms, scaled
from .rules.situation import Dispatch, Situation


def _either(first: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: first * a + (1 - first) * b, one, other)


class Trade:
    """`until(mark)` is what the batteries can give and take on their way to a mark, if it is set.

    `storage` is what the other stores can give and take.
    """

    def __init__(
        self,
        terms: Terms,
        deficit_kw: Array,
        ac: Supply,
        until: Callable[[str], Supply | None],
        storage: tuple[Array, Array],
    ) -> None:
        self.terms = terms
        kept, reserve = until("kept") or ac._replace(charge_kw=ZERO), until("reserve")
        free_kw, filling_kw = scaled(kept.discharge_kw, terms.giving), kept.charge_kw
        if terms.charging is not None:
            filling_kw = _either(terms.charging, ac.charge_kw + storage[1], filling_kw)
        self._lacking_kw = deficit_kw - free_kw - scaled(storage[0], terms.giving)
        self._wanted_kw = self._lacking_kw - filling_kw
        usable_kw = ac.discharge_kw
        if reserve:
            usable_kw = _either(terms.up, reserve.discharge_kw, usable_kw)
        self._beyond_kw = deficit_kw - usable_kw - storage[0]
        # What the batteries give before the other stores do.
        self.first_kw = ac.discharge_kw
        if free_kw is not ac.discharge_kw:
            self.first_kw = _either(terms.up, free_kw, ac.discharge_kw)

    def situation(self, alone: Situation) -> Situation:
        """While the line is up, gensets give only what it and the stores leave."""
        beyond_kw, down = self._beyond_kw - self.terms.usual_kw, 1 - self.terms.up
        return Situation(
            _either(self.terms.up, beyond_kw, alone.deficit_kw),
            beyond_kw,
            down * alone.charge_kw,
            greater(beyond_kw, alone.firm_kw),
            down * alone.below_setpoint_kw,
            alone.rounding_kw,
            alone.ahead,
        )

    def _usual_kw(self, diesel_kw: Array) -> Array:
        return between(self._wanted_kw - diesel_kw, ZERO, self.terms.usual_kw)

    def cheaper(self, fleet: Fleet, now: Situation, ruled: Dispatch) -> Dispatch:
        """The rule's dispatch, or that in which the gensets that can undercut the line go first."""
        price = self.terms.price
        own_kw = lesser(self._lacking_kw, fleet.cheaper_kw(price))
        demand_kw = greater(own_kw, now.beyond_kw)
        units = fleet.units_for(greater(own_kw, now.firm_kw), demand_kw)
        other = Dispatch(units, fleet.output_kw(units, demand_kw), ruled.battery_kw)
        ours, theirs = (
            fleet.cost_per_hour(own.units, own.diesel_kw) + price * self._usual_kw(own.diesel_kw)
            for own in (other, ruled)
        )
        return _either(self.terms.up * exceeds(theirs - ours, 0), other, ruled)

    def import_kw(self, diesel_kw: Array) -> Array:
        """A peak that nothing can shave is bought all the same."""
        needed_kw = lesser(self._beyond_kw - diesel_kw, self.terms.import_kw)
        return greater(self._usual_kw(diesel_kw), needed_kw)
