"""The totals of an emergency station, and its dispatch through an outage (Zhou et al. 2018).

Arrays have a row for each type of unit in the catalogue, and the designs along their last axis.
"""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import ratio
from ..loop.timeloop import Layout, scan
from ..plant.components.linear_store import LinearStore

TECHNOLOGIES = ("pv", "wind", "battery", "diesel", "gas", "diesel_tank", "gas_tank")
FUELS = ("diesel", "gas")

ByFuel: TypeAlias = dict[str, Array]


class Catalogue(NamedTuple):
    """The figures of one unit of each type."""

    is_technology: dict[str, Array]
    """For each of `TECHNOLOGIES`, 1 in the rows of that technology, and 0 in the others."""
    kw: Array
    mass_kg: Array
    volume_m3: Array
    capex: Array
    om_per_year: Array
    fuel_cost_per_kwh: Array
    """For each kWh of electrical output."""
    energy_kwh: Array
    """A battery's usable energy, or the energy in the fuel of an engine or a tank."""


class Station(NamedTuple):
    """A choice from the catalogue: `counts` has the number of units of each type."""

    catalogue: Catalogue
    counts: Array

    def total(self, per_unit: Array, *technologies: str) -> Array:
        """Sum a catalogue's figure over the units of the given technologies, or else of all."""
        is_technology = self.catalogue.is_technology
        included = sum(is_technology[name] for name in technologies) if technologies else 1
        return (self.counts * per_unit * included).sum(axis=0)

    def kw(self, *technologies: str) -> Array:
        """Return the total rating of the given technologies, or else of all."""
        return self.total(self.catalogue.kw, *technologies)

    def fuel_kwh(self, fuel: str) -> Array:
        """Return the energy in the fuel on board. It counts only with an engine that burns it."""
        stored_kwh = self.total(self.catalogue.energy_kwh, fuel, f"{fuel}_tank")
        return jnp.where(self.kw(fuel) > 0, stored_kwh, 0)

    def energy_kwh(self, efficiency: ByFuel, hours: Array) -> Array:
        """Return the electrical energy that the station can supply in a mission of `hours` (eq. 2).

        energy = hours x rating of PV and wind + batteries' energy + sum of efficiency x fuel
        """
        battery_kwh = self.total(self.catalogue.energy_kwh, "battery")
        fuel_free_kwh = hours * self.kw("pv", "wind") + battery_kwh
        return fuel_free_kwh + sum(efficiency[fuel] * self.fuel_kwh(fuel) for fuel in FUELS)


def mobility_kg(mass_kg: Array, volume_m3: Array, dense_kg_m3: Array, charge_kg_m3: Array) -> Array:
    """Return the paper's measure of how hard a station is to transport (eq. 8).

    mobility = mass + charge_kg_m3 x volume, if mass / volume < dense_kg_m3
    mobility = mass, otherwise
    """
    return mass_kg + jnp.where(mass_kg < dense_kg_m3 * volume_m3, charge_kg_m3 * volume_m3, 0)


class _Reserves(NamedTuple):
    """The electrical energy that is left, as the power that it could supply for one step."""

    battery_kw: Array
    fuel_kw: ByFuel


def run_outage(
    station: Station, efficiency: ByFuel, net_load_kw: Array, step_hours: Array, layout: Layout
) -> dict[str, Array]:
    """Dispatch the station through an outage.

    The engines run cheapest first, while their fuel lasts. The battery has no losses and starts
    full. It charges from any surplus, and discharges where the engines fall short.

    Args:
        station: the units on the truck.
        efficiency: the engines' electrical efficiency, by fuel.
        net_load_kw: [steps, designs]: the load less PV and wind.
        step_hours: the length of a step.
        layout: how to compile the loop over the steps.

    Returns:
        The columns of the outage's time series by name, each as [steps, designs].
    """
    catalogue, zero = station.catalogue, jnp.zeros_like(station.kw())
    capacity_kw = station.total(catalogue.energy_kwh, "battery") / step_hours
    rating_kw = station.kw("battery")
    battery = LinearStore(-rating_kw, rating_kw, zero + 1, zero + 1, capacity_kw)
    merit_order = jnp.argsort(jnp.argsort(catalogue.fuel_cost_per_kwh[:, 0]))
    # `cheaper @ x` sums x, for each type, over the types that run before it.
    cheaper = (merit_order[None] < merit_order[:, None]).astype(zero.dtype)
    burns = catalogue.is_technology
    ratings_kw = {fuel: station.counts * catalogue.kw * burns[fuel] for fuel in FUELS}

    def step(left: _Reserves, load_kw: Array) -> tuple[_Reserves, dict[str, Array]]:
        available_kw = sum(
            jnp.clip(left.fuel_kw[fuel] - cheaper @ ratings_kw[fuel], 0, ratings_kw[fuel])
            for fuel in FUELS
        )
        engines_kw = jnp.clip(load_kw - cheaper @ available_kw, 0, available_kw)
        by_fuel_kw = {fuel: (engines_kw * burns[fuel]).sum(axis=0) for fuel in FUELS}
        rest_kw = load_kw - engines_kw.sum(axis=0)
        battery_kw = jnp.clip(
            rest_kw,
            battery.charge_limit_kw(left.battery_kw),
            battery.discharge_limit_kw(left.battery_kw),
        )
        left = _Reserves(
            battery.advance(left.battery_kw, battery_kw),
            {fuel: left.fuel_kw[fuel] - by_fuel_kw[fuel] for fuel in FUELS},
        )
        return left, {
            **{f"{fuel}_kw": by_fuel_kw[fuel] for fuel in FUELS},
            "battery_kw": battery_kw,
            "unmet_kw": jnp.maximum(rest_kw - battery_kw, 0),
            "spilled_kw": jnp.maximum(battery_kw - rest_kw, 0),
            "battery_soc": ratio(left.battery_kw, capacity_kw),
            "fuel_cost_per_hour": (engines_kw * catalogue.fuel_cost_per_kwh).sum(axis=0),
        }

    fuel_kw = {fuel: station.fuel_kwh(fuel) * efficiency[fuel] / step_hours for fuel in FUELS}
    # XLA can't compile a matrix product as part of one whole function.
    layout = replace(layout, one_function=False)
    return scan(step, _Reserves(capacity_kw, fuel_kw), net_load_kw, layout)[1]
