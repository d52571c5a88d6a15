"""An emergency power station on a truck: Zhou et al. 2018.

Arrays have a row for each unit of the catalogue, and designs along their last axis.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import ratio
from ..loop.timeloop import Layout, scan
from ..plant.battery import Cells

TECHNOLOGIES = ("pv", "wind", "battery", "diesel", "gas", "diesel_tank", "gas_tank")
FUELS = ("diesel", "gas")


class Catalogue(NamedTuple):
    """Figures for one unit. The energy of an engine or a tank is that of its fuel."""

    member: dict[str, Array]  # by technology: 1 for its units, else 0
    kw: Array
    mass_kg: Array
    volume_m3: Array
    capex: Array
    om_per_year: Array
    fuel_cost_per_kwh: Array
    energy_kwh: Array


class Station(NamedTuple):
    catalogue: Catalogue
    counts: Array

    def total(self, each: Array, *technologies: str) -> Array:
        chosen = sum(self.catalogue.member[name] for name in technologies) if technologies else 1
        return (self.counts * each * chosen).sum(axis=0)

    def kw(self, *technologies: str) -> Array:
        return self.total(self.catalogue.kw, *technologies)

    def fuel_kwh(self, fuel: str) -> Array:
        """A tank counts only with an engine that burns its fuel."""
        stored_kwh = self.total(self.catalogue.energy_kwh, fuel, f"{fuel}_tank")
        return jnp.where(self.kw(fuel) > 0, stored_kwh, 0)

    def energy_kwh(self, efficiency: dict[str, Array], hours: Array) -> Array:
        """Eq. 2, in which PV and wind give their rated power for all the `hours`."""
        battery_kwh = self.total(self.catalogue.energy_kwh, "battery")
        direct_kwh = hours * self.kw("pv", "wind") + battery_kwh
        return direct_kwh + sum(efficiency[fuel] * self.fuel_kwh(fuel) for fuel in FUELS)


def mobility_kg(mass_kg: Array, volume_m3: Array, dense_kg_m3: Array, charge_kg_m3: Array) -> Array:
    """Eq. 8: a load that is lighter than `dense_kg_m3` is charged for its volume too."""
    return mass_kg + jnp.where(mass_kg < dense_kg_m3 * volume_m3, charge_kg_m3 * volume_m3, 0)


def run_outage(
    station: Station,
    efficiency: dict[str, Array],
    deficit_kw: Array,
    step_hours: Array,
    layout: Layout,
) -> dict[str, Array]:
    """Flows at each step. Engines run cheapest first while their fuel lasts.

    The battery starts full, takes any surplus, and gives what the engines can't.
    """
    catalogue, zero = station.catalogue, jnp.zeros_like(station.kw())
    full_kw = station.total(catalogue.energy_kwh, "battery") / step_hours
    rating_kw = station.kw("battery")
    store = Cells(-rating_kw, rating_kw, zero + 1, zero + 1, full_kw)
    cost = catalogue.fuel_cost_per_kwh[:, 0]
    # before[i, j]: unit j runs before unit i
    places = jnp.argsort(jnp.argsort(cost))
    before = (places[None] < places[:, None]).astype(zero.dtype)
    ratings = {fuel: station.counts * catalogue.kw * catalogue.member[fuel] for fuel in FUELS}

    def step(
        state: tuple[Array, dict[str, Array]], need_kw: Array
    ) -> tuple[tuple, dict[str, Array]]:
        stored_kw, left_kw = state
        able = sum(jnp.clip(left_kw[f] - before @ ratings[f], 0, ratings[f]) for f in FUELS)
        engines_kw = jnp.clip(need_kw - before @ able, 0, able)
        by_fuel = {fuel: (engines_kw * catalogue.member[fuel]).sum(axis=0) for fuel in FUELS}
        need_kw -= engines_kw.sum(axis=0)
        limits = store.charge_limit_kw(stored_kw), store.discharge_limit_kw(stored_kw)
        battery_kw = jnp.clip(need_kw, *limits)
        stored_kw = store.after(stored_kw, battery_kw)
        return (stored_kw, {fuel: left_kw[fuel] - by_fuel[fuel] for fuel in FUELS}), {
            **{f"{fuel}_kw": by_fuel[fuel] for fuel in FUELS},
            "battery_kw": battery_kw,
            "unmet_kw": jnp.maximum(need_kw - battery_kw, 0),
            "spilled_kw": jnp.maximum(battery_kw - need_kw, 0),
            "battery_soc": ratio(stored_kw, full_kw),
            "fuel_cost_per_hour": (engines_kw * catalogue.fuel_cost_per_kwh).sum(axis=0),
        }

    left_kw = {fuel: station.fuel_kwh(fuel) * efficiency[fuel] / step_hours for fuel in FUELS}
    # XLA can't compile a matrix product as part of one whole function.
    return scan(step, (full_kw, left_kw), deficit_kw, replace(layout, whole=False))[1]
