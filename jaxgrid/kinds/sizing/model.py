"""The pure functions of a sizing study, from a batch of designs to metrics and series."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels.economics.costs import Project
from ...kernels.loop.lazy import Lazy
from ...kernels.loop.timeloop import Layout
from ...kernels.plant.finance import AGAINST_BASELINE, Finance
from ...kernels.plant.flows import Flows, scaled, total
from ...kernels.plant.life import in_condition
from ...kernels.plant.recording import first_year
from ...kernels.plant.simulation import Outcome, YearSettings, simulate
from ...kernels.plant.survival import survival_curve
from ...kernels.plant.system import System, trajectory
from ...kernels.plant.totals import yearly_totals
from ...quantities import Metric
from ..interface import Numbers, table_of
from ..plant.audit import AuditInputs
from ..plant.columns import flow_columns
from ..plant.keys import MAX_PROJECT_YEARS
from ..plant.step_metrics import StepMetrics
from ..plant.structure import PlantStructure
from .draws import AnyArray, SizingData
from .financing import Financing, StatementArrays
from .metrics import (
    COMMON,
    CRITICAL,
    FREQUENCY,
    NAN_HOURS,
    OUTAGES,
    SALES,
    SAVINGS,
    SURVIVAL,
    with_worst_years,
)
from .minute_peaks import MinutePeaks


class Passes(NamedTuple):
    """The passes over the time series whose mean is the year. Nearly always there is one."""

    number: Array | int
    gained_shares: dict[str, Array]  # by a store's path: its mean gain, as a share of its capacity


class Details(NamedTuple):
    """The arrays of one design, from which its tables are made and its audit is run."""

    columns: dict[str, Array]  # of the series table
    costs: dict[str, Array]  # the present `Costs`, by asset
    cash_flow: dict[str, Array]  # in each year from 0, by part
    yearly: dict[str, Array] | None  # the metrics of each year, where the years differ
    project_years: Array
    shown_year: AnyArray | None  # that of the series, where the years differ
    survival: Array | None  # the chance of lasting for 1, 2, ... steps
    audit_inputs: AuditInputs
    passes: Passes
    statements: StatementArrays | None  # with a loan or tax
    minute_peaks: MinutePeaks | None = None  # with a survey of appliances


@dataclass(frozen=True)
class SizingModel:
    """The structure of a sizing study. Equal models share compiled code."""

    structure: PlantStructure
    salvage: str
    cycle_steps: int | None  # the steps of the whole years, where part of another year follows
    year_settings: YearSettings
    years_differ: bool  # whether the plant or its load changes over the years
    has_baseline: bool
    has_tariff: bool
    financing: Financing = field(default_factory=Financing)
    step_metrics: StepMetrics = field(default_factory=StepMetrics)  # the user's
    nan_flows: tuple[str, ...] = ()  # see `System`
    is_elementwise: bool = True  # see `UserFunction`; true if it holds for all in the step

    @property
    def off_values(self) -> dict[str, float]:
        return self.structure.off_values

    @cached_property
    def declared(self) -> dict[str, Metric]:
        structure, metrics = self.structure, dict(COMMON)
        for component in structure.components:
            metrics |= component.table.plant_metrics
        if self.has_baseline:
            metrics |= SAVINGS
        if self.has_tariff:
            metrics |= SALES | self.financing.declared
        metrics["outages"] = replace(OUTAGES, on_request=not structure.failures)
        if structure.has_critical_load:
            metrics |= CRITICAL
        if structure.survival:
            metrics |= SURVIVAL
        if structure.frequency:
            metrics |= FREQUENCY
        metrics |= structure.component_metrics | self.step_metrics.declared
        metrics |= dict.fromkeys(self.nan_flows, NAN_HOURS)
        return with_worst_years(metrics, self.years_differ)

    def with_sampled_years(self, years: int) -> "SizingModel":
        """A quicker model, which simulates about so many `years` and estimates the others."""
        return replace(self, year_settings=self.year_settings._replace(samples=years))

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: SizingData,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        """The named metrics of a batch of designs of the given `shape`."""
        return self._evaluate(names, numbers, data, shape, self.possible_layout(layout))[0]

    def metrics_and_series(
        self,
        names: tuple[str, ...],
        columns: tuple[str, ...],
        numbers: Numbers,
        data: SizingData,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The named metrics, and `columns` of the first year's series as [steps, *shape]."""
        layout = self.possible_layout(layout)
        # The cyclic state is sought only for a metric that needs the time loop.
        metrics, outcome = self._evaluate([*names, "unmet_kwh"], numbers, data, shape, layout)

        def columns_of(system: System, flows: Flows) -> dict[str, Array]:
            known, absent = flow_columns(self.structure, system, flows), 0 * flows["load_kw"]
            return {name: known.get(name, absent) for name in columns}

        return metrics, first_year(outcome.results, columns_of, shape, layout)

    def possible_layout(self, layout: Layout) -> Layout:
        """`layout`, or the plain scan in place of a fused CPU loop that can't run the step.

        A GPU kernel refuses such a step itself, and the engine then falls back.
        """
        return layout if self.is_elementwise or layout.kernel else layout.plain()

    def _simulate(
        self,
        names: Collection[str],
        numbers: Numbers,
        data: SizingData,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> Outcome:
        project = Project(
            **table_of(numbers, "project"),
            salvage=self.salvage,
            tariff_indexed=self.financing.tariff_indexed,
        )
        system = self.structure.build_system(numbers, data.time_series)
        commitment = system.dispatch.commitment._replace(
            tabulate=layout.one_function and bool(shape)
        )
        dispatch = system.dispatch._replace(commitment=commitment)
        system = replace(
            system,
            dispatch=dispatch,
            cycle_steps=self.cycle_steps,
            step_metrics=self.step_metrics.for_step(self.structure, names),
            nan_flows=self.nan_flows,
        )
        names = list(map(self.step_metrics.kernel_name, names))
        loan, tax = self.financing.terms(numbers, project.years)
        settings = self.year_settings
        return simulate(
            system, project, data.time_series, names, shape, layout, settings, loan, tax
        )

    def _evaluate(
        self,
        names: Collection[str],
        numbers: Numbers,
        data: SizingData,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> tuple[dict[str, Array], Outcome]:
        relative = [name for name in names if name in AGAINST_BASELINE]
        absolute = [name for name in names if name not in relative]
        kernel_name = self.step_metrics.kernel_name
        needed = [*absolute, "npc"] if relative else absolute
        outcome = self._simulate(needed, numbers, data, shape, layout)
        metrics = {
            name: outcome.metric(kernel_name(name), self.declared[name].more_is_better)
            for name in absolute
        }
        if relative:
            numbers = numbers.changed(data.baseline or {})
            # One run of the baseline serves all designs, unless their draws or their prices differ.
            arrays = jax.tree.leaves(data.time_series)
            draws_differ = any(isinstance(array, Lazy) or array.ndim > 1 for array in arrays)
            differs = draws_differ or any(number.ndim for number in numbers.values())
            baseline = self._simulate(["npc"], numbers, data, shape if differs else (), layout)
            for name in relative:
                value = outcome.finance.against(baseline.finance, name)
                metrics[name] = outcome.unless_nan(baseline.unless_nan(value))
        return metrics, outcome

    def details(
        self, numbers: Numbers, data: SizingData, layout: Layout
    ) -> tuple[dict[str, Array], Details]:
        """The usual metrics of one design, and its series, costs and years."""
        layout = self.possible_layout(layout)
        names = [name for name, metric in self.declared.items() if not metric.on_request]
        metrics, outcome = self._evaluate(names, numbers, data, (), layout)
        results, finance = outcome.results, outcome.finance
        system, time_series, counted = results.system, results.time_series, results.counted
        yearly = None
        if (years := results.years) and (shown_year := data.year) is not None:
            index = jnp.asarray(shown_year) - 1
            condition = jax.tree.map(lambda by_year: by_year[index], years.condition)
            system, time_series = in_condition(system, time_series, condition)
            counted = yearly_totals(system, time_series, ["unmet_kw"], (), layout)[1]
            yearly = {
                name: results.each_year.metric(self.step_metrics.kernel_name(name))
                for name in names
                if self.declared[name].yearly
            }
            for path, health in years.condition.health.items():
                yearly[f"{path}.health"] = health * years.condition.installed.get(path, 1)
            yearly["load_kwh"] = years.totals["demand_kw"]
        assert counted is not None
        start = counted.start
        flows = trajectory(system, time_series, (), layout, start)
        return metrics, Details(
            columns=flow_columns(self.structure, system, flows),
            costs=dict(zip(finance.assets, jnp.stack(finance.costs, axis=1), strict=True)),
            cash_flow=_cash_flow(finance, self.has_tariff),
            yearly=yearly,
            project_years=results.project.years,
            shown_year=data.year,
            survival=survival_curve(system, time_series, start, layout)
            if system.survival
            else None,
            audit_inputs=AuditInputs.of(self.structure, system, time_series, flows),
            passes=Passes(counted.passes, counted.gained_shares),
            statements=self.financing.arrays(outcome),
            minute_peaks=_minute_peaks(outcome),
        )


def _minute_peaks(outcome: Outcome) -> MinutePeaks | None:
    results = outcome.results
    if (customers := results.time_series.customers) is None:
        return None
    factors = jnp.ones(max(results.horizon, 1) if results.years else 1, customers.peak_kw.dtype)
    factors = scaled(factors, results.years.condition.load_factor if results.years else None)
    return MinutePeaks(customers.peak_kw, scaled(factors, results.system.load_scale))


def _cash_flow(finance: Finance, has_tariff: bool) -> dict[str, Array]:
    """The payments in each year from 0, and the sum of their present values up to each year."""
    if finance.results.horizon:
        ledger = finance.ledger
    else:  # the costs had a closed form, so no years were listed
        ledger = Finance(replace(finance.results, horizon=MAX_PROJECT_YEARS)).ledger
    columns = {name: by_asset.sum(axis=0) for name, by_asset in ledger.paid._asdict().items()}
    columns["present_to_date"] = jnp.cumsum(total(part.sum(axis=0) for part in ledger.present))
    if has_tariff:
        columns["revenue"] = finance.revenue
    return columns
