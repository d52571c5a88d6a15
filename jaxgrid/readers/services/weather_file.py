"""The content of a weather file in any format, and the helpers with which the readers build it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, unknown
from ..cells import folded
from ..gaps import markers_to_nan
from ..stamps import Stamps, read_stamps
from ..steps import median_step
from ..table import Table, matching_headings
from ..units import IRRADIANCE, SPEED, stated_unit, without_unit


class Column(NamedTuple):
    """The numbers in one column of a file, and what the file says about them."""

    values: np.ndarray
    heading: str
    unit: str | None = None
    height_m: float | None = None
    """The height of a wind speed above the ground."""
    ending: bool = False
    """Each value is the mean of the step before its stamp, unlike those of the other columns."""
    place: int | None = None
    """The column's position in the file, counted from 1. None if the column is computed."""


@dataclass(frozen=True)
class WeatherFile:
    """The columns of a weather file, their time stamps, and the site."""

    name: str
    """The format's name, such as "EPW"."""
    stamps: Stamps
    columns: dict[str, Column]
    """The columns by their headings, and again by their standard names from `HEADINGS`."""
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    site_zone: float | str | None = None
    """The site's zone, by its offset in hours or its name. The stamps may be in another zone."""
    sampled_minutes: float | None = None
    """If irradiance is a sample and not a mean: the minutes from the start of its step."""
    tilt_deg: float | None = None
    """The tilt of the plane of poa_global."""
    rated_kw: float | None = None
    """The rating of the plant whose output the file gives."""
    elevation_m: float | None = None

    def find(self, name: str) -> Column:
        """Return the column with this heading or standard name, or else at this position from 1."""
        headings = list(self.columns)
        if matches := matching_headings(name, headings):
            return self.columns[headings[matches[0]]]
        if not name.isdecimal():
            raise InputError(unknown("column", name, headings))
        # The last entry of a place may have a standard name, and knows most about its column.
        by_place = {column.place: column for column in self.columns.values() if column.place}
        if int(name) not in by_place:
            listed = [f"{place} ({column.heading!r})" for place, column in by_place.items()]
            raise InputError(f"column {name} holds no values; choose from {', '.join(listed[:40])}")
        return by_place[int(name)]

    def wind_near(self, height_m: float) -> tuple[Column, float | None] | None:
        """Return the wind speed at or near a height, if the file has wind at several heights.

        Between two heights, each step's speed follows the power law v = v1 x (h / h1)^a through
        both of them. Beyond the file's heights, the nearest column is returned unchanged.

        Returns:
            The column, and the shear exponent a of the two nearest heights' mean speeds. The
            exponent is None if those columns differ in their units.
        """
        # Where several columns have the same height, the first is used.
        winds = {wind.height_m: wind for wind in reversed(self.columns.values()) if wind.height_m}
        speeds = {m: np.maximum(markers_to_nan(wind.values), 0) for m, wind in winds.items()}
        heights_m = sorted(m for m, values in speeds.items() if (values > 0).any())
        if len(heights_m) < 2:
            return None
        above = int(np.clip(np.searchsorted(heights_m, height_m), 1, len(heights_m) - 1))
        low_m, high_m = heights_m[above - 1], heights_m[above]
        nearest = winds[low_m if height_m**2 < low_m * high_m else high_m]  # on a log scale
        if winds[low_m].unit != winds[high_m].unit:
            return nearest, None
        speed_ratio = np.nanmean(speeds[high_m]) / np.nanmean(speeds[low_m])
        exponent = float(np.log(speed_ratio) / np.log(high_m / low_m))
        if not low_m < height_m < high_m:
            return nearest, exponent
        weight = np.log(height_m / low_m) / np.log(high_m / low_m)
        values = speeds[low_m] ** (1 - weight) * speeds[high_m] ** weight
        heading = f"{winds[low_m].heading} and {winds[high_m].heading}"
        return nearest._replace(values=values, heading=heading, height_m=height_m), exponent


# The standard names, and the services' headings for each in order of preference.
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
_KNOWN_HEADINGS = {folded(heading) for headings in HEADINGS.values() for heading in headings}
# A height in a heading, such as "at 80 m" or "_10m".
_HEIGHT = re.compile(r"(?i)(?:[\s_]at|@)?[\s_]*(?<![\d.])(\d{1,3}(?:\.\d+)?)[\s_]?m(?![a-z/²2])")


