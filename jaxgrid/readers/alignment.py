"""Align a series with the load by date and time of day, even if their years differ."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import Notice
from .files import Warn
from .series import Series
from .zones import DAY

DAY_MINUTES = 1440.0
_YEAR_MINUTES = 365 * DAY_MINUTES
_MINUTE = pd.Timedelta(minutes=1)

Substep = tuple[int, int]
"""One of several equal parts of each of the load's steps: its index, and the number of parts."""
WHOLE_STEP: Substep = (0, 1)


class Aligned(NamedTuple):
    values: np.ndarray  # one for each of the load's steps
    years: list[int]  # the years of the series from which they come


def minute_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((times - times.normalize()) / _MINUTE)


def substep_means(
    series: Series, start_minutes: np.ndarray, step_minutes: float, substep: Substep
) -> np.ndarray:
    """Average a series over one part of each step that begins `start_minutes` after its start."""
    index, count = substep
    minutes = step_minutes / count
    return series.means(start_minutes + index * minutes, minutes)


def align_by_date(series: Series, load: Series, substep: Substep, warn: Warn) -> Aligned | None:
    """Give each of the load's steps the series' value at the same date and time of day.

    The value is from the load's year if the series covers that, and else from its latest year. In
    another year, a weekly series gives the nearest day with the same weekday. The result is None if
    the series lacks some of the load's dates.
    """
    repeats = _load_steps_per_step(series, load)
    step_minutes = series.step_minutes if repeats > 1 else load.step_minutes
    step_count = -(-len(load.values) // repeats)  # rounded up
    times = pd.date_range(load.start, periods=step_count, freq=pd.Timedelta(minutes=step_minutes))
    day_of_step, days = pd.factorize(times.normalize())
    minutes = minute_of_day(times)
    # The load may cover only a part of its first and its last day.
    first_steps = np.flatnonzero(np.diff(day_of_step, prepend=-1))
    last_steps = np.append(first_steps[1:], step_count) - 1
    first_minute, end_minute = minutes[first_steps], minutes[last_steps] + step_minutes

    # These arrays have a row for each year of the series, and a column for each day of the load.
    length_minutes = series.hours * 60
    years = np.arange(series.start.year, (series.start + length_minutes * _MINUTE).year + 1)
    dates = _same_dates_in(years, days)
    midnights = (dates - series.start.to_datetime64()) / np.timedelta64(1, "m")
    # A change of zone moves a few hours of a whole year past its end. They wrap around.
    wraps = length_minutes >= _YEAR_MINUTES - 1e-6
    slack = DAY_MINUTES - 1 if wraps else 1e-6
    covered = (midnights + first_minute >= -slack) & (
        midnights + end_minute <= length_minutes + slack
    )
    if not wraps and not covered.any(axis=0).all():
        return None

    year_of_day = _choose_years(years[:, None] - np.asarray(days.year), covered, series.whole_years)
    chosen = year_of_day, np.arange(len(days))
    midnight = midnights[chosen]
    if series.weekly and series.has_weekdays and load.has_weekdays:
        moves = _days_to_same_weekday(
            days.to_numpy("datetime64[D]"),
            dates[chosen],
            days_before=(midnight + first_minute) / DAY_MINUTES,
            days_after=(length_minutes - midnight - end_minute) / DAY_MINUTES,
        )
        if unmatched := np.isnan(moves).sum():
            warn(
                Notice(
                    f"it is too short to have the weekdays of {unmatched} of the load's days, "
                    "so those take the values of their dates"
                )
            )
        midnight = midnight + DAY_MINUTES * np.nan_to_num(moves)

    starts = midnight[day_of_step] + minutes
    if wraps:
        series, starts = _wrap_around(series, starts)
    values = substep_means(series, starts, load.step_minutes, substep)
    if repeats > 1:
        values = np.repeat(values, repeats)[: len(load.values)]
    # A year that supplies only a few days is not worth naming.
    used_years, day_counts = np.unique(years[year_of_day], return_counts=True)
    return Aligned(values, used_years[day_counts >= min(5, day_counts.max())].tolist())


def _load_steps_per_step(series: Series, load: Series) -> int:
    """Return how many whole steps of the load each step of the series holds, or else 1.

    Such steps share their value, so it is looked up only once.
    """
    ratio = series.step_minutes / load.step_minutes
    step = f"{round(series.step_minutes * 60)}s"
    in_phase = all(start.floor(step) == start for start in (series.start, load.start))
    if in_phase and ratio > 1 and float(ratio).is_integer() and 60 % series.step_minutes == 0:
        return int(ratio)
    return 1


def _same_dates_in(years: np.ndarray, days: pd.DatetimeIndex) -> np.ndarray:
    """Return the date of each day in each year. 29 February is the 28th where a year lacks it."""
    months = ((years[:, None] - 1970) * 12 + np.asarray(days.month) - 1).astype("datetime64[M]")
    month_starts = months.astype("datetime64[D]")
    next_starts = (months + np.timedelta64(1, "M")).astype("datetime64[D]")
    return np.minimum(month_starts + np.asarray(days.day) * DAY, next_starts) - DAY


def _choose_years(year_shifts: np.ndarray, covered: np.ndarray, whole_years: int) -> np.ndarray:
    """Return, for each day of the load, the index of the series' year that supplies it.

    Args:
        year_shifts: The series' year minus the load's, by year and day.
        covered: Whether the series has the day in that year, by year and day.
        whole_years: The series' length.
    """
    # Of the shifts that cover about the most days, take 0 if possible, and else the latest.
    shifts, day_counts = np.unique(year_shifts[covered], return_counts=True)
    good_shifts = shifts[day_counts >= day_counts.max() - 3]
    best_shift = 0 if 0 in good_shifts else good_shifts[-1]
    # The other days cycle through the series' years, or else take the nearest year.
    distance = year_shifts - best_shift
    cost = np.where(distance % max(whole_years, 1), 1000, 0) + np.abs(distance)
    return np.where(covered, cost, 10_000 + cost).argmin(axis=0)


def _days_to_same_weekday(
    wanted: np.ndarray, dates: np.ndarray, days_before: np.ndarray, days_after: np.ndarray
) -> np.ndarray:
    """Return the days from each of `dates` to the nearest date with the weekday of `wanted`.

    The series reaches `days_before` and `days_after` around each date. The result is NaN where
    that is too little.
    """
    nearest = ((wanted - dates) / DAY + 3) % 7 - 3
    moves = np.where(nearest == 0, 0, np.nan)
    for days in (nearest, nearest - 7 * np.sign(nearest)):
        fits = (days >= -days_before - 1e-9) & (days <= days_after + 1e-9)
        moves = np.where(np.isnan(moves) & fits, days, moves)
    return moves


def _wrap_around(series: Series, start_minutes: np.ndarray) -> tuple[Series, np.ndarray]:
    """Move the starts that lie outside a series of a year or more into it, by whole years.

    The returned series has some more values, for a step that crosses its end.
    """
    length = series.hours * 60
    period = length if length <= _YEAR_MINUTES + DAY_MINUTES else _YEAR_MINUTES
    starts = np.where(start_minutes < -1e-6, start_minutes % period, start_minutes)
    starts -= period * np.maximum(np.floor((starts - length) / period + 1e-12) + 1, 0)
    last_period = series.values[len(series.values) - round(period / series.step_minutes) :]
    extra = last_period[:61]  # a step of the load holds at most 60 steps of the series
    return replace(series, values=np.append(series.values, extra)), starts
