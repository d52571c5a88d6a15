"""Read NREL's TMY3 and TMY2, and SolarAnywhere's files.

Each has a line about the station, and then rows in the station's standard time.
"""

import csv
import io
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..stamps import Stamps
from ..units import SPEED, stated_unit
from .weather_file import WeatherFile, floor_to_step, frame_columns, naive_times


def read_tmy3(text: str) -> WeatherFile:
    from pvlib import iotools

    # pvlib fails on a comma in the station's name, and on spaces around the headings.
    station_line, rows = text.split("\n", 1)
    if re.search(" ,|, ", rows.partition("\n")[0]):
        rows = re.sub(" *, *", ",", rows).lstrip(" ")
    station_line = ",".join(cell.replace(",", " ") for cell in next(csv.reader([station_line])))
    frame, station = iotools.read_tmy3(io.StringIO(f"{station_line}\n{rows}"), map_variables=False)
    return _weather_file("TMY3", frame, station, ending=True)


def read_tmy2(text: str) -> WeatherFile:
    from pvlib import iotools

    # pvlib fails on a space in the station's name, so only the zone and the position are kept.
    station_line, rows = text.split("\n", 1)
    position = " ".join(station_line.split()[-8:])
    rows = "\n".join(f" {row.strip()}" for row in rows.split("\n") if row.strip())
    with _temporary_file(f"0 city state {position}\n{rows}") as path:
        frame, station = iotools.read_tmy2(path)
    for name in ("DryBulb", "Wspd"):  # in tenths, with 999 or more for a missing value
        frame[name] = frame[name].where(frame[name] < 999) / 10
    return _weather_file("TMY2", frame, station, ending=False)


def read_solaranywhere(text: str) -> WeatherFile:
    from pvlib import iotools

    with _temporary_file(text) as path:
        frame, station = iotools.read_solaranywhere(path, map_variables=False)
    units = {heading: stated_unit(heading, [], SPEED) or "" for heading in frame}
    ending = station.get("Averaging Method", "End").lower().startswith("end")
    weather = _weather_file("SolarAnywhere", frame, station, ending, units)
    times, _ = floor_to_step(weather.stamps.times)
    return replace(weather, stamps=replace(weather.stamps, times=times))


@contextmanager
def _temporary_file(text: str) -> Iterator[Path]:
    """Write text to a file, for those of pvlib's readers that accept only a path."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weather")
        path.write_text(text, "ascii", "replace")
        yield path


def _weather_file(
    name: str,
    frame: pd.DataFrame,
    station: Mapping[str, float],
    ending: bool,
    units: Mapping[str, str] = {},
) -> WeatherFile:
    return WeatherFile(
        name,
        Stamps(naive_times(frame), station["TZ"], ending),
        frame_columns(frame, units),
        latitude_deg=station["latitude"],
        longitude_deg=station["longitude"],
        site_zone=station["TZ"],
        elevation_m=station["altitude"],
    )
