"""All gensets as a dispatch rule sees them. Those that run give equal shares of their ratings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import exceeds, greater, lesser
from ..loop.repeating import Levels
from .choosing import one_of
from .commitment import Chosen, Commitment, Need, Units, commitment, rating_kw
from .diesel import Genset
from .record import Record
from .roles import ZERO, Out, total


@dataclass(frozen=True)
class Fleet:
    gensets: Sequence[Genset]
    commit: Commitment
    tolerance_kw: Array  # a demand up to this is rounding residue, and starts no unit
    unit_min_kw: Array | None  # the least that any one unit gives. None: one has no minimum.
    smallest_kw: Array  # of the units that are built
    # In a step:
    held: Sequence[Array | None] = ()
    able: Sequence[Array | None] = ()  # None: all its units
    before: Units = ()

    @staticmethod
    def of(gensets: Mapping[str, Genset], choice: Chosen, record: Record) -> "Fleet":
        listed, least_kw = list(gensets.values()), None
        if len(listed) == 1:
            least_kw = listed[0].unit_min_kw
        elif any(own.unit_min_kw is not None for own in listed):
            minima = (
                jnp.where(own.size > 0, 0 if own.unit_min_kw is None else own.unit_min_kw, 1e30)
                for own in listed
            )
            least_kw = reduce(lesser, minima)
        sizes = [jnp.where(own.size > 0, own.unit_kw, 1e30) for own in listed]
        ways = [commitment(name, gensets, record, choice.tabulate) for name in choice.names]
        commit = one_of(ways, choice.place)
        return Fleet(listed, commit, record.tolerance_kw, least_kw, reduce(lesser, sizes))

    def at(self, levels: Sequence[Levels], outs: Sequence[Out | None]) -> "Fleet":
        each = list(zip(self.gensets, levels, outs, strict=True))
        able = [genset.available(own, out) for genset, own, out in each]
        clocked = (genset.held(own) for genset, own, _ in each)
        held = [
            n if n is None or most is None else lesser(n, most)
            for n, most in zip(clocked, able, strict=True)
        ]
        return replace(self, held=held, able=able, before=tuple(own["units"] for own in levels))

    @property
    def available(self) -> Units:
        return tuple(
            own.size if n is None else n for own, n in zip(self.gensets, self.able, strict=True)
        )

    def largest_kw(self, units: Units) -> Array:
        """The rating of the largest of `units`, or 0 if there are none."""
        pairs = zip(units, self.gensets, strict=True)
        return reduce(greater, (jnp.where(n > 0, genset.unit_kw, 0) for n, genset in pairs))

    @property
    def holds(self) -> bool:
        return any(own is not None for own in self.held)

    def rating_kw(self, units: Units) -> Array:
        return rating_kw(self.gensets, units)

    def worth_filling(self, round_trip: Array) -> Array:
        """1 if a unit's last kWh, with the loss of storing it, takes less fuel than the mean."""
        one, found = jnp.ones_like(self.tolerance_kw), ZERO
        for own in self.gensets:
            last = total(bend for share, bend in own.curve.bends if share < 1)
            gain = round_trip * own.curve.litres_per_hour(one, one) - last
            found = greater(found, exceeds(gain * own.size, 0))
        return found

    def cheaper_kw(self, price: Array) -> Array:
        """The rating of the units that can run, and at full load cost less than `price`."""
        pairs = zip(self.gensets, self.available, strict=True)
        return total(jnp.where(g.full_cost_per_kwh < price, n * g.unit_kw, 0) for g, n in pairs)

    def cost_per_hour(self, units: Units, output_kw: Array) -> Array:
        each = zip(self.gensets, units, self.shares_kw(units, output_kw), strict=True)
        return total(genset.cost_per_hour(n, kw) for genset, n, kw in each)

    def units_for(self, firm_kw: Array, demand_kw: Array) -> Units:
        """Units with a rating of `firm_kw`, or all of them, chosen to give `demand_kw`."""
        return self.commit(Need(firm_kw, demand_kw, self.held, self.before, self.able))

    def switched(self, units: Units, on: Array) -> Units:
        """`units` where `on` is 1, and only those that are held where it is 0."""
        return tuple(
            on * own if held is None else held + on * (own - held)
            for own, held in zip(units, self.held, strict=True)
        )

    def output_kw(self, units: Units, demand_kw: Array) -> Array:
        """The nearest to `demand_kw` that `units` can give. The highest minimum share binds all."""
        running_kw = self.rating_kw(units)
        if self.unit_min_kw is None:
            least_kw: Array | int = 0
        elif len(units) == 1:
            least_kw = units[0] * self.unit_min_kw
        else:
            pairs = zip(units, self.gensets, strict=True)
            shares = (jnp.where(n > 0, g.min_load, 0) for n, g in pairs if g.min_load is not None)
            least_kw = running_kw * reduce(greater, shares)
        return lesser(greater(demand_kw, least_kw), running_kw)

    def shares_kw(self, units: Units, output_kw: Array) -> list[Array]:
        if len(units) == 1:
            return [output_kw]
        ratings = [n * own.unit_kw for n, own in zip(units, self.gensets, strict=True)]
        running_kw = total(ratings)
        # With none running, a slope must still go to the unit that is about to start.
        share = output_kw / jnp.where(running_kw > 0, running_kw, 1)
        return [share * own for own in ratings]
