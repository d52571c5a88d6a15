"""Read EnergyPlus weather (EPW) files."""

import io
import re
from dataclasses import replace

import numpy as np

from ..stamps import Stamps
from .weather_file import WeatherFile, frame_columns, naive_times

_MISSING_DEG_C = 99.9


def read(text: str) -> WeatherFile:
    from pvlib.iotools import read_epw

    frame, station = read_epw(io.StringIO(text))
    frame["temp_air"] = frame["temp_air"].replace(_MISSING_DEG_C, np.nan)
    times, minutes = naive_times(frame), frame["minute"].to_numpy(int)
    if (minutes != minutes[0]).any():  # several rows an hour, each with the minute that ends it
        times = times + (minutes - minutes.min()) * np.timedelta64(60, "s")
    weather = WeatherFile(
        "EPW",
        Stamps(times, station["TZ"], ending=False),
        frame_columns(frame),
        latitude_deg=station["latitude"],
        longitude_deg=station["longitude"],
        site_zone=station["TZ"],
        elevation_m=station["altitude"],
    )
    pvgis_note = re.search(r"Irradiance Time Offset \(h\):\s*(\S[\d.]*)", text[:5000])
    if pvgis_note is None:
        return weather
    sampled_hours = float(pvgis_note[1])
    if sampled_hours <= 0:  # it counts back from the end of the hour
        sampled_hours += 1
    # PVGIS writes its rows in UTC. The zone in its header is only a guess at the site's.
    return replace(
        weather,
        name="EPW from PVGIS",
        stamps=Stamps(times, 0.0, ending=False),
        site_zone=None,
        sampled_minutes=60 * sampled_hours,
    )
