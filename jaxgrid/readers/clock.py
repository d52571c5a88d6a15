"""From stamps as written to the starts of steps, on a clock that never jumps."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..errors import InputError
from ..scenario.inputs import TimedInput
from .dates import parse_offset
from .stamps import NEW_YEAR, Stamps

HOUR, DAY = np.timedelta64(3600, "s"), np.timedelta64(86_400, "s")
Warn = Callable[[str], None]


@dataclass(frozen=True)
class Starts:
    times: np.ndarray  # in the file's order
    offset_hours: float | None  # their own from UTC; None for the site's standard time
    dated: bool
    typical: bool  # the year is nominal
    told: str
    summer_time: bool  # the clock of the stamps has it


def zone_label(offset_hours: float) -> str:
    hours, minutes = divmod(round(abs(offset_hours) * 60), 60)
    return (
        f"UTC{'-' if offset_hours < 0 else '+'}{hours:02}:{minutes:02}" if offset_hours else "UTC"
    )


def _seasons_offsets_hours(zone: tzinfo, year: int) -> set[float]:
    offsets = (zone.utcoffset(datetime(year, month, 15)) for month in (1, 7))
    return {offset.total_seconds() / 3600 for offset in offsets if offset is not None}


def standard_offset_hours(zone: ZoneInfo, year: int) -> float:
    return min(_seasons_offsets_hours(zone, year))


def has_summer_time(zone: tzinfo, year: int) -> bool:
    return len(_seasons_offsets_hours(zone, year)) > 1


def offsets_hours(zone: ZoneInfo, utc: pd.DatetimeIndex) -> np.ndarray:
    """How far the zone's wall clock is ahead of UTC at each of those times."""
    wall = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray((wall - utc) / HOUR)


def parse_zone(name: str) -> ZoneInfo | float:
    if found := re.fullmatch(r"(?i)(?:utc|gmt|z)?\s*(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", name):
        sign, hours, minutes = found.groups("0")
        if name and int(hours) <= 14:
            return parse_offset(sign + hours, minutes)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'unknown timezone {name!r}; write it like "UTC", "+05:30" or "Europe/Paris"'
        ) from None


def usual_step(times: np.ndarray) -> np.timedelta64:
    steps = np.diff(times.view("i8"))
    if len(steps) and 0 < steps.min() == steps.max():
        return np.timedelta64(int(steps[0]), "s")
    steps = np.diff(np.sort(times)).astype(int)
    return np.timedelta64(int(np.median(steps[steps > 0])) if steps.any() else 3600, "s")


def _offsets_in(zone: ZoneInfo, times: np.ndarray) -> np.ndarray:
    """Of an hour that is there twice, the first is summer time."""
    clock = pd.DatetimeIndex(times)
    aware = clock.tz_localize(zone, ambiguous=~clock.duplicated(), nonexistent="NaT")
    if aware.hasnans:
        raise InputError(
            f"{clock[aware.isna()][0]} doesn't exist in {zone.key}, whose clocks skip that hour; "
            'if the file keeps standard time all year, give timezone as an offset like "+01:00"'
        )
    return (times - aware.tz_convert(None).to_numpy("datetime64[s]")) / HOUR


def _summer(times: np.ndarray, step: np.timedelta64, warn: Warn) -> np.ndarray | None:
    """The rows on daylight-saving time, if the clock skips and repeats an hour as that does."""

    def when_clocks_change(moment: np.datetime64) -> bool:
        at = pd.Timestamp(moment)
        return at.month in (2, 3, 4, 5, 8, 9, 10, 11) and (at.hour + 2) % 24 < 7

    if (np.diff(times) == step).all():
        return None
    distinct, counts = np.unique(times, return_counts=True)
    skipped = distinct[:-1][np.diff(distinct) == step + HOUR] + step
    twice = distinct[counts == 2]
    runs = np.split(twice, np.flatnonzero(np.diff(twice) != step) + 1)
    backs = [run[0] for run in runs if len(run) * step == HOUR and when_clocks_change(run[0])]
    forths = [moment for moment in skipped if when_clocks_change(moment)]
    # Other gaps may look the same, but clocks change on the same day of the week in both seasons.
    weekdays = {pd.Timestamp(back).day_of_week for back in backs} | {6}
    forths = [moment for moment in forths if pd.Timestamp(moment).day_of_week in weekdays]
    changes = sorted([(moment, 1) for moment in forths] + [(moment, -1) for moment in backs])
    lengths = np.diff([distinct[0], *(moment for moment, _ in changes), distinct[-1]])
    paired = bool(backs and forths) or all(pd.Timestamp(m).day_of_week == 6 for m, _ in changes)
    if not changes or not paired:
        return None
    if (
        not np.diff([way for _, way in changes]).all()
        or lengths.max() > 260 * DAY
        or ((lengths[1:-1] < 90 * DAY).any())
    ):
        if forths:
            warn(
                f"the hour at {pd.Timestamp(forths[0])} is missing, as when clocks go forward; "
                'if the file follows daylight saving, set timezone, like "Europe/Paris"'
            )
        return None
    again = pd.Index(times).duplicated()
    summer = np.full(len(times), changes[0][1] < 0)
    for moment, way in changes:
        summer[(times >= moment + HOUR) | ((times >= moment) & again)] = way > 0
    warn(
        f"the clock changes for daylight saving at {pd.Timestamp(changes[0][0])}, "
        "so summer time is moved back to standard time"
    )
    return summer


