"""A battery with constant efficiencies and power limits at its terminals.

Its state is `stored_kw`: the terminal power that would bring it to `soc_min` in one step. In that
unit a full discharge leaves exactly zero, and a step needs the fewest operations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Dated
from ..loop.arithmetic import between, greater, lesser, ratio
from ..loop.repeating import Levels, Span
from .kinetic import Kinetic
from .roles import ZERO, Ageing, Charging, Flows, Offer, Own, Row, Setting, Store, scaled, total

_USUAL_CYCLES = 250  # a year: the guess before any is simulated


class Cells(NamedTuple):
    """A battery's constants for one length of step."""

    lowest_kw: Array
    max_discharge_kw: Array
    round_trip: Array
    input_per_stored: Array
    input_to_fill_kw: Array

    def discharge_limit_kw(self, stored_kw: Array) -> Array:
        return lesser(stored_kw, self.max_discharge_kw)

    def charge_limit_kw(self, stored_kw: Array) -> Array:
        """Negative, as charging is."""
        room_kw = stored_kw * self.input_per_stored - self.input_to_fill_kw
        return greater(room_kw, self.lowest_kw)

    def after(self, stored_kw: Array, battery_kw: Array) -> Array:
        """The state after a step at `battery_kw`, which is positive when discharging."""
        return stored_kw - greater(battery_kw, battery_kw * self.round_trip)


class Bank(Store):
    """Its plan, if it has one, is the share of its available discharge power that it may give."""

    def __init__(self, battery: "Battery", setting: Setting) -> None:
        self._battery, self._hours = battery, setting.record.step_hours
        self._cells = battery.cells(self._hours)
        self._setpoint_kw = battery.stored_kw(setting.setpoint_soc, self._hours)
        self._marks_kw = {
            name: battery.stored_kw(between(soc, battery.soc_min, battery.soc_max), self._hours)
            for name, soc in {"empty": ZERO, "full": ZERO + 1, **setting.marks}.items()
        }
        self.round_trip, self.capacity_kwh = self._cells.round_trip, battery.capacity_kwh
        if battery.priority is not None:
            self.priority = battery.priority
        self.first = {"stored_kw": battery.stored_kw(battery.soc_initial, self._hours)}
        if battery.repeating:
            full_kw = battery.stored_kw(battery.soc_max, self._hours)
            # The batteries share one tolerance, so that splitting a battery changes nothing.
            batteries = (one for one in setting.components.values() if isinstance(one, Battery))
            share = ratio(battery.total_kwh, total(one.total_kwh for one in batteries))
            self.spans = {"stored_kw": Span(full_kw, share * setting.same_level_kw, stored=True)}
            input_kwh = self._cells.input_to_fill_kw * self._hours
            self.charging = Charging(input_kwh, -self._cells.lowest_kw)

    def offer(self, levels: Levels, row: Row) -> Offer:
        stored_kw = levels["stored_kw"]
        give_kw = scaled(self._cells.discharge_limit_kw(stored_kw), row.plan)
        return Offer(levels, give_kw, self._cells.charge_limit_kw(stored_kw), {})

    def below_setpoint_kw(self, levels: Levels) -> Array:
        return self._setpoint_kw - levels["stored_kw"]

    def to_mark_kw(self, levels: Levels, mark: str) -> Array:
        above_kw = levels["stored_kw"] - self._marks_kw[mark]
        return lesser(above_kw, above_kw * self._cells.input_per_stored)

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        stored_kw = self._cells.after(levels["stored_kw"], kw)
        soc = self._battery.soc(stored_kw, self._hours)
        return {"stored_kw": stored_kw}, {"kw": kw, "throughput_kw": jnp.abs(kw), "soc": soc}


class KineticBank(Bank):
    """Its further level is the available charge. Both are in the unit of `stored_kw`."""

    def __init__(self, battery: "Battery", kinetic: Kinetic, setting: Setting) -> None:
        super().__init__(battery, setting)
        self._wells = wells = kinetic.wells(self._hours)
        self._floor_kw = -battery.stored_kw(ZERO, self._hours)
        self._full_kw = battery.capacity_kwh * battery.discharge_efficiency / self._hours
        self._most_available_kw = wells.capacity_ratio * self._full_kw
        self._per_drain = 1 / wells.drain
        charge_kw = self.first["stored_kw"] + self._floor_kw
        self.first = {**self.first, "available_kw": wells.capacity_ratio * charge_kw}
        if battery.repeating:
            span = Span(self._most_available_kw, self.spans["stored_kw"].tolerance)
            self.spans = {**self.spans, "available_kw": span}

    def offer(self, levels: Levels, row: Row) -> Offer:
        plain, charge_kw = (
            super().offer(levels, Row(None, None)),
            levels["stored_kw"] + self._floor_kw,
        )
        rested_kw = self._wells.at_rest(levels["available_kw"], charge_kw)
        room_kw = (self._most_available_kw - rested_kw) * self._per_drain
        if self._wells.fill is not None:
            room_kw = lesser(room_kw, self._wells.fill * (self._full_kw - charge_kw))
        give_kw = lesser(plain.give_kw, greater(rested_kw * self._per_drain, 0))
        take_kw = greater(plain.take_kw, -greater(room_kw, 0) * self._cells.input_per_stored)
        return Offer(levels | {"available_kw": rested_kw}, scaled(give_kw, row.plan), take_kw, {})

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        after, flows = super().after(levels, kw)
        drawn_kw = greater(kw, kw * self.round_trip)
        return after | {
            "available_kw": levels["available_kw"] - self._wells.drain * drawn_kw
        }, flows


