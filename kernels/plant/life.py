"""A plant's totals in each year of a life in which the load grows, stages come and parts fade.

Each year is the record, repeating, with the plant as it is when that year begins.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..economics.costs import Project
from ..economics.ledger import in_service, year_numbers
from ..loop.arithmetic import greater, ratio
from ..loop.timeloop import Layout, scan, scan_of_loops
from .record import Record
from .roles import ZERO, Ageing, Own, scaled
from .system import System
from .totals import Totals, yearly_totals


class Condition(NamedTuple):
    """The plant in a year. What isn't named is as it was given."""

    load: Array | None  # a factor
    built: dict[str, Array]  # 0 or 1, by path
    health: dict[str, Array]  # the share of its output or capacity that is left


class Years(NamedTuple):
    """As [years, *designs]."""

    totals: Totals
    condition: Condition
    # Years of which none is harder than the hardest real one. None: all that `totals` has.
    hardest: tuple[Totals, Condition] | None = None


def in_condition(system: System, record: Record, now: Condition) -> tuple[System, Record]:
    components: dict[str, Any] = dict(system.components)
    for path, built in now.built.items():
        components[path] = replace(components[path], count=scaled(built, components[path].count))
    for path, health in now.health.items():
        components[path] = replace(components[path], health=health)
    if now.load is None:
        return replace(system, components=components), record
    peak_kw = record.peak_load_kw * greater(lax.stop_gradient(now.load), 1e-3)
    system = replace(system, components=components, load_scale=scaled(now.load, system.load_scale))
    return system, record._replace(peak_load_kw=peak_kw)


def _later(state: Ageing, yearly: Ageing, years: Array) -> Ageing:
    """A part that has worn through is replaced, and fades anew."""
    worn = state.worn + yearly.worn * years
    replaced = jnp.floor(worn * (1 + 1e-6))
    anew = yearly.faded * ratio(greater(worn - replaced, 0), yearly.worn)
    return Ageing(
        worn - replaced, jnp.where(replaced > 0, anew, state.faded + yearly.faded * years)
    )


class Lifetime:
    def __init__(
        self, system: System, project: Project, record: Record, horizon: int, shape: tuple[int, ...]
    ) -> None:
        self.system, self.project, self._record, self._shape = system, project, record, shape
        self.years = year_numbers(horizon, len(shape), record.load_kw.dtype)
        parts: Mapping[str, Any] = system.components
        self.staged = {
            p: own.install_year for p, own in parts.items() if own.install_year is not None
        }
        self.fading = {path: own for path, own in parts.items() if own.fades}

    @property
    def differs(self) -> bool:
        system = self.system
        grows = system.load_growth_rate is not None or self._record.year_factors is not None
        return bool(self.staged or self.fading or grows)

    def load(self, years: Array) -> Array | None:
        if (rate := self.system.load_growth_rate) is not None:
            return jnp.exp((years - 1) * jnp.log1p(rate))
        factors = self._record.year_factors
        return None if factors is None else jnp.take(factors, years.astype("i4") - 1, mode="clip")

    def built(self, years: Array) -> dict[str, Array]:
        return {path: in_service(first, years) for path, first in self.staged.items()}

    def condition(self, years: Array, states: Mapping[str, Ageing]) -> Condition:
        return Condition(
            self.load(years),
            self.built(years),
            {path: own.health_at(states[path].faded) for path, own in self.fading.items()},
        )

    def ageing(self, totals: Mapping[str, Array]) -> dict[str, Ageing]:
        """In a year with these totals."""
        hours = self._record.step_hours
        return {path: own.ageing(Own(path, totals, hours)) for path, own in self.fading.items()}

    def aged(
        self, states: Mapping[str, Ageing], yearly: Mapping[str, Ageing], start: Array, years: Array
    ) -> dict[str, Ageing]:
        """So many `years` after year `start` begins, with no stage between."""
        return {
            path: _later(own, yearly[path], years * in_service(self.staged.get(path), start))
            for path, own in states.items()
        }

    def run(self, now: Condition, names: Collection[str], layout: Layout) -> Totals:
        system, record = in_condition(self.system, self._record, now)
        return yearly_totals(system, record, names, self._shape, layout)[0]

    def spread(self, tree: Any) -> Any:
        dtype = self.years.dtype
        return jax.tree.map(lambda own: jnp.broadcast_to(own, self._shape).astype(dtype), tree)

    def first(self) -> dict[str, Ageing]:
        return self.spread(
            {p: _later(own.at_first, own.usual_ageing, ZERO) for p, own in self.fading.items()}
        )

    def _ages_by_use(self) -> bool:
        read = defaultdict[str, Array](lambda: self.spread(0))
        jax.eval_shape(lambda: self.ageing(read))
        return bool(read)

    def every_year(self, names: Collection[str], layout: Layout) -> Years:
        years = self.years.ravel()

        def one(inner: Layout, states: dict[str, Ageing], row: tuple[Array, Array | None]) -> Any:
            year, load = row
            now = self.condition(year, states)._replace(load=load)
            totals = self.run(now, names, inner)
            states = self.aged(states, self.ageing(totals), year, jnp.ones_like(year))
            return self.spread((states, (totals, now)))

        if not layout.side_by_side or self._ages_by_use():
            loads = jax.vmap(self.load)(years)
            return Years(*scan_of_loops(one, self.first(), (years, loads), layout)[1])

        # No year depends on the simulation of an earlier one, so all run at once.
        yearly = self.ageing({})

        def older(states: dict[str, Ageing], year: Array) -> Any:
            later = self.aged(states, yearly, year, jnp.ones_like(year))
            return self.spread(later), states

        def alone(row: tuple[Array, dict[str, Ageing]]) -> Any:
            return one(layout, row[1], (row[0], self.load(row[0])))[1]

        states = scan(older, self.first(), years, layout)[1] if self.fading else {}
        return Years(*layout.map(alone, (years, states)))
