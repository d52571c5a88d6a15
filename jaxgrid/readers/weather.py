"""Weather files, and the sky that follows from them."""

import io
from dataclasses import dataclass, replace
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from ..errors import InputError, within
from .files import Files
from .series import Series

# Our name, unit, and the lowest and highest value that can be real.
_COLUMNS = (
    ("ghi", "W/m2", 0, 2000),
    ("dni", "W/m2", 0, 2000),
    ("dhi", "W/m2", 0, 2000),
    ("temp_air", "deg C", -95, 65),
    ("wind_speed", "m/s", 0, 120),
)


@dataclass(frozen=True)
class Weather:
    """A typical year, in local standard time, by the start of each step."""

    latitude_deg: float
    longitude_deg: float
    series: dict[str, Series]


def read_weather(name: str, files: Files) -> Weather:
    text = files.text(name)
    with within(name):
        return _read_tmy3(text)


def _read_tmy3(text: str) -> Weather:
    from pvlib.iotools import read_tmy3

    try:
        table, site = read_tmy3(io.StringIO(text), map_variables=True)
        columns = {name: pd.to_numeric(table[name], errors="coerce") for name, *_ in _COLUMNS}
    except (ValueError, KeyError, IndexError, AttributeError, TypeError):
        raise InputError("not a TMY3 weather file, the one weather format that is read") from None
    if len(table) != 8760:
        raise InputError(f"a TMY3 file has 8,760 rows, but this one has {len(table):,}")
    # A stamp ends its hour, and the months come from different years.
    start = pd.Timestamp("2001-01-01", tz=timezone(timedelta(hours=site["TZ"])))
    ends = pd.date_range(start, periods=8761, freq="h")[1:]
    astray = table.index.strftime("%m%d%H%M") != ends.strftime("%m%d%H%M")
    if astray.any():
        raise InputError(f"line {np.argmax(astray) + 3} is out of order in time")
    series = {}
    for name, unit, lowest, highest in _COLUMNS:
        values = columns[name].to_numpy(float)
        bad = ~((values >= lowest) & (values <= highest))
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(
                f"line {row + 3}: {name} is missing (NaN) or can't be real ({values[row]:g}); "
                "fill it in"
            )
        series[name] = Series(values, unit, 60.0, start)
    return Weather(site["latitude"], site["longitude"], series)


def sky_series(weather: Weather, sky_model: str) -> list[Series]:
    """The fields of `kernels.pv.Sky`, with the sun where it stands in the middle of each step."""
    from pvlib import irradiance, solarposition

    ghi, dni, dhi = (weather.series[name] for name in ("ghi", "dni", "dhi"))
    middles = ghi.times + pd.Timedelta(minutes=ghi.step_minutes / 2)
    sun = solarposition.get_solarposition(middles, weather.latitude_deg, weather.longitude_deg)
    zenith, azimuth = np.radians(sun[["apparent_zenith", "azimuth"]].to_numpy().T)
    beam, diffuse = dni.values, dhi.values
    if sky_model == "haydavies":
        # Hay and Davies 1980: the clearer the sky, the more diffuse light comes from near the sun.
        clearness = dni.values / irradiance.get_extra_radiation(middles).to_numpy()
        beam = beam + diffuse * clearness / np.maximum(np.cos(zenith), np.cos(np.radians(89)))
        diffuse = diffuse * np.maximum(1 - clearness, 0)
    terms = (
        beam * np.sin(zenith) * np.sin(azimuth),
        beam * np.sin(zenith) * np.cos(azimuth),
        beam * np.cos(zenith),
        diffuse,
    )
    return [*(replace(ghi, values=term) for term in terms), ghi, weather.series["temp_air"]]
