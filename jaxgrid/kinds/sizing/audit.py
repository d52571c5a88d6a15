"""The audit of a design's year and costs. The checks of each step are in `plant/audit.py`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.plant.record import HOURS_PER_YEAR
from ...quantities import number
from ..audit import COSTS, STORED_ENERGY, TOTALS, Audit, Bounded, Finding, checked
from ..interface import View
from ..plant.audit import PlantAudit, Stock
from ..plant.wiring import Wiring
from .model import Details

# Shares of the energy that the peak load would take over the record.
_LOST = 1e-4  # that a store may lose
_MOST_ROUNDED = 1e-3  # that rounding may add to this
_TOTALS_WITHIN = 5e-3  # as rounding may start a genset a step later in the series
_MATTERS = 1e-3  # of the record's demand: the usual limit on unmet load
_COSTS_WITHIN = 1e-4  # of the sum of all amounts
_COLUMNS = {"diesel_kwh": "diesel_kw", "unmet_kwh": "unmet_kw", "spilled_kwh": "spilled_kw"}


@dataclass(frozen=True)
class YearAudit:
    wiring: Wiring
    weights: np.ndarray | None  # of the steps in a yearly total
    cycle_steps: int | None  # after which the record repeats. None: after its last step.

    def __call__(self, view: View, details: Details) -> Audit:
        evidence = details.evidence
        plant = PlantAudit(self.wiring, view.tables["series"], evidence)
        findings, notes = list(plant.findings()), list[str]()
        for path, stock in plant.stocks.items():
            if (key := f"{path}.{stock.level.first_key}") in view.numbers:
                notes += _on_given_level(f"{key} = {view.numbers[key]:g}", key, stock, plant)
            else:
                findings.append(self._no_loss(path, stock, plant, evidence))
                notes += self._on_filling(path, stock, plant) if evidence["laps"] == 1 else []
        if evidence["laps"] == 1:
            findings += self._totals(view, plant, evidence["year"])
        return Audit([*findings, *_costs(view)], notes)

    def _no_loss(
        self, path: str, stock: Stock, plant: PlantAudit, evidence: Mapping[str, Any]
    ) -> Finding:
        """A store that starts where the record ends gives no more than it gets."""
        level, gains = stock.level, stock.gains[: self.cycle_steps]
        gain, hours = gains.sum(), len(gains) * plant.step_hours
        if evidence["laps"] > 1:  # the series is only the first of the laps that count
            gain = evidence["gained_shares"][path] * np.max(level.most)
        if level.kwh_per_unit:
            scale, portion = plant.peak_kw * hours / level.kwh_per_unit, 0.0
        else:
            scale, portion = level.demand, 3 * level.smallest_gain * min(hours / HOURS_PER_YEAR, 1)
        rounding = plant.precision * len(gains) * np.abs(level.values).max()
        tolerance = portion + min(_LOST * scale + rounding, _MOST_ROUNDED * scale)
        subject = f"the net gain of {path} over the record"
        found = checked(STORED_ENERGY, subject, Bounded(gain, 0, np.inf, level.unit), tolerance)
        cure = '; the store is too large for float32, so set precision = "float64"'
        return found._replace(failure=found.failure + cure * bool(-gain < rounding))

    def _on_filling(self, path: str, stock: Stock, plant: PlantAudit) -> list[str]:
        gain, level = stock.gains[: self.cycle_steps].sum(), stock.level
        if not _share_of_demand(gain, stock, plant) > 10 * _MATTERS:
            return []
        return [
            f"{path} takes more than a year to fill: the record starts with "
            f"{number(stock.opening)} {level.unit} and ends {number(gain)} {level.unit} higher. "
            "Every repeat stores that gain and never uses it, so a smaller store may do"
        ]

    def _totals(self, view: View, plant: PlantAudit, year: Any) -> Iterator[Finding]:
        metrics: Any = view.tables["years"].loc[int(year)] if year else view.metrics
        tolerance = _TOTALS_WITHIN * HOURS_PER_YEAR * plant.peak_kw
        for metric, column in _COLUMNS.items():
            kwh = np.average(plant.column(column), weights=self.weights) * HOURS_PER_YEAR
            bounded = Bounded(metrics[metric], kwh, kwh, "kWh")
            subject = f"{metric}, as the sum of the series {column},"
            yield checked(TOTALS, subject, bounded, tolerance + _TOTALS_WITHIN * kwh)


def _share_of_demand(amount: float, stock: Stock, plant: PlantAudit) -> float:
    """An amount of a store's content, as a share of the record's demand for power or water."""
    demand, worth = stock.level.demand, 1.0
    if stock.level.kwh_per_unit:
        demand = plant.demand_kw.sum() * plant.step_hours
        worth = stock.level.kwh_per_unit
    return amount * worth / demand if demand > 0 else 0


def _on_given_level(given: str, key: str, stock: Stock, plant: PlantAudit) -> list[str]:
    """A first level that the scenario gives is honoured, though the plant may not have made it."""
    lost, unit = -stock.gains.sum(), stock.level.unit
    cure = f"leave {key} out to start where the record ends"
    if (share := _share_of_demand(lost, stock, plant)) > _MATTERS:
        return [
            f"{given}, but the record ends {number(lost)} {unit} lower ({share:.1%} of its "
            f"demand), which every repeat of it gets for nothing; {cure}"
        ]
    beyond = stock.opening - np.min(stock.level.least) - stock.most_gain_per_hour * HOURS_PER_YEAR
    if beyond > 1e-3 * np.max(stock.level.most) > 0:
        return [
            f"{given}, but the plant could not store those {number(stock.opening)} {unit} in a "
            f"year, and nothing pays for them; add their price to the store's price, or {cure}"
        ]
    return []


def _costs(view: View) -> Iterator[Finding]:
    costs, npc = view.tables["costs"], view.metrics["npc"]
    parts = costs.drop(columns="total")
    tolerance = _COSTS_WITHIN * np.abs(parts.to_numpy()).sum() + 1e-6
    sums = {
        "the sum of the components' costs": costs["total"].sum(),
        "the present value of the cash flow": view.tables["cash_flow"]["present_to_date"].iloc[-1],
    }
    for subject, amount in sums.items():
        yield checked(COSTS, f"{subject}, which is npc,", Bounded(amount, npc, npc, ""), tolerance)
    paid = dict(zip(costs.index, costs["capital"] + costs["replacement"], strict=True))
    salvage = dict(zip(costs.index, -costs["salvage"], strict=True))
    for name in [*paid, "the whole plant"]:
        value, most = (amounts.get(name, sum(amounts.values())) for amounts in (salvage, paid))
        bounded = Bounded(value, 0, max(most, 0), "")
        yield checked(COSTS, f"the present value of the salvage of {name}", bounded, tolerance)
