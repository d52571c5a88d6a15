"""A scenario's weather file, as series under our own names."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, within
from ..scenario.inputs import WeatherInput
from .files import Files
from .gaps import unmarked
from .series import Series, series_of, warner
from .services import read_download, read_own_weather
from .services.download import Column, Download
from .table import read_table
from .units import IRRADIANCE, SPEED, TEMPERATURE

_QUANTITIES = dict.fromkeys(("ghi", "dni", "dhi", "poa_global"), IRRADIANCE)
_QUANTITIES |= {"temp_air": TEMPERATURE, "wind_speed": SPEED}


@dataclass(frozen=True)
class Weather:
    source: Download
    series: dict[str, Series]  # those that the file has


def in_deg_c(column: Column) -> Column:
    values, scale = (
        unmarked(column.values),
        re.sub(r"^\W*(DEG\w*|º)?\s*(?=\w$)", "", (column.unit or "").upper()),
    )
    if scale not in ("F", "K"):
        return column._replace(values=values)
    deg_c = values - 273.15 if scale == "K" else (values - 32) / 1.8
    return column._replace(values=deg_c, unit=None)


def read_weather(given: WeatherInput, files: Files) -> Weather:
    with within(given.file):
        source = read_download(given, files)
        source = source or read_own_weather(read_table(given, files), given.day_first)
        place = {key: getattr(given, key) for key in ("latitude_deg", "longitude_deg")}
        source = replace(source, **{key: deg for key, deg in place.items() if deg is not None})
        if not (abs(source.latitude_deg or 0) <= 90 and abs(source.longitude_deg or 0) <= 180):
            raise InputError("its coordinates can't be real; set latitude_deg and longitude_deg")
        series = {}
        for name, quantity in _QUANTITIES.items():
            column = source.columns.get(name)
            if column is None or np.isnan(unmarked(column.values)).all():
                continue
            column = in_deg_c(column) if quantity is TEMPERATURE else column
            with within(name):
                warn = warner(f"weather.{name}", files)
                series[name] = series_of(column, source.stamps, given, quantity, warn, source)
        if not series and "pv_output" not in source.columns:
            raise InputError("it holds no irradiance, temperature or wind speed")
    return Weather(source, series)
