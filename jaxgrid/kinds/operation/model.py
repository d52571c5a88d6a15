"""The pure functions of an operation study, from a batch of schedules to metrics and series."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...kernels.loop.arithmetic import ratio
from ...kernels.loop.timeloop import Layout
from ...kernels.plant.components.battery import Battery
from ...kernels.plant.components.shiftable import Shiftable
from ...kernels.plant.flows import Flows, total
from ...kernels.plant.metrics import Period
from ...kernels.plant.system import trajectory
from ...kernels.plant.time_series import TimeSeries
from ...kernels.plant.wear import wear
from ...quantities import Metric
from ..interface import Numbers
from ..plant.audit import AuditInputs
from ..plant.columns import flow_columns
from ..plant.structure import PlantStructure

# All metrics are totals over the whole schedule.
_COMMON_METRICS = {
    "battery_wear": Metric(
        "batteries' wear",
        "share of life",
        definition="The share of the battery's life that its discharges use up (Tang et al. 2014). "
        "For several batteries it is the mean, weighted by capacity.",
    ),
    "fuel_cost": Metric("cost of fuel", "currency"),
    "total_cost": Metric(
        "cost of fuel, starts and wear",
        "currency",
        definition="The cost of fuel and starts, plus the wear times the price of a replacement "
        "battery.",
    ),
    "fuel_litres": Metric("fuel", "litres"),
    "diesel_kwh": Metric("gensets' output", "kWh"),
    "diesel_hours": Metric("gensets' running hours", "h"),
    "unmet_kwh": Metric(
        "unmet load",
        "kWh",
        need="load",
        always_shown=True,
        definition="The load that is not met. It is limited to 0, unless `[search]` sets a limit.",
    ),
    "spilled_kwh": Metric("output that nothing could use", "kWh"),
    "end_soc_gain": Metric(
        "gain in charge",
        "fraction",
        more_is_better=True,
        definition="The state of charge at the end, less that at the start. For several batteries "
        "it is the least gain.",
    ),
}
_WATER_METRICS = {
    "water_shortage_m3": Metric("water lacking", "m3", need="water"),
    "water_overflow_m3": Metric("water that overflows", "m3"),
    "end_water_gain_m3": Metric(
        "gain in water",
        "m3",
        more_is_better=True,
        definition="The water in the tanks at the end, less that at the start.",
    ),
}
_CRITICAL_METRICS = {
    name: Metric(words, unit, need="critical load", only_with="load.critical")
    for name, words, unit in (
        ("critical_unmet_kwh", "unmet critical load", "kWh"),
        ("critical_unmet_hours", "time with unmet critical load", "h"),
    )
}
METRICS = _COMMON_METRICS | _WATER_METRICS | _CRITICAL_METRICS


class Details(NamedTuple):
    """The arrays of one schedule, from which its series table is made and its audit is run."""

    columns: dict[str, Array]
    audit_inputs: AuditInputs


def schedule_paths(name: str, steps: int) -> list[str]:
    """The paths of one scheduled quantity in each step, such as "schedule.battery_share.0"."""
    return [f"schedule.{name}.{step}" for step in range(steps)]


def _net_gain(levels: Array, initial: Array, capacity: Array | float) -> Array:
    """The last level less the initial one, or 0 if that is within rounding."""
    change = levels[-1] - initial
    return jnp.where(jnp.abs(change) > 1e-5 * capacity, change, 0)


def _battery_metrics(
    day: Period, flows: Flows, numbers: Numbers, layout: Layout
) -> dict[str, Array]:
    cycle_lives = numbers["operation.shallow_cycles"], numbers["operation.deep_cycles"]
    capacities_kwh, worn_kwh, wear_costs, gains = [], [], [], []
    for battery, totals in day.components(Battery):
        soc = flows[f"{totals.path}.soc"]
        is_discharging = flows[f"{totals.path}.kw"] > day.time_series.negligible_kw
        initial_soc = jnp.where(battery.total_kwh > 0, battery.soc_initial, 0)
        worn_share = wear(initial_soc, soc, is_discharging, *cycle_lives, layout)
        capacities_kwh.append(battery.total_kwh)
        worn_kwh.append(battery.total_kwh * worn_share)
        wear_costs.append(worn_kwh[-1] * battery.replacement_per_kwh)
        gains.append(_net_gain(soc, initial_soc, 1))
    start_cost = day.summed("start_cost")
    return {
        "battery_wear": ratio(total(worn_kwh), total(capacities_kwh)),
        "end_soc_gain": reduce(jnp.minimum, gains),
        "total_cost": total(wear_costs) + day.metric("fuel_cost") + start_cost,
    }


@dataclass(frozen=True)
class OperationModel:
    """The structure of an operation study. Equal models share compiled code.

    A schedule limits the batteries' discharge and sets the shiftable units in each step. The
    dispatch rule does the rest, so every schedule keeps the power balance.
    """

    structure: PlantStructure
    keep_levels: bool

    @property
    def off_values(self) -> dict[str, float]:
        return self.structure.off_values

    @property
    def declared(self) -> dict[str, Metric]:
        water = _WATER_METRICS if self.structure.has("shiftable") else {}
        critical = _CRITICAL_METRICS if self.structure.has_critical_load else {}
        return _COMMON_METRICS | water | critical

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: TimeSeries,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        """All metrics of a batch of schedules of the given `shape`."""
        return self._simulate(numbers, data, shape, layout)[0]

    def metrics_and_series(
        self,
        names: tuple[str, ...],
        columns: tuple[str, ...],
        numbers: Numbers,
        data: TimeSeries,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """All metrics of a batch of schedules, and `columns` of their series as [steps, *shape]."""
        metrics, details = self._simulate(numbers, data, shape, layout)
        absent = jnp.zeros_like(details.columns["load_kw"])
        return metrics, {name: details.columns.get(name, absent) for name in columns}

    def details(
        self, numbers: Numbers, data: TimeSeries, layout: Layout
    ) -> tuple[dict[str, Array], Details]:
        """The metrics and the series of one schedule."""
        return self._simulate(numbers, data, (), layout)

    def _simulate(
        self, numbers: Numbers, forecast: TimeSeries, shape: tuple[int, ...], layout: Layout
    ) -> tuple[dict[str, Array], Details]:
        def schedule(name: str) -> Array:
            paths = schedule_paths(name, forecast.length)
            return numbers.block(paths, shape).reshape(-1, *shape)

        system = self.structure.build_system(numbers, forecast)
        # A day doesn't repeat, so its stores start full even if no genset could have filled them.
        kernels = {
            path: replace(kernel, cyclic=False)
            if isinstance(kernel, Battery | Shiftable)
            else kernel
            for path, kernel in system.components.items()
        }
        system, battery_share = replace(system, components=kernels), schedule("battery_share")
        plans = {path: battery_share for path in kernels if isinstance(kernels[path], Battery)}
        water = kernels.get("shiftable")
        if isinstance(water, Shiftable) and water.flexible:
            plans["shiftable"] = schedule("shiftable_units")
        elif isinstance(water, Shiftable) and self.keep_levels:
            # An ordinary load can't plan ahead, so it holds the level on which it must end.
            holding = replace(water, reserve_m3=jnp.maximum(water.reserve_m3, water.initial_m3))
            system = replace(system, components={**kernels, "shiftable": holding})

        flows = trajectory(system, forecast._replace(schedules=plans), shape, layout)
        totals = {name: flow.sum(axis=0) * forecast.step_hours for name, flow in flows.items()}
        day = Period(system, forecast, totals)
        metrics = _battery_metrics(day, flows, numbers, layout)
        if isinstance(water, Shiftable):
            levels_m3 = flows["shiftable.level_m3"]
            metrics["end_water_gain_m3"] = _net_gain(levels_m3, water.initial_m3, water.capacity_m3)
        metrics |= {name: day.metric(name) for name in self.declared if name not in metrics}
        columns = flow_columns(self.structure, system, flows) | {"battery_share": battery_share}
        return metrics, Details(columns, AuditInputs.of(self.structure, system, forecast, flows))
