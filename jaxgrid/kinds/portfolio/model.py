"""A portfolio study's pure functions."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...kernels.economics.costs import Project, annuity_factor
from ...kernels.loop.arithmetic import ratio
from ...kernels.loop.timeloop import Layout
from ...kernels.station.intervals import Interval, LinearTurbine, possibility, pv_interval, pv_share
from ...kernels.station.supply import FUELS, Catalogue, Station, mobility_kg, run_outage
from ...quantities import Metric
from ..interface import Numbers, table_of
from .schema import MARGINS

_POLLUTANTS = ("nox", "co2", "co", "so2")
_STATION = {
    "annual_cost": Metric("yearly cost", "currency/year"),
    "mobility_kg": Metric("mass that is charged for", "kg"),
    "environmental_cost": Metric("yearly cost of pollution", "currency"),
    "capex": Metric("investment", "currency"),
    "mass_kg": Metric("mass", "kg"),
    "volume_m3": Metric("volume", "m3"),
    "rated_kw": Metric("rating", "kW"),
    "energy_kwh": Metric("energy on board", "kWh", more_is_better=True),
    "kwh_per_kg": Metric("energy for the mass", "kWh/kg", more_is_better=True),
    "kwh_per_m3": Metric("energy for the volume", "kWh/m3", more_is_better=True),
    "kw_per_kg": Metric("power for the mass", "kW/kg", more_is_better=True),
    "kw_per_m3": Metric("power for the volume", "kW/m3", more_is_better=True),
    "possibility": Metric("chance that supply meets the load", "fraction", more_is_better=True),
} | {
    f"{name}_margin": Metric(f"room in the {name} limit", "fraction", more_is_better=True)
    for name in MARGINS
}
_OUTAGE = {
    "hours_sustained": Metric("time until load is first unmet", "h", more_is_better=True),
    "outage_unmet_kwh": Metric("unmet load in the outage", "kWh", always_shown=True),
    "outage_fuel_kwh": Metric("fuel burnt in the outage", "kWh"),
    "outage_fuel_cost": Metric("cost of that fuel", "currency"),
    "outage_co2_kg": Metric("CO2 from that fuel", "kg"),
    "outage_environmental_cost": Metric("cost of its pollution", "currency"),
}
METRICS = _STATION | _OUTAGE


class Data(NamedTuple):
    catalogue: Catalogue
    step_hours: Any = None
    outage: Any = None  # load, irradiance and wind speed, as [3, steps, 1]


def _pollution_per_kwh(numbers: Numbers, fuel: str) -> Array:
    if f"{fuel}.pollution_per_kwh" in numbers:
        return numbers[f"{fuel}.pollution_per_kwh"]
    grams = (
        numbers[f"{fuel}.{p}_g_per_kwh"] * numbers[f"pollution.{p}_per_kg"] for p in _POLLUTANTS
    )
    return sum(grams, jnp.zeros((), numbers["diesel.efficiency"].dtype)) / 1000


def _weather(numbers: Numbers, name: str, unit: str) -> Interval:
    return Interval(*(numbers[f"weather.{name}_{end}_{unit}"] for end in ("low", "high")))


def linear_figures(numbers: Numbers, station: Station) -> dict[str, Array]:
    """The figures that are sums over the units, from which the exact solver is built too."""
    catalogue, hours = station.catalogue, numbers["demand.hours_per_year"]
    rate = numbers["project.discount_rate"]
    annuity = annuity_factor(Project(numbers["project.years"], rate, 0 * rate, "none"))
    pollution = hours * sum(station.kw(fuel) * _pollution_per_kwh(numbers, fuel) for fuel in FUELS)
    running = station.total(
        catalogue.om_per_year + hours * catalogue.kw * catalogue.fuel_cost_per_kwh
    )
    coefficient = numbers["pv.temperature_coefficient_per_deg_c"]
    sun = pv_interval(
        _weather(numbers, "irradiance", "w_m2"), _weather(numbers, "cell", "deg_c"), coefficient
    )
    wind = LinearTurbine(**table_of(numbers, "wind")).interval(_weather(numbers, "wind", "m_s"))
    firm_kw = station.kw("battery", *FUELS)
    low_kw, high_kw = (
        firm_kw + station.kw("pv") * s + station.kw("wind") * w
        for s, w in zip(sun, wind, strict=True)
    )
    needed_kw = numbers["demand.battery_kw_per_renewable_kw"] * station.kw("pv", "wind")
    return {
        "annual_cost": station.total(catalogue.capex) / annuity + running + pollution,
        "environmental_cost": pollution,
        "capex": station.total(catalogue.capex),
        "mass_kg": station.total(catalogue.mass_kg),
        "volume_m3": station.total(catalogue.volume_m3),
        "rated_kw": station.kw(),
        "firm_kw": firm_kw,
        "low_kw": low_kw,
        "high_kw": high_kw,
        "spare_battery_kw": station.kw("battery") - needed_kw,
    }


@dataclass(frozen=True)
class PortfolioModel:
    paths: tuple[str, ...]
    has_outage: bool

    neutral: ClassVar[dict[str, float]] = {}

    @property
    def declared(self) -> dict[str, Metric]:
        return METRICS if self.has_outage else _STATION

    def _run(
        self, numbers: Numbers, data: Data, shape: tuple[int, ...], layout: Layout, outage: bool
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        station = Station(data.catalogue, numbers.block(self.paths, shape))
        efficiency = {fuel: numbers[f"{fuel}.efficiency"] for fuel in FUELS}
        found = linear_figures(numbers, station)
        mass_kg, volume_m3 = found["mass_kg"], found["volume_m3"]
        truck, demand = table_of(numbers, "truck"), table_of(numbers, "demand")
        found["mobility_kg"] = mobility_kg(
            mass_kg, volume_m3, truck["dense_kg_m3"], truck["charge_kg_m3"]
        )
        found["energy_kwh"] = station.energy_kwh(efficiency, demand["hours"])
        for name, amount in (("kwh", found["energy_kwh"]), ("kw", found["rated_kw"])):
            found |= {
                f"{name}_per_kg": ratio(amount, mass_kg),
                f"{name}_per_m3": ratio(amount, volume_m3),
            }
        load = Interval(demand["low_kw"], demand["high_kw"])
        found["possibility"] = possibility(Interval(found["low_kw"], found["high_kw"]), load)
        margins = {
            "mass": 1 - mass_kg / truck["max_kg"],
            "volume": 1 - volume_m3 / truck["max_m3"],
            "possibility": found["possibility"] - demand["possibility"],
            "energy": found["energy_kwh"] / (load.high * demand["hours"]) - 1,
            "firm": (found["firm_kw"] - load.low) / load.high,
            "battery": found["spare_battery_kw"] / load.high,
        }
        residue = 8 * jnp.finfo(mass_kg.dtype).eps  # so that a limit that is met exactly is met
        found |= {
            f"{k}_margin": jnp.where((v < 0) & (v > -residue), 0, v) for k, v in margins.items()
        }
        flows = self._outage(numbers, data, station, efficiency, found, layout) if outage else {}
        return {name: value.reshape(shape) for name, value in found.items()}, flows

    def _outage(
        self,
        numbers: Numbers,
        data: Data,
        station: Station,
        efficiency: dict[str, Array],
        found: dict[str, Array],
        layout: Layout,
    ) -> dict[str, Array]:
        """The flows. Their metrics are added to `found`."""
        load_kw, irradiance_w_m2, speed_m_s = data.outage
        cell_deg_c = sum(_weather(numbers, "cell", "deg_c")) / 2
        coefficient = numbers["pv.temperature_coefficient_per_deg_c"]
        pv_kw = station.kw("pv") * pv_share(irradiance_w_m2, jnp.asarray(cell_deg_c), coefficient)
        wind_kw = station.kw("wind") * LinearTurbine(**table_of(numbers, "wind")).share(speed_m_s)
        flows = run_outage(station, efficiency, load_kw - pv_kw - wind_kw, data.step_hours, layout)
        total = {name: flow.sum(axis=0) * data.step_hours for name, flow in flows.items()}
        failed = jnp.cumsum(flows["unmet_kw"] > 1e-5 * load_kw.max(), axis=0) > 0

        def over_fuels(factors: dict[str, Array]) -> Array:
            return total["diesel_kw"] * factors["diesel"] + total["gas_kw"] * factors["gas"]

        found["hours_sustained"] = (~failed).sum(axis=0) * data.step_hours
        found["outage_unmet_kwh"] = total["unmet_kw"]
        found["outage_fuel_cost"] = total["fuel_cost_per_hour"]
        found["outage_fuel_kwh"] = over_fuels({fuel: 1 / efficiency[fuel] for fuel in FUELS})
        found["outage_co2_kg"] = over_fuels(
            {f: numbers[f"{f}.co2_g_per_kwh"] / 1000 for f in FUELS}
        )
        found["outage_environmental_cost"] = over_fuels(
            {f: _pollution_per_kwh(numbers, f) for f in FUELS}
        )
        return {"load_kw": load_kw, "pv_kw": pv_kw, "wind_kw": wind_kw, **flows}

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        return self._run(numbers, data, shape, layout, any(name in _OUTAGE for name in names))[0]

    def details(self, numbers: Numbers, data: Data, layout: Layout) -> tuple[dict[str, Array], Any]:
        return self._run(numbers, data, (), layout, self.has_outage)
