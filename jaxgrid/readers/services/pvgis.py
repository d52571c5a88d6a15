"""PVGIS, hourly or a typical year: UTC, with irradiance sampled at one moment of each hour."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..files import Text
from ..pvlib_parts import pvlib_part
from ..stamps import Stamps
from ..table import parse_table
from .download import (
    Column,
    Download,
    as_written,
    by_step,
    frame_columns,
    stated_number,
    table_columns,
    table_stamps,
)


def read_tmy(text: str) -> Download:
    read_pvgis_tmy = pvlib_part("iotools.pvgis").read_pvgis_tmy
    frame, meta = read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=False)
    site, (times, minutes) = meta["inputs"], by_step(as_written(frame))
    offset_hours = site.get("irradiance time offset")
    return Download(
        "PVGIS TMY",
        Stamps(times, 0.0, ending=False),
        frame_columns(frame),
        site["latitude"],
        site["longitude"],
        sampled_minutes=minutes if offset_hours is None else minutes + 60 * offset_hours,
        elevation_m=stated_number(site.get("elevation")),
    )


def read_hourly(text: str) -> Download:
    read_pvgis_hourly = pvlib_part("iotools.pvgis").read_pvgis_hourly
    frame, meta = read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)
    if len(frame) != len(re.findall(r"(?m)^\d{8}:", text)):
        raise ValueError("pvlib stopped at an empty line")
    return _pvgis(frame_columns(frame, {"P": "W"}), as_written(frame), meta["inputs"])


def read_json(text: str) -> Download:
    pvgis, hourly = pvlib_part("iotools.pvgis"), '"tmy_hourly"' not in text
    read = pvgis.read_pvgis_hourly if hourly else pvgis.read_pvgis_tmy
    frame, meta = read(io.BytesIO(text.encode()), "json", map_variables=False)
    asked = meta["inputs"]
    site = {**asked["location"], "kwp": asked.get("pv_module", {}).get("peak_power")}
    for mounting, plane in asked.get("mounting_system", {}).items():
        site |= {mounting: "", "Slope": str(plane.get("slope", {}).get("value"))}
    found = _pvgis(frame_columns(frame, {"P": "W"}), as_written(frame), site)
    offset_hours = site.get("irradiance_time_offset")
    return found if offset_hours is None else replace(found, sampled_minutes=60 * offset_hours)


def read_edited(text: str) -> Download:
    table = parse_table(Text(text))
    pairs = (",".join(row).partition(":") for row in table.titles)
    site = {key.lower().split(" (d")[0]: value.strip("\t ,") for key, _, value in pairs}
    site |= {key.capitalize(): value for key, value in site.items()}
    found = _pvgis(table_columns(table, {"P": "W"}), table_stamps(table, 0.0).times, site)
    if (offset_hours := site.get("irradiance time offset (h)")) is None:
        return found
    return replace(found, sampled_minutes=60 * float(offset_hours))


def _pvgis(columns: dict[str, Column], moments: np.ndarray, site: Mapping[str, Any]) -> Download:
    if parts := [columns[name].values for name in ("Gb(i)", "Gd(i)", "Gr(i)") if name in columns]:
        columns.setdefault("poa_global", Column(np.sum(parts, axis=0), "Gb(i) + Gd(i) + Gr(i)"))
    slope = re.match(r"\s*([\d.]+)", site.get("Slope", ""))
    if slope and float(slope[1]) == 0 and not re.search("(?i)axis|track", " ".join(site)):
        columns["ghi"] = columns.pop("poa_global")
        columns |= {"dhi": columns["Gd(i)"]} if "Gd(i)" in columns else {}
    if "P" in columns:
        columns["output"] = columns["P"]
    rated = next((value for key, value in site.items() if "kwp" in key.lower()), None)
    times, minutes = by_step(moments)
    return Download(
        "PVGIS",
        Stamps(times, 0.0, ending=False),
        columns,
        float(site["latitude"]),
        float(site["longitude"]),
        sampled_minutes=minutes,
        tilt_deg=float(slope[1]) if slope else None,
        rated_kw=float(rated) if rated else None,
        elevation_m=stated_number(site.get("elevation", site.get("elevation (m)"))),
    )
