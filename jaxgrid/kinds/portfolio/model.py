"""The model of a portfolio study: from scenario numbers to the kernels, and on to metrics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...kernels.economics.costs import Project, annuity_factor
from ...kernels.loop.arithmetic import ratio
from ...kernels.loop.timeloop import Layout
from ...kernels.station.intervals import Interval, LinearTurbine, possibility, pv_interval, pv_share
from ...kernels.station.supply import FUELS, ByFuel, Catalogue, Station, mobility_kg, run_outage
from ...quantities import Metric
from ..interface import Numbers, table_of
from .metrics import METRICS, OUTAGE, STATION

_POLLUTANTS = ("nox", "co2", "co", "so2")


class OutageSeries(NamedTuple):
    """The inputs of the table `[outage]`."""

    step_hours: Array
    series: dict[str, Array]  # the load, the irradiance and the wind speed by path, as [steps]


class Data(NamedTuple):
    """The inputs that are not scenario numbers."""

    catalogue: Catalogue
    outage: OutageSeries | None = None


class OutageReplacement(NamedTuple):
    """Puts a user's `inputs` in place of the outage's series. Nothing is derived from those."""

    def applied(self, data: Data, series: Mapping[str, Array]) -> Data:
        assert data.outage
        return data._replace(outage=data.outage._replace(series={**data.outage.series, **series}))


@dataclass(frozen=True)
class PortfolioModel:
    """The structure of a portfolio scenario."""

    count_paths: tuple[str, ...]  # "units.NAME" for each row of the catalogue
    has_outage: bool

    off_values: ClassVar[dict[str, float]] = {}

    @property
    def declared(self) -> dict[str, Metric]:
        return METRICS if self.has_outage else STATION

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Data,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        if not any(name in OUTAGE for name in names):
            data = data._replace(outage=None)
        return self._run(numbers, data, shape, layout)[0]

    def details(
        self, numbers: Numbers, data: Data, layout: Layout
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        return self._run(numbers, data, (), layout)

    def _run(
        self, numbers: Numbers, data: Data, shape: tuple[int, ...], layout: Layout
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the metrics, and the outage's flows if there is an outage."""
        station = Station(data.catalogue, numbers.block(self.count_paths, shape))
        efficiency = {fuel: numbers[f"{fuel}.efficiency"] for fuel in FUELS}
        metrics, flows = _station_metrics(numbers, station, efficiency), {}
        if data.outage:
            flows = _outage_flows(numbers, station, efficiency, data.outage, layout)
            metrics |= _outage_metrics(numbers, efficiency, flows, data.outage.step_hours)
        return {name: value.reshape(shape) for name, value in metrics.items()}, flows


def _pollution_cost_per_kwh(numbers: Numbers, fuel: str) -> Array:
    """Return the sum of emission x its cost over the pollutants, unless the scenario gives it."""
    if f"{fuel}.pollution_per_kwh" in numbers:
        return numbers[f"{fuel}.pollution_per_kwh"]
    costs_per_mwh = (
        numbers[f"{fuel}.{pollutant}_g_per_kwh"] * numbers[f"pollution.{pollutant}_per_kg"]
        for pollutant in _POLLUTANTS
    )
    return sum(costs_per_mwh, jnp.zeros((), numbers["diesel.efficiency"].dtype)) / 1000


def _weather_interval(numbers: Numbers, name: str, unit: str) -> Interval:
    return Interval(numbers[f"weather.{name}_low_{unit}"], numbers[f"weather.{name}_high_{unit}"])


def linear_figures(numbers: Numbers, station: Station) -> dict[str, Array]:
    """Return the figures that are linear in the counts. The exact solver uses them too.

    Beside metrics, these are "firm_kw", the rating of batteries and engines; "low_kw" and
    "high_kw", the interval of the available power (eq. 13); and "spare_battery_kw", the batteries'
    rating beyond that which PV and wind require (eq. 17).
    """
    catalogue, hours = station.catalogue, numbers["demand.hours_per_year"]
    rate = numbers["project.discount_rate"]
    project = Project(numbers["project.years"], rate, inflation_rate=0 * rate, salvage="none")
    annuity = annuity_factor(project)
    pollution_cost = hours * sum(
        station.kw(fuel) * _pollution_cost_per_kwh(numbers, fuel) for fuel in FUELS
    )
    running_cost = station.total(
        catalogue.om_per_year + hours * catalogue.kw * catalogue.fuel_cost_per_kwh
    )
    pv_shares = pv_interval(
        _weather_interval(numbers, "irradiance", "w_m2"),
        _weather_interval(numbers, "cell", "deg_c"),
        numbers["pv.temperature_coefficient_per_deg_c"],
    )
    turbine = LinearTurbine(**table_of(numbers, "wind"))
    wind_shares = turbine.interval(_weather_interval(numbers, "wind", "m_s"))
    firm_kw = station.kw("battery", *FUELS)
    low_kw, high_kw = (
        firm_kw + station.kw("pv") * pv + station.kw("wind") * wind
        for pv, wind in zip(pv_shares, wind_shares, strict=True)
    )
    required_battery_kw = numbers["demand.battery_kw_per_renewable_kw"] * station.kw("pv", "wind")
    return {
        "annual_cost": station.total(catalogue.capex) / annuity + running_cost + pollution_cost,
        "environmental_cost": pollution_cost,
        "capex": station.total(catalogue.capex),
        "mass_kg": station.total(catalogue.mass_kg),
        "volume_m3": station.total(catalogue.volume_m3),
        "rated_kw": station.kw(),
        "firm_kw": firm_kw,
        "low_kw": low_kw,
        "high_kw": high_kw,
        "spare_battery_kw": station.kw("battery") - required_battery_kw,
    }


