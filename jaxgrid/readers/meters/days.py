"""Tables with a row for each day, and a column for each of its steps."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..clock import DAY, HOUR, Warn
from ..dates import is_time, parse_clock
from ..stamps import Stamps, time_columns
from ..table import Table
from ..units import without_unit

_STEPS_A_DAY = (1440, 288, 144, 96, 72, 48, 24)
_NUMBERED = re.compile(r"\D{0,20}?(\d{1,4}(?:[.,]\d+)?)(?:\s?-\s?\d+)?\s?h?", re.IGNORECASE)


class Days(NamedTuple):
    values: np.ndarray
    stamps: Stamps
    first_place: int


def _label(heading: str) -> tuple[float, bool]:
    """The number in a heading, and whether that is a time of day in hours."""
    plain = re.sub(
        r"^\D+(?=\d\d?:\d\d)|^1(899|900)\S+ |(?<=:\d\d) \d\d?:\d\d$", "", without_unit(heading)
    )
    if is_time(plain):
        try:
            return parse_clock(pd.Series([plain]), alone=True).seconds[0] / 3600, True
        except InputError:
            return np.nan, False
    found = _NUMBERED.fullmatch(plain)
    return float(found[1].replace(",", ".")) if found else np.nan, False


def _steps(table: Table) -> tuple[list[int], int, float] | None:
    """The columns whose headings count through a day, the steps in one, and its first hour."""
    timing = time_columns(table).values()
    places = [p for p, kind in enumerate(table.kinds) if kind in ("number", "") and p not in timing]
    if not 24 <= len(places) <= 1600:
        return None
    labels = {p: own for p in places if not np.isnan((own := _label(table.names[p]))[0])}
    count = next((n for n in _STEPS_A_DAY if len(labels) in (n, n + n // 24)), None)
    if count is None:
        return None
    numbers, clocks = np.array(list(labels.values())[:count]).T
    gaps = np.diff(numbers)
    in_hours = np.allclose(gaps % 24, 24 / count, atol=0.01)
    in_digits = np.allclose(np.diff(numbers // 100 * 60 + numbers % 100) % 1440, 1440 / count)
    if not (in_hours or in_digits or (gaps == 1).all()):
        return None
    begins = numbers[0] % 24 if clocks.all() and numbers[0] % 24 > 1.01 * 24 / count else 0
    return list(labels), count, begins


def unrolled(table: Table, days: Stamps, warn: Warn) -> Days | None:
    if (
        len(table.names) < 25
        or not days.dated
        or (days.times != days.times.astype("datetime64[D]")).any()
    ):
        return None
    if (found := _steps(table)) is None:
        return None
    places, count, begins = found
    order, step = np.argsort(days.times, kind="stable"), DAY // count
    grid = np.column_stack([table.numbers(place) for place in places])[order]
    starts = days.times[order] + np.timedelta64(round(begins * 3600), "s")
    # Where clocks change, a day has an hour's columns more, or its last hour's are empty.
    lengths = grid.shape[1] - np.isfinite(grid)[:, ::-1].argmax(axis=1)
    shifts = np.where(np.abs(lengths - count) == count // 24, np.sign(lengths - count), 0)
    shifts *= np.isin(pd.DatetimeIndex(starts).day_of_week, (6,)) | (shifts > 0)
    changes = shifts[shifts != 0]
    if len(changes) and np.diff(changes).all():
        warn(
            "days of 23 or 25 hours are taken for daylight saving, which is moved back to "
            "standard time"
        )
        starts = starts + HOUR * (np.cumsum(shifts) - shifts - (changes[0] > 0))
    else:
        shifts = shifts * 0
    held = np.arange(grid.shape[1]) < (count + shifts * (count // 24))[:, None]
    times = starts[:, None] + step * np.arange(grid.shape[1])
    offsets = None if isinstance(days.offset_hours, np.ndarray) else days.offset_hours
    stamps = replace(days, times=times[held], offset_hours=offsets, ending=False)
    return Days(grid[held], replace(stamps, summer_time=bool(shifts.any())), places[0])
