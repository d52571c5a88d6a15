"""A battery with constant efficiencies, and power limits at its terminals.

`linear_store.py` has the energy balance, and `kinetic.py` the optional model for lead-acid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset
from ...loop.arithmetic import clip, maximum, minimum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ..component import Ageing, FadingComponent, PlantContext
from ..flows import ZERO, ComponentTotals, Flows, scaled, total
from ..roles import BatteryStore, ComponentInputs, FullCharge, StoreLimits
from .kinetic import Kinetic
from .linear_store import LinearStore

_TYPICAL_CYCLES_PER_YEAR = 250  # the guess before any year has been simulated


class BatteryModel(BatteryStore):
    """The battery in a step. Its optional schedule is the share of its discharge limit to use."""

    def __init__(self, battery: "Battery", context: PlantContext) -> None:
        self._battery, self._step_hours = battery, context.step_hours
        self._store = battery.linear_store(self._step_hours)
        self._setpoint_kw = battery.stored_kw(context.setpoint_soc, self._step_hours)
        empty_soc = ZERO if battery.critical_reserve_soc is None else battery.critical_reserve_soc
        self._thresholds_kw = {
            name: battery.stored_kw(clip(soc, battery.soc_min, battery.soc_max), self._step_hours)
            for name, soc in {
                "empty": empty_soc,
                "full": ZERO + 1,
                **context.soc_thresholds,
            }.items()
        }
        self.round_trip_efficiency = self._store.round_trip_efficiency
        self.capacity_kwh = battery.capacity_kwh
        if battery.priority is not None:
            self.priority = battery.priority
        self.initial_state = {"stored_kw": battery.stored_kw(battery.soc_initial, self._step_hours)}
        if battery.cyclic:
            full_kw = battery.stored_kw(battery.soc_max, self._step_hours)
            # The batteries share one tolerance, so that splitting a battery in two changes nothing.
            all_kwh = total(
                c.total_kwh for c in context.components.values() if isinstance(c, Battery)
            )
            tolerance_kw = ratio(battery.total_kwh, all_kwh) * context.cyclic_tolerance_kw
            self.cyclic = {"stored_kw": CyclicVariable(StateKind.STORAGE, full_kw, tolerance_kw)}
            input_kwh = self._store.input_to_fill_kw * self._step_hours
            self.full_charge = FullCharge(input_kwh, -self._store.max_charge_kw)

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        stored_kw = state["stored_kw"]
        discharge_kw = scaled(self._store.discharge_limit_kw(stored_kw), inputs.schedule)
        return StoreLimits(state, discharge_kw, self._store.charge_limit_kw(stored_kw), {})

    def soc(self, state: State) -> Array:
        return self._battery.soc(state["stored_kw"], self._step_hours)

    def above_reserve_kw(self, state: State) -> Array | None:
        if self._battery.critical_reserve_soc is None:
            return None
        return self.power_to_threshold_kw(state, "empty")

    def below_setpoint_kw(self, state: State) -> Array:
        return self._setpoint_kw - state["stored_kw"]

    def power_to_threshold_kw(self, state: State, threshold: str) -> Array:
        above_kw = state["stored_kw"] - self._thresholds_kw[threshold]
        return minimum(above_kw, above_kw * self._store.input_per_stored)

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        state = {"stored_kw": self._store.advance(state["stored_kw"], kw)}
        return state, {"kw": kw, "throughput_kw": jnp.abs(kw), "soc": self.soc(state)}


class KineticBatteryModel(BatteryModel):
    """A battery with a second state, the available charge, in the same unit as `stored_kw`."""

    def __init__(self, battery: "Battery", kinetic: Kinetic, context: PlantContext) -> None:
        super().__init__(battery, context)
        self._kinetic = kinetic.constants(self._step_hours)
        self._below_soc_min_kw = -battery.stored_kw(ZERO, self._step_hours)
        self._capacity_kw = battery.capacity_kwh * battery.discharge_efficiency / self._step_hours
        self._max_available_kw = kinetic.capacity_ratio * self._capacity_kw
        self._drawn_per_available = 1 / self._kinetic.of_drawn
        total_charge_kw = self.initial_state["stored_kw"] + self._below_soc_min_kw
        available_kw = kinetic.capacity_ratio * total_charge_kw
        self.initial_state = {**self.initial_state, "available_kw": available_kw}
        if battery.cyclic:
            tolerance_kw = self.cyclic["stored_kw"].tolerance
            available = CyclicVariable(StateKind.OTHER, self._max_available_kw, tolerance_kw)
            self.cyclic = {**self.cyclic, "available_kw": available}

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        linear = super().limits(state, ComponentInputs(None))
        total_charge_kw = state["stored_kw"] + self._below_soc_min_kw
        at_rest_kw = self._kinetic.at_rest(state["available_kw"], total_charge_kw)
        room_kw = (self._max_available_kw - at_rest_kw) * self._drawn_per_available
        if (fill_share := self._kinetic.max_fill_share) is not None:
            room_kw = minimum(room_kw, fill_share * (self._capacity_kw - total_charge_kw))
        drawable_kw = maximum(at_rest_kw * self._drawn_per_available, 0)
        discharge_kw = minimum(linear.discharge_kw, drawable_kw)
        charge_kw = maximum(linear.charge_kw, -maximum(room_kw, 0) * self._store.input_per_stored)
        state = state | {"available_kw": at_rest_kw}
        return StoreLimits(state, scaled(discharge_kw, inputs.schedule), charge_kw, {})

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        next_state, flows = super().advance(state, kw)
        drawn_kw = maximum(kw, kw * self.round_trip_efficiency)
        available_kw = state["available_kw"] - self._kinetic.of_drawn * drawn_kw
        return next_state | {"available_kw": available_kw}, flows


@dataclass(frozen=True, kw_only=True)
class Battery(FadingComponent):
    """`count` identical batteries of `kwh` each, operated as one."""

    count: Array
    kwh: Array
    charge_kw_per_kwh: Array
    discharge_kw_per_kwh: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    soc_min: Array
    soc_max: Array
    soc_initial: Array
    capex_per_kwh: Array
    replacement_per_kwh: Array
    om_per_kwh_year: Array
    life_years: Array
    critical_reserve_soc: Array | None = None
    life_cycles: Array | None = None
    used_cycles: Array | None = None
    fade_per_year: Array | None = None
    fade_per_cycle: Array | None = None
    end_of_life_share: Batch = 0.8
    kinetic: Kinetic | None = None
    priority: int | None = None
    cyclic: bool = False  # the battery starts at the charge at which the time series ends

    @property
    def total_kwh(self) -> Array:
        """The capacity when new."""
        return self.count * self.kwh

    @property
    def capacity_kwh(self) -> Array:
        """The capacity that is left after any fade."""
        return scaled(self.total_kwh, self.health)

    def stored_kw(self, soc: Array, step_hours: Array) -> Array:
        """The state of `LinearStore` at a state of charge."""
        return (soc - self.soc_min) * self.capacity_kwh * self.discharge_efficiency / step_hours

    def soc(self, stored_kw: Array, step_hours: Array) -> Array:
        """The inverse of `stored_kw`; 0 for a battery of size 0."""
        usable = ratio(stored_kw * step_hours / self.discharge_efficiency, self.capacity_kwh)
        return jnp.where(self.total_kwh > 0, minimum(self.soc_min + usable, self.soc_max), 0)

    def linear_store(self, step_hours: Array) -> LinearStore:
        efficiency = self.charge_efficiency * self.discharge_efficiency
        return LinearStore(
            max_charge_kw=-self.charge_kw_per_kwh * self.total_kwh,
            max_discharge_kw=self.discharge_kw_per_kwh * self.total_kwh,
            round_trip_efficiency=efficiency,
            input_per_stored=1 / efficiency,
            input_to_fill_kw=self.stored_kw(self.soc_max, step_hours) / efficiency,
        )

    def step_model(self, context: PlantContext) -> BatteryModel:
        if self.kinetic:
            return KineticBatteryModel(self, self.kinetic, context)
        return BatteryModel(self, context)

    def in_emergency(self, soc_initial: Array | None) -> Self:
        if soc_initial is None:
            return self
        soc = jnp.clip(soc_initial, self.soc_min, self.soc_max)
        return replace(self, soc_initial=soc, cyclic=False)

    def installed_kwh(self, totals: ComponentTotals) -> Array:
        """The capacity when new, as a mean over the period."""
        return self.total_kwh * totals.in_service

    def throughput_kwh(self, totals: ComponentTotals) -> Array:
        """The energy charged plus the energy discharged, at the terminals."""
        return totals.of("throughput_kw")

    def cycles(self, totals: ComponentTotals) -> Array:
        """Equivalent full cycles: throughput / (2 x capacity when new)."""
        return ratio(self.throughput_kwh(totals), 2 * self.total_kwh * totals.in_service)

    def lasts_years(self, totals: ComponentTotals) -> Array:
        """The battery's life, if every year is like this one."""
        return 1 / self.ageing(totals).wear

    metric_terms: ClassVar = {
        "battery_kwh": installed_kwh,
        "battery_throughput_kwh": throughput_kwh,
        "battery_life_years": lasts_years,
    }

    @property
    def fades(self) -> bool:
        return self.fade_per_year is not None or self.fade_per_cycle is not None

    def _ageing(self, years: Batch, cycles: Callable[[], Batch]) -> Ageing:
        """The ageing in so many years and cycles. The cycles are computed only if they matter.

        fade = fade_per_year x years + fade_per_cycle x cycles
        wear = max(years / life_years, cycles / life_cycles, fade / (1 - end_of_life_share))
        """
        wear, fade = years / self.life_years, ZERO
        if self.life_cycles is not None:
            wear = maximum(wear, cycles() / self.life_cycles)
        if self.fade_per_year is not None:
            fade += self.fade_per_year * years
        if self.fade_per_cycle is not None:
            fade += self.fade_per_cycle * cycles()
        if self.fades:
            wear = maximum(wear, fade / (1 - self.end_of_life_share))
        return Ageing(wear, fade)

    def ageing(self, totals: ComponentTotals) -> Ageing:
        return self._ageing(1, lambda: self.cycles(totals))

    @property
    def typical_ageing(self) -> Ageing:
        return self._ageing(1, lambda: _TYPICAL_CYCLES_PER_YEAR)

    @property
    def initial_ageing(self) -> Ageing:
        """A battery that is past its life is replaced at once."""
        years = ZERO if self.age_years is None else self.age_years
        cycles = ZERO if self.used_cycles is None else self.used_cycles
        so_far = self._ageing(years, lambda: cycles)
        return Ageing(minimum(so_far.wear, 1), so_far.fade)

    def worn(self, asset: Asset) -> Array | None:
        return None if self.age_years is None else self.initial_ageing.wear

    def health_at(self, fade: Array) -> Array:
        return 1 - fade

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        asset = Asset(
            capex=self.total_kwh * self.capex_per_kwh,
            replacement=self.total_kwh * self.replacement_per_kwh,
            wear_per_year=self.ageing(totals).wear,
            om_per_year=self.total_kwh * self.om_per_kwh_year,
        )
        return {"": asset}
