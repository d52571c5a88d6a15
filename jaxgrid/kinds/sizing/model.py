"""A sizing study's pure functions."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...kernels.economics import Asset, Project, cash_flow
from ...kernels.loop.timeloop import Layout
from ...kernels.plant.metrics import Year, simulate_year
from ...kernels.plant.record import Record
from ...kernels.plant.system import trajectory
from ...quantities import Metric
from ..interface import Numbers, table_of
from ..plant.wiring import Wiring
from .draws import Data
from .metrics import PLANT, WATER
from .schema import MOST_YEARS


@dataclass(frozen=True)
class SizingModel:
    wiring: Wiring
    salvage: str
    whole_steps: int | None = None  # of the record's whole years, where part of another follows

    @property
    def neutral(self) -> dict[str, float]:
        return self.wiring.neutral

    @property
    def declared(self) -> dict[str, Metric]:
        return PLANT | (WATER if self.wiring.has("shiftable") else {}) | self.wiring.metrics

    def _year(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        record: Record,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> Year:
        project = Project(**table_of(numbers, "project"), salvage=self.salvage)
        system = replace(self.wiring.system(numbers, record), repeats_after_steps=self.whole_steps)
        return simulate_year(system, project, record, names, shape, layout)

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        year = self._year(names, numbers, data.record, shape, layout)
        return {name: year.metric(name) for name in names}

    def details(self, numbers: Numbers, data: Data, layout: Layout) -> tuple[dict[str, Array], Any]:
        year = self._year(tuple(self.declared), numbers, data.record, (), layout)
        metrics = {name: year.metric(name) for name in self.declared}
        years = jnp.arange(MOST_YEARS + 1, dtype=data.record.load_kw.dtype)
        # All assets in one array, which compiles much faster than each in turn.
        assets = [[year.zero + part for part in asset] for asset in year.assets.values()]
        stacked = Asset._make(
            jnp.array(assets, years.dtype).reshape(-1, len(Asset._fields), 1).swapaxes(0, 1)
        )
        paid, to_date = cash_flow(stacked, year.project, years)
        cash = jnp.stack([*paid, to_date]).sum(axis=1), year.project.years
        flows = trajectory(year.system, data.record, (), layout, year.start)
        return metrics, (self.wiring.columns(year.system, flows), year.costs, cash)
