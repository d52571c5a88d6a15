"""Operation: how should a plant run tomorrow? Battery wear against fuel (Tang et al. 2014)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import pandas as pd
from jax import Array
from pydantic import Field, model_validator

from ..errors import InputError
from ..kernels.bus import Orders
from ..kernels.system import Record, trajectory
from ..kernels.timeloop import Layout
from ..kernels.wear import wear
from ..readers.files import Files
from ..report.charts import Item
from ..scenario.numbers import Allowed, Positive, Range, highest
from ..scenario.search import Limit
from ..scenario.tables import Table
from .interface import Case, Numbers, View
from .plant.charts import dispatch, levels
from .plant.site import Site, series_table, warn_of_missing
from .plant.tables import Battery, Plant
from .plant.wiring import Wiring

_MOST_STEPS = 336


class Day(Table):
    ordered: ClassVar = (("deep_cycles", "shallow_cycles"),)

    keep_levels: bool = False
    # Cycle life is linear in depth, between these at depths of 0 and 1 (Tang, eq. 28).
    shallow_cycles: Positive = 4955.0
    deep_cycles: Positive = 180.0


class Schema(Plant):
    default_objectives: ClassVar = ("battery_wear", "fuel_cost")

    battery: Battery
    operation: Day = Field(default_factory=Day)

    @model_validator(mode="after")
    def _must_serve(self) -> Self:
        """Otherwise the cheapest schedule would be to supply nothing."""
        limits = {"unmet_kwh": Limit(max=0.0)}
        if self.operation.keep_levels:
            limits["end_soc_gain"] = Limit(min=0.0)
            if self.shiftable:
                limits["end_water_gain_m3"] = Limit(min=0.0)
        self.search.limits = limits | self.search.limits
        return self


def _paths(name: str, steps: int) -> list[str]:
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
            return numbers.block(_paths(name, len(record.load_kw)), shape).reshape(-1, *shape)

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


def build(scenario: Schema, files: Files) -> Case:
    site = Site(scenario, files)
    steps = len(site.load.values)
    if steps > _MOST_STEPS:
        raise InputError(
            f"load.power has {steps:,} steps, but a schedule has at most {_MOST_STEPS}; "
            "give the forecast of the day or days to plan"
        )
    warn_of_missing(("battery.capex_per_kwh", "diesel.fuel_price"), scenario, files)
    variables: dict[str, Any] = dict.fromkeys(
        _paths("battery_share", steps), (Allowed(high=1, fraction=True), Range(0.0, 1.0, 1.0))
    )
    # The front's ends. Any discharge at all from full costs wear, so no slope leads to none.
    starts: list[dict[str, float]] = [{}, dict.fromkeys(_paths("battery_share", steps), 1.0)]
    if (shiftable := scenario.shiftable) and shiftable.flexible:
        most = highest(shiftable.count)
        variables |= dict.fromkeys(
            _paths("shiftable_units", steps), (Allowed(whole=True), Range(0, most, 0))
        )
        # One of these ends on the first level of water, still without any discharge.
        for units in sorted({round(most * part / 8) for part in range(1, 9)}):
            starts.append(dict.fromkeys(_paths("shiftable_units", steps), units))
    return Case(
        OperationModel(Wiring.of(scenario), scenario.operation.keep_levels),
        site.record,
        site.timeline,
        partial(_tables, site.load.times),
        _show,
        variables=variables,
        starts=tuple(starts),
        step_slopes=site.step_slopes,
        schedule_by="total_cost",
    )


def _tables(times: pd.DatetimeIndex, flows: Any) -> dict[str, pd.DataFrame]:
    return {"series": series_table(times, flows)}


def _show(view: View) -> list[Item]:
    series = view.tables["series"]
    return [dispatch("schedule", "The schedule", series), *levels(series)]
