"""A hydrogen tank without losses, an electrolyser that fills it, and a fuel cell that draws on it.

The rules for their minimum loads are those of Microgrids.jl's hydrogen example (Nikiema).
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Dated, RatedUnits
from ..loop.arithmetic import between, exceeds, greater, lesser, ratio, rise
from ..loop.repeating import Levels, Span
from .roles import ZERO, Flows, Offer, Own, Row, Setting, Store, Vessel

TANK, FUEL_CELL = "hydrogen_tank", "fuel_cell"
USUAL_KWH_PER_KG = 16


class Filling(Vessel):
    def __init__(self, tank: "Tank", setting: Setting) -> None:
        self.first = {"level_kg": tank.fill_initial * tank.total_kg}
        if tank.repeating:
            same_kg = setting.same_level_kw * setting.record.step_hours / USUAL_KWH_PER_KG
            self.spans = {"level_kg": Span(tank.total_kg, same_kg, stored=True, seasonal=True)}


@dataclass(frozen=True, kw_only=True)
class Tank(Dated):
    count: Array
    kg: Array
    fill_initial: Array | float = 0.0  # as a first guess, the side on which an error is safe
    capex_per_kg: Array
    replacement_per_kg: Array
    om_per_kg_year: Array
    life_years: Array
    repeating: bool  # it starts where the record ends

    @property
    def total_kg(self) -> Array:
        return self.count * self.kg

    def part(self, setting: Setting) -> Filling:
        return Filling(self, setting)

    def assets(self, own: Own) -> dict[str, Asset]:
        kg = self.total_kg
        prices = kg * self.capex_per_kg, kg * self.replacement_per_kg
        return {own.path: Asset(*prices, 1 / self.life_years, kg * self.om_per_kg_year)}


class _Running(Store):
    use, vessel = "storage", TANK

    def __init__(self, stack: "Stack", setting: Setting) -> None:
        self._record, tank = setting.record, setting.components[TANK]
        self._kw, self._full_kg = stack.total_kw, tank.total_kg
        self._least_kw = greater(stack.min_load * stack.total_kw, self._record.tolerance_kw)
        self._kw_per_kg = stack.kwh_per_kg / self._record.step_hours
        self._kg_per_kw = 1 / self._kw_per_kg
        self.round_trip, self.first = ZERO, {"on": ZERO}
        self.spans = {"on": Span(jnp.ones_like(self._record.step_hours), 0.5)}
        self.rises = {"starts": "on"}

    def _after(self, levels: Levels, kw: Array, kg: Array) -> tuple[Levels, Flows]:
        on = exceeds(kw, 0, self._record.steepness_per_kw)
        return {"on": on, "level_kg": kg}, {"kw": kw, "on": on, "starts": rise(on, levels["on"])}


class _Splitting(_Running):
    def __init__(self, stack: "Stack", setting: Setting) -> None:
        super().__init__(stack, setting)
        cell: Any = setting.components.get(FUEL_CELL)
        if cell:
            self.round_trip = exceeds(cell.total_kw, 0) * cell.kwh_per_kg / stack.kwh_per_kg

    def offer(self, levels: Levels, row: Row) -> Offer:
        room_kw = greater(self._full_kg - levels["level_kg"], 0) * self._kw_per_kg
        return Offer(levels, ZERO, -lesser(room_kw, self._kw), {})

    def accepted_kw(self, wanted_kw: Array, offer: Offer) -> Array:
        kw = greater(wanted_kw, offer.take_kw)
        return jnp.where(-kw >= self._least_kw, kw, 0)

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        return self._after(levels, -kw, levels["level_kg"] - kw * self._kg_per_kw)


class _Burning(_Running):
    def offer(self, levels: Levels, row: Row) -> Offer:
        held_kw = levels["level_kg"] * self._kw_per_kg
        give_kw = jnp.where(held_kw >= self._least_kw, lesser(held_kw, self._kw), 0)
        return Offer(levels, give_kw, ZERO, {})

    def accepted_kw(self, wanted_kw: Array, offer: Offer) -> Array:
        kw = between(wanted_kw, self._least_kw, offer.give_kw)
        return jnp.where(wanted_kw > self._record.tolerance_kw, kw, 0)

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        return self._after(levels, kw, greater(levels["level_kg"] - kw * self._kg_per_kw, 0))


@dataclass(frozen=True, kw_only=True)
class Stack(RatedUnits):
    """Its units run as one. It lasts for the shortest of its years, hours and starts."""

    kwh_per_kg: Array
    min_load: Array
    life_hours: Array | None = None
    life_starts: Array | None = None

    def kwh(self, own: Own) -> Array:
        return own.of("kw")

    def kg(self, own: Own) -> Array:
        return ratio(self.kwh(own), self.kwh_per_kg)

    def hours(self, own: Own) -> Array:
        return own.of("on")

    def starts(self, own: Own) -> Array:
        return own.events("starts")

    def assets(self, own: Own) -> dict[str, Asset]:
        asset = self.asset()
        wear = asset.wear_per_year
        for life, used in ((self.life_hours, self.hours), (self.life_starts, self.starts)):
            wear = wear if life is None else greater(wear, used(own) / life)
        return {own.path: asset._replace(wear_per_year=wear)}

    def worn(self, asset: Asset) -> Array | None:
        return None if self.age_years is None else self.age_years / self.life_years


class Electrolyser(Stack):
    def part(self, setting: Setting) -> Store:
        return _Splitting(self, setting)


class FuelCell(Stack):
    def part(self, setting: Setting) -> Store:
        return _Burning(self, setting)
