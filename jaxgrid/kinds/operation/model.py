"""An operation study's pure functions."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...kernels.loop.arithmetic import ratio
from ...kernels.loop.timeloop import Layout
from ...kernels.plant.battery import Battery
from ...kernels.plant.diesel import Diesel
from ...kernels.plant.metrics import Period
from ...kernels.plant.record import Record
from ...kernels.plant.roles import Flows, total
from ...kernels.plant.shiftable import Shiftable
from ...kernels.plant.system import trajectory
from ...kernels.plant.wear import wear
from ...quantities import Metric
from ..interface import Numbers
from ..plant.wiring import Wiring

_PLANT = {
    "battery_wear": Metric("batteries' wear", "share of life"),
    "fuel_cost": Metric("cost of fuel", "currency"),
    "total_cost": Metric("cost of fuel, starts and wear", "currency"),
    "fuel_litres": Metric("fuel", "litres"),
    "diesel_kwh": Metric("gensets' output", "kWh"),
    "diesel_hours": Metric("gensets' running hours", "h"),
    "unmet_kwh": Metric("unmet load", "kWh", need="load", always_shown=True),
    "spilled_kwh": Metric("output that nothing could use", "kWh"),
    "end_soc_gain": Metric("gain in charge", "fraction", more_is_better=True),
}
_WATER = {
    "water_shortage_m3": Metric("water lacking", "m3", need="water"),
    "water_overflow_m3": Metric("water that overflows", "m3"),
    "end_water_gain_m3": Metric("gain in water", "m3", more_is_better=True),
}
METRICS = _PLANT | _WATER


def schedule_paths(name: str, steps: int) -> list[str]:
    return [f"schedule.{name}.{step}" for step in range(steps)]


def _gain(levels: Array, start: Array, scale: Array | float) -> Array:
    change = levels[-1] - start
    return jnp.where(jnp.abs(change) > 1e-5 * scale, change, 0)  # beyond rounding


def _of_batteries(day: Period, flows: Flows, numbers: Numbers, layout: Layout) -> dict[str, Array]:
    """Wear is their mean by capacity, and the gain that of the one with the least."""
    cycles = numbers["operation.shallow_cycles"], numbers["operation.deep_cycles"]
    batteries, wears, gains = [], [], []
    for battery, own in day.each(Battery):
        soc, giving = flows[f"{own.path}.soc"], flows[f"{own.path}.kw"] > day.record.residue_kw
        first = jnp.where(battery.total_kwh > 0, battery.soc_initial, 0)
        batteries.append(battery)
        wears.append(battery.total_kwh * wear(first, soc, giving, *cycles, layout))
        gains.append(_gain(soc, first, 1))
    costs = (worn * own.replacement_per_kwh for worn, own in zip(wears, batteries, strict=True))
    return {
        "battery_wear": ratio(total(wears), total(own.total_kwh for own in batteries)),
        "end_soc_gain": reduce(jnp.minimum, gains),
        "total_cost": total(costs) + day.metric("fuel_cost") + day.summed(Diesel, "cost_of_starts"),
    }


@dataclass(frozen=True)
class OperationModel:
    wiring: Wiring
    keep_levels: bool

    @property
    def neutral(self) -> dict[str, float]:
        return self.wiring.neutral

    @property
    def declared(self) -> dict[str, Metric]:
        return METRICS if self.wiring.has("shiftable") else _PLANT

    def _run(
        self, numbers: Numbers, record: Record, shape: tuple[int, ...], layout: Layout
    ) -> tuple[dict[str, Array], Any]:
        """The metrics; and the columns of the series, with the evidence for the audit."""

        def schedule(name: str) -> Array:
            paths = schedule_paths(name, record.length)
            return numbers.block(paths, shape).reshape(-1, *shape)

        system, share = self.wiring.system(numbers, record), schedule("battery_share")
        plans = {path: share for path, own in system.components.items() if isinstance(own, Battery)}
        works = system.components.get("shiftable")
        if isinstance(works, Shiftable) and works.flexible:
            plans["shiftable"] = schedule("shiftable_units")
        elif isinstance(works, Shiftable) and self.keep_levels:
            # An ordinary load can't plan ahead, so it holds the level that it must end on.
            holding = replace(works, reserve_m3=jnp.maximum(works.reserve_m3, works.initial_m3))
            system = replace(system, components={**system.components, "shiftable": holding})
        flows = trajectory(system, record._replace(plans=plans), shape, layout)
        totals = {name: own.sum(axis=0) * record.step_hours for name, own in flows.items()}
        day = Period(system, record, totals)
        found = _of_batteries(day, flows, numbers, layout)
        if isinstance(works, Shiftable):
            levels = flows["shiftable.level_m3"]
            found["end_water_gain_m3"] = _gain(levels, works.initial_m3, works.capacity_m3)
        found |= {name: day.metric(name) for name in self.declared if name not in found}
        columns = self.wiring.columns(system, flows) | {"battery_share": share}
        return found, (columns, self.wiring.evidence(system, record, flows))

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Record,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        return self._run(numbers, data, shape, layout)[0]

    def details(
        self, numbers: Numbers, data: Record, layout: Layout
    ) -> tuple[dict[str, Array], Any]:
        return self._run(numbers, data, (), layout)
