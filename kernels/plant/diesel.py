"""Identical gensets with a minimum load, a fuel curve and a minimum run time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..economics.costs import Asset, Dated
from ..loop.arithmetic import exceeds, for_a_step, greater, lesser, ratio, rise, whole_units
from ..loop.repeating import Levels, Span
from .roles import ZERO, Flows, Out, Own, Part, Setting, scaled, total


class FuelCurve(NamedTuple):
    """Litres an hour for each kW of rating: `idle`, and a ramp from each share of the rating."""

    idle: Any
    bends: tuple[tuple[float, Any], ...]

    @staticmethod
    def through(points: Iterable[tuple[float, float]]) -> "FuelCurve":
        """Of (share, litres an hour per kW). The first line goes on down to no load."""
        shares, litres = map(list, zip(*points, strict=True))
        if shares[0] > 0:
            slope = (litres[1] - litres[0]) / (shares[1] - shares[0])
            shares, litres = [0.0, *shares], [max(litres[0] - slope * shares[0], 0.0), *litres]
        bends, before = [], 0.0
        for i, share in enumerate(shares[:-1]):
            slope = (litres[i + 1] - litres[i]) / (shares[i + 1] - share)
            if abs(slope - before) > 1e-12:
                bends.append((share, slope - before))
            before = slope
        return FuelCurve(litres[0], tuple(bends))

    def litres_per_hour(self, rating_kw: Array, output_kw: Array) -> Array:
        ramps = (
            bend * (greater(output_kw - share * rating_kw, 0) if share else output_kw)
            for share, bend in self.bends
        )
        return self.idle * rating_kw + total(ramps)


class Genset(Part):
    """The dispatchable role: it tells its limits and cost, and is told its output."""

    def __init__(self, diesel: "Diesel", setting: Setting) -> None:
        record, kw = setting.record, diesel.kw
        self._built = exceeds(kw, 0)
        self.size = diesel.units * self._built
        self.most_units, self.unit_kw, self.min_load = diesel.most_units, kw, diesel.min_load
        self.unit_min_kw = None if diesel.min_load is None else diesel.min_load * kw
        self.curve = diesel.curve
        self.fuel_price = greater(diesel.fuel_price, 1e-9)  # free fuel still isn't wasted
        wear_per_kw_hour = diesel.replacement_per_kw / diesel.life_hours
        self._unit_cost_per_hour = kw * (diesel.om_per_kw_hour + wear_per_kw_hour)
        self.full_cost_per_kwh = ratio(self.cost_per_hour(jnp.ones_like(kw), kw), kw)
        self._tolerance_kw, self._per_kw = record.tolerance_kw, record.steepness_per_kw
        self._steepness = greater(self._per_kw * kw, 1)
        self._units_per_kw = None if diesel.count is None else 1 / greater(kw, self._tolerance_kw)
        self._start_kw = jnp.where(kw > 0, self._tolerance_kw, 1e30)
        self.firm_kw = self.size * kw
        self.first, self.rises = {"units": ZERO}, {"starts": "units"}
        self.spans = {"units": Span(jnp.asarray(diesel.units, kw.dtype), 0.5)}
        # A clock for each unit holds the steps for which it must still run.
        self._clocks: list[str] = []
        if diesel.min_run_hours is not None:
            self._clocks = [f"clock {unit}" for unit in range(diesel.most_units)]
            self._held_steps = greater(diesel.min_run_hours / record.step_hours - 1, 0)
            self.first |= dict.fromkeys(self._clocks, ZERO)
            self.spans |= dict.fromkeys(self._clocks, Span(self._held_steps, 0.5))
        self._flags = [f"on {unit}" for unit in range(diesel.most_units * diesel.tracks_units)]
        self.first |= dict.fromkeys(self._flags, ZERO)
        self.spans |= dict.fromkeys(self._flags, Span(jnp.ones_like(record.step_hours), 0.5))

    def cost_per_hour(self, units: Array, kw: Array) -> Array:
        """Of fuel, upkeep and wear."""
        litres = self.curve.litres_per_hour(units * self.unit_kw, kw)
        return self.fuel_price * litres + units * self._unit_cost_per_hour

    def _able(self, levels: Levels, out: Out) -> list[Array]:
        """For each unit, whether it runs already or would start."""
        pairs = zip(self._flags, out.each, strict=True)
        return [up * (1 - stuck * (1 - levels[flag])) for flag, (up, stuck) in pairs]

    def available(self, levels: Levels, out: Out | None) -> Array | None:
        """The units that can run. None: all."""
        if out is None:
            return None
        return (
            self._built * total(self._able(levels, out))
            if out.each
            else self.size - self._built * out.units
        )

    def units_for(self, demand_kw: Array, held: Array | None, available: Array | None) -> Array:
        """The fewest units, beyond those that are held, that carry `demand_kw`; or all of them."""
        if self._units_per_kw is None:
            units = scaled(exceeds(demand_kw, self._start_kw, self._per_kw), available)
            return units if held is None else units * (1 - held)
        free = self.size if available is None else available
        needed = (demand_kw - self._tolerance_kw) * self._units_per_kw
        return whole_units(needed, free if held is None else free - held, self._steepness)

    def held(self, levels: Levels) -> Array | None:
        """The units that may not stop yet."""
        clocks = (for_a_step(levels[clock], 1e-3, jnp.ones_like(levels[clock]) + 1e-3)
                  for clock in self._clocks)  # fmt: skip
        return total(clocks) if self._clocks else None

    def after(
        self, levels: Levels, units: Array, kw: Array, out: Out | None
    ) -> tuple[Levels, Flows]:
        starts = rise(units, levels["units"])
        after, unclocked = {"units": units}, lax.stop_gradient(starts)
        for clock in self._clocks:
            begins = jnp.where(levels[clock] > 1e-3, 0, lesser(unclocked, 1))
            after[clock] = jnp.where(begins > 0, self._held_steps, greater(levels[clock] - 1, 0))
            unclocked -= begins
        if out and out.each:  # those that run already go on, and others start in their order
            able, left = lax.stop_gradient((self._able(levels, out), units))
            after |= dict.fromkeys(self._flags, ZERO)
            for running in (True, False):
                for flag, can in zip(self._flags, able, strict=True):
                    on = lesser(can * (levels[flag] if running else 1 - levels[flag]), left)
                    after[flag], left = after[flag] + on, left - on
        litres = self.curve.litres_per_hour(units * self.unit_kw, kw)
        return after, {"kw": kw, "units": units, "starts": starts, "litres_per_hour": litres}


@dataclass(frozen=True, kw_only=True)
class Diesel(Dated):
    """What is None is absent. One unit without a minimum load is the fastest case."""

    count: Array | None = None
    most_units: int = 1  # where each unit has to be told from the others
    tracks_units: bool = False  # whether each runs, as a start may fail
    kw: Array
    min_load: Array | None = None
    idle_litres_per_kw_hour: Array | None = None
    litres_per_kwh: Array | None = None
    fuel_curve: FuelCurve | None = None  # stands for those two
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

    @property
    def units(self) -> Array | int:
        return 1 if self.count is None else self.count

    @property
    def curve(self) -> FuelCurve:
        """Without a data sheet's, that of Song et al. 2019, eq. 13."""
        line = self.idle_litres_per_kw_hour, ((0.0, self.litres_per_kwh),)
        return self.fuel_curve or FuelCurve(*line)

    def part(self, setting: Setting) -> Genset:
        return Genset(self, setting)

    def kwh(self, own: Own) -> Array:
        return own.of("kw")

    def hours(self, own: Own) -> Array:
        return own.of("units")

    def starts(self, own: Own) -> Array:
        return own.events("starts")

    def fuel_litres(self, own: Own) -> Array:
        if self.fuel_curve:
            litres = own.of("litres_per_hour")
        else:  # a line holds for the totals too, which saves one
            litres = self.curve.litres_per_hour(self.kw * self.hours(own), self.kwh(own))
        return (
            litres if self.start_litres is None else litres + self.start_litres * self.starts(own)
        )

    def co2_kg(self, own: Own) -> Array:
        return self.co2_kg_per_litre * self.fuel_litres(own)

    def fuel_cost(self, own: Own) -> Array:
        return self.fuel_price * self.fuel_litres(own)

    def cost_of_starts(self, own: Own) -> Array:
        return ZERO if self.start_cost is None else self.start_cost * self.starts(own)

    def worn(self, asset: Asset) -> Array | None:
        return None if self.used_hours is None else self.used_hours / self.life_hours

    def assets(self, own: Own) -> dict[str, Asset]:
        """The units of one table take turns, so they wear evenly and are replaced together."""
        hours = self.hours(own)
        asset = Asset(
            capex=self.units * self.kw * self.capex_per_kw,
            replacement=self.units * self.kw * self.replacement_per_kw,
            wear_per_year=ratio(hours, self.units * self.life_hours),
            om_per_year=self.om_per_kw_hour * self.kw * hours + self.cost_of_starts(own),
            fuel_per_year=self.fuel_cost(own),
            fuel_escalation_rate=self.fuel_escalation_rate,
        )
        return {own.path: asset}