def _station_metrics(numbers: Numbers, station: Station, efficiency: ByFuel) -> dict[str, Array]:
    """Return the metrics that need no time series."""
    figures = linear_figures(numbers, station)
    mass_kg, volume_m3 = figures["mass_kg"], figures["volume_m3"]
    truck, demand = table_of(numbers, "truck"), table_of(numbers, "demand")
    figures["mobility_kg"] = mobility_kg(
        mass_kg, volume_m3, truck["dense_kg_m3"], truck["charge_kg_m3"]
    )
    figures["energy_kwh"] = station.energy_kwh(efficiency, demand["hours"])
    for unit, amount in (("kwh", figures["energy_kwh"]), ("kw", figures["rated_kw"])):
        figures[f"{unit}_per_kg"] = ratio(amount, mass_kg)
        figures[f"{unit}_per_m3"] = ratio(amount, volume_m3)
    load_kw = Interval(demand["low_kw"], demand["high_kw"])
    figures["possibility"] = possibility(Interval(figures["low_kw"], figures["high_kw"]), load_kw)
    margins = {
        "mass": 1 - mass_kg / truck["max_kg"],
        "volume": 1 - volume_m3 / truck["max_m3"],
        "possibility": figures["possibility"] - demand["possibility"],
        "energy": figures["energy_kwh"] / (load_kw.high * demand["hours"]) - 1,
        "firm": (figures["firm_kw"] - load_kw.low) / load_kw.high,
        "battery": figures["spare_battery_kw"] / load_kw.high,
    }
    # A limit that is met exactly must not fail by rounding.
    rounding = 8 * jnp.finfo(mass_kg.dtype).eps
    return figures | {
        f"{name}_margin": jnp.where((margin < 0) & (margin > -rounding), 0, margin)
        for name, margin in margins.items()
    }


def _outage_flows(
    numbers: Numbers, station: Station, efficiency: ByFuel, outage: OutageSeries, layout: Layout
) -> dict[str, Array]:
    """Return the columns of the outage's time series."""
    load_kw, irradiance_w_m2, speed_m_s = (
        outage.series[f"outage.{key}"][:, None] for key in ("load", "irradiance", "wind_speed")
    )
    cell_deg_c = _weather_interval(numbers, "cell", "deg_c")
    mean_cell_deg_c = (cell_deg_c.low + cell_deg_c.high) / 2
    coefficient = numbers["pv.temperature_coefficient_per_deg_c"]
    pv_kw = station.kw("pv") * pv_share(irradiance_w_m2, mean_cell_deg_c, coefficient)
    wind_kw = station.kw("wind") * LinearTurbine(**table_of(numbers, "wind")).share(speed_m_s)
    flows = run_outage(station, efficiency, load_kw - pv_kw - wind_kw, outage.step_hours, layout)
    return {"load_kw": load_kw, "pv_kw": pv_kw, "wind_kw": wind_kw, **flows}


def _outage_metrics(
    numbers: Numbers, efficiency: ByFuel, flows: dict[str, Array], step_hours: Array
) -> dict[str, Array]:
    def total(name: str) -> Array:
        return flows[name].sum(axis=0) * step_hours

    diesel_kwh, gas_kwh = total("diesel_kw"), total("gas_kw")

    def weighted_output(per_kwh: ByFuel) -> Array:
        return diesel_kwh * per_kwh["diesel"] + gas_kwh * per_kwh["gas"]

    has_failed = jnp.cumsum(flows["unmet_kw"] > 1e-5 * flows["load_kw"].max(), axis=0) > 0
    return {
        "hours_sustained": (~has_failed).sum(axis=0) * step_hours,
        "outage_unmet_kwh": total("unmet_kw"),
        "outage_fuel_cost": total("fuel_cost_per_hour"),
        "outage_fuel_kwh": weighted_output({fuel: 1 / efficiency[fuel] for fuel in FUELS}),
        "outage_co2_kg": weighted_output(
            {fuel: numbers[f"{fuel}.co2_g_per_kwh"] / 1000 for fuel in FUELS}
        ),
        "outage_environmental_cost": weighted_output(
            {fuel: _pollution_cost_per_kwh(numbers, fuel) for fuel in FUELS}
        ),
    }
