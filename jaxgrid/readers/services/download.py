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
from ..gaps import unmarked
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

    def wind_near(self, height_m: float) -> tuple[Column, float | None] | None:
        """At this height by the power law between those on each side, or else at the nearest.

        With the exponent of the two nearest's means. None if it has no two heights.
        """
        winds = {own.height_m: own for own in reversed(self.columns.values()) if own.height_m}
        speeds = {m: np.maximum(unmarked(own.values), 0) for m, own in winds.items()}
        heights = sorted(m for m, own in speeds.items() if (own > 0).any())
        if len(heights) < 2:
            return None
        place = int(np.clip(np.searchsorted(heights, height_m), 1, len(heights) - 1))
        low, high = heights[place - 1 : place + 1]
        nearest = winds[low if height_m**2 < low * high else high]
        if winds[low].unit != winds[high].unit:
            return nearest, None
        exponent = float(
            np.log(np.nanmean(speeds[high]) / np.nanmean(speeds[low])) / np.log(high / low)
        )
        if not low < height_m < high:
            return nearest, exponent
        share = np.log(height_m / low) / np.log(high / low)
        values = speeds[low] ** (1 - share) * speeds[high] ** share
        heading = f"{winds[low].heading} and {winds[high].heading}"
        return nearest._replace(values=values, heading=heading, height_m=height_m), exponent


# Our names, and the services' headings for them in order of preference.
HEADINGS = {
    "ghi": ("ghi", "G(h)", "ALLSKY_SFC_SW_DWN", "shortwave_radiation", "radiation_surface", "swgdn",
            "shortwave_radiation_instant", "global", "gh", "global horizontal irradiance",
            "global horizontal"),
    "dni": ("dni", "Gb(n)", "ALLSKY_SFC_SW_DNI", "direct_normal_irradiance", "beam", "dn",
            "direct_normal_irradiance_instant", "beam irradiance", "direct normal", "beam normal"),
    "dhi": ("dhi", "Gd(h)", "ALLSKY_SFC_SW_DIFF", "diffuse_radiation", "diffuse", "df", "dif",
            "diffuse_radiation_instant", "diffuse irradiance", "diffuse horizontal irradiance",
            "diffuse horizontal"),
    "poa_global": ("poa_global", "G(i)", "global_tilted_irradiance", "poa", "gti", "GtiFixedTilt",
                   "plane of array irradiance"),
    "temp_air": ("temp_air", "Dry-bulb", "T2m", "temperature_2m", "temperature", "tdry", "temp",
                 "dry bulb", "air temperature", "ambient temperature", "air temp", "ambient"),
    "wind_speed": ("wind_speed", "wspd", "WS10m", "wind_speed_10m", "WS50M", "WS2M", "wind", "ws",
                   "speed", "spd", "wind velocity"),
    "pressure": ("pressure", "surface_pressure", "atmospheric_pressure", "SP", "PS", "pres",
                 "air pressure", "surface air pressure"),
    "output": ("AC system output",),
}  # fmt: skip
_KNOWN = {folded(heading) for headings in HEADINGS.values() for heading in headings}
_HEIGHT = re.compile(r"(?i)(?:[\s_]at|@)?[\s_]*(?<![\d.])(\d{1,3}(?:\.\d+)?)[\s_]?m(?![a-z/²2])")


def height_in(heading: str) -> float | None:
    return float(found[1]) or None if (found := _HEIGHT.search(heading)) else None


def _bare(heading: str) -> str:
    """Without its unit, its height, and whatever follows those or is in brackets."""
    plain = _HEIGHT.sub("", without_unit(heading))
    return folded(re.split(r"\s[\[(]", plain)[0].removesuffix("()"))


def wind_height(heading: str) -> float | None:
    return height_in(heading) if _bare(heading) in map(folded, HEADINGS["wind_speed"]) else None


def _named(columns: Mapping[str, Column]) -> dict[str, Column]:
    found = {name: own._replace(height_m=wind_height(name)) for name, own in columns.items()}
    # Of the air at several heights, that nearest the ground counts.
    rising = sorted(found, key=lambda name: not wind_height(name) and (height_in(name) or 0))
    by_heading = {_bare(name): found[name] for name in reversed(rising)}
    by_heading |= {folded(without_unit(name)): column for name, column in found.items()}
    by_heading |= {folded(name): column for name, column in found.items()}
    for ours, theirs in HEADINGS.items():
        if known := next((by_heading[h] for h in map(folded, theirs) if h in by_heading), None):
            found[ours] = known
            found |= {"pv_output": known} if ours == "output" else {}
    return found


def frame_columns(frame: pd.DataFrame, units: Mapping[str, str] = {}) -> dict[str, Column]:
    # Columns of flags are slow to try as numbers.
    numbers = {
        name: pd.to_numeric(column, errors="coerce")
        for name, column in frame.items()
        if column.dtype.kind in "fi" or _bare(name) in _KNOWN
    }
    return _named({n: Column(numbers[n].to_numpy(float), n, units.get(n) or None) for n in numbers})


def table_columns(table: Table, units: Mapping[str, str] = {}) -> dict[str, Column]:
    columns = {}
    for place, name in enumerate(table.names):
        # A known column of oddly written numbers is refused, and not passed over.
        odd = _bare(name) in _KNOWN and table.cells[place].head(50).str.contains(r"\d").all()
        if table.kinds[place] == "number" or odd:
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
        return number if np.isfinite(number := float(str(cell))) else None
    except ValueError:
        return None


def as_written(frame: pd.DataFrame) -> np.ndarray:
    return frame.index.tz_localize(None).to_numpy("datetime64[s]")


def by_step(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Moments as the starts of the steps that hold them, and how many minutes in they are."""
    within = (times - times.astype("datetime64[D]")) % usual_step(times)
    return times - within, float(np.median(within.astype(int))) / 60
