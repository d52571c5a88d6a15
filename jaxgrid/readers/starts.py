"""Turn a file's time stamps into the starts of its steps, on a clock without daylight saving."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from ..scenario.inputs import TimedInput
from .files import Warn
from .stamps import NOMINAL_LEAP_YEAR_START, NOMINAL_YEAR_START, Stamps
from .steps import median_step
from .zone_names import CLOCKS, NamedZone
from .zones import (
    DAY,
    HOUR,
    clock_that_repeats,
    has_summer_time,
    is_repeated,
    is_skipped,
    may_be_clock_change,
    offsets_at_wall_clock_hours,
    parse_zone,
    standard_offset_hours,
    zone_label,
)

_SUNDAY = 6
_LEAP_DAY_OF_YEAR = 60


@dataclass(frozen=True)
class StepStarts:
    """The start of each row's step. `dated`, `typical` and `summer_time` are as for `Stamps`."""

    times: np.ndarray
    """The starts, in the order of the file's rows."""
    offset_hours: float | None
    """The offset of `times` from UTC. None means the site's standard time."""
    dated: bool
    typical: bool
    summer_time: bool
    read_as: str
    """How the stamps were understood, for `jaxgrid check`."""
    zone_is_ambiguous: bool = False


class _ClockChange(NamedTuple):
    time: np.datetime64
    direction: int  # 1 if the clock goes forward, and -1 if it goes back


def rows_of_skipped_hours(stamps: Stamps, values: np.ndarray, settings: TimedInput) -> np.ndarray:
    """Return the empty rows that a file keeps for the hour which its clock skips in spring."""
    empty = np.flatnonzero(np.isnan(values))
    if not len(empty) or not stamps.dated or stamps.typical:
        return empty[:0]
    if settings.timezone is not None:
        zone = parse_zone(settings.timezone)
        zones = [zone] if isinstance(zone, ZoneInfo) else []
    elif stamps.named_zone:
        zones = [ZoneInfo(stamps.named_zone.clock)]
    else:
        zones = [] if stamps.offset_hours is not None else list(map(ZoneInfo, CLOCKS))
    is_sure = settings.timezone or (stamps.named_zone and stamps.named_zone.has_summer_time)
    step, times = median_step(stamps.times), stamps.times[empty]
    may_end = settings.stamps == "end" or (settings.stamps is None and stamps.ending)
    is_dropped = np.zeros(len(empty), bool)
    for zone in zones:
        for shift in (0 * step, step) if may_end else (0 * step,):
            skipped = is_skipped(zone, times - shift)
            if not is_sure:  # only an empty hour between two that have values is a sign of that
                skipped &= ~np.isin(times - HOUR, times) & ~np.isin(times + HOUR, times)
            is_dropped |= skipped
    return empty[is_dropped]


def _clock_of(named: NamedZone, times: np.ndarray, warn: Warn) -> ZoneInfo | None:
    """Return the zone whose summer time the stamps follow, if the file says and shows so."""
    zone = ZoneInfo(named.clock)
    if not named.has_summer_time:
        return None
    twice = times[pd.Index(times).duplicated()]
    skipped = is_skipped(zone, times)
    if not (skipped & is_skipped(zone, times - median_step(times))).any():
        skipped &= np.isin(times + HOUR, times)  # a stamp there may just end its step
    if not skipped.any() or is_repeated(zone, twice).any():
        return zone
    warn(
        Notice(
            f"the file names {named.name}, but has values at {pd.Timestamp(times[skipped][0])}, "
            "which that clock skips, so all its times are taken for standard time",
            "if they follow the clock, remove the rows of that hour",
        )
    )
    return None


def _warn_if_all_in_summer(named: NamedZone, times: np.ndarray, warn: Warn) -> None:
    """A name such as CET is also used for summer time, which only a change of the clock shows."""
    noons = pd.date_range(times.min(), times.max()).normalize() + pd.Timedelta(hours=12)
    offsets = offsets_at_wall_clock_hours(ZoneInfo(named.clock), noons.to_numpy("datetime64[s]"))
    if offsets.min() > named.standard_hours:
        warn(
            Notice(
                f"its times in {named.name} are taken for standard time, but all are in summer",
                f'if they follow the clock, set timezone = "{named.clock}"',
            )
        )


