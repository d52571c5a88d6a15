"""From a plant's files to arrays, and from a design's arrays to a table."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, within
from ...kernels.plant.pv import Sky
from ...kernels.plant.system import Record
from ...kernels.plant.wind import PowerCurve
from ...readers.curve import read_curve
from ...readers.files import Files
from ...readers.series import Series, read_series, warner
from ...readers.sky import check_noon, is_tilted, sky_series
from ...readers.timeline import Timeline, read_all
from ...readers.units import FLOW, POWER, PROFILE, SPEED
from ...readers.weather import Weather, read_weather
from ...scenario.inputs import SeriesInput, WeatherInput
from ...scenario.numbers import Range, highest
from .tables import PV, Load, Plant, Shiftable, Wind
from .wind import turbine_wind

_ALWAYS = ("load_kw", "shiftable_kw", "pv_kw", "wind_kw", "diesel_kw", "battery_kw", "mobile_kw",
           "unmet_kw", "spilled_kw", "converter_loss_kw", "capacity_shortage_kw", "battery_soc",
           "diesel_units", "shiftable_units", "mobile_packs_online")  # fmt: skip


class Site:
    """Reads a site's series, and puts each on the load's steps."""

    def __init__(self, scenario: Plant, files: Files, all_years: bool = False) -> None:
        self.files, self._plant = files, scenario
        series = {"load.power": self._read_load(scenario.load)}
        pv, wind, shiftable = scenario.pv, scenario.wind, scenario.shiftable
        self.weather: Weather | None = None
        if scenario.weather:
            with within("weather"):
                self.weather = read_weather(scenario.weather, files)
            series |= {f"weather.{name}": own for name, own in self.weather.series.items()}
            lit = any(own.unit == "W/m2" for own in self.weather.series.values())
            if pv and not pv.profile and not lit and "pv_output" in self.weather.source.columns:
                self._take_output(pv, scenario.weather)
        inputs = {
            "pv.profile": (pv.profile if pv else None, PROFILE),
            "wind.profile": (wind.profile if wind else None, PROFILE),
            "wind.speed": (wind.speed if wind else None, SPEED),
            "shiftable.demand": (shiftable.demand if shiftable else None, FLOW),
        }
        series |= read_all(inputs, files)
        self.timeline = Timeline(series, scenario.utc_offset_hours, files, all_years)
        self.load, self.series = self.timeline.load, self.timeline.series
        self.record = Record._make(
            (
                np.float64(self.load.step_minutes / 60),
                self.load.values.max() + (_most_kw(shiftable) if shiftable else 0),
                self.load.values,
                self.sun(pv) if pv else None,
                self.wind(wind) if wind else None,
                self.power_curve(wind) if wind else None,
                self.timeline.lay("shiftable.demand") if shiftable else None,
                *[None] * 4,
            )
        )
        self._show_scaled()

    def _show_scaled(self) -> None:
        """The record takes the series as they were read. Users are shown what is simulated."""
        numbers, drawn = self._plant.numbers(), self._plant.uncertainty.distributions
        paths = {
            "load.scale": ["load.power"],
            "pv.resource_scale": ["pv.profile"]
            if "pv.profile" in self.series
            else [path for path, own in self.series.items() if own.unit == "W/m2"],
            "wind.resource_scale": [self._wind_path],
            "shiftable.demand_scale": ["shiftable.demand"],
        }
        for key in paths.keys() & numbers.keys():
            number = numbers[key]
            scale = number.default if isinstance(number, Range) else number
            if key in drawn:
                scale, note = 1, f"before {key}, which is drawn"
                if drawn[key].relative and not isinstance(number, Range):
                    scale, note = number, f"x {number:g} ({key}), before its draws"
            elif isinstance(number, Range):
                note = f"{key}, from {number.min:g} to {number.max:g}"
                scale, note = (
                    (1, f"before {note}") if scale is None else (scale, f"x {scale:g} ({note})")
                )
            elif scale == 1:
                continue
            else:
                note = f"x {scale:g} ({key})"
            for path in paths[key]:
                own = self.series[path]
                self.series[path] = replace(
                    own, values=own.values * scale, told=f"{own.told}, {note}"
                )

    @property
    def _wind_path(self) -> str:
        named = (path for path in ("wind.profile", "wind.speed") if path in self.series)
        return next(named, "weather.wind_speed")

    def _read_load(self, load: Load) -> Series:
        if load.synthetic:
            made = load.synthetic.generate().to_numpy()
            given = SeriesInput(values=made, step_minutes=load.synthetic.step_minutes)
            return replace(read_series("load.power", given, POWER, self.files), told="synthetic")
        return read_all({"load.power": (load.power, POWER)}, self.files)["load.power"]

    def _take_output(self, pv: PV, weather: WeatherInput) -> None:
        """A file that has a simulated array's output, and no irradiance, gives the profile."""
        keys = weather.model_dump(exclude_unset=True, exclude={"latitude_deg", "longitude_deg"})
        pv.profile = SeriesInput(**keys)
        if pv.kw is None:
            raise InputError("pv: the weather file holds only PV output, so give kw, not a module")
        self._ignore(pv, pv.idle(), "the weather file holds only PV output")

    def _ignore(self, pv: PV, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if isinstance(getattr(pv, key), Range):
                raise InputError(f"pv.{key} can't be a range: {reason}")
            if key in pv.model_fields_set:
                self.files.warn(f"pv.{key} has no effect: {reason}")

    def sun(self, pv: PV) -> Any:
        if pv.profile:
            check_noon(self.series["pv.profile"], warner("pv.profile", self.files))
            return self.timeline.lay("pv.profile")
        assert self.weather is not None
        source, names = self.weather.source, self.weather.series
        weather = Weather(source, {name: self.series[f"weather.{name}"] for name in names})
        with within("weather"):
            warn = warner("weather", self.files)
            terms = sky_series(weather, pv.sky_model, self.timeline.offset_hours, warn)
            sky = Sky._make(self.timeline.laid(term, "weather") for term in terms)
        if is_tilted(weather):
            pv._on_plane = True
            tilt = f", at {source.tilt_deg:g} degrees" if source.tilt_deg is not None else ""
            self._ignore(pv, PV.plane_keys, f"the weather's irradiance is already tilted{tilt}")
            return sky
        assert source.latitude_deg is not None
        if pv.tilt_deg is None:
            pv.tilt_deg = abs(source.latitude_deg)
        if pv.azimuth_deg is None:
            pv.azimuth_deg = 180.0 if source.latitude_deg >= 0 else 0.0
        if _faces_the_pole(pv, sky, source.latitude_deg):
            side, azimuth = ("south", 180) if source.latitude_deg >= 0 else ("north", 0)
            self.files.warn(
                "pv.azimuth_deg turns the panels towards the pole: it runs clockwise from north, "
                f"so facing {side} is {azimuth}. Correct it, or leave it out"
            )
        return sky

    def wind(self, wind: Wind) -> Any:
        if wind.profile:
            return self.timeline.lay("wind.profile")
        speeds, self._air_factor = turbine_wind(
            self._plant, wind, self.timeline, self.weather, self.files
        )
        return speeds

    def power_curve(self, wind: Wind) -> PowerCurve | None:
        if wind.power_curve is None:
            return None
        curve = PowerCurve._make(read_curve("wind.power_curve", wind.power_curve, self.files))
        rating_kw, peak_kw = wind.curve_kw or wind.kw, float(curve.power_kw.max())
        if isinstance(rating_kw, float) and rating_kw and not 0.8 <= peak_kw / rating_kw <= 1.5:
            self.files.warn(
                f"wind.power_curve peaks at {peak_kw:g} kW, but the turbine is rated "
                f"{rating_kw:g} kW; output follows the curve, and cost follows wind.kw"
            )
        return curve

    def step_slopes(self, slopes: Record) -> pd.DataFrame:
        """By each series as the simulation reads it, after any resampling."""
        sun, sky = slopes.sun, self.record.sun
        columns = {"time": self.load.times, "load.power": slopes.load_kw}
        if isinstance(sun, Sky) and isinstance(sky, Sky):
            # All parts of the light grow with global irradiance.
            light = sum(slope * term for slope, term in zip(sun[:-1], sky[:-1], strict=True))
            columns["weather.ghi"] = light / np.where(sky.global_w_m2 > 0, sky.global_w_m2, np.inf)
            columns["weather.temp_air"] = sun.air_deg_c
        else:
            columns["pv.profile"] = sun
        wind = slopes.wind
        columns[self._wind_path] = sum(wind) * self._air_factor if isinstance(wind, tuple) else wind
        columns["shiftable.demand"] = slopes.water_m3_h
        return pd.DataFrame(
            {path: column for path, column in columns.items() if column is not None}
        )


def _faces_the_pole(pv: PV, sky: Sky, latitude_deg: float) -> bool:
    """Whether every allowed azimuth does, where the other side would get clearly more light."""
    span = pv.azimuth_deg
    ends = (span.min, span.max) if isinstance(span, Range) else (highest(span),) * 2
    azimuths, tilt = np.radians(np.linspace(*ends, 361)), np.radians(highest(pv.tilt_deg))
    if (np.cos(azimuths) * np.copysign(1, latitude_deg)).min() < -1e-9:
        return False
    east, north = np.sin(tilt) * np.sin(azimuths[180]), np.sin(tilt) * np.cos(azimuths[180])
    common = sky.beam_east_w_m2 * east + sky.beam_up_w_m2 * np.cos(tilt)
    own, turned = (
        (np.maximum(common + side * north * sky.beam_north_w_m2, 0) + sky.diffuse_w_m2).sum()
        for side in (1, -1)
    )
    return bool(turned > 1.05 * own)


def _most_kw(shiftable: Shiftable) -> float:
    return highest(shiftable.count) * highest(shiftable.kw)


def warn_of_missing(prices: Iterable[str], plant: Plant, files: Files) -> None:
    for path in prices:
        name, key = path.split(".")
        table = getattr(plant, name)
        if table and key not in table.model_fields_set:
            files.warn(f"{path} is not given, so it counts as 0")


def series_table(times: pd.DatetimeIndex, flows: Mapping[str, Any]) -> pd.DataFrame:
    own = [name for name in flows if name.startswith(("water_", "mobile_kwh", "battery_share"))]
    columns = {name: flows.get(name, 0) + np.float32(0) for name in (*_ALWAYS, *own)}  # no -0.0
    return pd.DataFrame({"time": times, **columns})
