"""Read hourly and typical-year files from PVGIS.

They are in UTC, and their irradiance is sampled at one moment of each hour.
"""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..stamps import Stamps
from ..table import parse_table
from ..text import Text
from .weather_file import (
    Column,
    WeatherFile,
    floor_to_step,
    frame_columns,
    naive_times,
    optional_number,
    table_columns,
    table_stamps,
)

_UNITS = {"P": "W"}


def read_tmy(text: str) -> WeatherFile:
    """Read a typical meteorological year as CSV."""
    from pvlib.iotools import read_pvgis_tmy

    frame, metadata = read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=False)
    if frame.index.hasnans:
        raise ValueError("pvlib expects the rows of a whole year")
    site = metadata["inputs"]
    times, minutes = floor_to_step(naive_times(frame))
    sampled_hours = site.get("irradiance time offset")
    return WeatherFile(
        "PVGIS TMY",
        Stamps(times, 0.0, ending=False),
        frame_columns(frame, first_place=2),
        latitude_deg=site["latitude"],
        longitude_deg=site["longitude"],
        sampled_minutes=minutes if sampled_hours is None else minutes + 60 * sampled_hours,
        elevation_m=optional_number(site.get("elevation")),
    )


def read_hourly(text: str) -> WeatherFile:
    """Read hourly values as CSV."""
    from pvlib.iotools import read_pvgis_hourly

    frame, metadata = read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)
    if len(frame) != len(re.findall(r"(?m)^\d{8}:", text)):
        raise ValueError("pvlib stopped at an empty line")
    columns = frame_columns(frame, _UNITS, first_place=2)
    return _weather_file(columns, naive_times(frame), metadata["inputs"])


def read_json(text: str) -> WeatherFile:
    """Read hourly values or a typical year as JSON."""
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    read = read_pvgis_tmy if '"tmy_hourly"' in text else read_pvgis_hourly
    frame, metadata = read(io.BytesIO(text.encode()), "json", map_variables=False)
    request = metadata["inputs"]
    site = {**request["location"], "kwp": request.get("pv_module", {}).get("peak_power")}
    for mounting, plane in request.get("mounting_system", {}).items():
        site |= {mounting: "", "Slope": str(plane.get("slope", {}).get("value"))}
    weather = _weather_file(frame_columns(frame, _UNITS, first_place=2), naive_times(frame), site)
    if (sampled_hours := site.get("irradiance_time_offset")) is None:
        return weather
    return replace(weather, sampled_minutes=60 * sampled_hours)


def read_edited(text: str) -> WeatherFile:
    """Read a CSV file that pvlib refuses, such as one that a spreadsheet has saved."""
    table = parse_table(Text(text))
    lines = (",".join(row).partition(":") for row in table.titles)
    site = {label.lower().split(" (d")[0]: value.strip("\t ,") for label, _, value in lines}
    site |= {label.capitalize(): value for label, value in site.items()}  # as pvlib has "Slope"
    weather = _weather_file(table_columns(table, _UNITS), table_stamps(table, 0.0).times, site)
    if (sampled_hours := site.get("irradiance time offset (h)")) is None:
        return weather
    return replace(weather, sampled_minutes=60 * float(sampled_hours))


def _weather_file(
    columns: dict[str, Column], sample_times: np.ndarray, site: Mapping[str, Any]
) -> WeatherFile:
    """Combine the columns with `site`, which has the header's values under pvlib's keys."""
    if parts := [columns[name].values for name in ("Gb(i)", "Gd(i)", "Gr(i)") if name in columns]:
        columns.setdefault("poa_global", Column(np.sum(parts, axis=0), "Gb(i) + Gd(i) + Gr(i)"))
    tilt = re.match(r"\s*([\d.]+)", site.get("Slope", ""))
    tilt_deg = float(tilt[1]) if tilt else None
    if tilt_deg == 0 and not re.search("(?i)axis|track", " ".join(site)):  # a horizontal plane
        columns["ghi"] = columns.pop("poa_global")
        if "Gd(i)" in columns:
            columns["dhi"] = columns["Gd(i)"]
    if "P" in columns:
        columns["output"] = columns["P"]
    rated_kw = next((value for label, value in site.items() if "kwp" in label.lower()), None)
    times, minutes = floor_to_step(sample_times)
    return WeatherFile(
        "PVGIS",
        Stamps(times, 0.0, ending=False),
        columns,
        latitude_deg=float(site["latitude"]),
        longitude_deg=float(site["longitude"]),
        sampled_minutes=minutes,
        tilt_deg=tilt_deg,
        rated_kw=float(rated_kw) if rated_kw else None,
        elevation_m=optional_number(site.get("elevation", site.get("elevation (m)"))),
    )
