"""From a plant's files to arrays, and from a design's arrays to a table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, within
from ...kernels.pv import Sky
from ...kernels.system import Record
from ...kernels.wind import PowerCurve
from ...readers.curve import read_curve
from ...readers.files import Files
from ...readers.series import FLOW, POWER, PROFILE, SPEED, Quantity, Series, read_series
from ...readers.timeline import align, lay_day, lay_typical_year
from ...readers.weather import Weather, read_weather, sky_series
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Range
from .tables import PV, Load, Plant, Shiftable, Wind

_ALWAYS = ("load_kw", "shiftable_kw", "pv_kw", "wind_kw", "diesel_kw", "battery_kw", "mobile_kw",
           "unmet_kw", "spilled_kw", "converter_loss_kw", "capacity_shortage_kw", "battery_soc",
           "diesel_units", "shiftable_units", "mobile_packs_online")  # fmt: skip


class Site:
    """Reads a site's series, and puts each on the load's steps."""

    def __init__(self, scenario: Plant, files: Files) -> None:
        self.files = files
        self.load = self._read_load(scenario.load)
        self.series = {"load.power": self.load}
        self.weather: Weather | None = None
        if scenario.weather:
            with within("weather"):
                self.weather = read_weather(scenario.weather.file, files)
            self.series |= {f"weather.{name}": s for name, s in self.weather.series.items()}
        pv, wind, shiftable = scenario.pv, scenario.wind, scenario.shiftable
        self.record = Record._make(
            (
                np.float64(self.load.step_minutes / 60),
                self.load.values.max() + (_most_kw(shiftable) if shiftable else 0),
                self.load.values,
                self.sun(pv) if pv else None,
                self.wind(wind) if wind else None,
                self.power_curve(wind) if wind else None,
                self.read("shiftable.demand", shiftable.demand, FLOW) if shiftable else None,
                None,
                None,
            )
        )

    def _read_load(self, load: Load) -> Series:
        given = SeriesInput(values=load.synthetic.generate()) if load.synthetic else load.power
        assert given is not None
        if given.daily:
            raise InputError("load.power: the load sets the record's length, so it can't be daily")
        return read_series("load.power", given, POWER, self.files)

    def read(self, path: str, given: SeriesInput, quantity: Quantity) -> Any:
        self.series[path] = read_series(path, given, quantity, self.files)
        with within(path):
            if given.daily:
                return lay_day(self.series[path], self.load)
            return align(self.series[path], self.load)

    def sun(self, pv: PV) -> Any:
        if pv.profile:
            return self.read("pv.profile", pv.profile, PROFILE)
        assert self.weather is not None
        if pv.tilt_deg is None:
            pv.tilt_deg = abs(self.weather.latitude_deg)
        if pv.azimuth_deg is None:
            pv.azimuth_deg = 180.0 if self.weather.latitude_deg >= 0 else 0.0
        terms = sky_series(self.weather, pv.sky_model)
        return Sky._make(lay_typical_year(term, self.load) for term in terms)

    def wind(self, wind: Wind) -> Any:
        if wind.profile:
            return self.read("wind.profile", wind.profile, PROFILE)
        if wind.speed:
            return self.read("wind.speed", wind.speed, SPEED)
        assert self.weather is not None
        return lay_typical_year(self.weather.series["wind_speed"], self.load)

    def power_curve(self, wind: Wind) -> PowerCurve | None:
        if wind.power_curve is None:
            return None
        curve = PowerCurve._make(read_curve("wind.power_curve", wind.power_curve, self.files))
        rating_kw, peak_kw = wind.curve_kw or wind.kw, float(curve.power_kw.max())
        if isinstance(rating_kw, float) and rating_kw and not 0.8 <= peak_kw / rating_kw <= 1.5:
            self.files.warnings.append(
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
        named = [path for path in ("wind.profile", "wind.speed") if path in self.series]
        columns[named[0] if named else "weather.wind_speed"] = slopes.wind
        columns["shiftable.demand"] = slopes.water_m3_h
        return pd.DataFrame(
            {path: column for path, column in columns.items() if column is not None}
        )


def _most_kw(shiftable: Shiftable) -> float:
    count, kw = (n.max if isinstance(n, Range) else n or 0 for n in (shiftable.count, shiftable.kw))
    return count * kw


def warn_of_missing(prices: Iterable[str], plant: Plant, files: Files) -> None:
    for path in prices:
        name, key = path.split(".")
        table = getattr(plant, name)
        if table and key not in table.model_fields_set:
            files.warnings.append(f"{path} is not given, so it counts as 0")


def series_table(times: pd.DatetimeIndex, flows: Mapping[str, Any]) -> pd.DataFrame:
    own = [name for name in flows if name.startswith(("water_", "mobile_kwh", "battery_share"))]
    columns = {name: flows.get(name, 0) + np.float32(0) for name in (*_ALWAYS, *own)}  # no -0.0
    return pd.DataFrame({"time": times, **columns})
