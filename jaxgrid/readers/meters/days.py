"""Unroll a table that has a row for each day, and a column for each step of the day."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, Notice
from ..dates import is_time, parse_times_of_day
from ..files import Warn
from ..stamps import Stamps, time_columns
from ..table import Table
from ..units import without_unit
from ..zones import DAY, HOUR

_STEPS_PER_DAY = (1440, 288, 144, 96, 72, 48, 24)
_SUNDAY = 6
# A heading such as "Hour 7", "7-8" or "7.5 h".
_NUMBERED = re.compile(r"\D{0,20}?(\d{1,4}(?:[.,]\d+)?)(?:\s?-\s?\d+)?\s?h?", re.IGNORECASE)
# Words before a time of day, a spreadsheet's day zero, or the end of a span.
_AROUND_TIME = re.compile(r"^\D+(?=\d\d?:\d\d)|^1(899|900)\S+ |(?<=:\d\d) \d\d?:\d\d$")


class UnrolledDays(NamedTuple):
    values: np.ndarray
    stamps: Stamps
    first_column: int  # the index of the first step's column


class _StepColumns(NamedTuple):
    indices: list[int]  # with those of a 25th hour, if the table has any
    steps_per_day: int
    start_hour: float


def _number_in(heading: str) -> tuple[float, bool]:
    """Return the number in a heading or else NaN, and whether it is a time of day in hours."""
    text = _AROUND_TIME.sub("", without_unit(heading))
    if is_time(text):
        try:
            seconds = parse_times_of_day(pd.Series([text]), separate_column=True).seconds
        except InputError:
            return np.nan, False
        return seconds[0] / 3600, True
    match = _NUMBERED.fullmatch(text)
    return float(match[1].replace(",", ".")) if match else np.nan, False


def _step_columns(table: Table) -> _StepColumns | None:
    """Find the columns whose headings count through one day, if the table has such columns."""
    times = time_columns(table).values()
    columns = [
        i for i, kind in enumerate(table.kinds) if kind in ("number", "empty") and i not in times
    ]
    if not 24 <= len(columns) <= 1600:
        return None
    headings = {index: _number_in(table.names[index]) for index in columns}
    headings = {index: heading for index, heading in headings.items() if not np.isnan(heading[0])}
    steps = next((n for n in _STEPS_PER_DAY if len(headings) in (n, n + n // 24)), None)
    if steps is None:
        return None
    numbers, is_time_of_day = np.array(list(headings.values())[:steps]).T
    are_hours = np.allclose(np.diff(numbers) % 24, 24 / steps, atol=0.01)
    minutes_if_digits = numbers // 100 * 60 + numbers % 100  # such as 1330
    are_digits = np.allclose(np.diff(minutes_if_digits) % 1440, 1440 / steps)
    are_consecutive = (np.diff(numbers) == 1).all()
    if not (are_hours or are_digits or are_consecutive):
        return None
    # A first heading of one step after midnight marks the end of the step from midnight.
    first_hour = numbers[0] % 24
    starts_later = is_time_of_day.all() and first_hour > 1.01 * 24 / steps
    return _StepColumns(list(headings), steps, first_hour if starts_later else 0)


def unroll_days(table: Table, days: Stamps, warn: Warn) -> UnrolledDays | None:
    """Return one value and one stamp for each step, or None if the table has another layout."""
    if len(table.names) < 25 or not days.dated or not days.all_midnight:
        return None
    if (step_columns := _step_columns(table)) is None:
        return None
    columns, steps_per_day, start_hour = step_columns
    steps_per_hour = steps_per_day // 24
    order = np.argsort(days.times, kind="stable")
    grid = np.column_stack([table.numbers(index) for index in columns])[order]
    day_starts = days.times[order] + np.timedelta64(round(start_hour * 3600), "s")

    # When clocks change, a day has values for a 25th hour, or a Sunday's last hour is empty.
    extra_steps = len(columns) - np.isfinite(grid)[:, ::-1].argmax(axis=1) - steps_per_day
    on_sunday = pd.DatetimeIndex(day_starts).day_of_week == _SUNDAY
    is_change = (extra_steps == steps_per_hour) | ((extra_steps == -steps_per_hour) & on_sunday)
    extra_hours = np.where(is_change, np.sign(extra_steps), 0)
    changes = extra_hours[is_change]
    if len(changes) and np.diff(changes).all():  # long and short days alternate
        warn(
            Notice(
                "days of 23 or 25 hours are taken for daylight saving, which is moved back to "
                "standard time"
            )
        )
        starts_in_summer = int(changes[0] > 0)
        day_starts = day_starts + HOUR * (np.cumsum(extra_hours) - extra_hours - starts_in_summer)
    else:
        extra_hours = np.zeros_like(extra_hours)

    in_day = np.arange(len(columns)) < (steps_per_day + extra_hours * steps_per_hour)[:, None]
    times = day_starts[:, None] + DAY // steps_per_day * np.arange(len(columns))
    named_zone = days.named_zone
    if named_zone and extra_hours.any():  # the times are in standard time already
        named_zone = named_zone._replace(has_summer_time=False)
    stamps = replace(
        days,
        times=times[in_day],
        offset_hours=None if isinstance(days.offset_hours, np.ndarray) else days.offset_hours,
        ending=False,
        named_zone=named_zone,
        summer_time=bool(extra_hours.any()),
    )
    return UnrolledDays(grid[in_day], stamps, columns[0])
