"""Put rows on even steps. The rows may be unsorted, repeated, absent or unevenly spaced."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from .files import MAX_ROWS, Warn
from .gaps import MAX_MISSING_SHARE, gap_too_long, interval_means
from .stamps import Stamps
from .zones import DAY, HOUR, clock_that_repeats, may_be_clock_change

_STEADY_ROWS = 6  # so many equal spans in a row are a change of step, and not absent rows


class EvenSteps(NamedTuple):
    start: pd.Timestamp
    step_minutes: float
    values: np.ndarray  # NaN where a value is missing


def median_step(times: np.ndarray) -> np.timedelta64:
    """Return the median span between distinct times, or an hour if there is only one time."""
    spans = np.diff(times.view("i8"))
    if len(spans) and 0 < spans.min() == spans.max():  # the fast path
        return np.timedelta64(int(spans[0]), "s")
    spans = np.diff(np.sort(times)).astype(int)
    return np.timedelta64(int(np.median(spans[spans > 0])) if spans.any() else 3600, "s")


def nominal_step_seconds(times: np.ndarray) -> int:
    """Return the median step, rounded to whole minutes if it is within seconds of that."""
    step_s = int(median_step(times).astype(int))
    rounded_s = round(step_s / 60) * 60
    if step_s > 55 and abs(step_s - rounded_s) < 5:
        step_s = rounded_s
    if step_s > 3600:
        raise InputError(f"the step is {step_s / 60:g} minutes; it must be at most 60")
    return step_s


def rounded_start(time: np.datetime64, step_s: int) -> pd.Timestamp:
    return pd.Timestamp(time).round("min" if step_s >= 60 else "s")


def spans_with_gaps(spans_s: np.ndarray, step_s: int) -> np.ndarray:
    """Return which of the spans between rows are gaps.

    A logger may change its step, or have no regular one. Then a value holds for up to an hour.
    """
    irregular = np.mean(np.abs(spans_s - step_s) <= step_s / 10) < 0.5
    run_ids = np.cumsum(np.abs(np.diff(spans_s, prepend=0)) > spans_s / 10)
    in_steady_run = np.bincount(run_ids)[run_ids] >= _STEADY_ROWS
    longest_hold_s = max(3600 + step_s / 10, 1.5 * step_s)
    return spans_s > np.where(irregular | in_steady_run, longest_hold_s, 1.5 * step_s)


def on_even_steps(
    times: np.ndarray,
    file_times: np.ndarray,
    values: np.ndarray,
    max_gap_hours: float,
    per_step: bool,
    warn: Warn,
) -> EvenSteps:
    """Sort the rows, and put their values on even steps.

    Args:
        times: The start of each row's step.
        file_times: The stamps as the file writes them, for messages.
        values: The value of each row.
        max_gap_hours: The longest run of absent rows that is accepted.
        per_step: Whether the values are amounts per step, such as kWh, which need even steps.
        warn: Receives the warnings.
    """
    spans_s = np.diff(times).astype(int)
    if (spans_s < 0).any():
        order = np.argsort(times, kind="stable")
        times, file_times, values = times[order], file_times[order], values[order]
        spans_s = np.diff(times).astype(int)
    step_s = nominal_step_seconds(times)
    step, start = np.timedelta64(step_s, "s"), rounded_start(times[0], step_s)
    if (spans_s == step_s).all():
        return EvenSteps(start, step_s / 60, values)

    skips_leap_day = _is_eve_of_leap_day(times[:-1]) & (spans_s == 86_400 + step_s)
    gap_hours = np.where(skips_leap_day, 0, spans_s - step_s) / 3600
    if gap_hours.max(initial=0) > max_gap_hours:
        row = int(gap_hours.argmax())
        gap_start, gap_end = pd.Timestamp(times[row] + step), pd.Timestamp(times[row + 1])
        share = gap_hours[row] * 3600 / (spans_s.sum() + step_s)
        raise gap_too_long(gap_start, gap_end, gap_hours[row], max_gap_hours, share)
    if (step_count := spans_s.sum() // step_s) > MAX_ROWS:
        raise InputError(f"it spans {step_count:,} steps; the limit is {MAX_ROWS:,}")

    seconds = (times - start.to_datetime64()).astype("timedelta64[s]").astype(float)
    slots = np.round(seconds / step_s).astype(int)
    is_gap = spans_with_gaps(spans_s, step_s)
    near_slots = np.abs(seconds - slots * step_s).max() <= step_s / 10
    has_longer_steps = (np.diff(slots)[~is_gap] > 1).any()
    nearly_complete = len(times) > (1 - MAX_MISSING_SHARE) * slots[-1]
    if near_slots and (nearly_complete or not has_longer_steps):
        even = np.full(slots[-1] + 1, np.nan)
        even[np.unique(slots)] = _drop_repeated_rows(slots, file_times, values, warn)
        for first_slot in slots[:-1][skips_leap_day] + 1:
            _fill_leap_day(even, first_slot, 86_400 // step_s, warn)
        return EvenSteps(start, step_s / 60, even)
    if per_step:
        raise InputError("the steps are uneven, so amounts per step can't be read; give power")
    return _average_by_time(start, seconds, values, is_gap, step_s, warn)


def _is_eve_of_leap_day(times: np.ndarray) -> np.ndarray:
    """Return which times are an hour or less before a time on 29 February."""
    sixtieth_day = times.astype("datetime64[Y]") + np.timedelta64(59, "D")
    in_leap_year = pd.DatetimeIndex(times).is_leap_year
    return ((times + HOUR).astype("datetime64[D]") == sixtieth_day) & in_leap_year


def _fill_leap_day(values: np.ndarray, first: int, steps_per_day: int, warn: Warn) -> None:
    """Copy the day before into an absent 29 February, or the day after at the series' start."""
    source = first - steps_per_day if first >= steps_per_day else first + steps_per_day
    values[first : first + steps_per_day] = values[source : source + steps_per_day]
    warn(Notice(f"29 February is left out, so its {steps_per_day:,} values repeat the day before"))


