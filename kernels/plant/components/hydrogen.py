"""A hydrogen tank without losses, an electrolyser that fills it, and a fuel cell that draws on it.

    change in kg = (electrolyser kW / its kwh_per_kg - fuel cell kW / its kwh_per_kg) x step_hours

The electrolyser stays off if the surplus is below its minimum load. The fuel cell runs at its
minimum load if the deficit is below that. These rules are those of the hydrogen example of
Microgrids.jl (Nikiema).
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.arithmetic import clip, exceeds, increase, maximum, minimum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows
from ..roles import AcStore, ComponentInputs, SharedTank, StoreLimits

TANK, FUEL_CELL = "hydrogen_tank", "fuel_cell"  # their paths in a scenario
TYPICAL_KWH_PER_KG = 16  # of a fuel cell; turns a tolerance in kWh into one in kg


class TankModel(SharedTank):
    """Holds the state that the electrolyser and the fuel cell share."""

    def __init__(self, tank: "Tank", context: PlantContext) -> None:
        self.initial_state = {"level_kg": tank.fill_initial * tank.total_kg}
        if tank.cyclic:
            tolerance_kg = context.cyclic_tolerance_kw * context.step_hours / TYPICAL_KWH_PER_KG
            level = CyclicVariable(StateKind.SEASONAL_STORAGE, tank.total_kg, tolerance_kg)
            self.cyclic = {"level_kg": level}


@dataclass(frozen=True, kw_only=True)
class Tank(Component):
    """`count` hydrogen tanks of `kg` each."""

    count: Array
    kg: Array
    fill_initial: Batch = 0.0  # as a first guess, "empty" can't bring in free energy
    critical_reserve_fill: Array | None = None
    capex_per_kg: Array
    replacement_per_kg: Array
    om_per_kg_year: Array
    life_years: Array
    cyclic: bool  # the tank starts at the level at which the time series ends

    @property
    def total_kg(self) -> Array:
        return self.count * self.kg

    def step_model(self, context: PlantContext) -> TankModel:
        return TankModel(self, context)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        kg = self.total_kg
        prices = kg * self.capex_per_kg, kg * self.replacement_per_kg
        return {"": Asset(*prices, 1 / self.life_years, kg * self.om_per_kg_year)}


class _StackModel(AcStore):
    """The base of an electrolyser's and a fuel cell's model. The state "on" counts the starts."""

    tank = TANK

    def __init__(self, stack: "Stack", context: PlantContext) -> None:
        tank = context.components[TANK]
        assert isinstance(tank, Tank)
        self._time_series = context.time_series
        self._rating_kw, self._tank_kg = stack.total_kw, tank.total_kg
        self._min_kw = maximum(stack.min_load * stack.total_kw, self._time_series.tolerance_kw)
        self._kw_per_kg = stack.kwh_per_kg / context.step_hours
        self._kg_per_kw = 1 / self._kw_per_kg
        self.round_trip_efficiency = ZERO
        self.initial_state, self.start_counters = {"on": ZERO}, {"starts": "on"}
        on = CyclicVariable(StateKind.MACHINE, jnp.ones_like(context.step_hours), 0.5)
        self.cyclic = {"on": on}

    def soc(self, state: State) -> Array:
        return ratio(state["level_kg"], self._tank_kg)

    def _advance(self, state: State, kw: Array, level_kg: Array) -> tuple[State, Flows]:
        on = exceeds(kw, 0, self._time_series.steepness_per_kw)
        flows = {"kw": kw, "on": on, "starts": increase(on, state["on"])}
        return {"on": on, "level_kg": level_kg}, flows


class ElectrolyserModel(_StackModel):
    """A store that only charges. Its flow "kw" is its input, as a positive number."""

    merit_order = 20

    def __init__(self, stack: "Stack", context: PlantContext) -> None:
        super().__init__(stack, context)
        if isinstance(fuel_cell := context.components.get(FUEL_CELL), FuelCell):
            is_installed = exceeds(fuel_cell.total_kw, 0)
            self.round_trip_efficiency = is_installed * fuel_cell.kwh_per_kg / stack.kwh_per_kg

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        to_full_kw = maximum(self._tank_kg - state["level_kg"], 0) * self._kw_per_kg
        return StoreLimits(state, ZERO, -minimum(to_full_kw, self._rating_kw), {})

    def accepted_kw(self, requested_kw: Array, limits: StoreLimits) -> Array:
        kw = maximum(requested_kw, limits.charge_kw)
        return jnp.where(-kw >= self._min_kw, kw, 0)

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        return self._advance(state, -kw, state["level_kg"] - kw * self._kg_per_kw)


class FuelCellModel(_StackModel):
    """A store that only discharges."""

    merit_order = 30

    def __init__(self, stack: "Stack", context: PlantContext) -> None:
        super().__init__(stack, context)
        tank = context.components[TANK]
        assert isinstance(tank, Tank)
        reserve = tank.critical_reserve_fill
        self._reserve_kg = None if reserve is None else reserve * self._tank_kg
        self.min_discharge_kw = self._min_kw

    def above_reserve_kw(self, state: State) -> Array | None:
        if self._reserve_kg is None:
            return None
        above_kw = (state["level_kg"] - self._reserve_kg) * self._kw_per_kg
        return jnp.where(above_kw >= self._min_kw, above_kw, 0)

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        stored_kw = state["level_kg"] * self._kw_per_kg
        discharge_kw = jnp.where(stored_kw >= self._min_kw, minimum(stored_kw, self._rating_kw), 0)
        return StoreLimits(state, discharge_kw, ZERO, {})

    def accepted_kw(self, requested_kw: Array, limits: StoreLimits) -> Array:
        kw = clip(requested_kw, self._min_kw, limits.discharge_kw)
        return jnp.where(requested_kw > self._time_series.tolerance_kw, kw, 0)

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        return self._advance(state, kw, maximum(state["level_kg"] - kw * self._kg_per_kw, 0))


@dataclass(frozen=True, kw_only=True)
class Stack(RatedUnits, Component):
    """An electrolyser or a fuel cell, whose units run as one.

    The stack is replaced when the first of its lives in years, hours and starts is over.
    """

    kwh_per_kg: Array
    min_load: Array
    life_hours: Array | None = None
    life_starts: Array | None = None

    def kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("kw")

    def kg(self, totals: ComponentTotals) -> Array:
        """The hydrogen that the stack makes or uses."""
        return ratio(self.kwh(totals), self.kwh_per_kg)

    def hours(self, totals: ComponentTotals) -> Array:
        return totals.of("on")

    def starts(self, totals: ComponentTotals) -> Array:
        return totals.events("starts")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        asset = self.asset()
        wear = asset.wear_per_year
        if self.life_hours is not None:
            wear = maximum(wear, self.hours(totals) / self.life_hours)
        if self.life_starts is not None:
            wear = maximum(wear, self.starts(totals) / self.life_starts)
        return {"": asset._replace(wear_per_year=wear)}

    def worn(self, asset: Asset) -> Array | None:
        return None if self.age_years is None else self.age_years / self.life_years


class Electrolyser(Stack):
    def step_model(self, context: PlantContext) -> ElectrolyserModel:
        return ElectrolyserModel(self, context)


class FuelCell(Stack):
    def step_model(self, context: PlantContext) -> FuelCellModel:
        return FuelCellModel(self, context)
