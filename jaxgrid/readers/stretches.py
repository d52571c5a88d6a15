"""Choose the part of a long record that a study uses, so that a gap elsewhere does no harm."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import Notice
from .files import Warn
from .gaps import GapLimits, gap_too_long, how_to_accept, runs

_YEAR = pd.Timedelta(days=365)
_ZONES = pd.Timedelta(hours=14)  # the most by which a record's clock differs from the load's


class Period(NamedTuple):
    """The time for which a study needs its series, which is that of the load."""

    start: pd.Timestamp
    length: pd.Timedelta
    has_real_year: bool
    all_years: bool = False
    """The study draws its years from as many as the series has."""

    def is_within(self, start: pd.Timestamp, end: pd.Timestamp) -> bool:
        """Return whether the time from `start` to `end` has the period's dates, in any year."""
        starts = (
            self.start + pd.DateOffset(years=year - self.start.year)
            for year in (start.year - 1, start.year, start.year + 1)
        )
        if end - start < min(self.length, _YEAR):
            return False
        latest = end + _ZONES - self.length
        return end - start >= _YEAR or any(start - _ZONES <= time <= latest for time in starts)


def usable_stretch(
    values: np.ndarray,
    start: pd.Timestamp,
    step_minutes: float,
    max_gap_hours: float,
    period: Period,
    warn: Warn,
    limits: GapLimits,
) -> slice:
    """Return the rows between two gaps that are too long to fill, from which `period` is taken.

    Those are the rows around the period itself. If the record lacks the period, they are the latest
    that can stand for it. A long gap within the period is refused, and so is a record in which no
    stretch will do.
    """
    gaps = runs(np.isnan(values))
    gaps = gaps[(gaps[:, 1] - gaps[:, 0]) * step_minutes / 60 > max_gap_hours]
    if not len(gaps):
        return slice(0, len(values))

    def time(row: int) -> pd.Timestamp:
        return start + pd.Timedelta(minutes=row * step_minutes)

    def hours_of(rows: np.ndarray) -> float:
        return (rows[1] - rows[0]) * step_minutes / 60

    def overlap(rows: np.ndarray) -> pd.Timedelta:
        if period.all_years or not period.has_real_year:
            return pd.Timedelta(0)
        first, end = max(time(rows[0]), period.start), period.start + period.length
        return max(min(time(rows[1]), end) - first, pd.Timedelta(0))

    def merit(rows: np.ndarray) -> tuple[pd.Timedelta, int, int]:
        years = (time(rows[1]) - time(rows[0])) // _YEAR
        needed_years = years if period.all_years else period.length // _YEAR
        return overlap(rows), min(years, needed_years), rows[0]

    stretches = np.concatenate([[0], gaps.ravel(), [len(values)]]).reshape(-1, 2)
    usable = [rows for rows in stretches if period.is_within(time(rows[0]), time(rows[1]))]
    in_period = [rows for rows in gaps if overlap(rows)]
    # Empty rows before the first value or after the last only show where the record ends.
    if not usable or any(rows[0] > 0 and rows[1] < len(values) for rows in in_period):
        fillable = [rows for rows in gaps if hours_of(rows) <= limits.hours]
        first, end = gap = max(in_period or fillable or gaps, key=hours_of)
        share = (end - first) / len(values)
        raise gap_too_long(
            time(first), time(end), hours_of(gap), max_gap_hours, share, bool(usable), limits
        )
    first, end = best = max(usable, key=merit)
    if overlap(best) < max(period.length - _ZONES, period.length / 2):
        cure = how_to_accept(max(map(hours_of, gaps)), np.isnan(values).mean(), limits)
        warn(
            Notice(
                f"only its part from {time(first):%Y-%m-%d} to {time(end - 1):%Y-%m-%d} is used, "
                f"as the rest is cut off by gaps of over {max_gap_hours:g} hours",
                f"to use all of it, fill those{cure}",
            )
        )
    return slice(first, end)
