"""Identical gensets with a minimum load, a fuel curve and a minimum run time.

`fuel_curve.py` has the equation of the fuel consumption.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array, lax

from ...economics.costs import Asset, Project
from ...loop.arithmetic import exceeds, increase, maximum, minimum, ratio, remains, units_rounded_up
from ...loop.cyclic import CyclicVariable, State, StateKind
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows, scaled, total
from ..fuel_curve import FuelCurve
from ..roles import Generator, Outage

_TIMER_ROUNDING = 1e-3  # in steps: a timer below this has run out
RECOVERY = "heat_recovery"  # the name of that equipment's asset


class GensetModel(Generator):
    """The gensets of one table in a step.

    The state is the number of running units. With a minimum run time, a timer for each unit holds
    the steps for which that unit must still run. Where a start can fail, a flag for each unit says
    whether that unit runs.
    """

    def __init__(self, diesel: "Diesel", context: PlantContext) -> None:
        time_series, kw = context.time_series, diesel.kw
        self._is_installed = exceeds(kw, 0)
        self.installed_units = diesel.units * self._is_installed
        self.most_units, self.unit_kw, self.min_load = diesel.most_units, kw, diesel.min_load
        self.unit_min_kw = None if diesel.min_load is None else diesel.min_load * kw
        self.fuel_curve = diesel.curve
        self._heat_recovery, self._kwh_per_litre = diesel.heat_recovery, diesel.kwh_per_litre
        self.fuel_price = maximum(diesel.fuel_price, 1e-9)  # free fuel still isn't wasted
        wear_per_kw_hour = diesel.replacement_per_kw / diesel.life_hours
        self._unit_cost_per_hour = kw * (diesel.om_per_kw_hour + wear_per_kw_hour)
        self.full_load_cost_per_kwh = ratio(self.cost_per_hour(jnp.ones_like(kw), kw), kw)
        self._tolerance_kw = time_series.tolerance_kw
        self._units_per_kw = None if diesel.count is None else 1 / maximum(kw, self._tolerance_kw)
        self._start_above_kw = jnp.where(kw > 0, self._tolerance_kw, 1e30)
        self.firm_capacity_kw = self.installed_units * kw

        maxima = {"units": jnp.asarray(diesel.units, kw.dtype)}
        self._timers: list[str] = []
        if diesel.min_run_hours is not None:
            self._timers = [f"timer {unit}" for unit in range(diesel.most_units)]
            self._timer_steps = maximum(diesel.min_run_hours / context.step_hours - 1, 0)
            maxima |= dict.fromkeys(self._timers, self._timer_steps)
        self._flags = [f"on {unit}" for unit in range(diesel.most_units) if diesel.tracks_units]
        maxima |= dict.fromkeys(self._flags, jnp.ones_like(context.step_hours))
        self.initial_state = dict.fromkeys(maxima, ZERO)
        self.cyclic = {
            name: CyclicVariable(StateKind.MACHINE, most, 0.5) for name, most in maxima.items()
        }
        self.start_counters = {"starts": "units"}

    def cost_per_hour(self, units: Array, kw: Array) -> Array:
        litres = self.fuel_curve.litres_per_hour(units * self.unit_kw, kw)
        return self.fuel_price * litres + units * self._unit_cost_per_hour

    def heat_kw(self, units: Array, kw: Array) -> Array:
        if self._heat_recovery is None:
            return ZERO
        litres = self.fuel_curve.litres_per_hour(units * self.unit_kw, kw)
        return self._heat_recovery * maximum(scaled(litres, self._kwh_per_litre) - kw, 0)

    def _can_run(self, state: State, outage: Outage) -> list[Array]:
        """For each unit, 1 if the unit is up, and already runs or would start."""
        return [
            is_up * (1 - fails_to_start * (1 - state[flag]))
            for flag, (is_up, fails_to_start) in zip(self._flags, outage.per_unit, strict=True)
        ]

    def available_units(self, state: State, outage: Outage | None) -> Array | None:
        if outage is None:
            return None
        if outage.per_unit:
            return self._is_installed * total(self._can_run(state, outage))
        return self.installed_units - self._is_installed * outage.units_down

    def units_for(self, kw: Array, must_run: Array | None, available: Array | None) -> Array:
        if self._units_per_kw is None:  # a single unit
            units = scaled(exceeds(kw, self._start_above_kw), available)
            return units if must_run is None else units * (1 - must_run)
        most = self.installed_units if available is None else available
        needed = (kw - self._tolerance_kw) * self._units_per_kw
        if must_run is not None:
            most -= must_run
        return units_rounded_up(lax.stop_gradient(needed), most)

    def must_run_units(self, state: State) -> Array | None:
        if not self._timers:
            return None
        return total(
            remains(state[timer], _TIMER_ROUNDING, jnp.ones_like(state[timer]) + _TIMER_ROUNDING)
            for timer in self._timers
        )

    def advance(
        self, state: State, units: Array, kw: Array, outage: Outage | None
    ) -> tuple[State, Flows]:
        starts = increase(units, state["units"])
        next_state = {"units": units} | self._next_timers(state, lax.stop_gradient(starts))
        if outage and outage.per_unit:
            next_state |= self._next_flags(state, units, outage)
        litres = self.fuel_curve.litres_per_hour(units * self.unit_kw, kw)
        return next_state, {"kw": kw, "units": units, "starts": starts, "litres_per_hour": litres}

    def _next_timers(self, state: State, starts: Array) -> State:
        """Each start sets one timer that has run out. The other timers count down."""
        timers = {}
        for timer in self._timers:
            is_set = jnp.where(state[timer] > _TIMER_ROUNDING, 0, minimum(starts, 1))
            timers[timer] = jnp.where(is_set > 0, self._timer_steps, maximum(state[timer] - 1, 0))
            starts -= is_set
        return timers

    def _next_flags(self, state: State, units: Array, outage: Outage) -> State:
        """Units that already run go on, and then the others start in their order."""
        can_run, missing = lax.stop_gradient((self._can_run(state, outage), units))
        flags = dict.fromkeys(self._flags, ZERO)
        for was_running in (True, False):
            for flag, can in zip(self._flags, can_run, strict=True):
                runs = minimum(can * (state[flag] if was_running else 1 - state[flag]), missing)
                flags[flag], missing = flags[flag] + runs, missing - runs
        return flags


@dataclass(frozen=True, kw_only=True)
class Diesel(Component):
    """`count` gensets of `kw` each. One unit without a minimum load is the fastest to simulate."""

    most_units: int = 1  # that any design can have, where units must be told apart
    tracks_units: bool = False  # whether the state says which units run, as a start may fail
    kw: Array
    min_load: Array | None = None
    idle_litres_per_kw_hour: Array | None = None
    litres_per_kwh: Array | None = None
    fuel_curve: FuelCurve | None = None  # replaces the two fields above
    min_run_hours: Array | None = None
    start_cost: Array | None = None
    start_litres: Array | None = None
    fuel_price: Array
    co2_kg_per_litre: Array
    capex_per_kw: Array
    replacement_per_kw: Array
    om_per_kw_hour: Array
    life_hours: Array
    used_hours: Array | None = None
    fuel_escalation_rate: Array | None = None
    heat_recovery: Array | None = None  # the share of the waste heat; the rest below go with it
    kwh_per_litre: Array | None = None
    heat_recovery_capex_per_kw: Array = ZERO
    heat_recovery_life_years: Array = ZERO

    @property
    def curve(self) -> FuelCurve:
        """The data sheet's fuel curve, or else a straight line."""
        if self.fuel_curve:
            return self.fuel_curve
        assert self.idle_litres_per_kw_hour is not None and self.litres_per_kwh is not None
        return FuelCurve(self.idle_litres_per_kw_hour, ((0.0, self.litres_per_kwh),))

    def step_model(self, context: PlantContext) -> GensetModel:
        return GensetModel(self, context)

    def in_emergency(self, soc_initial: Array | None) -> Self:
        return replace(self, min_run_hours=None, tracks_units=False)

    def kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("kw")

    def hours(self, totals: ComponentTotals) -> Array:
        """The running hours of all units together."""
        return totals.of("units")

    def starts(self, totals: ComponentTotals) -> Array:
        return totals.events("starts")

    def fuel_litres(self, totals: ComponentTotals) -> Array:
        if self.fuel_curve:
            litres = totals.of("litres_per_hour")
        else:  # a straight line holds for the totals too, which saves a sum in the time loop
            litres = self.curve.litres_per_hour(self.kw * self.hours(totals), self.kwh(totals))
        if self.start_litres is not None:
            litres += self.start_litres * self.starts(totals)
        return litres

    def co2_kg(self, totals: ComponentTotals) -> Array:
        return self.co2_kg_per_litre * self.fuel_litres(totals)

    def fuel_cost(self, totals: ComponentTotals) -> Array:
        return self.fuel_price * self.fuel_litres(totals)

    def cost_of_starts(self, totals: ComponentTotals) -> Array:
        return ZERO if self.start_cost is None else self.start_cost * self.starts(totals)

    metric_terms: ClassVar = {
        "diesel_kwh": kwh,
        "diesel_hours": hours,
        "diesel_starts": starts,
        "fuel_litres": fuel_litres,
        "total_fuel_litres": fuel_litres,
        "co2_kg": co2_kg,
        "fuel_cost": fuel_cost,
        "start_cost": cost_of_starts,
    }

    def worn(self, asset: Asset) -> Array | None:
        return None if self.used_hours is None else self.used_hours / self.life_hours

    def dated(self, asset: Asset, project: Project, name: str = "") -> Asset:
        """Heat recovery is bought new even for gensets that exist, so a search must pay for it."""
        is_recovery = self.heat_recovery is not None and name.endswith(f".{RECOVERY}")
        genset = replace(self, used_hours=None) if is_recovery else self
        return Component.dated(genset, asset, project)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        """The units of one table take turns, so they wear evenly and are replaced together."""
        hours = self.hours(totals)
        asset = Asset(
            capex=self.units * self.kw * self.capex_per_kw,
            replacement=self.units * self.kw * self.replacement_per_kw,
            wear_per_year=ratio(hours, self.units * self.life_hours),
            om_per_year=self.om_per_kw_hour * self.kw * hours + self.cost_of_starts(totals),
            fuel_per_year=self.fuel_cost(totals),
            fuel_escalation_rate=self.fuel_escalation_rate,
        )
        if self.heat_recovery is None:
            return {"": asset}
        equipped_kw = self.units * self.kw * exceeds(self.heat_recovery, 0)
        price = equipped_kw * self.heat_recovery_capex_per_kw
        return {"": asset, RECOVERY: Asset(price, price, 1 / self.heat_recovery_life_years, ZERO)}
