"""The table `[wind]`."""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...charts import COLOURS
from ...errors import InputError, within
from ...kernels.plant.components import wind
from ...kernels.plant.flows import scaled
from ...quantities import Choice, Extent, Key, Metric
from ...readers.air import STANDARD_KG_M3, air_density
from ...readers.curve import read_curve
from ...readers.series import Series, column_to_series, warn_at
from ...readers.services.weather_file import WeatherFile
from ...readers.units import PROFILE, SPEED
from ...scenario.inputs import CurveInput, SeriesInput, TimedInput
from ...scenario.numbers import Allowed, Amount, Number, Positive, Range, highest, lowest
from ...scenario.tables import Table
from .component import KernelInputs, RatedUnits
from .declarations import (
    EXAMPLE_PRICES,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    between,
)
from .linear_model import RATED_UNIT_KEYS, KeyCoverage, LinearSource
from .renewable import PROFILE_KEYS, Renewable
from .replacing.base import AsGiven, ComponentReplacement, Request
from .replacing.wind import WindReplacement, density_ratio_key
from .site import SeriesRequests, SiteData
from .step_parts import without_equal_parts
from .wind_speeds import in_simulated_parts, speeds_and_density

Height = Annotated[Number, Allowed(low=1, high=1000)]
Speed = Annotated[Number, Allowed(high=120)]
_BETZ_LIMIT = 16 / 27


class Rotor(Table):
    """A cubic power curve from the rotor's size, in place of `power_curve`.

    Output = 1/2 x air density x swept area x `power_coefficient` x speed^3, and never more than the
    rating (Song et al. 2019, eq. 8).
    """

    ordered: ClassVar = (("cut_in_m_s", "rated_m_s"), ("rated_m_s", "cut_out_m_s"))

    diameter_m: Annotated[Number, Allowed(high=500), Extent("diameter", "m")]
    power_coefficient: Annotated[
        Number, Allowed(high=_BETZ_LIMIT, fraction=True), Key("power coefficient", "fraction")
    ] = 0.4
    air_kg_m3: Annotated[Number, Allowed(low=0.3, high=2), Key("air density", "kg/m3")] = 1.225
    """The default is the site's mean density, or 1.225 if that is unknown. A density that the
    scenario gives holds in every step."""
    cut_in_m_s: Annotated[Speed, Choice("cut-in speed", "m/s")] = 3.0
    rated_m_s: Annotated[Speed, Choice("rated speed", "m/s")] = 12.0
    cut_out_m_s: Annotated[Speed, Choice("cut-out speed", "m/s")] = 25.0


class LinearWind(LinearSource[wind.Wind]):
    coverage: ClassVar = KeyCoverage(
        f"{RATED_UNIT_KEYS} tower_capex_per_m",
        in_series=f"{PROFILE_KEYS} speed power_curve curve_kw rotor measured_height_m hub_height_m "
        "shear_exponent correct_density elevation_m",
    )

    @classmethod
    def size_keys(cls, table: "Wind") -> tuple[str, ...]:
        # A rotor's output is not in proportion to the rating, which only caps it.
        return ("count",) if table.rotor else super().size_keys(table)


