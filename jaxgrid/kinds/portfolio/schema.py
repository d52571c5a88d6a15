"""The keys of a portfolio scenario. Defaults are those of Zhou et al. 2018, Table I."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...scenario.base import Scenario
from ...scenario.inputs import FileInput, SeriesInput
from ...scenario.numbers import Allowed, Amount, Count, Efficiency, Number, Positive, Rate, Share
from ...scenario.search import Limit
from ...scenario.tables import Table

Degrees = Annotated[Number, Allowed(low=-60, high=120)]
MARGINS = ("mass", "volume", "possibility", "energy", "firm", "battery")


class CatalogueInput(FileInput):
    file: str
    technologies: list[Literal["pv", "wind", "battery", "diesel", "gas"]] | None = None


class Truck(Table):
    max_kg: Positive
    max_m3: Positive
    dense_kg_m3: Amount = 400.0
    charge_kg_m3: Amount = 100.0


class Demand(Table):
    ordered: ClassVar = (("low_kw", "high_kw"),)

    low_kw: Amount = 0.0
    high_kw: Positive
    hours: Positive = 8.0
    hours_per_year: Annotated[Number, Allowed(high=8760)] = 800.0
    possibility: Share = 0.9
    battery_kw_per_renewable_kw: Amount = 0.6


class Weather(Table):
    ordered: ClassVar = (
        ("irradiance_low_w_m2", "irradiance_high_w_m2"),
        ("cell_low_deg_c", "cell_high_deg_c"),
        ("wind_low_m_s", "wind_high_m_s"),
    )

    irradiance_low_w_m2: Annotated[Number, Allowed(high=2000)] = 600.0
    irradiance_high_w_m2: Annotated[Number, Allowed(high=2000)] = 1200.0
    cell_low_deg_c: Degrees = 20.0
    cell_high_deg_c: Degrees = 23.0
    wind_low_m_s: Amount = 5.0
    wind_high_m_s: Amount = 12.0


class PV(Table):
    temperature_coefficient_per_deg_c: Annotated[
        Number, Allowed(low=-0.02, high=0.02, fraction=True)
    ] = -0.0048


class Wind(Table):
    ordered: ClassVar = (("cut_in_m_s", "rated_m_s"), ("rated_m_s", "cut_out_m_s"))

    cut_in_m_s: Amount = 2.5
    rated_m_s: Amount = 12.0
    cut_out_m_s: Amount = 18.0


class Diesel(Table):
    """Emissions are per kWh of output (Table II)."""

    efficiency: Efficiency = 0.4
    pollution_per_kwh: Amount = None  # replaces emissions x [pollution]
    nox_g_per_kwh: Amount = 4.33
    co2_g_per_kwh: Amount = 232.0
    co_g_per_kwh: Amount = 2.32
    so2_g_per_kwh: Amount = 0.464


class Gas(Diesel):
    efficiency: Efficiency = 0.35
    nox_g_per_kwh: Amount = 0.619
    co2_g_per_kwh: Amount = 184.0
    co_g_per_kwh: Amount = 0.17
    so2_g_per_kwh: Amount = 0.000928


class Pollution(Table):
    """Environmental value plus penalty (Table III)."""

    nox_per_kg: Amount = 1.25
    co2_per_kg: Amount = 0.004125
    co_per_kg: Amount = 0.145
    so2_per_kg: Amount = 0.875


class Project(Table):
    years: Annotated[Number, Allowed(low=1, high=100)] = 12.5
    discount_rate: Rate = 0.06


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
            if isinstance(count, Mapping) and not count.keys() & {"min", "max", "default"}:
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
