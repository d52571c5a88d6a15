"""The demand for heat, and the boiler, the electric heater and the store that can meet it.

boiler:  litres = heat / (efficiency x kwh_per_litre)
heater:  heat = efficiency x electricity
store:   content' = max(content - loss_per_hour x capacity x step, 0) - output x step
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.arithmetic import maximum, minimum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows, scaled
from ..heat_roles import ElectricHeater, FiredHeater, HeatDemand, HeaterLimits, HeatStore
from ..roles import ComponentInputs, StoreLimits
from ..time_series import HOURS_PER_YEAR

_UNLIMITED_KW = 1e30


class HeatModel(HeatDemand):
    """The demand in a step. The series is in kW, or else it is the cold, with a mean of 1."""

    def __init__(self, heat: "Heat", context: PlantContext) -> None:
        self.series, self._factor, self._base_kw = context.series, heat.scale, None
        if heat.yearly_kwh is not None and heat.base_kw is not None:
            mean_kw = maximum(heat.yearly_kwh / HOURS_PER_YEAR - heat.base_kw, 0)
            self._factor = scaled(mean_kw, heat.scale)
            self._base_kw = scaled(heat.base_kw, heat.scale)

    def demand_kw(self, inputs: ComponentInputs) -> Array:
        kw: Array = scaled(inputs.series, self._factor)
        return kw if self._base_kw is None else kw + self._base_kw


@dataclass(frozen=True, kw_only=True)
class Heat(Component):
    """The demand for heat, whose flows are the balance of the whole network."""

    scale: Array | None = None
    yearly_kwh: Array | None = None  # None: the series is the demand
    base_kw: Array | None = None

    def step_model(self, context: PlantContext) -> HeatModel:
        return HeatModel(self, context)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return {}

    def demand_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("demand_kw")

    def recovered_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("recovered_kw")

    def dumped_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("dumped_kw")

    def unmet_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("unmet_kw")

    def unmet_share(self, totals: ComponentTotals) -> Array:
        return ratio(self.unmet_kwh(totals), self.demand_kwh(totals))

    metric_terms: ClassVar = {"unmet_heat_kwh": unmet_kwh, "unmet_heat_share": unmet_share}


class BoilerModel(FiredHeater):
    """The boilers in a step."""

    def __init__(self, boiler: "Boiler") -> None:
        self.cost_per_kwh = boiler.fuel_price * boiler.litres_per_kwh
        self._rating_kw = boiler.rating_kw

    def max_kw(self, inputs: ComponentInputs) -> Array:
        return scaled(self._rating_kw, inputs.available_share())

    def flows(self, kw: Array, alone_kw: Array) -> Flows:
        return {"heat_kw": kw, "saved_kw": alone_kw - kw}


@dataclass(frozen=True, kw_only=True)
class Boiler(Component):
    """`count` boilers of `kw` of heat each. Without a rating, only their fuel has a cost."""

    count: Array
    kw: Array | None = None
    efficiency: Array
    kwh_per_litre: Array
    fuel_price: Array
    co2_kg_per_litre: Array
    fuel_escalation_rate: Array | None = None
    capex_per_kw: Batch = 0.0
    replacement_per_kw: Batch = 0.0
    om_per_kw_year: Batch = 0.0
    life_years: Batch = 1.0

    @property
    def rating_kw(self) -> Array:
        if self.kw is None:
            return jnp.where(self.count > 0, _UNLIMITED_KW, jnp.zeros_like(self.count))
        return self.count * self.kw

    @property
    def litres_per_kwh(self) -> Array:
        """The fuel for a kWh of heat."""
        return 1 / (self.efficiency * self.kwh_per_litre)

    def step_model(self, context: PlantContext) -> BoilerModel:
        return BoilerModel(self)

    def heat_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("heat_kw")

    def fuel_litres(self, totals: ComponentTotals) -> Array:
        return self.litres_per_kwh * self.heat_kwh(totals)

    def saved_litres(self, totals: ComponentTotals) -> Array:
        """The further fuel that the boilers would burn as the only source of heat."""
        return self.litres_per_kwh * totals.of("saved_kw")

    def fuel_cost(self, totals: ComponentTotals) -> Array:
        return self.fuel_price * self.fuel_litres(totals)

    def co2_kg(self, totals: ComponentTotals) -> Array:
        return self.co2_kg_per_litre * self.fuel_litres(totals)

    metric_terms: ClassVar = {
        "total_fuel_litres": fuel_litres,
        "fuel_cost": fuel_cost,
        "co2_kg": co2_kg,
    }

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        kw = self.count * (ZERO if self.kw is None else self.kw)
        asset = Asset(
            capex=kw * self.capex_per_kw,
            replacement=kw * self.replacement_per_kw,
            wear_per_year=jnp.ones_like(kw) / self.life_years,
            om_per_year=kw * self.om_per_kw_year,
            fuel_per_year=self.fuel_cost(totals),
            fuel_escalation_rate=self.fuel_escalation_rate,
        )
        return {"": asset}

    def in_cost_of_power(self) -> "Boiler":
        return replace(_SavedFuel(**vars(self)), kw=None)


class _SavedFuel(Boiler):
    """A boiler's costs, less those that it would have as the only source of heat."""

    def fuel_litres(self, totals: ComponentTotals) -> Array:
        return -self.saved_litres(totals)


