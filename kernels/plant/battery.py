"""A battery with constant efficiencies and power limits at its terminals.

Its state is `stored_kw`: the terminal power that would bring it to `soc_min` in one step. In that
unit a full discharge leaves exactly zero, and a step needs the fewest operations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics import Asset
from ..loop.arithmetic import greater, lesser, ratio
from ..loop.repeating import Levels, Span
from .roles import Flows, Offer, Own, Row, Setting, Store, scaled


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
        self.round_trip = self._cells.round_trip
        if battery.priority is not None:
            self.priority = battery.priority
        self.first = {"stored_kw": battery.stored_kw(battery.soc_initial, self._hours)}
        if battery.repeating:
            full_kw = battery.stored_kw(battery.soc_max, self._hours)
            self.spans = {"stored_kw": Span(full_kw, setting.same_level_kw)}

    def offer(self, levels: Levels, row: Row) -> Offer:
        stored_kw = levels["stored_kw"]
        give_kw = scaled(self._cells.discharge_limit_kw(stored_kw), row.plan)
        return Offer(levels, give_kw, self._cells.charge_limit_kw(stored_kw), {})

    def below_setpoint_kw(self, levels: Levels) -> Array:
        return self._setpoint_kw - levels["stored_kw"]

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        stored_kw = self._cells.after(levels["stored_kw"], kw)
        soc = self._battery.soc(stored_kw, self._hours)
        return {"stored_kw": stored_kw}, {"kw": kw, "throughput_kw": jnp.abs(kw), "soc": soc}


@dataclass(frozen=True, kw_only=True)
class Battery:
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
    priority: int | None = None
    repeating: bool = False  # it starts where the record ends

    @property
    def total_kwh(self) -> Array:
        return self.count * self.kwh

    def stored_kw(self, soc: Array, step_hours: Array) -> Array:
        return (soc - self.soc_min) * self.total_kwh * self.discharge_efficiency / step_hours

    def soc(self, stored_kw: Array, step_hours: Array) -> Array:
        usable = ratio(stored_kw * step_hours / self.discharge_efficiency, self.total_kwh)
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
        return Bank(self, setting)

    def throughput_kwh(self, own: Own) -> Array:
        """Input and output together."""
        return own.of("throughput_kw")

    def cycles(self, own: Own) -> Array:
        return ratio(self.throughput_kwh(own), 2 * self.total_kwh)

    def _wear_per_year(self, own: Own) -> Array:
        if self.life_cycles is None:
            return 1 / self.life_years
        return greater(1 / self.life_years, self.cycles(own) / self.life_cycles)

    def lasts_years(self, own: Own) -> Array:
        return 1 / self._wear_per_year(own)

    def assets(self, own: Own) -> dict[str, Asset]:
        asset = Asset(
            capex=self.total_kwh * self.capex_per_kwh,
            replacement=self.total_kwh * self.replacement_per_kwh,
            wear_per_year=self._wear_per_year(own),
            om_per_year=self.total_kwh * self.om_per_kwh_year,
        )
        return {own.path: asset}
