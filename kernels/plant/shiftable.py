"""Desalination or oxygen units that fill tanks: Song et al. 2019, eq. 23-28; Tang et al. 2014."""

from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from ..economics import Asset, RatedUnits
from ..loop.arithmetic import exceeds, greater, lesser, units_within, whole_units

# Rounding in a tank's level, in units' outputs. It starts no unit, and is no shortage.
_RESIDUE = 1e-4


class Water(NamedTuple):
    """A step's flows in m3 an hour, and the level in m3 at its end."""

    demand_m3_h: Array
    made_m3_h: Array
    shortage_m3_h: Array
    overflow_m3_h: Array
    level_m3: Array


class Works(NamedTuple):
    """The units' and tanks' constants for one length of step."""

    size: Array
    unit_kw: Array
    units_per_kw: Array
    tolerance_kw: Array
    unit_m3_h: Array
    units_per_m3: Array
    capacity_m3: Array
    reserve_m3: Array
    step_hours: Array
    flexible: bool
    round_up: bool

    def limits(self, level_m3: Array, demand_m3_h: Array) -> tuple[Array, Array]:
        """The fewest units that keep the reserve, and the most that the tanks have room for."""
        left_m3 = level_m3 - demand_m3_h * self.step_hours
        fewest = whole_units((self.reserve_m3 - left_m3) * self.units_per_m3 - _RESIDUE, self.size)
        if not self.flexible:
            return fewest, fewest
        room = (self.capacity_m3 - left_m3) * self.units_per_m3
        if self.round_up:
            return fewest, whole_units(room - _RESIDUE, self.size)
        return fewest, greater(units_within(room + _RESIDUE, self.size), fewest)

    def powered_by(self, power_kw: Array, most: Array) -> Array:
        return units_within((power_kw + self.tolerance_kw) * self.units_per_kw, most)

    def after(self, level_m3: Array, demand_m3_h: Array, units: Array) -> Water:
        made_m3_h, per_hour = units * self.unit_m3_h, 1 / self.step_hours
        level_m3 += (made_m3_h - demand_m3_h) * self.step_hours
        short = exceeds(-level_m3 * self.units_per_m3, 2 * _RESIDUE)
        return Water(
            demand_m3_h,
            made_m3_h,
            short * level_m3 * -per_hour,
            greater(level_m3 - self.capacity_m3, 0) * per_hour,
            lesser(greater(level_m3, 0), self.capacity_m3),
        )


@dataclass(frozen=True, kw_only=True)
class Shiftable(RatedUnits):
    """As an ordinary load, not `flexible`, the fewest units always run."""

    m3_per_hour: Array
    tank_count: Array
    tank_m3: Array
    reserve_m3: Array
    fill_initial: Array | float = 1.0
    tank_capex_per_m3: Array
    tank_om_per_m3_year: Array
    tank_life_years: Array
    flexible: bool
    round_up: bool

    @property
    def capacity_m3(self) -> Array:
        return self.tank_count * self.tank_m3

    @property
    def initial_m3(self) -> Array:
        return self.fill_initial * self.capacity_m3

    def works(self, step_hours: Array, tolerance_kw: Array) -> Works:
        return Works(
            size=self.count,
            unit_kw=self.kw,
            units_per_kw=1 / self.kw,
            tolerance_kw=tolerance_kw,
            unit_m3_h=self.m3_per_hour,
            units_per_m3=1 / (self.m3_per_hour * step_hours),
            capacity_m3=self.capacity_m3,
            reserve_m3=self.reserve_m3,
            step_hours=step_hours,
            flexible=self.flexible,
            round_up=self.round_up,
        )

    def tanks(self) -> Asset:
        capex = self.capacity_m3 * self.tank_capex_per_m3
        om_per_year = self.capacity_m3 * self.tank_om_per_m3_year
        return Asset(capex, capex, 1 / self.tank_life_years, om_per_year)
