"""Read a scenario's weather file into series of irradiance, temperature and wind speed."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError, within
from ..scenario.inputs import WeatherInput
from .files import Files
from .gaps import markers_to_nan
from .series import Series, column_to_series, warn_at
from .services import read_service_file, table_as_weather
from .services.weather_file import Column, WeatherFile
from .stations import read_coded_table, warn_of_old_clock
from .stretches import Period
from .table import read_table
from .units import IRRADIANCE, SPEED, TEMPERATURE

_QUANTITIES = {
    "ghi": IRRADIANCE,  # global horizontal
    "dni": IRRADIANCE,  # direct normal
    "dhi": IRRADIANCE,  # diffuse horizontal
    "poa_global": IRRADIANCE,  # in the plane of the array
    "temp_air": TEMPERATURE,
    "wind_speed": SPEED,
}
_MIN_KELVIN = 170  # no air is as cold in kelvin, or as hot in any other unit


@dataclass(frozen=True, eq=False)
class Weather:
    """A weather file, and the series that it holds under pvlib's names, such as "ghi"."""

    source: WeatherFile
    series: dict[str, Series]


def in_deg_c(column: Column) -> Column:
    """Convert temperatures in kelvin or Fahrenheit, with NaN for each marker of a missing value."""
    values = markers_to_nan(column.values)
    scale = re.sub(r"^\W*(DEG\w*|º)?\s*(?=\w$)", "", (column.unit or "").upper())
    if not scale and np.nanmin(values, initial=np.inf) > _MIN_KELVIN:
        scale = "K"
    if scale not in ("F", "K"):
        return column._replace(values=values)
    deg_c = values - 273.15 if scale == "K" else (values - 32) / 1.8
    return column._replace(values=deg_c, unit=None)


def _are_of_one_year(spans: list[pd.DatetimeIndex], period: Period) -> bool:
    """Return whether series with these first and last times give `period` the same year."""
    if period.has_real_year and not period.all_years:
        slack, end = pd.Timedelta(days=1), period.start + period.length
        if all(first - slack <= period.start and end <= last + slack for first, last in spans):
            return True
    return all(abs(span - spans[0]).max() < pd.Timedelta(days=1) for span in spans)


def read_weather(settings: WeatherInput, files: Files, period: Period | None = None) -> Weather:
    """Read the file of a `[weather]` table, which is a weather service's file or any table."""
    with within(settings.file):
        source = read_service_file(settings, files)
        if source is None:
            table = read_table(settings, files).with_words_replaced(SPEED.words)
            source = read_coded_table(table, settings.day_first)
            source = source or table_as_weather(table, settings.day_first)
        if settings.latitude_deg is not None:
            source = replace(source, latitude_deg=settings.latitude_deg)
        if settings.longitude_deg is not None:
            source = replace(source, longitude_deg=settings.longitude_deg)
        if not (abs(source.latitude_deg or 0) <= 90 and abs(source.longitude_deg or 0) <= 180):
            raise InputError("its coordinates can't be real; set latitude_deg and longitude_deg")
        series = {}
        for name, quantity in _QUANTITIES.items():
            column = source.columns.get(name)
            if column is None or np.isnan(markers_to_nan(column.values)).all():
                continue
            column = in_deg_c(column) if quantity is TEMPERATURE else column
            with within(name):
                warn = warn_at(f"weather.{name}", files)
                series[name] = column_to_series(
                    column, source.stamps, settings, quantity, warn, source, period=period
                )
        for part in series.values():
            warn_of_old_clock(part, settings, period, warn_at("weather", files))
        sun = [part.times[[0, -1]] for part in series.values() if part.unit == IRRADIANCE.unit]
        if period and not _are_of_one_year(sun, period):
            raise InputError(
                "its columns of irradiance have long gaps in different years; "
                "keep only years that all of them have"
            )
        if not series and "pv_output" not in source.columns:
            raise InputError("it holds no irradiance, temperature or wind speed")
    return Weather(source, series)