@dataclass(frozen=True, kw_only=True)
class Battery(Dated):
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
    life_cycles: Array | None = None
    used_cycles: Array | None = None
    fade_per_year: Array | None = None
    fade_per_cycle: Array | None = None
    end_of_life_share: Array | float = 0.8
    health: Array | None = None  # the share of its capacity that is left
    kinetic: Kinetic | None = None
    priority: int | None = None
    repeating: bool = False  # it starts where the record ends

    @property
    def total_kwh(self) -> Array:
        return self.count * self.kwh

    @property
    def capacity_kwh(self) -> Array:
        return scaled(self.total_kwh, self.health)

    def stored_kw(self, soc: Array, step_hours: Array) -> Array:
        return (soc - self.soc_min) * self.capacity_kwh * self.discharge_efficiency / step_hours

    def soc(self, stored_kw: Array, step_hours: Array) -> Array:
        usable = ratio(stored_kw * step_hours / self.discharge_efficiency, self.capacity_kwh)
        return jnp.where(self.total_kwh > 0, lesser(self.soc_min + usable, self.soc_max), 0)

    def cells(self, step_hours: Array) -> Cells:
        round_trip = self.charge_efficiency * self.discharge_efficiency
        return Cells(
            lowest_kw=-self.charge_kw_per_kwh * self.total_kwh,
            max_discharge_kw=self.discharge_kw_per_kwh * self.total_kwh,
            round_trip=round_trip,
            input_per_stored=1 / round_trip,
            input_to_fill_kw=self.stored_kw(self.soc_max, step_hours) / round_trip,
        )

    def part(self, setting: Setting) -> Bank:
        return KineticBank(self, self.kinetic, setting) if self.kinetic else Bank(self, setting)

    def throughput_kwh(self, own: Own) -> Array:
        """Input and output together."""
        return own.of("throughput_kw")

    def cycles(self, own: Own) -> Array:
        """Of its capacity when new."""
        return ratio(self.throughput_kwh(own), 2 * self.total_kwh * own.built)

    @property
    def fades(self) -> bool:
        return self.fade_per_year is not None or self.fade_per_cycle is not None

    def _ageing(self, years: Any, cycles: Callable[[], Any]) -> Ageing:
        """It wears by the most of its age, its cycles, and its fade towards the end of its life."""
        worn, faded = years / self.life_years, ZERO
        if self.life_cycles is not None:
            worn = greater(worn, cycles() / self.life_cycles)
        if self.fade_per_year is not None:
            faded += self.fade_per_year * years
        if self.fade_per_cycle is not None:
            faded += self.fade_per_cycle * cycles()
        return Ageing(
            greater(worn, faded / (1 - self.end_of_life_share)) if self.fades else worn, faded
        )

    def ageing(self, own: Own) -> Ageing:
        return self._ageing(1, lambda: self.cycles(own))

    @property
    def usual_ageing(self) -> Ageing:
        return self._ageing(1, lambda: _USUAL_CYCLES)

    @property
    def at_first(self) -> Ageing:
        """One that is past its life is replaced at once."""
        years, cycles = (ZERO if own is None else own for own in (self.age_years, self.used_cycles))
        used = self._ageing(years, lambda: cycles)
        return Ageing(lesser(used.worn, 1), used.faded)

    def worn(self, asset: Asset) -> Array | None:
        return None if self.age_years is None else self.at_first.worn

    def health_at(self, faded: Array) -> Array:
        return 1 - faded

    def lasts_years(self, own: Own) -> Array:
        return 1 / self.ageing(own).worn

    def assets(self, own: Own) -> dict[str, Asset]:
        asset = Asset(
            capex=self.total_kwh * self.capex_per_kwh,
            replacement=self.total_kwh * self.replacement_per_kwh,
            wear_per_year=self.ageing(own).worn,
            om_per_year=self.total_kwh * self.om_per_kwh_year,
        )
        return {own.path: asset}