def _in_one_year(times: np.ndarray, step: np.timedelta64) -> np.ndarray | None:
    """The times in a year of 365 days, if they are a typical year or lack their 29 February."""
    if len(times) * step > 366 * DAY or not (np.abs(np.diff(times)) >= DAY).any():
        return None
    clock = pd.DatetimeIndex(times)
    since = times - times.astype("datetime64[Y]")
    leap_day = np.asarray(clock.is_leap_year & (clock.day_of_year == 60))
    moved = NEW_YEAR + since - DAY * np.asarray(clock.is_leap_year & (clock.day_of_year >= 60))
    if leap_day.sum() * step > HOUR:  # and not just the last stamp of the 28th
        moved = np.datetime64("2004-01-01", "s") + since
        moved += DAY * np.asarray(~clock.is_leap_year & (clock.day_of_year >= 60))
    rising = (np.diff(moved) >= np.timedelta64(0, "s")).all()
    return moved if rising and np.diff(moved).max() < DAY else None


def starts_of(stamps: Stamps, given: TimedInput, warn: Warn) -> Starts:
    times, offsets, ending = stamps.times, stamps.offset_hours, stamps.ending
    newest_first = (np.diff(times).astype(int) < 0).sum() > len(times) / 2
    backwards = slice(None, None, -1 if newest_first else 1)
    times, step = times[backwards], usual_step(times)
    if (
        times[0].astype(int) % 60 == 59 and (times.astype(int) % 60 == 59).all()
    ):  # the last second of each step
        times = times + np.timedelta64(1, "s")
    offsets = offsets[backwards] if isinstance(offsets, np.ndarray) else offsets
    zone = parse_zone(given.timezone) if given.timezone is not None else None
    if given.stamps is not None:
        ending = given.stamps == "end"
    elif ending is None and (offsets is None or np.any(offsets)) and zone != 0 and len(times) > 2:
        first, last = (t - t.astype("datetime64[D]") for t in (times[0], times[-1]))
        if ending := bool(first == step and not last):
            warn(
                "the stamps run from one step after midnight to midnight, so each is taken to end "
                'its step; stamps = "start" or "end" settles it'
            )
        elif first * 2 == step:
            times = times - first
            warn('each stamp is taken to mark its step\'s middle; stamps = "start" undoes that')
    told = ["stamps end their steps"] * bool(ending)

    if zone is not None and not isinstance(offsets, np.ndarray):
        offsets = zone if isinstance(zone, float) else None
    if isinstance(zone, ZoneInfo) and offsets is None:
        try:
            offsets = _offsets_in(zone, times - step if ending else times)
        except InputError:
            if not ending:
                raise
            offsets = _offsets_in(zone, times)  # the stamp of the change is on the new clock
    offset = None if offsets is None else float(np.min(offsets))
    summer_time = stamps.summer_time or (offsets is not None and bool(np.ptp(offsets)))
    if isinstance(zone, ZoneInfo):
        year = pd.Timestamp(times[-1]).year
        offset, summer_time = standard_offset_hours(zone, year), has_summer_time(zone, year)
    if offset is not None:
        moves = np.round((np.asarray(offsets) - offset) * 3600).astype("timedelta64[s]")
        times = times - moves
        told.append(zone_label(offset) + " with daylight saving" * bool(moves.astype(int).any()))
    elif stamps.dated and (summer := _summer(times, step, warn)) is not None:
        times, summer_time = times - HOUR * summer, True
        told.append("daylight saving")
    times = times - step if ending else times
    if (moved := _in_one_year(times, step) if stamps.dated else None) is not None:
        told.append("a typical year")
    times = times if moved is None else moved
    typical = stamps.typical or moved is not None
    return Starts(times[backwards], offset, stamps.dated, typical, ", ".join(told), summer_time)
