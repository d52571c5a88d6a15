"""What a weather service's file holds, and helpers for the readers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..cells import folded
from ..clock import usual_step
from ..stamps import Stamps, read_stamps
from ..table import Table
from ..units import IRRADIANCE, SPEED, stated_unit, without_unit


class Column(NamedTuple):
    values: np.ndarray
    heading: str
    unit: str | None = None
    height_m: float | None = None
    ending: bool = False  # a mean over the step before its stamp, unlike the file's other columns


@dataclass(frozen=True)
class Download:
    """`columns` has the file's own headings, and our names for those that we know."""

    name: str
    stamps: Stamps
    columns: dict[str, Column]
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    site_zone: float | str | None = None  # the site's standard time, which the rows needn't be in
    sampled_minutes: float | None = None  # irradiance is of this moment in each step, not a mean
    tilt_deg: float | None = None  # of the plane of poa_global
    rated_kw: float | None = None  # of the plant whose output it gives
    elevation_m: float | None = None


# Our names, and the services' headings for them in order of preference.
HEADINGS = {
    "ghi": ("ghi", "G(h)", "ALLSKY_SFC_SW_DWN", "shortwave_radiation", "radiation_surface", "swgdn",
            "shortwave_radiation_instant", "global", "gh", "global horizontal irradiance"),
    "dni": ("dni", "Gb(n)", "ALLSKY_SFC_SW_DNI", "direct_normal_irradiance", "beam", "dn",
            "direct_normal_irradiance_instant"),
    "dhi": ("dhi", "Gd(h)", "ALLSKY_SFC_SW_DIFF", "diffuse_radiation", "diffuse", "df",
            "diffuse_radiation_instant"),
    "poa_global": ("poa_global", "G(i)", "global_tilted_irradiance", "poa"),
    "temp_air": ("temp_air", "Dry-bulb", "T2m", "temperature_2m", "temperature", "tdry", "temp",
                 "dry bulb", "air temperature", "ambient temperature"),
    "wind_speed": ("wind_speed", "wspd", "WS10m", "wind_speed_10m", "WS50M", "WS2M", "wind"),
    "pressure": ("pressure", "surface_pressure", "atmospheric_pressure", "SP", "PS", "pres",
                 "air pressure"),
}  # fmt: skip


def _named(columns: Mapping[str, Column]) -> dict[str, Column]:
    by_heading = {folded(without_unit(name)): column for name, column in columns.items()}
    by_heading |= {folded(name): column for name, column in columns.items()}
    found = dict(columns)
    for name, column in columns.items():
        if height := re.match(r"(?i)(?:ws|wind_?speed_?)(\d+)m", name):
            found[name] = column._replace(height_m=float(height[1]))
            by_heading.setdefault("wind", column)
    for ours, theirs in HEADINGS.items():
        if known := next((by_heading[h] for h in map(folded, theirs) if h in by_heading), None):
            found[ours] = found[known.heading]
    return found


def frame_columns(frame: pd.DataFrame, units: Mapping[str, str] = {}) -> dict[str, Column]:
    known = {folded(heading) for headings in HEADINGS.values() for heading in headings}
    # Columns of flags are slow to try as numbers.
    numbers = {
        name: pd.to_numeric(column, errors="coerce")
        for name, column in frame.items()
        if column.dtype.kind in "fi" or folded(without_unit(name)) in known
    }
    return _named({n: Column(numbers[n].to_numpy(float), n, units.get(n)) for n in numbers})


def table_columns(table: Table, units: Mapping[str, str] = {}) -> dict[str, Column]:
    columns = {}
    for place, name in enumerate(table.names):
        if table.kinds[place] == "number":
            stated = (stated_unit(name, table.units(place), q) for q in (IRRADIANCE, SPEED))
            unit = units.get(name) or next(filter(None, stated), None)
            columns[name] = Column(table.numbers(place), name, unit)
    return _named(columns)


def table_stamps(table: Table, offset_hours: float | None, day_first: bool | None = None) -> Stamps:
    if (stamps := read_stamps(table, day_first)) is None:
        raise InputError("no column tells the time")
    return stamps if offset_hours is None else replace(stamps, offset_hours=offset_hours)


def stated_number(cell: object) -> float | None:
    """Of a header's cell that a file can do without."""
    try:
        return float(str(cell))
    except ValueError:
        return None


def as_written(frame: pd.DataFrame) -> np.ndarray:
    return frame.index.tz_localize(None).to_numpy("datetime64[s]")


def by_step(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Moments as the starts of the steps that hold them, and how many minutes in they are."""
    within = (times - times.astype("datetime64[D]")) % usual_step(times)
    return times - within, float(np.median(within.astype(int))) / 60