def height_in(heading: str) -> float | None:
    """Return the height in m that a heading states, if it is above 0."""
    match = _HEIGHT.search(heading)
    return (float(match[1]) or None) if match else None


def _stem(heading: str) -> str:
    """Fold a heading, without its unit, its height and anything in brackets."""
    text = _HEIGHT.sub("", without_unit(heading))
    return folded(re.split(r"\s[\[(]", text)[0].removesuffix("()"))


def wind_height(heading: str) -> float | None:
    """Return the height in m that a heading states, if it is the heading of a wind speed."""
    return height_in(heading) if _stem(heading) in map(folded, HEADINGS["wind_speed"]) else None


def _add_standard_names(by_heading: Mapping[str, Column]) -> dict[str, Column]:
    columns = {
        name: column._replace(height_m=wind_height(name)) for name, column in by_heading.items()
    }
    # Of several wind speeds the first is preferred, and of temperatures or pressures the lowest.
    preferred = sorted(columns, key=lambda name: 0 if wind_height(name) else height_in(name) or 0)
    # Later entries replace earlier ones, so a closer match of the heading wins.
    lookup = {_stem(name): columns[name] for name in reversed(preferred)}
    lookup |= {folded(without_unit(name)): column for name, column in columns.items()}
    lookup |= {folded(name): column for name, column in columns.items()}
    for standard_name, headings in HEADINGS.items():
        if column := next((lookup[key] for key in map(folded, headings) if key in lookup), None):
            columns[standard_name] = column
            if standard_name == "output":  # which is PVWatts's heading, so the plant is PV
                columns["pv_output"] = column
    return columns


def frame_columns(
    frame: pd.DataFrame, units: Mapping[str, str] = {}, first_place: int = 1
) -> dict[str, Column]:
    """Return the columns of numbers in a data frame from pvlib.

    Args:
        frame: The file's columns, in their order.
        units: The units, by heading.
        first_place: The position in the file of the frame's first column. It is 2 if pvlib has
            made the file's first column the index.
    """
    columns = {}
    for place, (heading, cells) in enumerate(frame.items(), first_place):
        if cells.dtype.kind in "fi" or _stem(heading) in _KNOWN_HEADINGS:  # flags are slow to try
            values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
            columns[heading] = Column(values, heading, units.get(heading) or None, place=place)
    return _add_standard_names(columns)


def table_columns(table: Table, units: Mapping[str, str] = {}) -> dict[str, Column]:
    """Return the columns of numbers in a table. `units`, by heading, replace those it states."""
    columns = {}
    for index, heading in enumerate(table.names):
        # A known column of malformed numbers is parsed too, so that it is refused and not skipped.
        is_known = _stem(heading) in _KNOWN_HEADINGS
        if table.kinds[index] == "number" or (
            is_known and table.cells[index].head(50).str.contains(r"\d").all()
        ):
            unit = (
                units.get(heading)
                or stated_unit(heading, table.units(index), IRRADIANCE)
                or stated_unit(heading, table.units(index), SPEED)
            )
            values = table.numbers(index, table.unit_in_cells(index))
            columns[heading] = Column(values, heading, unit, place=index + 1)
    return _add_standard_names(columns)


def table_stamps(table: Table, offset_hours: float | None, day_first: bool | None = None) -> Stamps:
    """Return a table's time stamps. An `offset_hours` replaces any zone that they state."""
    if (stamps := read_stamps(table, day_first)) is None:
        raise InputError("no column tells the time")
    return stamps if offset_hours is None else replace(stamps, offset_hours=offset_hours)


def optional_number(cell: object) -> float | None:
    """Parse a header's value that the file can do without. None if it is no finite number."""
    try:
        return number if np.isfinite(number := float(str(cell))) else None
    except ValueError:
        return None


def naive_times(frame: pd.DataFrame) -> np.ndarray:
    """Return a data frame's time stamps without their zone."""
    return frame.index.tz_localize(None).to_numpy("datetime64[s]")


def floor_to_step(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the start of the step that holds each time, and the median minutes since then."""
    into_step = (times - times.astype("datetime64[D]")) % median_step(times)
    return times - into_step, float(np.median(into_step.astype(int))) / 60
