"""Time zones: their names, and their offsets from UTC."""

import re
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..errors import InputError
from .dates import parse_offset

HOUR, DAY = np.timedelta64(3600, "s"), np.timedelta64(86_400, "s")


def parse_zone(name: str) -> ZoneInfo | float:
    """Parse a zone such as "Europe/Paris", or an offset such as "+05:30" into hours from UTC."""
    if match := re.fullmatch(r"(?i)(?:utc|gmt|z)?\s*(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", name):
        sign, hours, minutes = match.groups("0")
        if name and int(hours) <= 14:
            return parse_offset(sign + hours, minutes)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'unknown timezone {name!r}; write it like "UTC", "+05:30" or "Europe/Paris"'
        ) from None


def zone_label(offset_hours: float) -> str:
    """Write an offset as "UTC+05:30", or as "UTC" if it is 0."""
    if not offset_hours:
        return "UTC"
    hours, minutes = divmod(round(abs(offset_hours) * 60), 60)
    return f"UTC{'-' if offset_hours < 0 else '+'}{hours:02}:{minutes:02}"


def _january_and_july_offsets_hours(zone: tzinfo, year: int) -> set[float]:
    offsets = (zone.utcoffset(datetime(year, month, 15)) for month in (1, 7))
    return {offset.total_seconds() / 3600 for offset in offsets if offset is not None}


def standard_offset_hours(zone: ZoneInfo, year: int) -> float:
    """Return the zone's offset from UTC without daylight saving."""
    return min(_january_and_july_offsets_hours(zone, year))


def has_summer_time(zone: tzinfo, year: int) -> bool:
    return len(_january_and_july_offsets_hours(zone, year)) > 1


def offsets_at_utc_hours(zone: ZoneInfo, utc_times: pd.DatetimeIndex) -> np.ndarray:
    """Return how far the zone's wall clock is ahead of UTC at each of these times in UTC."""
    wall_times = utc_times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray((wall_times - utc_times) / HOUR)


def offsets_at_wall_clock_hours(zone: ZoneInfo, wall_times: np.ndarray) -> np.ndarray:
    """Return how far the zone's wall clock is ahead of UTC when it shows each of these times.

    Where the clock repeats an hour, the first of two equal times is summer time.
    """
    naive = pd.DatetimeIndex(wall_times)
    aware = naive.tz_localize(zone, ambiguous=~naive.duplicated(), nonexistent="NaT")
    if aware.hasnans:
        raise InputError(
            f"{naive[aware.isna()][0]} doesn't exist in {zone.key}, whose clocks skip that hour; "
            'if the file keeps standard time all year, give timezone as an offset like "+01:00"'
        )
    return (wall_times - aware.tz_convert(None).to_numpy("datetime64[s]")) / HOUR
