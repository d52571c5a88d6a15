"""EnergyPlus weather files."""

import io
import re
from dataclasses import replace

import numpy as np

from ..pvlib_parts import pvlib_part
from ..stamps import Stamps
from .download import Download, as_written, frame_columns


def read(text: str) -> Download:
    read_epw = pvlib_part("iotools.epw").read_epw
    frame, meta = read_epw(io.StringIO(text))
    frame["temp_air"] = frame["temp_air"].replace(99.9, np.nan)
    times, minutes = as_written(frame), frame["minute"].to_numpy(int)
    if (minutes != minutes[0]).any():  # several rows an hour, each with the minute that ends it
        times = times + (minutes - minutes.min()) * np.timedelta64(60, "s")
    found = Download(
        "EPW",
        Stamps(times, meta["TZ"], ending=False),
        frame_columns(frame),
        meta["latitude"],
        meta["longitude"],
        meta["TZ"],
        elevation_m=meta["altitude"],
    )
    if sampled := re.search(r"Irradiance Time Offset \(h\):\s*(\S[\d.]*)", text[:5000]):
        # PVGIS writes its rows in UTC, whatever zone the header names, which is only a guess.
        offset_hours = float(sampled[1])
        return replace(
            found,
            name="EPW from PVGIS",
            stamps=Stamps(times, 0.0, ending=False),
            site_zone=None,
            sampled_minutes=60 * (offset_hours + (offset_hours <= 0)),
        )
    return found
