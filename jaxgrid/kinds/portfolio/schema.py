"""The tables and keys of a portfolio scenario. Defaults are those of Zhou et al. 2018, Table I."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...quantities import Choice, Key
from ...scenario.base import Scenario
from ...scenario.inputs import FileInput, SeriesInput
from ...scenario.numbers import (
    RANGE_KEYS,
    Allowed,
    Amount,
    Count,
    Efficiency,
    Number,
    Positive,
    Rate,
    Share,
)
from ...scenario.search import Limit
from ...scenario.tables import Table
from .metrics import MARGINS

Degrees = Annotated[Number, Allowed(low=-60, high=120)]


class CatalogueInput(FileInput):
    """The file that lists the types of unit to choose from, at most 500.

    Its columns are `name`, `technology`, `kw`, `mass_kg`, `volume_m3`, `capex_per_kw`,
    `capex_per_unit`, `om_per_kw_year`, `fuel_cost_per_kwh` and `energy_kwh`. The technology is pv,
    wind, battery, diesel, gas, diesel_tank or gas_tank. The energy of an engine or a tank is that
    of its fuel, and a tank counts only with an engine that burns its fuel. PV and wind supply
    `kw` x `demand.hours`, so write 0 for their `energy_kwh`.
    """

    file: str
    """The catalogue's file."""
    technologies: list[Literal["pv", "wind", "battery", "diesel", "gas"]] | None = None
    """The technologies to choose from. "diesel" and "gas" include their tanks. If it is left out,
    the whole catalogue is used."""


class Truck(Table):
    """The truck's limits, and how its load is scored in the metric `mobility_kg`."""

    max_kg: Annotated[Positive, Choice("greatest load", "kg")]
    max_m3: Annotated[Positive, Choice("greatest volume", "m3")]
    dense_kg_m3: Annotated[Amount, Key("density below which volume is charged", "kg/m3")] = 400.0
    charge_kg_m3: Annotated[Amount, Key("mass charged for volume", "kg/m3")] = 100.0


class Demand(Table):
    """The mission that the station must be able to serve. Its load is known only as an interval."""

    ordered: ClassVar = (("low_kw", "high_kw"),)

    low_kw: Annotated[Amount, Key("least load", "kW")] = 0.0
    """The batteries and engines alone must have at least this rating."""
    high_kw: Annotated[Positive, Key("greatest load", "kW")]
    hours: Annotated[Positive, Key("length of a mission", "h")] = 8.0
    """The station must carry enough energy to supply `high_kw` for this long."""
    hours_per_year: Annotated[Number, Allowed(high=8760), Key("use", "h/year")] = 800.0
    """The yearly costs of fuel and pollution are for this time at the full rating."""
    possibility: Annotated[Share, Key("least chance of meeting the load", "fraction")] = 0.9
    """The lowest allowed value of the metric `possibility`. The exact solver needs at least 0.5."""
    battery_kw_per_renewable_kw: Annotated[
        Amount, Key("least battery power beside renewables", "kW/kW")
    ] = 0.6
    """The batteries' rating must be at least this multiple of the rating of PV and wind."""


class Weather(Table):
    """The intervals within which the weather lies during a mission."""

    ordered: ClassVar = (
        ("irradiance_low_w_m2", "irradiance_high_w_m2"),
        ("cell_low_deg_c", "cell_high_deg_c"),
        ("wind_low_m_s", "wind_high_m_s"),
    )

    irradiance_low_w_m2: Annotated[Number, Allowed(high=2000), Key("least irradiance", "W/m2")] = (
        600.0
    )
    irradiance_high_w_m2: Annotated[
        Number, Allowed(high=2000), Key("greatest irradiance", "W/m2")
    ] = 1200.0
    cell_low_deg_c: Annotated[Degrees, Key("lowest cell temperature", "deg C")] = 20.0
    cell_high_deg_c: Annotated[Degrees, Key("highest cell temperature", "deg C")] = 23.0
    wind_low_m_s: Annotated[Amount, Key("least wind speed", "m/s")] = 5.0
    wind_high_m_s: Annotated[Amount, Key("greatest wind speed", "m/s")] = 12.0


class PV(Table):
    """The response of all PV units to the cell temperature."""

    temperature_coefficient_per_deg_c: Annotated[
        Number,
        Allowed(low=-0.02, high=0.02, fraction=True),
        Key("change in output with heat", "1/K"),
    ] = -0.0048
    """The relative change in output for each degree above 25 degrees C."""


class Wind(Table):
    """The power curve of all wind turbines, which rises linearly from cut-in to the rated speed."""

    ordered: ClassVar = (("cut_in_m_s", "rated_m_s"), ("rated_m_s", "cut_out_m_s"))

    cut_in_m_s: Annotated[Amount, Choice("cut-in speed", "m/s")] = 2.5
    rated_m_s: Annotated[Amount, Choice("rated speed", "m/s")] = 12.0
    cut_out_m_s: Annotated[Amount, Choice("cut-out speed", "m/s")] = 18.0