def step_starts(stamps: Stamps, settings: TimedInput, warn: Warn) -> StepStarts:
    """Find when each row's step starts, in standard time.

    The scenario's keys `stamps` and `timezone` go before what the file shows. An offset that is
    part of each stamp goes before `timezone`.
    """
    times, offset_hours = stamps.times, stamps.offset_hours
    newest_first = (np.diff(times).astype(int) < 0).sum() > len(times) / 2
    in_order = slice(None, None, -1 if newest_first else 1)
    times, step = times[in_order], median_step(times)
    if isinstance(offset_hours, np.ndarray):
        offset_hours = offset_hours[in_order]
    if times[0].astype(int) % 60 == 59 and (times.astype(int) % 60 == 59).all():
        times = times + np.timedelta64(1, "s")  # the stamps are the last second of each step
    zone = parse_zone(settings.timezone) if settings.timezone is not None else None
    by_row = isinstance(offset_hours, np.ndarray)
    named = stamps.named_zone if (by_row or offset_hours is None) and not stamps.typical else None
    if named and zone is not None and (named.is_ambiguous or not by_row):
        if named.has_summer_time and not isinstance(zone, ZoneInfo):
            cause = f"the file's times are in {named.name}, but timezone has no summer time"
            warn(Notice(cause, "remove timezone"))
        named, offset_hours = None, None
    elif named and not by_row:
        zone = _clock_of(named, times, warn)

    ending = stamps.ending if settings.stamps is None else settings.stamps == "end"
    # In UTC, a file's first and last stamps say nothing about the site's midnight.
    in_utc = zone == 0 or (offset_hours is not None and not np.any(offset_hours))
    if ending is None and not in_utc and len(times) > 2:
        times, ending = _guess_position_in_step(times, step, warn)
    notes = ["stamps end their steps"] if ending else []

    if zone is not None and not isinstance(offset_hours, np.ndarray):
        offset_hours = _offsets_in_zone(zone, times, step if ending else None)
    standard_hours = None if offset_hours is None else float(np.min(offset_hours))
    summer_time = stamps.summer_time or (offset_hours is not None and bool(np.ptp(offset_hours)))
    if named and by_row:
        standard_hours, summer_time = named.standard_hours, named.has_summer_time
    if isinstance(zone, ZoneInfo):
        year = pd.Timestamp(times[-1]).year
        standard_hours, summer_time = standard_offset_hours(zone, year), has_summer_time(zone, year)
    if standard_hours is not None:
        ahead_seconds = np.round((np.asarray(offset_hours) - standard_hours) * 3600)
        times = times - ahead_seconds.astype("timedelta64[s]")
        suffix = " with daylight saving" if ahead_seconds.any() else ""
        notes.append(zone_label(standard_hours) + suffix)
    elif stamps.dated and (is_summer := _detect_summer_time(times, step, warn)) is not None:
        times, summer_time = times - HOUR * is_summer, True
        notes.append("daylight saving")
    elif named and not named.is_ambiguous and not summer_time:
        _warn_if_all_in_summer(named, times, warn)
    if named and standard_hours is None:
        standard_hours = named.standard_hours
        notes.append(named.name)

    if ending:
        times = times - step
    typical = stamps.typical
    if stamps.dated and (nominal_times := _as_typical_year(times, step)) is not None:
        times, typical = nominal_times, True
        notes.append("a typical year")
    return StepStarts(
        times[in_order],
        standard_hours,
        stamps.dated,
        typical,
        summer_time,
        ", ".join(notes),
        zone_is_ambiguous=bool(named and named.is_ambiguous),
    )


def _guess_position_in_step(
    times: np.ndarray, step: np.timedelta64, warn: Warn
) -> tuple[np.ndarray, bool]:
    """Return the times, and whether they end their steps. Middles are moved to the start."""
    first, last = (time - time.astype("datetime64[D]") for time in (times[0], times[-1]))
    if first == step and not last:
        warn(
            Notice(
                "the stamps run from one step after midnight to midnight, so each is taken to end "
                "its step",
                'stamps = "start" or "end" settles it',
            )
        )
        return times, True
    if first * 2 == step:
        warn(
            Notice("each stamp is taken to mark its step's middle", 'stamps = "start" undoes that')
        )
        return times - first, False
    return times, False


