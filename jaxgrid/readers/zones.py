"""Time zones: their names, and their offsets from UTC."""

import re
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..errors import InputError
from .dates import parse_offset
from .zone_names import CLOCKS

SECOND = np.timedelta64(1, "s")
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


def may_be_clock_change(time: np.datetime64 | pd.Timestamp) -> bool:
    """Clocks change in spring or autumn, between 22:00 and 05:00."""
    stamp = pd.Timestamp(time)
    return stamp.month in (2, 3, 4, 5, 8, 9, 10, 11) and (stamp.hour >= 22 or stamp.hour < 5)


def is_skipped(zone: ZoneInfo, wall_times: np.ndarray) -> np.ndarray:
    """Return which times the zone's clock skips in spring."""
    summer = np.ones(len(wall_times), bool)
    return pd.DatetimeIndex(wall_times).tz_localize(zone, summer, nonexistent="NaT").isna()


def is_repeated(zone: ZoneInfo, wall_times: np.ndarray) -> np.ndarray:
    """Return which times the zone's clock shows twice in autumn."""
    return pd.DatetimeIndex(wall_times).tz_localize(zone, "NaT", "shift_forward").isna()


def clock_that_repeats(wall_times: np.ndarray) -> str | None:
    """Return a zone whose clock shows all of these times twice, if there is a usual one."""
    fitting = (clock for clock in CLOCKS if is_repeated(ZoneInfo(clock), wall_times).all())
    return next(fitting, None) if len(wall_times) else None


def offsets_at_wall_clock_hours(zone: ZoneInfo, wall_times: np.ndarray) -> np.ndarray:
    """Return how far the zone's wall clock is ahead of UTC when it shows each of these times.

    Where the clock repeats an hour, the first of two equal times is summer time.
    """
    naive = pd.DatetimeIndex(wall_times)
    aware = naive.tz_localize(zone, ambiguous=~naive.duplicated(), nonexistent="NaT")
    if aware.hasnans:
        skipped, twice = naive[aware.isna()][0], wall_times[naive.duplicated()]
        if is_repeated(zone, twice).any():  # so the file does follow this clock
            cure = "remove the rows of that hour"
        elif clock := clock_that_repeats(twice):
            cure = f'the file repeats another hour, so set timezone to its zone, like "{clock}"'
        else:
            offset = zone_label(standard_offset_hours(zone, skipped.year)).removeprefix("UTC")
            cure = f'if the file keeps standard time all year, set timezone = "{offset or "UTC"}"'
        raise InputError(
            f"{skipped} doesn't exist in {zone.key}, whose clocks skip that hour; {cure}"
        )
    return (wall_times - aware.tz_convert(None).to_numpy("datetime64[s]")) / HOUR
