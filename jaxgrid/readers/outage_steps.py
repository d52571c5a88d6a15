"""Put a list of outages on the load's steps, as the share of each step in which the line is up."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from .alignment import WHOLE_STEP, align_by_date, minute_of_day
from .files import MAX_ROWS, Warn
from .outage_log import Outages
from .series import Series
from .timeline import Timeline

_MINUTE = np.timedelta64(60, "s")
_DOUBTFUL_DAYS = 90  # so long without an outage, before or after a log, may not have been logged


def _share_up(outages: Outages, start: pd.Timestamp, step_minutes: float, count: int) -> np.ndarray:
    """Return the share of each of `count` steps that lies in no outage."""
    starts, ends = (np.sort((times - start.to_datetime64()) / _MINUTE) for times in outages)
    edges = np.union1d(starts, ends)
    is_down = np.searchsorted(starts, edges, "right") > np.searchsorted(ends, edges, "right")
    minutes_down = np.append(0, np.cumsum(is_down[:-1] * np.diff(edges)))
    by_step = np.diff(np.interp(np.arange(count + 1) * step_minutes, edges, minutes_down))
    return (1 - by_step / step_minutes).round(7) + 0.0


def _whole_years(outages: Outages, load: Series) -> Series:
    """Return the log as a series of whole years, with steps that fit those of the load.

    A log within one year stands for that calendar year. A longer one stands for the whole years
    that end with its last month, or for one year from its first month.
    """
    first, last = (pd.Timestamp(pick(outages.starts)).to_period("M") for pick in (np.min, np.max))
    years = max((last.ordinal - first.ordinal + 1) // 12, 1)
    if first.year == last.year:
        first = pd.Period(year=first.year, month=1, freq="M")
    else:
        first = max(first, last + 1 - 12 * years)
    start, end = first.start_time, (first + 12 * years).start_time
    minutes = math.gcd(60, round(load.step_minutes), round(minute_of_day(load.times[:1])[0]))
    if (count := (end - start) // pd.Timedelta(minutes=minutes)) > MAX_ROWS:
        raise InputError(f"it spans {years} years; keep only the years that are needed")
    values = _share_up(outages, start, minutes, count)
    return Series(values, "share", minutes, start, dated=True, weekly=True)


def _on_own_dates(outages: Outages, load: Series, is_inside: np.ndarray, warn: Warn) -> np.ndarray:
    if outside := int((~is_inside).sum()):
        warn(Notice(f"{outside:,} of {len(is_inside):,} outages lie outside the load's dates"))
    first, last = pd.Timestamp(outages.starts.min()), pd.Timestamp(outages.ends.max())
    if (days := max(first - load.start, load.times[-1] - last).days) > _DOUBTFUL_DAYS:
        cause = f"the outages run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        warn(
            Notice(
                f"{cause}, and the line counts as up for {days:,} days on end beyond them",
                "check that the log covers all the load's dates",
            )
        )
    return _share_up(outages, load.start, load.step_minutes, len(load.values))


def share_without_outage(
    outages: Outages, timeline: Timeline, all_years: bool, warn: Warn
) -> np.ndarray:
    """Return the share of each of the load's steps that lies in no outage.

    Outages keep their dates if the log reaches into the load's. Otherwise, or if the load is
    repeated through `all_years` of the weather, they are laid on the load's years as prices are.
    """
    load, is_real = timeline.load, outages.ends > outages.starts
    starts, ends = outages = Outages(outages.starts[is_real], outages.ends[is_real])
    if not len(starts):
        warn(Notice("it lists no outage, so the line is always up"))
        return np.ones(len(load.values))
    first, end = load.start, load.start + pd.Timedelta(hours=load.hours)
    overlaps = load.has_weekdays and starts.min() < end and ends.max() > first
    if overlaps and not (all_years and load.whole_years > 1):
        return _on_own_dates(outages, load, (starts < end) & (ends > first), warn)
    aligned = align_by_date(_whole_years(outages, load), load, WHOLE_STEP, warn)
    assert aligned is not None  # a whole year has every date
    span = " to ".join(f"{pd.Timestamp(time):%Y-%m-%d}" for time in (starts.min(), ends.max()))
    if (aligned.values == 1).all():
        cause = f"no outage of {span} falls on the load's days, from {first:%d %B} on"
        warn(Notice(cause, "" if load.dated else "set load.power.start to its first date"))
    else:
        used = ", ".join(map(str, aligned.years))
        how = ", weekday on weekday" if load.has_weekdays else ""
        warn(
            Notice(f"of the outages from {span}, those of {used} are laid on the load's dates{how}")
        )
    return aligned.values.round(7)


def shown_series(
    outages: Outages, share_up: np.ndarray, load: Series, available: Series | None
) -> Series:
    """Describe a log for `jaxgrid check`: as a series, or in a note on the line's `available`."""
    down_hours = (1 - share_up).sum() * load.step_minutes / 60
    note = f"outages in a log: {len(outages.starts):,}, with {down_hours:,.1f} h down in this time"
    if available:
        return replace(available, read_as=f"{available.read_as}; and {note}")
    return Series(share_up, "share", load.step_minutes, load.start, load.dated, read_as=note)