def _offsets_in_zone(
    zone: ZoneInfo | float, times: np.ndarray, ended_step: np.timedelta64 | None
) -> np.ndarray | float:
    """Return the stamps' offsets in hours. `ended_step` is the step, if the stamps mark its end."""
    if not isinstance(zone, ZoneInfo):
        return zone
    if ended_step is not None:
        # The step that ends as the clocks change may be stamped by the old clock, or by the new.
        with suppress(InputError):
            return offsets_at_wall_clock_hours(zone, times - ended_step)
    return offsets_at_wall_clock_hours(zone, times)


def _weekday(time: np.datetime64) -> int:
    return pd.Timestamp(time).day_of_week


def _detect_summer_time(times: np.ndarray, step: np.timedelta64, warn: Warn) -> np.ndarray | None:
    """Return which rows are in summer time, if the stamps skip and repeat hours as that does."""
    if (np.diff(times) == step).all():
        return None
    distinct, counts = np.unique(times, return_counts=True)
    repeated = distinct[counts == 2]
    runs = np.split(repeated, np.flatnonzero(np.diff(repeated) != step) + 1)
    back = [run[0] for run in runs if len(run) * step == HOUR and may_be_clock_change(run[0])]
    # Other gaps may look the same, but clocks change on the same weekday in both seasons.
    weekdays = {_SUNDAY, *map(_weekday, back)}
    skipped = distinct[:-1][np.diff(distinct) == step + HOUR] + step
    forward = [time for time in skipped if may_be_clock_change(time) and _weekday(time) in weekdays]
    changes = sorted(
        [_ClockChange(time, 1) for time in forward] + [_ClockChange(time, -1) for time in back]
    )
    on_sundays = all(_weekday(change.time) == _SUNDAY for change in changes)
    if not changes or not ((back and forward) or on_sundays):
        return None

    alternate = np.diff([change.direction for change in changes]).all()
    seasons = np.diff([distinct[0], *(change.time for change in changes), distinct[-1]])
    if not alternate or seasons.max() > 260 * DAY or (seasons[1:-1] < 90 * DAY).any():
        if forward:
            skipping = (name for name in CLOCKS if is_skipped(ZoneInfo(name), np.array(forward))[0])
            example = next(skipping, "Europe/Paris")
            warn(
                Notice(
                    f"the hour at {pd.Timestamp(forward[0])} is missing, as when clocks go forward",
                    f'if the file follows daylight saving, set timezone, like "{example}"',
                )
            )
        elif clock := clock_that_repeats(np.array(back)):
            warn(
                Notice(
                    f"the hour at {pd.Timestamp(back[0])} is there twice, as when clocks go back, "
                    "but no hour is skipped in spring",
                    f'if the file follows daylight saving, set timezone, like "{clock}"',
                )
            )
        return None

    is_repetition = pd.Index(times).duplicated()
    is_summer = np.full(len(times), changes[0].direction < 0)
    for time, direction in changes:
        is_summer[(times >= time + HOUR) | ((times >= time) & is_repetition)] = direction > 0
    warn(
        Notice(
            f"the clock changes for daylight saving at {pd.Timestamp(changes[0].time)}, "
            "so summer time is moved back to standard time"
        )
    )
    return is_summer


def _as_typical_year(times: np.ndarray, step: np.timedelta64) -> np.ndarray | None:
    """Move the times into one nominal year, if that closes all their jumps of a day or more.

    That is so for months from different years, and for a leap year without its 29 February.
    """
    if len(times) * step > 366 * DAY or not (np.abs(np.diff(times)) >= DAY).any():
        return None
    index = pd.DatetimeIndex(times)
    since_new_year = times - times.astype("datetime64[Y]")
    in_leap_year, day_of_year = np.asarray(index.is_leap_year), np.asarray(index.day_of_year)
    after_february_28 = day_of_year >= _LEAP_DAY_OF_YEAR
    leap_day_rows = np.sum(in_leap_year & (day_of_year == _LEAP_DAY_OF_YEAR))
    if leap_day_rows * step > HOUR:  # and not just the stamp that ends the 28th
        moved = NOMINAL_LEAP_YEAR_START + since_new_year + DAY * (~in_leap_year & after_february_28)
    else:
        moved = NOMINAL_YEAR_START + since_new_year - DAY * (in_leap_year & after_february_28)
    spans = np.diff(moved)
    return moved if (spans >= np.timedelta64(0, "s")).all() and spans.max() < DAY else None
