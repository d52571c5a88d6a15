"""The tables of an isolated plant. Numbers have the names of the kernels' fields."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...errors import InputError, unknown
from ...kernels.plant.rules import RULES
from ...scenario.base import Scenario
from ...scenario.inputs import CurveInput, SeriesInput, WeatherInput
from ...scenario.numbers import Allowed, Amount, Count, Efficiency, Number, Positive, Range, Share
from ...scenario.tables import Table
from .synthetic import SyntheticLoad

Height = Annotated[Number, Allowed(low=1, high=1000)]
Scale = Annotated[Number, Allowed(high=100)]
Speed = Annotated[Number, Allowed(high=120)]


class Load(Table):
    power: SeriesInput | None = None
    synthetic: SyntheticLoad | None = None
    scale: Scale = 1.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.power is None) == (self.synthetic is None):
            raise InputError("the load needs either power or synthetic")
        return self


class RatedUnits(Table):
    follows: ClassVar = {"replacement_per_kw": "capex_per_kw"}

    count: Count = 1
    kw: Amount
    capex_per_kw: Amount = 0.0
    replacement_per_kw: Amount = None
    om_per_kw_year: Amount = 0.0
    life_years: Positive = 25.0


class Renewable(RatedUnits):
    profile: SeriesInput | None = None
    resource_scale: Scale = 1.0

    def idle(self) -> Mapping[str, str]:
        weather_keys = type(self).model_fields.keys() - Renewable.model_fields.keys()
        return dict.fromkeys(sorted(weather_keys), "beside profile") if self.profile else {}


class Module(Table):
    voc_v: Positive
    isc_a: Positive
    fill_factor: Efficiency
    voc_v_per_deg_c: Annotated[Number, Allowed(low=-10, high=0)] = 0.0
    isc_a_per_deg_c: Annotated[Number, Allowed(high=1)] = 0.0


class PV(Renewable):
    kw: Amount = None
    module: Module | None = None
    tilt_deg: Annotated[Number, Allowed(high=90)] = None
    azimuth_deg: Annotated[Number, Allowed(low=-180, high=360)] = None
    albedo: Share = 0.2
    noct_deg_c: Annotated[Number, Allowed(low=20, high=80)] = 45.0
    temperature_coefficient_per_deg_c: Annotated[
        Number, Allowed(low=-0.02, high=0.02, fraction=True)
    ] = -0.004
    losses: Share = 0.14
    sky_model: Literal["haydavies", "isotropic"] = "haydavies"

    plane_keys: ClassVar = ("tilt_deg", "azimuth_deg", "albedo", "sky_model")
    _on_plane: bool = False  # the weather's irradiance is already on the array's plane

    def idle(self) -> Mapping[str, str]:
        own = ("kw", "temperature_coefficient_per_deg_c") if self.module else ()
        plane = dict.fromkeys(self.plane_keys if self._on_plane else (), "on tilted irradiance")
        return {**dict.fromkeys(own, "beside module"), **plane, **super().idle()}

    @model_validator(mode="after")
    def _rated(self) -> Self:
        if self.kw is None and self.module is None:
            raise InputError("kw is required, unless a module gives the rating; add it")
        return self


class Rotor(Table):
    ordered: ClassVar = (("cut_in_m_s", "rated_m_s"), ("rated_m_s", "cut_out_m_s"))

    diameter_m: Annotated[Number, Allowed(high=500)]
    power_coefficient: Annotated[Number, Allowed(high=16 / 27, fraction=True)] = 0.4
    air_kg_m3: Annotated[Number, Allowed(low=0.3, high=2)] = 1.225
    cut_in_m_s: Speed = 3.0
    rated_m_s: Speed = 12.0
    cut_out_m_s: Speed = 25.0


class Wind(Renewable):
    follows: ClassVar = {**RatedUnits.follows, "hub_height_m": "measured_height_m"}

    speed: SeriesInput | None = None
    power_curve: CurveInput | None = None
    curve_kw: Positive = None
    rotor: Rotor | None = None
    measured_height_m: Height = 10.0
    hub_height_m: Height = None
    shear_exponent: Annotated[Number, Allowed(high=1)] = 1 / 7
    tower_capex_per_m: Amount = 0.0
    correct_density: bool = True
    elevation_m: float | None = Field(None, ge=-500, le=9000)

    def idle(self) -> Mapping[str, str]:
        own = ("power_curve", "curve_kw") if self.rotor else ()
        idle = dict.fromkeys(own, "beside rotor")
        if not self.correct_density:
            idle["elevation_m"] = "beside correct_density = false"
        elif self.rotor and "air_kg_m3" in self.rotor.model_fields_set:
            idle["elevation_m"] = "beside rotor.air_kg_m3"
        return {**idle, **super().idle()}

    @model_validator(mode="after")
    def _has_output(self) -> Self:
        if not (self.profile or self.power_curve or self.rotor):
            raise InputError("wind needs a profile, a power_curve or a rotor")
        if self.power_curve and self.curve_kw is None and isinstance(self.kw, Range):
            raise InputError(
                "kw is a range, but power_curve fixes each turbine's output; vary count, or "
                "give the curve's own rating as curve_kw so that output scales with kw"
            )
        return self


class Storage(Table):
    follows: ClassVar = {"replacement_per_kwh": "capex_per_kwh", "soc_initial": "soc_max"}
    ordered: ClassVar = (
        ("soc_min", "soc_max"),
        ("soc_min", "soc_initial"),
        ("soc_initial", "soc_max"),
    )

    kwh: Amount
    charge_kw_per_kwh: Amount = 1.0
    discharge_kw_per_kwh: Amount = 1.0
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    soc_initial: Share = None
    capex_per_kwh: Amount = 0.0
    replacement_per_kwh: Amount = None
    om_per_kwh_year: Amount = 0.0
    life_years: Positive = 15.0
    life_cycles: Positive = None


class Battery(Storage):
    count: Count = 1


class Diesel(Table):
    follows: ClassVar = RatedUnits.follows

    count: Count = 1
    kw: Amount
    min_load: Share = 0.0
    idle_litres_per_kw_hour: Annotated[Number, Allowed(high=10)] = 0.08145
    litres_per_kwh: Annotated[Number, Allowed(high=10)] = 0.246
    fuel_price: Amount = 0.0
    co2_kg_per_litre: Annotated[Number, Allowed(high=100)] = 2.68
    capex_per_kw: Amount = 0.0
    replacement_per_kw: Amount = None
    om_per_kw_hour: Amount = 0.0
    life_hours: Positive = 15000.0


class Converter(RatedUnits):
    efficiency: Efficiency = 0.95
    life_years: Positive = 15.0


class Shiftable(RatedUnits):
    kw: Positive
    m3_per_hour: Positive
    demand: SeriesInput
    demand_scale: Scale = 1.0
    tank_count: Count = 1
    tank_m3: Amount
    reserve_m3: Amount = 0.0
    fill_initial: Share = None
    flexible: bool = True
    rounding: Literal["down", "up"] = "down"
    tank_capex_per_m3: Amount = 0.0
    tank_om_per_m3_year: Amount = 0.0
    tank_life_years: Positive = 25.0

    optional: ClassVar = ("fill_initial",)
    ordered: ClassVar = (("reserve_m3", "tank_count x tank_m3"),)


class Reserve(Table):
    load_share: Share = 0.0
    pv_share: Share = 0.0
    wind_share: Share = 0.0


class Dispatch(Table):
    rule: str = "battery_first"
    setpoint_soc: Share = 0.8

    @field_validator("rule")
    @classmethod
    def _known_rule(cls, rule: str) -> str:
        if rule not in RULES:
            raise InputError(unknown("rule", rule, RULES))
        return rule


class Plant(Scenario):
    load: Load
    weather: WeatherInput | None = None
    pv: PV | None = None
    wind: Wind | None = None
    battery: Battery | None = None
    diesel: Diesel | None = None
    converter: Converter | None = None
    reserve: Reserve | None = None
    shiftable: Shiftable | None = None
    dispatch: Dispatch = Field(default_factory=Dispatch)

    @model_validator(mode="after")
    def _has_weather(self) -> Self:
        if self.weather is None:
            if self.pv and self.pv.profile is None:
                raise InputError("pv: give a profile, or add [weather] with a file")
            if self.wind and self.wind.profile is None and self.wind.speed is None:
                raise InputError("wind: give a speed series, or add [weather] with a file")
        return self
