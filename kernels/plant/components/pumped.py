"""Pumped storage: an upper reservoir at a constant head, with a pump and a turbine.

output per m3 in kWh = 9.81 x head / 3600 x turbine efficiency
input per m3 in kWh  = 9.81 x head / 3600 / pump efficiency
"""

from dataclasses import dataclass
from typing import ClassVar

from jax import Array

from ...economics.costs import Asset
from ...loop.arithmetic import maximum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ..component import Component, PlantContext
from ..flows import ComponentTotals, Flows
from ..roles import AcStore, ComponentInputs, StoreLimits, Turbines
from .hydro import GRAVITY_M_S2
from .linear_store import LinearStore


class PumpedStorageModel(AcStore):
    """The reservoir in a step. `linear_store.py` explains the state "stored_kw"."""

    merit_order = 10  # before hydrogen, which loses more

    def __init__(self, plant: "PumpedStorage", context: PlantContext) -> None:
        kwh_per_m3 = GRAVITY_M_S2 * plant.head_m / 3600 * plant.turbine_efficiency
        self._m3_per_kw = context.step_hours / kwh_per_m3
        self._full_kw = full_kw = plant.count * plant.m3 / self._m3_per_kw
        self.round_trip_efficiency = efficiency = plant.pump_efficiency * plant.turbine_efficiency
        self._store = LinearStore(
            max_charge_kw=-plant.count * plant.pump_kw,
            max_discharge_kw=plant.count * plant.turbine_kw,
            round_trip_efficiency=efficiency,
            input_per_stored=1 / efficiency,
            input_to_fill_kw=full_kw / efficiency,
        )
        reserve = plant.critical_reserve_fill
        self._reserve_kw = None if reserve is None else reserve * full_kw
        self.turbines = Turbines(plant.turbine_kw, ratio(1, plant.turbine_kw))
        self.initial_state = {"stored_kw": plant.fill_initial * full_kw}
        if plant.cyclic:
            level = CyclicVariable(StateKind.SEASONAL_STORAGE, full_kw, context.cyclic_tolerance_kw)
            self.cyclic = {"stored_kw": level}

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        discharge_kw = self._store.discharge_limit_kw(state["stored_kw"])
        return StoreLimits(state, discharge_kw, self._store.charge_limit_kw(state["stored_kw"]), {})

    def above_reserve_kw(self, state: State) -> Array | None:
        return None if self._reserve_kw is None else state["stored_kw"] - self._reserve_kw

    def soc(self, state: State) -> Array:
        return ratio(state["stored_kw"], self._full_kw)

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        stored_kw = self._store.advance(state["stored_kw"], kw)
        flows = {"kw": kw, "generated_kw": maximum(kw, 0), "level_m3": stored_kw * self._m3_per_kw}
        return {"stored_kw": stored_kw}, flows


@dataclass(frozen=True, kw_only=True)
class PumpedStorage(Component):
    """`count` plants, each with a reservoir of `m3`, operated as one."""

    count: Array
    m3: Array
    head_m: Array
    pump_kw: Array
    turbine_kw: Array
    pump_efficiency: Array
    turbine_efficiency: Array
    fill_initial: Batch = 0.0  # as a first guess, "empty" can't bring in free energy
    critical_reserve_fill: Array | None = None
    capex_per_m3: Array
    om_per_m3_year: Array
    reservoir_life_years: Array
    pump_capex_per_kw: Array
    turbine_capex_per_kw: Array
    om_per_kw_year: Array
    life_years: Array
    cyclic: bool  # the reservoir starts at the level at which the time series ends

    asset_names: ClassVar = {"reservoir": "reservoir"}

    def step_model(self, context: PlantContext) -> PumpedStorageModel:
        return PumpedStorageModel(self, context)

    def kwh(self, totals: ComponentTotals) -> Array:
        """The turbine's output."""
        return totals.of("generated_kw")

    def pumped_kwh(self, totals: ComponentTotals) -> Array:
        """The pump's input."""
        return totals.of("generated_kw") - totals.of("kw")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        pump_kw, turbine_kw, m3 = (self.count * n for n in (self.pump_kw, self.turbine_kw, self.m3))
        machines = pump_kw * self.pump_capex_per_kw + turbine_kw * self.turbine_capex_per_kw
        machines_om = (pump_kw + turbine_kw) * self.om_per_kw_year
        reservoir = m3 * self.capex_per_m3
        return {
            "": Asset(machines, machines, 1 / self.life_years, machines_om),
            "reservoir": Asset(
                reservoir, reservoir, 1 / self.reservoir_life_years, m3 * self.om_per_m3_year
            ),
        }
