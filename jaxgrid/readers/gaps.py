"""Find the missing values of a series, and fill short gaps."""

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from ..scenario.inputs import MAX_GAP_HOURS
from .files import Warn

MAX_MISSING_SHARE = 0.2
# The numbers that loggers and weather services write in place of a missing value.
_NEGATIVE_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9900, -9999, -9999.9, -99999)
_POSITIVE_MARKERS = (999, 999.9, 9999, 9999.9, 99999, 999999)
_MAX_INTERPOLATED_MINUTES = 120


def interval_means(
    values: np.ndarray, edges: np.ndarray, starts: np.ndarray, length: float
) -> np.ndarray:
    """Average a step function over intervals, which conserves energy.

    Args:
        values: The function's values. Each holds from one edge to the next.
        edges: The times at which the values change, with one more entry than `values`.
        starts: The start of each interval, in the unit of `edges`.
        length: The length of every interval, in the same unit.
    """
    first = np.searchsorted(edges, starts + 1e-6, "right").clip(1, len(values)) - 1
    if (starts + length <= edges[first + 1] + 1e-6).all():  # no interval spans two values
        return values[first]
    area = np.append(0, np.cumsum(values * np.diff(edges)))
    return (np.interp(starts + length, edges, area) - np.interp(starts, edges, area)) / length


def markers_to_nan(values: np.ndarray) -> np.ndarray:
    """Replace each marker of a missing value, such as -999, with NaN.

    A number such as 9999 is a marker only if it is over three times as large as all other values.
    """
    is_high_marker = np.isin(values, _POSITIVE_MARKERS)
    largest_other = np.nanmax(values[~is_high_marker], initial=0)
    is_high_marker &= (values > 3 * largest_other) & (largest_other > 0)
    return np.where(np.isin(values, _NEGATIVE_MARKERS) | is_high_marker, np.nan, values)


def price_markers_to_nan(prices: np.ndarray, warn: Warn) -> np.ndarray:
    """Do as `markers_to_nan`, but keep a price such as -99 if other prices reach a third of it."""
    cleaned = markers_to_nan(prices)
    is_real = np.isin(prices, _NEGATIVE_MARKERS) & (prices >= 3 * np.nanmin(cleaned, initial=0))
    if is_real.any():
        warn(
            Notice(
                f"{prices[is_real][0]:g} is taken for a real price",
                "if it marks a missing value, empty those cells",
            )
        )
    return np.where(is_real, prices, cleaned)


def gap_too_long(
    start: pd.Timestamp | str, end: pd.Timestamp | str, hours: float, max_gap_hours: float
) -> InputError:
    can_raise = hours <= MAX_GAP_HOURS
    cure = "raise max_gap_hours" if can_raise else "keep only the rows on one side of it"
    return InputError(
        f"a gap of {hours:,.4g} hours: values are missing (NaN) from {start} to {end}. "
        f"Gaps of up to {max_gap_hours:g} hours are filled; fill this one, or {cure}"
    )


def check_missing_share(missing: int, total: int, first_missing: pd.Timestamp | str) -> None:
    if missing > MAX_MISSING_SHARE * total:
        raise InputError(
            f"{missing:,} of {total:,} values are missing (NaN), from {first_missing} on; "
            f"at most {MAX_MISSING_SHARE:.0%} are filled"
        )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' if number > 1 else ''}"


def fill_gaps(
    values: np.ndarray,
    start: pd.Timestamp | None,
    step_minutes: float,
    max_gap_hours: float,
    warn: Warn,
) -> np.ndarray:
    """Replace each NaN, or refuse the series if it lacks too much.

    A gap of up to two hours is interpolated linearly. A longer one takes the mean of the same times
    on the day before and the day after. Messages give times if there is a `start`, and else rows.
    """
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values

    def label(row: int) -> pd.Timestamp | str:
        if start is None:
            return f"value {row + 1}"
        return start + pd.Timedelta(minutes=row * step_minutes)

    edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
    gap_starts, gap_ends = edges.reshape(-1, 2).T
    gap_rows = gap_ends - gap_starts
    longest = int(np.argmax(gap_rows))
    if (hours := gap_rows[longest] * step_minutes / 60) > max_gap_hours:
        raise gap_too_long(
            label(gap_starts[longest]), label(gap_ends[longest]), hours, max_gap_hours
        )
    check_missing_share(is_missing.sum(), len(values), label(gap_starts[0]))

    missing = np.flatnonzero(is_missing)
    filled = values.copy()
    filled[missing] = np.interp(missing, np.flatnonzero(~is_missing), values[~is_missing])
    in_long_gap = missing[np.repeat(gap_rows, gap_rows) * step_minutes > _MAX_INTERPOLATED_MINUTES]
    rows_per_day = round(1440 / step_minutes)
    padded = np.pad(values, rows_per_day, constant_values=np.nan)
    day_before, day_after = padded[in_long_gap], padded[in_long_gap + 2 * rows_per_day]
    nearby = pd.DataFrame({"before": day_before, "after": day_after}).mean(axis=1)  # skips NaN
    filled[in_long_gap] = np.where(nearby.notna(), nearby, filled[in_long_gap])
    warn(
        Notice(
            f"filled {_count(len(missing), 'missing value')} in {_count(len(gap_rows), 'gap')}, "
            f"the longest of {hours:.3g} h from {label(gap_starts[longest])}"
        )
    )
    return filled
