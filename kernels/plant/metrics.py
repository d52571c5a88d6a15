"""The metrics of a sizing study, from a system's yearly totals and prices."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from ..economics import Asset, Costs, Project, annuity_factor, present_costs
from ..loop.arithmetic import greater, ratio
from ..loop.timeloop import Layout
from .bus import State
from .system import HOURS_PER_YEAR, Record, System, yearly_totals


@dataclass(frozen=True)
class Year:
    """A system's mean year. Figures are lazy, so that each asks only for the totals it needs."""

    system: System
    project: Project
    record: Record
    totals: Mapping[str, Array]
    start: State | None = None

    @property
    def zero(self) -> Array:
        return jnp.zeros_like(self.record.step_hours)

    @cached_property
    def served_kwh(self) -> Array:
        served_kwh = self.totals["load_kwh"] - self.totals["unmet_kwh"]
        return jnp.where(served_kwh > self.record.residue_kw * HOURS_PER_YEAR, served_kwh, 0)

    @cached_property
    def fuel_litres(self) -> Array:
        if not self.system.diesel:
            return self.zero
        return self.system.diesel.fuel_litres(
            self.totals["diesel_hours"], self.totals["diesel_kwh"]
        )

    @cached_property
    def battery_cycles(self) -> Array:
        battery = self.system.battery
        return battery.cycles(self.totals["throughput_kwh"]) if battery else self.zero

    @property
    def mobile_throughput_kwh(self) -> Array:
        """With what missions use: over a year, all that is charged comes out again."""
        return self.totals["mobile_throughput_kwh"] + self.totals["mobile_net_kwh"]

    @cached_property
    def mission_loss_share(self) -> Array:
        """Song et al. 2019, eq. 35."""
        mobile = self.system.mobile
        return self.totals["lost_mission_hours"] / HOURS_PER_YEAR if mobile else self.zero

    @cached_property
    def assets(self) -> dict[str, Asset]:
        system = self.system
        rated = {"pv": system.pv, "wind": system.wind, "converter": system.converter}
        rated["shiftable"] = system.shiftable
        assets = {name: units.asset() for name, units in rated.items() if units}
        if system.battery:
            assets["battery"] = system.battery.asset(self.battery_cycles)
        if system.diesel:
            assets["diesel"] = system.diesel.asset(self.totals["diesel_hours"], self.fuel_litres)
        if system.shiftable:
            assets["tanks"] = system.shiftable.tanks()
        if system.mobile:
            packs = replace(system.mobile.pack, count=system.mobile.count + self.zero)
            cycled = packs.life_cycles is not None
            cycles = packs.cycles(self.mobile_throughput_kwh) if cycled else self.zero
            assets["mobile"] = packs.asset(cycles)
        return assets

    @cached_property
    def costs(self) -> dict[str, Costs]:
        return {name: present_costs(asset, self.project) for name, asset in self.assets.items()}

    @cached_property
    def npc(self) -> Array:
        return sum((part for costs in self.costs.values() for part in costs), self.zero)

    @cached_property
    def annual_cost(self) -> Array:
        return self.npc / annuity_factor(self.project)


def _co2_kg(year: Year) -> Array:
    diesel = year.system.diesel
    return year.fuel_litres * diesel.co2_kg_per_litre if diesel else year.zero


def _diesel_share(year: Year) -> Array:
    """Song et al. 2019, eq. 19."""
    diesel_kwh = year.totals["diesel_kwh"]
    return ratio(diesel_kwh, diesel_kwh + year.totals["renewable_kwh"] - year.totals["spilled_kwh"])


def _renewable_share(year: Year) -> Array:
    """From a given level, what diesel stored may not be served before the record ends."""
    return greater(1 - ratio(year.totals["diesel_carried_kwh"], year.served_kwh, 1.0), 0)


def _demand_lack_share(year: Year) -> Array:
    """Song et al. 2019, eq. 17."""
    return (year.totals["unmet_hours"] / HOURS_PER_YEAR + year.mission_loss_share) / 2


def _battery_life_years(year: Year) -> Array:
    return 1 / year.assets["battery"].wear_per_year if year.system.battery else year.zero


def _total(name: str) -> Callable[[Year], Array]:
    return lambda year: year.totals[name]


def _share_of_load(name: str) -> Callable[[Year], Array]:
    return lambda year: ratio(year.totals[name], year.totals["load_kwh"])


METRICS: dict[str, Callable[[Year], Array]] = {
    "npc": lambda year: year.npc,
    "lcoe": lambda year: ratio(year.annual_cost, year.served_kwh, jnp.inf),
    "annual_cost": lambda year: year.annual_cost,
    "capex": lambda year: sum((asset.capex for asset in year.assets.values()), year.zero),
    "fuel_litres": lambda year: year.fuel_litres,
    "co2_kg": _co2_kg,
    "diesel_kwh": _total("diesel_kwh"),
    "diesel_hours": _total("diesel_hours"),
    "diesel_starts": _total("diesel_starts"),
    "diesel_share": _diesel_share,
    "renewable_share": _renewable_share,
    "served_kwh": lambda year: year.served_kwh,
    "unmet_kwh": _total("unmet_kwh"),
    "unmet_share": _share_of_load("unmet_kwh"),
    "unmet_hours": _total("unmet_hours"),
    "longest_outage_hours": _total("longest_outage_hours"),
    "capacity_shortage_share": _share_of_load("capacity_shortage_kwh"),
    "spilled_kwh": _total("spilled_kwh"),
    "battery_cycles": lambda year: year.battery_cycles,
    "battery_life_years": _battery_life_years,
    "mission_loss_share": lambda year: year.mission_loss_share,
    "demand_lack_share": _demand_lack_share,
    "water_shortage_m3": _total("water_shortage_m3"),
    "water_shortage_share": lambda year: ratio(
        year.totals["water_shortage_m3"], year.totals["water_demand_m3"]
    ),
    "water_overflow_m3": _total("water_overflow_m3"),
}


def simulate_year(
    system: System,
    project: Project,
    record: Record,
    metrics: Sequence[str],
    shape: tuple[int, ...],
    layout: Layout,
) -> Year:
    """Run designs of the given shape, carrying just the totals that `metrics` read."""
    read: dict[str, Array] = defaultdict(lambda: jnp.zeros(shape, record.load_kw.dtype))
    rehearsal = Year(system, project, record, read)
    jax.eval_shape(lambda: [METRICS[name](rehearsal) for name in metrics])
    return Year(system, project, record, *yearly_totals(system, record, list(read), shape, layout))
