"""An operation study's pure functions."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ...kernels.loop.timeloop import Layout
from ...kernels.plant.bus import Orders
from ...kernels.plant.system import Record, trajectory
from ...kernels.plant.wear import wear
from ..interface import Numbers
from ..plant.wiring import Wiring


def schedule_paths(name: str, steps: int) -> list[str]:
    return [f"schedule.{name}.{step}" for step in range(steps)]


@dataclass(frozen=True)
class OperationModel:
    wiring: Wiring
    keep_levels: bool

    neutral: ClassVar = Wiring.neutral

    @property
    def metric_names(self) -> tuple[str, ...]:
        names: tuple[str, ...] = (
            "battery_wear",
            "fuel_cost",
            "total_cost",
            "fuel_litres",
            "diesel_kwh",
        )
        names += ("diesel_hours", "unmet_kwh", "spilled_kwh", "end_soc_gain")
        water = ("water_shortage_m3", "water_overflow_m3", "end_water_gain_m3")
        return names + water if self.wiring.shiftable else names

    def _run(
        self, numbers: Numbers, record: Record, shape: tuple[int, ...], layout: Layout
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        def schedule(name: str) -> Array:
            return numbers.block(schedule_paths(name, len(record.load_kw)), shape).reshape(
                -1, *shape
            )

        system = self.wiring.system(numbers, record)
        battery, diesel, shiftable = system.battery, system.diesel, system.shiftable
        assert battery is not None
        if shiftable and self.keep_levels and not shiftable.flexible:
            # An ordinary load can't plan ahead, so it holds the level that it must end on.
            reserve_m3 = jnp.maximum(shiftable.reserve_m3, shiftable.initial_m3)
            system = replace(system, shiftable=replace(shiftable, reserve_m3=reserve_m3))
        units = schedule("shiftable_units") if shiftable and shiftable.flexible else None
        orders = Orders(schedule("battery_share"), units)
        flows = trajectory(system, record._replace(orders=orders), shape, layout)

        def total(name: str) -> Array:
            return flows[name].sum(axis=0) * record.step_hours

        def gain(levels: Array, start: Array, scale: Array) -> Array:
            change = levels[-1] - start
            return jnp.where(jnp.abs(change) > 1e-5 * scale, change, 0)  # beyond rounding

        soc_initial = jnp.where(battery.total_kwh > 0, battery.soc_initial, 0)
        found = {
            "diesel_kwh": total("diesel_kw"),
            "diesel_hours": total("diesel_units"),
            "unmet_kwh": total("unmet_kw"),
            "spilled_kwh": total("spilled_kw"),
            "end_soc_gain": gain(flows["battery_soc"], soc_initial, jnp.ones_like(soc_initial)),
            "battery_wear": wear(
                soc_initial,
                flows["battery_soc"],
                flows["battery_kw"] > record.residue_kw,
                numbers["operation.shallow_cycles"],
                numbers["operation.deep_cycles"],
                layout,
            ),
        }
        found["fuel_litres"] = found["fuel_cost"] = found["diesel_kwh"]
        if diesel:
            found["fuel_litres"] = diesel.fuel_litres(found["diesel_hours"], found["diesel_kwh"])
            found["fuel_cost"] = diesel.fuel_price * found["fuel_litres"]
        battery_price = battery.total_kwh * battery.replacement_per_kwh
        found["total_cost"] = found["fuel_cost"] + found["battery_wear"] * battery_price
        if shiftable:
            found["water_shortage_m3"] = total("water_shortage_m3_h")
            found["water_overflow_m3"] = total("water_overflow_m3_h")
            levels = flows["water_level_m3"]
            found["end_water_gain_m3"] = gain(levels, shiftable.initial_m3, shiftable.capacity_m3)
        return found, flows | {"battery_share": orders.battery_share}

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