def _drop_repeated_rows(
    slots: np.ndarray, file_times: np.ndarray, values: np.ndarray, warn: Warn
) -> np.ndarray:
    repeated = np.flatnonzero(np.diff(slots) == 0)
    if not len(repeated):
        return values
    differ = ~np.isclose(values[repeated], values[repeated + 1], equal_nan=True)
    if differ.any():
        conflict = pd.Timestamp(file_times[repeated[differ][0]])
        cure = "remove one"
        if clock := clock_that_repeats(file_times[repeated[differ]]):
            cure += f', or if the clock follows daylight saving, set timezone, like "{clock}"'
        elif may_be_clock_change(conflict):
            cure += ", or if the clock follows daylight saving, set timezone to its zone's name"
        raise InputError(f"{conflict} is there twice, with different values; {cure}")
    first = pd.Timestamp(file_times[repeated[0]])
    warn(Notice(f"{len(repeated):,} repeated rows are dropped, the first at {first}"))
    return np.delete(values, repeated)


def _average_by_time(
    start: pd.Timestamp,
    seconds: np.ndarray,
    values: np.ndarray,
    is_gap: np.ndarray,
    step_s: int,
    warn: Warn,
) -> EvenSteps:
    """Average unevenly spaced values over whole minutes. Before a gap, a value holds for a step."""
    after_gaps = np.flatnonzero(is_gap) + 1
    seconds = np.insert(seconds, after_gaps, seconds[after_gaps - 1] + step_s)
    values = np.insert(values, after_gaps, np.nan)
    minutes = max(round(step_s / 60), 1)
    step_s = minutes * 60
    warn(
        Notice(
            "the steps are uneven; each value holds until the next, "
            f"in means over {minutes} minutes"
        )
    )
    edges = np.append(seconds, seconds[-1] + step_s)
    starts = np.arange(max(edges[-1] // step_s, 1)) * step_s
    known_share = interval_means(np.isfinite(values).astype(float), edges, starts, step_s)
    known_share = np.where(known_share > 1e-6, known_share, np.nan)
    averages = interval_means(np.nan_to_num(values), edges, starts, step_s) / known_share
    return EvenSteps(start, step_s / 60, averages)


class ExpandedHours(NamedTuple):
    """Hourly values that were given for whole days or months."""

    start: pd.Timestamp
    period: Literal["day", "month"]
    values: np.ndarray


def expand_to_hours(
    values: np.ndarray, stamps: Stamps | None, first_day: str | None
) -> ExpandedHours | None:
    """Repeat daily or monthly values for each of their hours. None if the values are neither.

    Without stamps, 12 values are months, and 365 or 366 values are days, from `first_day` on.
    """
    if stamps is None:
        if len(values) not in (12, 365, 366):
            return None
        monthly = len(values) == 12
        if first_day and monthly and not first_day.endswith("-01"):
            raise InputError(
                "twelve values are read as months, so start must be a month's first day"
            )
        first = np.datetime64(first_day or ("2004-01-01" if len(values) == 366 else "2001-01-01"))
        periods = first.astype(_period_type(monthly)) + np.arange(len(values))
    elif len(values) < 2 or not stamps.dated or median_step(stamps.times) < 23 * HOUR:
        return None
    else:
        monthly = bool(median_step(stamps.times) >= 28 * DAY)
        periods = stamps.times.astype(_period_type(monthly))
    if len(np.unique(periods)) < len(periods):
        raise InputError(f"{pd.Series(periods).mode()[0]:%Y-%m-%d} is there twice; remove one")
    edges = np.arange(periods.min(), periods.max() + 2)
    hours = np.diff(edges.astype("datetime64[h]")).astype(int)
    if hours.sum() > MAX_ROWS:
        raise InputError(f"it spans {hours.sum():,} hours; the limit is {MAX_ROWS:,}")
    by_period = np.full(len(hours), np.nan)
    by_period[(periods - edges[0]).astype(int)] = values
    start = pd.Timestamp(edges[0])
    return ExpandedHours(start, "month" if monthly else "day", np.repeat(by_period, hours))


def _period_type(monthly: bool) -> str:
    return "datetime64[M]" if monthly else "datetime64[D]"
