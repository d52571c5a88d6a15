"""A plant's results over the whole project: each year, the mean year and the worst year."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Project
from ..economics.ledger import year_numbers
from .life import Condition, Years
from .metrics import Year
from .system import System
from .time_series import TimeSeries
from .totals import USER_TOTAL, CountedPasses, is_peak

WORST_YEAR = "_worst_year"  # the suffix of a metric's name


class _ComputedOnDemand(dict[str, Array]):
    def __init__(self, compute: Callable[[str], Array]) -> None:
        self._compute = compute

    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, self._compute(name))


@dataclass(frozen=True)
class YearlyResults:
    """The totals of a batch of designs in all years of the project."""

    system: System
    project: Project
    time_series: TimeSeries
    horizon: int  # see `simulation.YearSettings`
    batch_rank: int  # the number of axes of the batch: 0 for one design
    totals: Mapping[str, Array]  # with a first axis of years, if the years differ
    years: Years | None = None  # None if all years are the same
    counted: CountedPasses | None = None  # None if the years differ

    def metric(self, name: str, more_is_better: bool = False) -> Array:
        """A metric of the mean year, or of the worst year if `name` has that suffix."""
        yearly_name = name.removesuffix(WORST_YEAR)
        path, _, method = name.rpartition(".")
        component = self.system.components.get(path)
        if self.years and component and method in component.nonlinear_metrics:
            by_year = jnp.where(self.in_project, self.each_year.metric(name), 0)
            return by_year.sum(axis=0) / self.in_project.sum(axis=0)
        if name == yearly_name or not self.years:
            return self.mean_year.metric(yearly_name)
        year, in_project = self.each_year, self.in_project
        if self.years.hardest:
            year, in_project = self._year(*self.years.hardest), self.in_project[:1]
        sign, values = -1 if more_is_better else 1, year.metric(yearly_name)
        return sign * jnp.where(in_project, sign * values, -jnp.inf).max(axis=0)

    @cached_property
    def year_numbers(self) -> Array:
        """1, 2, ... up to the horizon, along an axis before the batch's."""
        return year_numbers(self.horizon, self.batch_rank, self.time_series.load_kw.dtype)

    @cached_property
    def in_project(self) -> Array:
        """For each of those years, whether the design's project still runs."""
        return self.year_numbers <= self.project.years

    def _year(self, totals: Mapping[str, Array], condition: Condition | None) -> Year:
        return Year(self.system, self.time_series, totals, condition.installed if condition else {})

    @cached_property
    def each_year(self) -> Year:
        """All years along a first axis; or one year, if all are the same."""
        return self._year(self.totals, self.years.condition if self.years else None)

    @cached_property
    def mean_year(self) -> Year:
        """The year with the mean totals. So a share is that of the whole project's energy."""
        if not self.years:
            return self.each_year
        hardest = self.years.hardest

        def mean(yearly: Array) -> Array:
            return (yearly * self.in_project).sum(axis=0) / self.in_project.sum(axis=0)

        def over_project(name: str) -> Array:
            if is_peak(name):
                return jnp.where(self.in_project, self.totals[name], -jnp.inf).max(axis=0)
            mean_total = mean(self.totals[name])
            if hardest is None or name.startswith(USER_TOTAL):
                return mean_total
            # An estimate can err below 0. Some totals really are negative: a store's output, say.
            is_error = (mean_total < 0) & (hardest[0][name].min(axis=0) >= 0)
            return jnp.where(is_error, 0, mean_total)

        in_service = {path: mean(flags) for path, flags in self.years.condition.installed.items()}
        return Year(self.system, self.time_series, _ComputedOnDemand(over_project), in_service)
