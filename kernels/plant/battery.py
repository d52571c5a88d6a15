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


class Store(NamedTuple):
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

    @property
    def total_kwh(self) -> Array:
        return self.count * self.kwh

    def stored_kw(self, soc: Array, step_hours: Array) -> Array:
        return (soc - self.soc_min) * self.total_kwh * self.discharge_efficiency / step_hours

    def soc(self, stored_kw: Array, step_hours: Array) -> Array:
        usable = ratio(stored_kw * step_hours / self.discharge_efficiency, self.total_kwh)
        return jnp.where(self.total_kwh > 0, lesser(self.soc_min + usable, self.soc_max), 0)

    def store(self, step_hours: Array) -> Store:
        round_trip = self.charge_efficiency * self.discharge_efficiency
        return Store(
            lowest_kw=-self.charge_kw_per_kwh * self.total_kwh,
            max_discharge_kw=self.discharge_kw_per_kwh * self.total_kwh,
            round_trip=round_trip,
            input_per_stored=1 / round_trip,
            input_to_fill_kw=self.stored_kw(self.soc_max, step_hours) / round_trip,
        )

    def cycles(self, throughput_kwh: Array) -> Array:
        """Full cycles that amount to `throughput_kwh`, input and output together."""
        return ratio(throughput_kwh, 2 * self.total_kwh)

    def asset(self, cycles_per_year: Array) -> Asset:
        wear_per_year = 1 / self.life_years
        if self.life_cycles is not None:
            wear_per_year = greater(wear_per_year, cycles_per_year / self.life_cycles)
        return Asset(
            capex=self.total_kwh * self.capex_per_kwh,
            replacement=self.total_kwh * self.replacement_per_kwh,
            wear_per_year=wear_per_year,
            om_per_year=self.total_kwh * self.om_per_kwh_year,
        )
