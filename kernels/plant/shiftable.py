"""Desalination or oxygen units that fill tanks: Song et al. 2019, eq. 23-28; Tang et al. 2014."""

from dataclasses import dataclass

from jax import Array

from ..economics.costs import Asset, RatedUnits
from ..loop.arithmetic import between, exceeds, greater, lesser, ratio, units_within, whole_units
from ..loop.repeating import Levels, Span
from .roles import ZERO, Charging, Flexible, Flows, Own, Row, Setting, Taken, scaled

# Rounding in a tank's level, in units' outputs. It starts no unit, and is no shortage.
_RESIDUE = 1e-4


class Works(Flexible):
    """Its series is the demand in m3 an hour, and its plan, if it has one, the units to run."""

    def __init__(self, units: "Shiftable", setting: Setting) -> None:
        record, self._scale = setting.record, units.demand_scale
        self.series, self.step_hours = record.series[setting.path], record.step_hours
        self.size, self.unit_kw, self.units_per_kw = units.count, units.kw, 1 / units.kw
        self.tolerance_kw, self.unit_m3_h = record.tolerance_kw, units.m3_per_hour
        self.units_per_m3 = 1 / (units.m3_per_hour * self.step_hours)
        self.capacity_m3, self.reserve_m3 = units.capacity_m3, units.reserve_m3
        self.flexible, self.round_up = units.flexible, units.rounding == "up"
        self.first = {"level_m3": units.initial_m3}
        if units.repeating:
            # A level moves by whole units' outputs, so a year may end one of those lower.
            same_m3 = self.unit_m3_h * self.step_hours / record.repeats(setting.cycle_steps)
            self.spans = {"level_m3": Span(self.capacity_m3, same_m3, stored=True)}
            input_kwh = self.capacity_m3 * units.kw / units.m3_per_hour
            self.charging = Charging(input_kwh, units.total_kw)

    def take(self, levels: Levels, row: Row, spare_kw: Array, surplus_kw: Array) -> Taken:
        level_m3, demand_m3_h = levels["level_m3"], scaled(row.series, self._scale)
        fewest, most = self.limits(level_m3, demand_m3_h)
        if row.out:  # units that are down make no water, and lack no power
            fewest, most = (lesser(units, self.size - row.out.units) for units in (fewest, most))
        if row.plan is None:
            running = self.powered_by(spare_kw, fewest)
            optional = greater(self.powered_by(surplus_kw, most) - running, 0)
        else:
            running, optional = self.powered_by(spare_kw, between(row.plan, fewest, most)), ZERO
        needed_kw, optional_kw, lacking_kw = (
            units * self.unit_kw for units in (running, optional, greater(fewest - running, 0))
        )
        flows = self.after(level_m3, demand_m3_h, running + optional)
        flows["kw"] = needed_kw + optional_kw + lacking_kw
        return Taken({"level_m3": flows["level_m3"]}, needed_kw, optional_kw, lacking_kw, flows)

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

    def after(self, level_m3: Array, demand_m3_h: Array, units: Array) -> Flows:
        made_m3_h, per_hour = units * self.unit_m3_h, 1 / self.step_hours
        level_m3 += (made_m3_h - demand_m3_h) * self.step_hours
        short = exceeds(-level_m3 * self.units_per_m3, 2 * _RESIDUE)
        return {
            "units": units,
            "demand_m3_h": demand_m3_h,
            "made_m3_h": made_m3_h,
            "shortage_m3_h": short * level_m3 * -per_hour,
            "overflow_m3_h": greater(level_m3 - self.capacity_m3, 0) * per_hour,
            "level_m3": between(level_m3, ZERO, self.capacity_m3),
        }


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
    rounding: str
    demand_scale: Array | None = None
    repeating: bool = False  # the tanks start where the record ends

    @property
    def capacity_m3(self) -> Array:
        return self.tank_count * self.tank_m3

    @property
    def initial_m3(self) -> Array:
        return self.fill_initial * self.capacity_m3

    def part(self, setting: Setting) -> Works:
        return Works(self, setting)

    def shortage_m3(self, own: Own) -> Array:
        return own.of("shortage_m3_h")

    def shortage_share(self, own: Own) -> Array:
        return ratio(self.shortage_m3(own), own.of("demand_m3_h"))

    def overflow_m3(self, own: Own) -> Array:
        return own.of("overflow_m3_h")

    def assets(self, own: Own) -> dict[str, Asset]:
        capex = self.capacity_m3 * self.tank_capex_per_m3
        om_per_year = self.capacity_m3 * self.tank_om_per_m3_year
        tanks = Asset(capex, capex, 1 / self.tank_life_years, om_per_year)
        return {own.path: self.asset(), "tanks": tanks}
