"""Simulate a batch of designs over their project. A sizing study calls `simulate`."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..economics.costs import Project
from ..economics.loan import Loan
from ..economics.statements import Statements
from ..economics.tax import Tax
from ..loop.timeloop import Layout
from .finance import AFTER_FINANCE, FINANCIAL, Finance
from .flows import NAN_FLOW
from .life import Lifetime, Years
from .sampling import sampled_years
from .system import System
from .time_series import TimeSeries
from .totals import CountedPasses, yearly_totals
from .yearly import YearlyResults


class YearSettings(NamedTuple):
    """How the years of the project are followed."""

    # The most years that any design has. 0: all years are the same, and so is their money, so the
    # costs have a closed form.
    horizon: int = 0
    samples: int = 0  # about how many years are simulated. 0: all.


@dataclass(frozen=True)
class Outcome:
    """The result of a simulation, from which metrics are computed on demand."""

    results: YearlyResults
    finance: Finance
    loan: Loan | None
    tax: Tax | None

    @cached_property
    def statements(self) -> Statements:
        return self.finance.statements(self.loan, self.tax)

    def metric(self, name: str, more_is_better: bool = False) -> Array:
        """A metric of each design. `more_is_better` tells which year is the worst."""
        if name in FINANCIAL:
            return self.unless_nan(getattr(self.finance, name))
        if name in AFTER_FINANCE:
            return self.unless_nan(getattr(self.statements, name))
        value = self.results.metric(name, more_is_better)
        return value if name.endswith(NAN_FLOW) else self.unless_nan(value)

    def unless_nan(self, value: Array) -> Array:
        """`value`, or NaN for a design in which a user's rule or component gave NaN."""
        for flow in self.results.system.nan_flows:
            if flow in self.results.totals:
                value = jnp.where(self.results.mean_year.totals[flow] > 0, jnp.nan, value)
        return value


def simulate(
    system: System,
    project: Project,
    time_series: TimeSeries,
    metrics: Collection[str],
    shape: tuple[int, ...],
    layout: Layout,
    settings: YearSettings,
    loan: Loan | None = None,
    tax: Tax | None = None,
) -> Outcome:
    """Run the time loop, and add up only the flows that `metrics` need.

    Args:
        metrics: The names that `Outcome.metric` will be asked for.
        shape: The shape of the batch of designs; () for one design.
        layout: How the time loop is compiled for the device.
    """

    def outcome(
        totals: Mapping[str, Array],
        years: Years | None = None,
        counted: CountedPasses | None = None,
    ) -> Outcome:
        results = YearlyResults(
            system, project, time_series, settings.horizon, len(shape), totals, years, counted
        )
        return Outcome(results, Finance(results), loan, tax)

    life = Lifetime(system, project, time_series, settings.horizon, shape)
    # A dry run on zeros shows which totals the metrics and the ageing read.
    zeros: dict[str, Array] = defaultdict(lambda: jnp.zeros(shape, time_series.load_kw.dtype))
    dry_run = outcome(zeros)
    jax.eval_shape(lambda: ([dry_run.metric(name) for name in metrics], life.ageing(zeros)))
    flows = list(dict.fromkeys([*zeros, *system.nan_flows])) if zeros else []

    if not life.years_differ:
        totals, counted = yearly_totals(system, time_series, flows, shape, layout)
        return outcome(totals, counted=counted)
    if 0 < settings.samples < settings.horizon:
        years = sampled_years(life, settings.samples, flows, layout)
    else:
        years = life.every_year(flows, layout)
    return outcome(years.totals, years)
