"""Scenario numbers wired to the kernels."""

from dataclasses import dataclass
from typing import Any, ClassVar

from jax import Array

from ...kernels.battery import Battery
from ...kernels.converter import Converter
from ...kernels.diesel import Diesel
from ...kernels.economics import Project, RatedUnits
from ...kernels.metrics import METRICS, Year, simulate_year
from ...kernels.pv import Sky, WeatherPV
from ...kernels.reserve import Reserve
from ...kernels.system import Record, System, trajectory
from ...kernels.timeloop import Layout
from ...kernels.wind import WindFarm
from ..interface import Numbers, table_of


@dataclass(frozen=True)
class SizingModel:
    rule: str
    salvage: str

    neutral: ClassVar = {"diesel.count": 1, "diesel.min_load": 0}

    @property
    def metric_names(self) -> tuple[str, ...]:
        return tuple(METRICS)

    def _year(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        record: Record,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> Year:
        parts: dict[str, Any] = {
            "pv": WeatherPV if isinstance(record.sun, Sky) else RatedUnits,
            "wind": WindFarm if record.power_curve else RatedUnits,
            "battery": Battery,
            "diesel": Diesel,
            "converter": Converter,
            "reserve": Reserve,
        }
        present = {
            name: part(**keys) for name, part in parts.items() if (keys := table_of(numbers, name))
        }
        system = System(**present, rule=self.rule, setpoint_soc=numbers["dispatch.setpoint_soc"])
        project = Project(**table_of(numbers, "project"), salvage=self.salvage)
        return simulate_year(system, project, record, names, shape, layout)

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Record,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        year = self._year(names, numbers, data, shape, layout)
        return {name: METRICS[name](year) for name in names}

    def details(
        self, numbers: Numbers, data: Record, layout: Layout
    ) -> tuple[dict[str, Array], Any]:
        year = self._year(self.metric_names, numbers, data, (), layout)
        metrics = {name: metric(year) for name, metric in METRICS.items()}
        return metrics, (trajectory(year.system, data, layout), year.costs)
