"""A plant's totals in each year of a project with load growth, stages or fading components.

Each year is a simulation of the same time series, with the plant as it is when that year begins.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..economics.costs import Project
from ..economics.ledger import in_service, year_numbers
from ..loop.arithmetic import maximum, ratio
from ..loop.timeloop import Layout, scan, scan_of_loops
from .component import Ageing, FadingComponent
from .flows import ZERO, ComponentTotals, scaled
from .system import System
from .time_series import TimeSeries
from .totals import Totals, yearly_totals

Tree = TypeVar("Tree")
Ages = dict[str, Ageing]  # of the components that fade, by path


class Condition(NamedTuple):
    """How the plant in one year differs from the scenario. The dicts are keyed by path."""

    load_factor: Array | None
    installed: dict[str, Array]  # 0 or 1, for the components that have an `install_year`
    health: dict[str, Array]  # the share of output or capacity that is left, for those that fade
    load_year: Array | None = None  # see `TimeSeries`


class Years(NamedTuple):
    """The results of all years, with every array as [years, *designs]."""

    totals: Totals
    condition: Condition
    # Where the years are estimated from samples: the simulated hardest year of each stage.
    hardest: tuple[Totals, Condition] | None = None


def in_condition(
    system: System, time_series: TimeSeries, condition: Condition
) -> tuple[System, TimeSeries]:
    """The plant and its time series as they are in one year."""
    components = dict(system.components)
    for path, installed in condition.installed.items():
        count = components[path].count
        count = installed if count is None else count * installed
        components[path] = replace(components[path], count=count)
    for path, health in condition.health.items():
        component = components[path]
        assert isinstance(component, FadingComponent)
        components[path] = replace(component, health=health)
    system = replace(system, components=components)
    if (factor := condition.load_factor) is None:
        return system, time_series
    peak_kw = time_series.peak_load_kw * maximum(lax.stop_gradient(factor), 1e-3)
    system = replace(system, load_scale=scaled(factor, system.load_scale))
    return system, time_series._replace(peak_load_kw=peak_kw, load_year=condition.load_year)


def _aged(age: Ageing, per_year: Ageing, years: Array) -> Ageing:
    """The age so many years later. A component that wears out is replaced, and fades anew."""
    wear = age.wear + per_year.wear * years
    replacements = jnp.floor(wear * (1 + 1e-6))
    fade_since_new = per_year.fade * ratio(maximum(wear - replacements, 0), per_year.wear)
    return Ageing(
        wear - replacements,
        jnp.where(replacements > 0, fade_since_new, age.fade + per_year.fade * years),
    )


class Lifetime:
    """How a batch of designs changes over the years, and the simulation of those years."""

    def __init__(
        self,
        system: System,
        project: Project,
        time_series: TimeSeries,
        horizon: int,
        shape: tuple[int, ...],
    ) -> None:
        self.system, self.project = system, project
        self._time_series, self._shape = time_series, shape
        self.years = year_numbers(horizon, len(shape), time_series.load_kw.dtype)
        components = system.components.items()
        self.install_years = {
            path: c.install_year for path, c in components if c.install_year is not None
        }
        self.fading = {
            path: c for path, c in components if isinstance(c, FadingComponent) and c.fades
        }

    @property
    def years_differ(self) -> bool:
        load_changes = (
            self.system.load_growth_rate is not None or self._time_series.year_factors is not None
        )
        return bool(self.install_years or self.fading or load_changes)

    def load_factor(self, years: Array) -> Array | None:
        """The factor on the load in these years, which count from 1. None: always 1."""
        rate, factors = self.system.load_growth_rate, self._time_series.year_factors
        growth = None if rate is None else jnp.exp((years - 1) * jnp.log1p(rate))
        if factors is None:
            return growth
        return scaled(jnp.take(factors, years.astype("i4") - 1, mode="clip"), growth)

    def year_nearest(self, load_factor: Array, among: Array) -> Array | None:
        """The `load_year` for a year that is sampled: that with the nearest factor on its load."""
        if (
            not self._time_series.has_load_by_year
            or (loads := self.load_factor(self.years)) is None
        ):
            return None
        distances = jnp.where(among, jnp.abs(loads - load_factor), jnp.inf)
        return (distances.argmin(axis=0) + 1).astype(self.years.dtype)

    def installed(self, years: Array) -> dict[str, Array]:
        return {path: in_service(first, years) for path, first in self.install_years.items()}

    def condition(self, years: Array, ages: Mapping[str, Ageing]) -> Condition:
        return Condition(
            self.load_factor(years),
            self.installed(years),
            {path: c.health_at(ages[path].fade) for path, c in self.fading.items()},
            years if self._time_series.has_load_by_year else None,
        )

    def ageing(self, totals: Mapping[str, Array]) -> Ages:
        """The ageing in a year with these totals."""
        step_hours = self._time_series.step_hours
        return {
            path: component.ageing(ComponentTotals(path, totals, step_hours))
            for path, component in self.fading.items()
        }

    def aged(self, ages: Ages, per_year: Ages, first_year: Array, years: Array) -> Ages:
        """The ages so many `years` after `first_year` begins. No stage may begin in between."""
        return {
            path: _aged(
                age, per_year[path], years * in_service(self.install_years.get(path), first_year)
            )
            for path, age in ages.items()
        }

    def simulate_year(self, condition: Condition, flows: Collection[str], layout: Layout) -> Totals:
        system, time_series = in_condition(self.system, self._time_series, condition)
        return yearly_totals(system, time_series, flows, self._shape, layout)[0]

    def broadcast(self, tree: Tree) -> Tree:
        """Give every array the shape of the batch, as the carry of a loop needs."""
        dtype = self.years.dtype
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, self._shape).astype(dtype), tree)

    def initial_ages(self) -> Ages:
        """The ages in year 1. Existing equipment that is past its life is replaced at once."""
        return self.broadcast(
            {
                path: _aged(c.initial_ageing, c.typical_ageing, ZERO)
                for path, c in self.fading.items()
            }
        )

    def _ages_by_use(self) -> bool:
        """Whether any ageing depends on a year's totals, as a battery's does on its cycles."""
        zeros = defaultdict[str, Array](lambda: self.broadcast(ZERO))
        jax.eval_shape(lambda: self.ageing(zeros))
        return bool(zeros)

    def every_year(self, flows: Collection[str], layout: Layout) -> Years:
        """Simulate every year up to the horizon."""
        years = self.years.ravel()

        def one_year(
            inner_layout: Layout, ages: Ages, row: tuple[Array, Array | None]
        ) -> tuple[Ages, tuple[Totals, Condition]]:
            year, load_factor = row
            condition = self.condition(year, ages)._replace(load_factor=load_factor)
            totals = self.simulate_year(condition, flows, inner_layout)
            ages = self.aged(ages, self.ageing(totals), year, jnp.ones_like(year))
            return self.broadcast((ages, (totals, condition)))

        if not layout.side_by_side or self._ages_by_use():
            rows = years, jax.vmap(self.load_factor)(years)
            return Years(*scan_of_loops(one_year, self.initial_ages(), rows, layout)[1])

        # No year depends on the simulation of an earlier year, so all run at once.
        per_year = self.ageing({})

        def age_one_year(ages: Ages, year: Array) -> tuple[Ages, Ages]:
            return self.broadcast(self.aged(ages, per_year, year, jnp.ones_like(year))), ages

        def independent_year(row: tuple[Array, Ages]) -> tuple[Totals, Condition]:
            year, ages = row
            return one_year(layout, ages, (year, self.load_factor(year)))[1]

        all_ages = scan(age_one_year, self.initial_ages(), years, layout)[1] if self.fading else {}
        return Years(*layout.map(independent_year, (years, all_ages)))