class HeaterModel(ElectricHeater):
    """The heaters in a step. Any series is their efficiency."""

    def __init__(self, heater: "Heater", context: PlantContext) -> None:
        self.uses_cheap_power, self._rating_kw = heater.use_cheap_power, heater.total_kw
        self._constant = None
        if heater.efficiency is None:
            self.series = context.series
        else:
            self._constant = heater.efficiency, 1 / heater.efficiency

    def limits(self, inputs: ComponentInputs) -> HeaterLimits:
        efficiency, input_per_heat = self._constant or (inputs.series, 1 / inputs.series)
        max_kw = scaled(self._rating_kw, inputs.available_share())
        return HeaterLimits(max_kw, efficiency, input_per_heat)

    def flows(self, kw: Array, limits: HeaterLimits) -> Flows:
        return {"kw": kw, "heat_kw": kw * limits.efficiency, "efficiency": limits.efficiency}


@dataclass(frozen=True, kw_only=True)
class Heater(RatedUnits, Component):
    """`count` electric heaters or heat pumps that draw up to `kw` each, operated as one."""

    efficiency: Array | None = None  # None: it follows the air's temperature
    use_cheap_power: bool

    def step_model(self, context: PlantContext) -> HeaterModel:
        return HeaterModel(self, context)

    def in_emergency(self, soc_initial: Array | None) -> Self:
        return replace(self, use_cheap_power=False)

    def kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("kw")

    def heat_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("heat_kw")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return {"": self.asset()}


class HotWaterModel(HeatStore):
    """The store in a step. The state "stored_kw" is the output that would empty it in one step."""

    def __init__(self, store: "HotWaterStore", context: PlantContext) -> None:
        self._step_hours, self._full_kw = context.step_hours, store.total_kwh / context.step_hours
        self._loss_kw = store.loss_per_hour * store.total_kwh
        self.initial_state = {"stored_kw": store.fill_initial * self._full_kw}
        if store.cyclic:
            kind, tolerance_kw = StateKind.SEASONAL_STORAGE, context.cyclic_tolerance_kw
            self.cyclic = {"stored_kw": CyclicVariable(kind, self._full_kw, tolerance_kw)}

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        loss_kw, share = minimum(state["stored_kw"], self._loss_kw), inputs.available_share()
        stored_kw = state["stored_kw"] - loss_kw
        charge_kw = minimum(stored_kw - self._full_kw, 0)
        limits_kw = scaled(stored_kw, share), scaled(charge_kw, share)
        return StoreLimits({"stored_kw": stored_kw}, *limits_kw, {"loss_kw": loss_kw})

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        stored_kw = state["stored_kw"] - kw
        return {"stored_kw": stored_kw}, {
            "heat_kw": kw,
            "discharged_kw": maximum(kw, 0),
            "level_kwh": stored_kw * self._step_hours,
        }


@dataclass(frozen=True, kw_only=True)
class HotWaterStore(Component):
    """`count` tanks of `kwh` of heat each, operated as one. Their power has no limit."""

    count: Array
    kwh: Array
    loss_per_hour: Array
    fill_initial: Batch = 0.0  # as a first guess, "empty" can't bring in free heat
    capex_per_kwh: Array
    replacement_per_kwh: Array
    om_per_kwh_year: Array
    life_years: Array
    cyclic: bool  # the store starts at the level at which the time series ends

    @property
    def total_kwh(self) -> Array:
        return self.count * self.kwh

    def step_model(self, context: PlantContext) -> HotWaterModel:
        return HotWaterModel(self, context)

    def discharged_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("discharged_kw")

    def charged_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("discharged_kw") - totals.of("heat_kw")

    def lost_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("loss_kw")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        kwh = self.total_kwh
        prices = kwh * self.capex_per_kwh, kwh * self.replacement_per_kwh
        return {"": Asset(*prices, 1 / self.life_years, kwh * self.om_per_kwh_year)}