class Diesel(Table):
    """The efficiency and the emissions of all diesel engines.

    Emissions are per kWh of electrical output. The defaults are from Zhou et al. 2018, Table II.
    """

    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.4
    """The electrical output as a share of the energy in the fuel."""
    pollution_per_kwh: Annotated[Amount, Key("cost of pollution", "currency/kWh")] = None
    """If it is given, it replaces the cost that follows from the emissions and `[pollution]`."""
    nox_g_per_kwh: Annotated[Amount, Key("NOx emitted", "g/kWh")] = 4.33
    co2_g_per_kwh: Annotated[Amount, Key("CO2 emitted", "g/kWh")] = 232.0
    co_g_per_kwh: Annotated[Amount, Key("CO emitted", "g/kWh")] = 2.32
    so2_g_per_kwh: Annotated[Amount, Key("SO2 emitted", "g/kWh")] = 0.464


class Gas(Diesel):
    """The efficiency and the emissions of all gas turbines.

    Emissions are per kWh of electrical output. The defaults are from Zhou et al. 2018, Table II.
    """

    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.35
    """The electrical output as a share of the energy in the fuel."""
    nox_g_per_kwh: Annotated[Amount, Key("NOx emitted", "g/kWh")] = 0.619
    co2_g_per_kwh: Annotated[Amount, Key("CO2 emitted", "g/kWh")] = 184.0
    co_g_per_kwh: Annotated[Amount, Key("CO emitted", "g/kWh")] = 0.17
    so2_g_per_kwh: Annotated[Amount, Key("SO2 emitted", "g/kWh")] = 0.000928


class Pollution(Table):
    """The cost of each pollutant: its environmental value plus a penalty.

    The defaults are in US dollars, from Zhou et al. 2018, Table III.
    """

    nox_per_kg: Annotated[Amount, Key("cost of NOx", "currency/kg")] = 1.25
    co2_per_kg: Annotated[Amount, Key("cost of CO2", "currency/kg")] = 0.004125
    co_per_kg: Annotated[Amount, Key("cost of CO", "currency/kg")] = 0.145
    so2_per_kg: Annotated[Amount, Key("cost of SO2", "currency/kg")] = 0.875


class Project(Table):
    """The period and the discount rate with which the investment becomes a yearly cost."""

    years: Annotated[Number, Allowed(low=1, high=100), Key("life of the project", "years")] = 12.5
    discount_rate: Annotated[Rate, Key("discount rate", "fraction")] = 0.06


class Outage(Table):
    """A trial outage, through which each station is simulated step by step.

    Engines run cheapest first, while their fuel lasts. The battery starts full, charges from any
    surplus, and discharges where the engines fall short. PV cells are at the middle of their
    temperature interval.
    """

    load: SeriesInput
    """The time series of the load, in kW."""
    irradiance: SeriesInput | None = None
    """The time series of the irradiance on the panels, in W/m2. If it is left out, it is 0."""
    wind_speed: SeriesInput | None = None
    """The time series of the wind speed at the turbines, in m/s. If it is left out, it is 0."""


def _join_dotted_names(units: Mapping[str, object]) -> dict[str, object]:
    """Put back together a name such as LA-2.5, which a dotted path splits into two tables."""
    counts: dict[str, object] = {}
    for name, count in units.items():
        if isinstance(count, Mapping) and not count.keys() & set(RANGE_KEYS):
            counts |= _join_dotted_names({f"{name}.{rest}": count[rest] for rest in count})
        else:
            counts[name] = count
    return counts


class Portfolio(Scenario):
    """A portfolio study: the units from a catalogue to load on an emergency power truck.

    By default a search minimises `annual_cost` and `mobility_kg`, and keeps each metric that ends
    in `_margin` at 0 or above.
    """

    default_objectives: ClassVar = ("annual_cost", "mobility_kg")

    catalogue: CatalogueInput
    """The types of unit to choose from."""
    units: dict[str, Count] = Field(default_factory=dict)
    """A count or a range of counts, by a unit's name in the catalogue. For a unit that is left out,
    `units.NAME` is a design variable from 0 to as many as fit on the truck."""
    truck: Truck
    """The truck's limits."""
    demand: Demand
    """The mission."""
    weather: Weather = Field(default_factory=Weather)
    """The weather's intervals."""
    pv: PV = Field(default_factory=PV)
    """The PV's temperature coefficient."""
    wind: Wind = Field(default_factory=Wind)
    """The turbines' power curve."""
    diesel: Diesel = Field(default_factory=Diesel)
    """The diesel engines."""
    gas: Gas = Field(default_factory=Gas)
    """The gas turbines."""
    pollution: Pollution = Field(default_factory=Pollution)
    """The pollutants' costs."""
    project: Project = Field(default_factory=Project)
    """The period and the discount rate."""
    outage: Outage | None = None
    """A trial outage. If it is left out, the study has no metrics of an outage."""

    @field_validator("units", mode="before")
    @classmethod
    def _accept_dotted_names(cls, units: object) -> object:
        return _join_dotted_names(units) if isinstance(units, Mapping) else units

    @model_validator(mode="after")
    def _add_limits(self) -> Self:
        self.search.limits = {
            f"{name}_margin": Limit(min=0.0) for name in MARGINS
        } | self.search.limits
        return self
