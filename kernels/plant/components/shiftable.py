"""Desalination or oxygen units that fill tanks: Song et al. 2019, eq. 23-28; Tang et al. 2014.

    level' = level + (running units x m3_per_hour - demand) x step_hours

The fewest units that keep the tanks at their reserve must run. A renewable surplus runs more units,
as far as the tanks have room.
"""

from dataclasses import dataclass
from typing import ClassVar

from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.arithmetic import (
    clip,
    exceeds,
    maximum,
    minimum,
    ratio,
    units_rounded_down,
    units_rounded_up,
)
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows, scaled
from ..roles import ComponentInputs, Consumption, FlexibleLoad, FullCharge

# Rounding error in a tank's level, as a share of one unit's output in a step. So little starts no
# unit, and is no shortage.
_ROUNDING = 1e-4


class ShiftableModel(FlexibleLoad):
    """The units and their tanks in a step.

    The series is the demand in m3 per hour. The optional schedule is the number of units to run.
    """

    merit_order = 10

    def __init__(self, plant: "Shiftable", context: PlantContext) -> None:
        self.series, self._plant, self._step_hours = context.series, plant, context.step_hours
        self._units_per_kw = 1 / plant.kw
        self._tolerance_kw = context.time_series.tolerance_kw
        self._units_per_m3 = 1 / (plant.m3_per_hour * self._step_hours)
        self._capacity_m3 = plant.capacity_m3
        self.initial_state = {"level_m3": plant.initial_m3}
        if plant.cyclic:
            # The level moves by the output of whole units, so a year may end one of those lower.
            passes = context.time_series.passes_per_year(context.cycle_steps)
            tolerance_m3 = plant.m3_per_hour * self._step_hours / passes
            level = CyclicVariable(StateKind.STORAGE, self._capacity_m3, tolerance_m3)
            self.cyclic = {"level_m3": level}
            input_kwh = self._capacity_m3 * plant.kw / plant.m3_per_hour
            self.full_charge = FullCharge(input_kwh, plant.total_kw)

    def consume(
        self, state: State, inputs: ComponentInputs, spare_kw: Array, surplus_kw: Array
    ) -> Consumption:
        level_m3, demand_m3_h = state["level_m3"], scaled(inputs.series, self._plant.demand_scale)
        fewest, most = self._unit_limits(level_m3, demand_m3_h)
        if outage := inputs.outage:  # units that are down make no water, and lack no power
            fewest, most = (
                minimum(units, self._plant.count - outage.units_down) for units in (fewest, most)
            )
        if inputs.schedule is None:
            required = self._powered_units(spare_kw, fewest)
            optional = maximum(self._powered_units(surplus_kw, most) - required, 0)
        else:
            required = self._powered_units(spare_kw, clip(inputs.schedule, fewest, most))
            optional = ZERO
        unpowered = maximum(fewest - required, 0)
        required_kw, optional_kw, unmet_kw = (
            units * self._plant.kw for units in (required, optional, unpowered)
        )
        flows = self._water_flows(level_m3, demand_m3_h, required + optional)
        flows["kw"] = required_kw + optional_kw + unmet_kw
        next_state = {"level_m3": flows["level_m3"]}
        return Consumption(next_state, required_kw, optional_kw, unmet_kw, flows)

    def _unit_limits(self, level_m3: Array, demand_m3_h: Array) -> tuple[Array, Array]:
        """The fewest units that keep the reserve, and the most that the tanks have room for."""
        plant = self._plant
        after_demand_m3 = level_m3 - demand_m3_h * self._step_hours
        needed = (plant.reserve_m3 - after_demand_m3) * self._units_per_m3
        fewest = units_rounded_up(needed - _ROUNDING, plant.count)
        if not plant.flexible:
            return fewest, fewest
        room = (self._capacity_m3 - after_demand_m3) * self._units_per_m3
        if plant.rounding == "up":
            return fewest, units_rounded_up(room - _ROUNDING, plant.count)
        return fewest, maximum(units_rounded_down(room + _ROUNDING, plant.count), fewest)

    def _powered_units(self, power_kw: Array, most: Array) -> Array:
        return units_rounded_down((power_kw + self._tolerance_kw) * self._units_per_kw, most)

    def _water_flows(self, level_m3: Array, demand_m3_h: Array, units: Array) -> Flows:
        made_m3_h, per_hour = units * self._plant.m3_per_hour, 1 / self._step_hours
        level_m3 += (made_m3_h - demand_m3_h) * self._step_hours
        is_short = exceeds(-level_m3 * self._units_per_m3, 2 * _ROUNDING)
        return {
            "units": units,
            "demand_m3_h": demand_m3_h,
            "made_m3_h": made_m3_h,
            "shortage_m3_h": is_short * level_m3 * -per_hour,
            "overflow_m3_h": maximum(level_m3 - self._capacity_m3, 0) * per_hour,
            "level_m3": clip(level_m3, ZERO, self._capacity_m3),
        }


@dataclass(frozen=True, kw_only=True)
class Shiftable(RatedUnits, Component):
    """`count` units of `kw` each, and their tanks. If not `flexible`, the fewest units run."""

    m3_per_hour: Array
    tank_count: Array
    tank_m3: Array
    reserve_m3: Array
    fill_initial: Batch = 1.0
    tank_capex_per_m3: Array
    tank_om_per_m3_year: Array
    tank_life_years: Array
    flexible: bool
    rounding: str  # "up": a unit runs even if only part of its output fits in the tanks
    demand_scale: Array | None = None
    cyclic: bool = False  # the tanks start at the level at which the time series ends

    asset_names: ClassVar = {"tanks": "tanks"}

    @property
    def capacity_m3(self) -> Array:
        return self.tank_count * self.tank_m3

    @property
    def initial_m3(self) -> Array:
        return self.fill_initial * self.capacity_m3

    def step_model(self, context: PlantContext) -> ShiftableModel:
        return ShiftableModel(self, context)

    def shortage_m3(self, totals: ComponentTotals) -> Array:
        return totals.of("shortage_m3_h")

    def shortage_share(self, totals: ComponentTotals) -> Array:
        return ratio(self.shortage_m3(totals), totals.of("demand_m3_h"))

    def overflow_m3(self, totals: ComponentTotals) -> Array:
        return totals.of("overflow_m3_h")

    metric_terms: ClassVar = {
        "water_shortage_m3": shortage_m3,
        "water_shortage_share": shortage_share,
        "water_overflow_m3": overflow_m3,
    }

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        capex = self.capacity_m3 * self.tank_capex_per_m3
        om_per_year = self.capacity_m3 * self.tank_om_per_m3_year
        tanks = Asset(capex, capex, 1 / self.tank_life_years, om_per_year)
        return {"": self.asset(), "tanks": tanks}
