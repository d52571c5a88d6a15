"""A sizing study's pure functions."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels.economics.costs import Project
from ...kernels.loop.lazy import Lazy
from ...kernels.loop.timeloop import Layout
from ...kernels.plant.life import in_condition
from ...kernels.plant.outcome import AGAINST_BASELINE, Outcome, Span, simulated
from ...kernels.plant.roles import total
from ...kernels.plant.survival import survival_curve
from ...kernels.plant.system import trajectory
from ...kernels.plant.totals import yearly_totals
from ...quantities import Metric
from ..interface import Numbers, table_of
from ..plant.component import MOST_YEARS
from ..plant.wiring import Wiring
from .draws import Data
from .metrics import FREQUENCY, OUTAGES, PLANT, SALES, SAVINGS, SURVIVAL, WATER, with_worst_years


class Details(NamedTuple):
    """One design's arrays."""

    columns: dict[str, Array]  # of the table `series`
    costs: dict[str, Array]  # by asset
    cash_flow: dict[str, Array]
    yearly: dict[str, Array] | None
    years: Array
    survival: Array | None
    evidence: dict[str, Any]  # for the audit


@dataclass(frozen=True)
class SizingModel:
    wiring: Wiring
    salvage: str
    whole_steps: int | None  # of the record's whole years, where part of another follows
    span: Span
    differs: bool  # whether the plant or its load changes over the years
    compared: bool
    sells: bool

    @property
    def neutral(self) -> dict[str, float]:
        return self.wiring.neutral

    @cached_property
    def declared(self) -> dict[str, Metric]:
        present = (
            (WATER, self.wiring.has("shiftable")),
            (SAVINGS, self.compared),
            (SALES, self.sells),
            ({"outages": replace(OUTAGES, on_request=not self.wiring.failing)}, True),
            (SURVIVAL, self.wiring.survival),
            (FREQUENCY, self.wiring.frequency),
        )
        more = {name: own for group, has in present if has for name, own in group.items()}
        return with_worst_years(PLANT | more | self.wiring.metrics, self.differs)

    def sampled(self, years: int) -> "SizingModel":
        return replace(self, span=self.span._replace(samples=years))

    def _outcome(
        self,
        names: Collection[str],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> Outcome:
        project = Project(**table_of(numbers, "project"), salvage=self.salvage)
        system = self.wiring.system(numbers, data.record)
        commitment = system.commitment._replace(tabulate=layout.whole and bool(shape))
        system = replace(system, commitment=commitment, repeats_after_steps=self.whole_steps)
        return simulated(system, project, data.record, names, shape, layout, self.span)

    def _measured(
        self,
        names: Collection[str],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> tuple[dict[str, Array], Outcome]:
        compared = [name for name in names if name in AGAINST_BASELINE]
        own = [name for name in names if name not in compared]
        outcome = self._outcome(own + ["npc"] * bool(compared), numbers, data, shape, layout)
        found = {name: outcome.metric(name, self.declared[name].more_is_better) for name in own}
        if compared:
            numbers = numbers.changed(data.baseline)
            # One run serves all designs, unless their facts or their draws differ.
            leaves = jax.tree.leaves(data.record)
            by_lane = any(isinstance(one, Lazy) or one.ndim > 1 for one in leaves)
            wide = by_lane or any(number.ndim for number in numbers.values())
            baseline = self._outcome(["npc"], numbers, data, shape * wide, layout)
            found |= {name: outcome.against(baseline, name) for name in compared}
        return found, outcome

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        return self._measured(names, numbers, data, shape, layout)[0]

    def details(self, numbers: Numbers, data: Data, layout: Layout) -> tuple[dict[str, Array], Any]:
        names = [name for name, own in self.declared.items() if not own.on_request]
        metrics, outcome = self._measured(names, numbers, data, (), layout)
        system, record, counted, yearly = outcome.system, outcome.record, outcome.counted, None
        if years := outcome.years:
            now = jax.tree.map(lambda own: own[data.year - 1], years.condition)
            system, record = in_condition(system, record, now)
            counted = yearly_totals(system, record, ["unmet_kw"], (), layout)[1]
            yearly = {
                name: outcome.each_year.metric(name) for name in names if self.declared[name].yearly
            }
            for path, health in years.condition.health.items():
                yearly[f"{path}.health"] = health * years.condition.built.get(path, 1)
            yearly["load_kwh"] = years.totals["demand_kw"]
        assert counted is not None
        start = counted.start
        flows = trajectory(system, record, (), layout, start)
        laps = {"laps": counted.laps, "gained_shares": counted.gained_shares, "year": data.year}
        return metrics, Details(
            self.wiring.columns(system, flows),
            dict(zip(outcome.assets, jnp.stack(outcome.costs, axis=1), strict=True)),
            _cash_flow(outcome, self.sells),
            yearly,
            outcome.project.years,
            survival_curve(system, record, start, layout) if system.survival else None,
            self.wiring.evidence(system, record, flows) | laps,
        )


def _cash_flow(outcome: Outcome, sells: bool) -> dict[str, Array]:
    """In each year from 0."""
    ledger = (outcome if outcome.horizon else replace(outcome, horizon=MOST_YEARS)).ledger
    found = {name: part.sum(axis=0) for name, part in ledger.paid._asdict().items()}
    found["present_to_date"] = jnp.cumsum(total(part.sum(axis=0) for part in ledger.present))
    return found | ({"revenue": outcome.revenue} if sells else {})
