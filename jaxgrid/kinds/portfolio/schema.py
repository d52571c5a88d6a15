"""The keys of a portfolio scenario. Defaults are those of Zhou et al. 2018, Table I."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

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

Degrees = Annotated[Number, Allowed(low=-60, high=120)]
MARGINS = ("mass", "volume", "possibility", "energy", "firm", "battery")


class CatalogueInput(FileInput):
    file: str
    technologies: list[Literal["pv", "wind", "battery", "diesel", "gas"]] | None = None


class Truck(Table):
    max_kg: Annotated[Positive, Choice("greatest load", "kg")]
    max_m3: Annotated[Positive, Choice("greatest volume", "m3")]
    dense_kg_m3: Annotated[Amount, Key("density below which volume is charged", "kg/m3")] = 400.0
    charge_kg_m3: Annotated[Amount, Key("mass charged for volume", "kg/m3")] = 100.0


class Demand(Table):
    ordered: ClassVar = (("low_kw", "high_kw"),)

    low_kw: Annotated[Amount, Key("least load", "kW")] = 0.0
    high_kw: Annotated[Positive, Key("greatest load", "kW")]
    hours: Annotated[Positive, Key("length of a mission", "h")] = 8.0
    hours_per_year: Annotated[Number, Allowed(high=8760), Key("use", "h/year")] = 800.0
    possibility: Annotated[Share, Key("least chance of meeting the load", "fraction")] = 0.9
    battery_kw_per_renewable_kw: Annotated[
        Amount, Key("least battery power beside renewables", "kW/kW")
    ] = 0.6


class Weather(Table):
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
    temperature_coefficient_per_deg_c: Annotated[
        Number,
        Allowed(low=-0.02, high=0.02, fraction=True),
        Key("change in output with heat", "1/K"),
    ] = -0.0048


class Wind(Table):
    ordered: ClassVar = (("cut_in_m_s", "rated_m_s"), ("rated_m_s", "cut_out_m_s"))

    cut_in_m_s: Annotated[Amount, Choice("cut-in speed", "m/s")] = 2.5
    rated_m_s: Annotated[Amount, Choice("rated speed", "m/s")] = 12.0
    cut_out_m_s: Annotated[Amount, Choice("cut-out speed", "m/s")] = 18.0


class Diesel(Table):
    """Emissions are per kWh of output (Table II)."""

    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.4
    pollution_per_kwh: Annotated[Amount, Key("cost of pollution", "currency/kWh")] = (
        None  # replaces emissions x [pollution]
    )
    nox_g_per_kwh: Annotated[Amount, Key("NOx emitted", "g/kWh")] = 4.33
    co2_g_per_kwh: Annotated[Amount, Key("CO2 emitted", "g/kWh")] = 232.0
    co_g_per_kwh: Annotated[Amount, Key("CO emitted", "g/kWh")] = 2.32
    so2_g_per_kwh: Annotated[Amount, Key("SO2 emitted", "g/kWh")] = 0.464


class Gas(Diesel):
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.35
    nox_g_per_kwh: Annotated[Amount, Key("NOx emitted", "g/kWh")] = 0.619
    co2_g_per_kwh: Annotated[Amount, Key("CO2 emitted", "g/kWh")] = 184.0
    co_g_per_kwh: Annotated[Amount, Key("CO emitted", "g/kWh")] = 0.17
    so2_g_per_kwh: Annotated[Amount, Key("SO2 emitted", "g/kWh")] = 0.000928


class Pollution(Table):
    """Environmental value plus penalty (Table III)."""

    nox_per_kg: Annotated[Amount, Key("cost of NOx", "currency/kg")] = 1.25
    co2_per_kg: Annotated[Amount, Key("cost of CO2", "currency/kg")] = 0.004125
    co_per_kg: Annotated[Amount, Key("cost of CO", "currency/kg")] = 0.145
    so2_per_kg: Annotated[Amount, Key("cost of SO2", "currency/kg")] = 0.875


class Project(Table):
    years: Annotated[Number, Allowed(low=1, high=100), Key("life of the project", "years")] = 12.5
    discount_rate: Annotated[Rate, Key("discount rate", "fraction")] = 0.06


class Outage(Table):
    load: SeriesInput
    irradiance: SeriesInput | None = None
    wind_speed: SeriesInput | None = None


class Portfolio(Scenario):
    default_objectives: ClassVar = ("annual_cost", "mobility_kg")

    catalogue: CatalogueInput
    units: dict[str, Count] = Field(default_factory=dict)
    truck: Truck
    demand: Demand
    weather: Weather = Field(default_factory=Weather)
    pv: PV = Field(default_factory=PV)
    wind: Wind = Field(default_factory=Wind)
    diesel: Diesel = Field(default_factory=Diesel)
    gas: Gas = Field(default_factory=Gas)
    pollution: Pollution = Field(default_factory=Pollution)
    project: Project = Field(default_factory=Project)
    outage: Outage | None = None

    @field_validator("units", mode="before")
    @classmethod
    def _names_with_points(cls, given: Any) -> Any:
        """A dotted path splits a name such as LA-2.5 into two tables."""
        if not isinstance(given, Mapping):
            return given
        found: dict[str, Any] = {}
        for name, count in given.items():
            if isinstance(count, Mapping) and not count.keys() & set(RANGE_KEYS):
                found |= cls._names_with_points({f"{name}.{k}": v for k, v in count.items()})
            else:
                found[name] = count
        return found

    @model_validator(mode="after")
    def _must_fit(self) -> Self:
        self.search.limits = {
            f"{name}_margin": Limit(min=0.0) for name in MARGINS
        } | self.search.limits
        return self