class Wind(Renewable):
    """Wind turbines on the AC bus, whose output comes from a `profile`, a curve or a `rotor`.

    The speed at the hub is the measured speed x (hub height / measured height) ^ `shear_exponent`.
    It is multiplied by (air density / 1.225) ^ (1/3), as in IEC 61400-12-1.
    """

    title: ClassVar = "wind"
    symbol: ClassVar = "W"
    flows: ClassVar = {"kw": Flow("wind_kw", 1, "wind", COLOURS["wind"], stack_order=20)}
    metrics: ClassVar = {
        "kwh": Metric(
            "output, used or spilled",
            "kWh/year",
            yearly=True,
            more_is_better=True,
            definition="The output of the table's turbines. Only a named table has this metric.",
        )
    }
    linear_model: ClassVar = LinearWind
    frequency_response: ClassVar = FrequencyResponse(
        "Wind gives no support. The loss of `frequency.wind_loss_share` of its output is an event."
    )
    default_from: ClassVar = {**RatedUnits.default_from, "hub_height_m": "measured_height_m"}

    speed: SeriesInput | None = None
    """A time series of the wind speed. The default is that of `[weather]`."""
    power_curve: CurveInput | None = None
    """The power curve of one turbine. It is linear between its points, and zero outside them."""
    curve_kw: Annotated[Positive, Key("rating of the curve's turbine", "kW")] = None
    """With this key, the curve's output scales with `kw`. Without it, `kw` sets only the cost and
    can't be a range."""
    rotor: Rotor | None = None
    """A cubic curve from the rotor's size, in place of `power_curve`."""
    measured_height_m: Annotated[Height, Key("height of the measured speed", "m")] = 10.0
    """The default is the height that the file states, or else 10."""
    hub_height_m: Annotated[Height, Extent("hub height", "m")] = None
    """The default is `measured_height_m`. Leaving it out gives a warning, unless the scenario gives
    a measured height above 10 m."""
    shear_exponent: Annotated[
        Number, Allowed(high=1), Key("exponent of the wind's shear", "factor")
    ] = 1 / 7
    """The default is 1/7, or the shear between the file's heights if it has several."""
    tower_capex_per_m: Annotated[Amount, Key("price of a tower", "currency/m")] = 0.0
    """The price for each turbine and each metre of hub height."""
    correct_density: bool = True
    """If false, the air is taken to be 1.225 kg/m3, as for a curve that is already the site's."""
    elevation_m: float | None = Field(None, ge=-500, le=9000)
    """The turbine's elevation, from which the air pressure follows in place of the file's. The
    default is the weather's elevation. It can't be a range."""

    _density_factor: np.ndarray | float = 1  # on each step's speed
    # A named table takes the weather's wind at its own height, so it has a series of its own.
    _has_separate_speed: bool = False

    @property
    def _has_fixed_density(self) -> bool:
        return self.rotor is not None and "air_kg_m3" in self.rotor.model_fields_set

    def keys_without_effect(self) -> Mapping[str, str]:
        idle = {}
        if self.rotor:
            idle["power_curve"] = idle["curve_kw"] = "beside rotor"
        if not self.correct_density:
            idle["elevation_m"] = "beside correct_density = false"
        elif self._has_fixed_density:
            idle["elevation_m"] = "beside rotor.air_kg_m3"
        return {**idle, **super().keys_without_effect()}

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

    def series_inputs(self) -> SeriesRequests:
        return {"profile": (self.profile, PROFILE), "speed": (self.speed, SPEED)}

    def _series_path(self, path: str) -> str:
        """The path of the series from which the output follows."""
        if self.profile:
            return f"{path}.profile"
        return f"{path}.speed" if self.speed or self._has_separate_speed else "weather.wind_speed"

    def _source_name(self, path: str) -> str:
        """The input that warnings about the speed name."""
        return self._series_path(path) if self.speed else "weather"

    def prepare(self, site: SiteData, path: str) -> None:
        if not (self.profile or self.speed or site.weather):
            raise InputError(f"{path}: give a speed series, or add [weather] with a file")

    def read(self, site: SiteData, path: str) -> None:
        if self.profile:
            site.time_series.series[path] = site.timeline.on_steps(self._series_path(path))
        else:
            self._take_nearest_height(site, path)
            speeds = without_equal_parts(self._read_speeds(site, path))
            site.time_series.series[path] = tuple(in_simulated_parts(speeds, np.sort))
        site.note_scale_factor(f"{path}.resource_scale", [self._series_path(path)])
        if self.power_curve is not None:
            self._read_power_curve(site, path, self.power_curve)

    def _read_power_curve(self, site: SiteData, path: str, source: CurveInput) -> None:
        name = f"{path}.power_curve"
        curve = wind.PowerCurve._make(read_curve(name, source, site.files))
        site.time_series.curves[path] = curve
        rating_kw, peak_kw = self.curve_kw or self.kw, float(curve.power_kw.max())
        if isinstance(rating_kw, float) and rating_kw and not 0.8 <= peak_kw / rating_kw <= 1.5:
            site.files.warn(
                f"{name} peaks at {peak_kw:g} kW, but the turbine is rated "
                f"{rating_kw:g} kW; output follows the curve, and cost follows {path}.kw"
            )

    def _take_nearest_height(self, site: SiteData, path: str) -> None:
        """From a file with speeds at several heights, take those nearest to the hub, and the shear.

        A column or a measured height that the scenario names takes precedence.
        """
        speed = site.series.get(self._series_path(path))
        file_keys = self.speed or site.scenario.weather
        names_a_height = self.speed and any(re.search(r"\d", name) for name in self.speed.columns)
        has_measured_height = "measured_height_m" in self.model_fields_set
        wanted = self.measured_height_m if has_measured_height else self.hub_height_m
        if names_a_height or wanted is None or not (speed and speed.source and file_keys):
            return
        source, height_m = speed.source, math.sqrt(lowest(wanted) * highest(wanted))
        file_heights_m = {column.height_m for column in source.columns.values()}
        if has_measured_height and height_m not in file_heights_m:
            return
        nearest = source.wind_near(round(height_m, 1))
        if not nearest:
            return
        column, shear = nearest
        self._has_separate_speed = "." in path
        name = self._series_path(path)
        with within(name):
            warn = warn_at(name, site.files)
            speed = column_to_series(
                column, source.stamps, file_keys, SPEED, warn, source, period=site.period
            )
        site.series[name] = site.timeline.in_site_time(speed)
        has_shear = "shear_exponent" in self.model_fields_set
        if shear is not None and not has_measured_height and not has_shear:
            self.set_default("shear_exponent", round(min(max(shear, 0), 1), 4))

    def _read_speeds(self, site: SiteData, path: str) -> np.ndarray:
        """The speeds as [parts of a step, steps], corrected for the air's density."""
        series_path = self._series_path(path)
        if (speed := site.series.get(series_path)) is None:
            raise InputError(
                f"weather: the file holds no wind speed; download it, or give {path}.speed"
            )
        self._check_heights(site, path, speed)
        air = self._air_density(site, (site.weather or speed).source)
        speeds, density = speeds_and_density(site, path, speed, self._source_name(path), air)
        if density is None:
            return speeds
        reference_kg_m3 = STANDARD_KG_M3
        if self.rotor:  # its density is one number, so only the variation goes into the speed
            reference_kg_m3 = round(float(density.mean()), 4)
            self.rotor.set_default("air_kg_m3", reference_kg_m3)
        factor = np.cbrt(density / reference_kg_m3)
        self._density_factor = factor.mean(axis=0, dtype="f4")
        speeds *= factor
        return speeds

    def _air_density(self, site: SiteData, source: WeatherFile | None) -> Series | float | None:
        """The density in kg/m3. None if it is unknown, or if the speed is not to be corrected."""
        if not self.correct_density or self._has_fixed_density:
            return None
        file_keys = site.scenario.weather or self.speed
        timing_keys = TimedInput.model_fields.keys() - {"file"}
        timing = TimedInput(**(file_keys.model_dump(include=timing_keys) if file_keys else {}))
        warn = warn_at("weather", site.files)
        return air_density(source, timing, self.elevation_m, warn, site.period)

    def _check_heights(self, site: SiteData, path: str, speed: Series) -> None:
        """Take the measured height from the file, and warn if the hub's height is missing."""
        has_measured_height = "measured_height_m" in self.model_fields_set
        if speed.height_m and speed.height_m != self.measured_height_m:
            if has_measured_height:
                site.files.warn(
                    f"{path}.measured_height_m differs from the file's {speed.height_m:g} m"
                )
            else:
                self.measured_height_m = speed.height_m
        # The user chose the height of a mast, or of a turbine that a web service simulated.
        height_is_chosen = has_measured_height or bool(speed.source and speed.source.rated_kw)
        height_m, hub_path = highest(self.measured_height_m), f"{path}.hub_height_m"
        has_hub = self.hub_height_m is not None or hub_path in site.scenario.uncertainty.drawn
        if not has_hub and not (height_is_chosen and height_m > 10):
            site.files.warn(
                f"{hub_path} is not given, so the turbine stands at the anemometer's "
                f"{height_m:g} m",
                f"give the hub's height, and {path}.measured_height_m if the speed is of another "
                "height than that",
            )

    def series_gradients(
        self, site: SiteData, path: str, gradient: np.ndarray | tuple[np.ndarray, ...]
    ) -> dict[str, np.ndarray]:
        if isinstance(gradient, tuple):  # one for each part of a step
            gradient = np.asarray(sum(gradient)) * self._density_factor
        return {self._series_path(path): gradient}

    def replacement(self, request: Request) -> ComponentReplacement | None:
        if self.profile:
            return AsGiven.of(request, ["profile"])
        speed_path, name = self._series_path(request.path), self._source_name(request.path)
        is_from_weather = not self.speed and "weather.wind_speed" in request.series
        if is_from_weather and speed_path not in request.series:
            raise InputError(
                f"{request.path} takes the weather's wind at the height of its hub, so "
                f"weather.wind_speed does not replace it; give {speed_path} too"
            )
        density_of = partial(self._air_density, request.site)
        return WindReplacement.of(request, speed_path, name, self.rotor is not None, density_of)

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> wind.Wind:
        arguments = inputs.arguments()
        if rotor := inputs.inner_table("rotor"):
            ratio = inputs.time_series.curves.get(density_ratio_key(inputs.path))
            rotor["air_kg_m3"] = scaled(rotor["air_kg_m3"], ratio)
            has_common_profile = cls.has_common_profile(inputs, "kw")
            return wind.WindFarm(
                **arguments, rotor=wind.Rotor(**rotor), shared_shape=has_common_profile
            )
        if inputs.path in inputs.time_series.curves:
            return wind.WindFarm(**arguments, shared_shape=cls.has_common_profile(inputs))
        return wind.Wind(**arguments)

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {"ridge": {"kw": between(0, 1000), "profile": series.wind, **EXAMPLE_PRICES}}
