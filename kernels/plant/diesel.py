"""A fleet of identical diesels with a minimum load and a linear fuel curve."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics import Asset
from ..loop.arithmetic import exceeds, greater, lesser, ratio, whole_units


class Fleet(NamedTuple):
    """What a dispatch rule needs to know of the diesels."""

    size: Array
    unit_kw: Array
    unit_min_kw: Array | None  # None: no minimum load
    units_per_kw: Array | None  # None: one unit
    tolerance_kw: Array
    start_kw: Array  # the demand above which the first unit starts
    steepness_per_kw: Array  # of the ramp that gives a count its slope
    steepness: Array  # the same, per unit

    def units_for(self, demand_kw: Array) -> Array:
        """The fewest units that carry `demand_kw`, or all of them."""
        if self.units_per_kw is None:
            return exceeds(demand_kw, self.start_kw, self.steepness_per_kw)
        return whole_units(
            (demand_kw - self.tolerance_kw) * self.units_per_kw, self.size, self.steepness
        )

    def output_kw(self, units: Array, demand_kw: Array) -> Array:
        """The nearest to `demand_kw` that `units` running units can give."""
        least_kw = 0 if self.unit_min_kw is None else units * self.unit_min_kw
        return lesser(greater(demand_kw, least_kw), units * self.unit_kw)


@dataclass(frozen=True, kw_only=True)
class Diesel:
    """One unit without a minimum load, the simplest and fastest case, is told by None."""

    count: Array | None = None
    kw: Array
    min_load: Array | None = None
    idle_litres_per_kw_hour: Array
    litres_per_kwh: Array
    fuel_price: Array
    co2_kg_per_litre: Array
    capex_per_kw: Array
    replacement_per_kw: Array
    om_per_kw_hour: Array
    life_hours: Array

    @property
    def units(self) -> Array | int:
        return 1 if self.count is None else self.count

    def fleet(self, tolerance_kw: Array, steepness_per_kw: Array) -> Fleet:
        """A demand up to `tolerance_kw` is rounding residue, and starts no unit."""
        return Fleet(
            size=self.units * exceeds(self.kw, 0),
            unit_kw=self.kw,
            unit_min_kw=None if self.min_load is None else self.min_load * self.kw,
            units_per_kw=None if self.count is None else 1 / greater(self.kw, tolerance_kw),
            tolerance_kw=tolerance_kw,
            steepness_per_kw=steepness_per_kw,
            steepness=greater(steepness_per_kw * self.kw, 1),
            start_kw=jnp.where(self.kw > 0, tolerance_kw, 1e30),
        )

    def fuel_litres(self, unit_hours: Array, output_kwh: Array) -> Array:
        """Song et al. 2019, eq. 13."""
        idle_litres = self.idle_litres_per_kw_hour * self.kw * unit_hours
        return idle_litres + self.litres_per_kwh * output_kwh

    def asset(self, unit_hours_per_year: Array, litres_per_year: Array) -> Asset:
        """The units take turns, so they wear evenly and are replaced together."""
        return Asset(
            capex=self.units * self.kw * self.capex_per_kw,
            replacement=self.units * self.kw * self.replacement_per_kw,
            wear_per_year=ratio(unit_hours_per_year, self.units * self.life_hours),
            om_per_year=self.om_per_kw_hour * self.kw * unit_hours_per_year,
            fuel_per_year=self.fuel_price * litres_per_year,
        )
