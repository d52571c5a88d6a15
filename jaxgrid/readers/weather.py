"""Read a scenario's weather file into series of irradiance, temperature and wind speed."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, within
from ..scenario.inputs import WeatherInput
from .files import Files
from .gaps import markers_to_nan
from .series import Series, column_to_series, warn_at
from .services import read_service_file, table_as_weather
from .services.weather_file import Column, WeatherFile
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


@dataclass(frozen=True, eq=False)
class Weather:
    """A weather file, and the series that it holds under pvlib's names, such as "ghi"."""

    source: WeatherFile
    series: dict[str, Series]


def in_deg_c(column: Column) -> Column:
    """Convert temperatures in kelvin or Fahrenheit, with NaN for each marker of a missing value."""
    values = markers_to_nan(column.values)
    scale = re.sub(r"^\W*(DEG\w*|º)?\s*(?=\w$)", "", (column.unit or "").upper())
    if scale not in ("F", "K"):
        return column._replace(values=values)
    deg_c = values - 273.15 if scale == "K" else (values - 32) / 1.8
    return column._replace(values=deg_c, unit=None)


def read_weather(settings: WeatherInput, files: Files) -> Weather:
    """Read the file of a `[weather]` table, which is a weather service's file or any table."""
    with within(settings.file):
        source = read_service_file(settings, files)
        source = source or table_as_weather(read_table(settings, files), settings.day_first)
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
                    column, source.stamps, settings, quantity, warn, source
                )
        if not series and "pv_output" not in source.columns:
            raise InputError("it holds no irradiance, temperature or wind speed")
    return Weather(source, series)
