"""The audit of a design's year and costs. The checks of each step are in `plant/audit.py`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import Notice
from ...kernels.plant.time_series import HOURS_PER_YEAR
from ...quantities import number
from ..audit import COSTS, STORED_ENERGY, TOTALS, Audit, Bounded, Finding, checked
from ..interface import SimulatedDesign
from ..plant.audit import PlantAudit, StoreBalance
from ..plant.grid_forming import forming_findings, forming_notes
from ..plant.structure import PlantStructure
from .minute_peaks import minute_peak_notes
from .model import Details, Passes

# Tolerances, as shares of the energy that the peak load would take over the time series.
_STORE_LOSS_TOLERANCE = 1e-4
_MAX_STORE_LOSS_TOLERANCE = 1e-3  # with the rounding of a very large store
_TOTALS_TOLERANCE = 5e-3  # because rounding may start a genset a step later in the series

_COSTS_TOLERANCE = 1e-4  # of the sum of all amounts
_NOTABLE_SHARE = 1e-3  # of the demand; it is a common limit on unmet load
_SUMMED_COLUMNS = {"diesel_kwh": "diesel_kw", "unmet_kwh": "unmet_kw", "spilled_kwh": "spilled_kw"}


@dataclass(frozen=True)
class YearAudit:
    """Audits one simulated design of a sizing study."""

    structure: PlantStructure
    weights: np.ndarray | None  # of the steps in a yearly total
    cycle_steps: int | None  # after which the time series repeats. None: after its last step.

    def __call__(self, view: SimulatedDesign, details: Details) -> Audit:
        plant = PlantAudit(self.structure, view.tables["series"], details.audit_inputs)
        findings, notes = list(plant.findings()), list(forming_notes(plant, view.numbers))
        findings += forming_findings(plant, view.numbers)
        if peaks := details.minute_peaks:
            hidden = details.audit_inputs.hidden_flows
            notes += minute_peak_notes(self.structure, plant, hidden, view.numbers, peaks)
        # With several passes, the series shows only the first of those that the metrics count.
        series_is_the_year = details.passes.number == 1
        for path, store in plant.stores.items():
            level_path = f"{path}.{store.initial_level_key}"
            if level_path in view.numbers:
                notes += _free_energy_notes(level_path, view.numbers[level_path], store, plant)
                continue
            findings.append(self._no_net_loss(path, store, plant, details.passes))
            if series_is_the_year:
                notes += self._slow_filling_notes(path, store, plant)
        if series_is_the_year:
            findings += self._totals(view, plant, details)
        return Audit([*findings, *_costs(view)], notes)

    def _no_net_loss(
        self, path: str, store: StoreBalance, plant: PlantAudit, passes: Passes
    ) -> Finding:
        """A cyclic store must not end lower than it starts."""
        level, gains = store.level, store.gains[: self.cycle_steps]
        net_gain, hours = gains.sum(), len(gains) * plant.step_hours
        if passes.number > 1:
            net_gain = passes.gained_shares[path] * np.max(level.high)
        if level.kwh_per_unit:
            scale, portions = plant.peak_kw * hours / level.kwh_per_unit, 0.0
        else:
            scale, portions = level.total_demand, 3 * level.portion * min(hours / HOURS_PER_YEAR, 1)
        rounding = plant.epsilon * len(gains) * np.abs(level.values).max()
        tolerance = min(_STORE_LOSS_TOLERANCE * scale + rounding, _MAX_STORE_LOSS_TOLERANCE * scale)
        subject = f"the net gain of {path} over the time series"
        bounded = Bounded(net_gain, 0, np.inf, level.unit)
        finding = checked(STORED_ENERGY, subject, bounded, portions + tolerance)
        if finding.failure and -net_gain < rounding:
            cure = '; the store is too large for float32, so set precision = "float64"'
            return finding._replace(failure=finding.failure + cure)
        return finding

    def _slow_filling_notes(
        self, path: str, store: StoreBalance, plant: PlantAudit
    ) -> Iterator[Notice]:
        net_gain, unit = store.gains[: self.cycle_steps].sum(), store.level.unit
        if _share_of_demand(net_gain, store, plant) > 10 * _NOTABLE_SHARE:
            yield Notice(
                f"{path} takes more than a year to fill: the time series starts with "
                f"{number(store.initial_level)} {unit} and ends {number(net_gain)} {unit} higher. "
                "Every repeat stores that gain and never uses it",
                f"try a smaller size for {path}",
            )

    def _totals(
        self, view: SimulatedDesign, plant: PlantAudit, details: Details
    ) -> Iterator[Finding]:
        """The yearly metrics must be the sums of the series."""
        year = details.shown_year
        metrics = view.metrics if year is None else view.tables["years"].loc[year.item()]
        tolerance = _TOTALS_TOLERANCE * HOURS_PER_YEAR * plant.peak_kw
        columns = dict(_SUMMED_COLUMNS)
        if self.structure.has_critical_load:
            columns["critical_unmet_kwh"] = "critical_unmet_kw"
        for metric, column in columns.items():
            kwh = np.average(plant.column(column), weights=self.weights) * HOURS_PER_YEAR
            bounded = Bounded(metrics[metric], kwh, kwh, "kWh")
            subject = f"{metric}, as the sum of the series {column},"
            yield checked(TOTALS, subject, bounded, tolerance + _TOTALS_TOLERANCE * kwh)


def _share_of_demand(content: float, store: StoreBalance, plant: PlantAudit) -> float:
    """An amount of a store's content, as a share of the series' demand for power, heat or water."""
    demand = store.level.total_demand
    if store.level.kwh_per_unit and not demand:
        demand = plant.demand_kw.sum() * plant.step_hours
        content *= store.level.kwh_per_unit
    return content / demand if demand > 0 else 0


def _free_energy_notes(
    path: str, value: float, store: StoreBalance, plant: PlantAudit
) -> Iterator[Notice]:
    """Warn if the initial level at `path` gives the plant energy that it did not produce."""
    level, net_loss = store.level, -store.gains.sum()
    cure = f"leave {path} out to start where the time series ends"
    yearly_gain = store.max_gain_per_hour * HOURS_PER_YEAR
    beyond_a_year = store.initial_level - np.min(level.low) - yearly_gain
    if (share := _share_of_demand(net_loss, store, plant)) > _NOTABLE_SHARE:
        yield Notice(
            f"{path} = {value:g}, but the time series ends {number(net_loss)} {level.unit} lower "
            f"({share:.1%} of its demand), which every repeat of it gets for nothing",
            cure,
        )
    elif beyond_a_year > 1e-3 * np.max(level.high) > 0:
        yield Notice(
            f"{path} = {value:g}, but the plant could not store those "
            f"{number(store.initial_level)} {level.unit} in a year, and nothing pays for them",
            f"add their price to the store's price, or {cure}",
        )


def _costs(view: SimulatedDesign) -> Iterator[Finding]:
    """The costs must add up to `npc`, and salvage must not exceed what was paid."""
    table, npc = view.tables["costs"], view.metrics["npc"]
    costs = dict(zip(table.columns, table.to_numpy().T, strict=True))  # pandas would be slow
    totals = costs.pop("total")
    tolerance = _COSTS_TOLERANCE * np.abs(list(costs.values())).sum() + 1e-6
    sums = {
        "the sum of the components' costs": totals.sum(),
        "the present value of the cash flow": view.tables["cash_flow"]["present_to_date"].iloc[-1],
    }
    for subject, amount in sums.items():
        yield checked(COSTS, f"{subject}, which is npc,", Bounded(amount, npc, npc, ""), tolerance)
    paid, salvage = costs["capital"] + costs["replacement"], -costs["salvage"]
    by_component = zip(table.index, paid, salvage, strict=True)
    for name, price, value in (*by_component, ("the whole plant", paid.sum(), salvage.sum())):
        bounded = Bounded(value, 0, max(price, 0), "")
        yield checked(COSTS, f"the present value of the salvage of {name}", bounded, tolerance)
