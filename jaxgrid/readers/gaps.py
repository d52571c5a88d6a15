"""Find the missing values of a series, and fill short gaps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from ..scenario.inputs import MAX_GAP_HOURS, MAX_RIVER_GAP_HOURS
from .files import Warn

MAX_MISSING_SHARE = 0.2
# The numbers that loggers and weather services write in place of a missing value.
_NEGATIVE_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9900, -9999, -9999.9, -99999)
_POSITIVE_MARKERS = (999, 999.9, 9999, 9999.9, 99999, 999999)
_MAX_INTERPOLATED_MINUTES = 120


class GapLimits(NamedTuple):
    """How much of a series may be filled, whatever the key `max_gap_hours` says."""

    hours: float = MAX_GAP_HOURS
    share: float = MAX_MISSING_SHARE


USUAL_LIMITS = GapLimits()
RIVER_LIMITS = GapLimits(MAX_RIVER_GAP_HOURS, 0.5)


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


def how_to_accept(hours: float, missing_share: float, limits: GapLimits) -> str:
    """Return the advice by which a gap gets filled, or "" if no key would have it filled."""
    if hours > limits.hours or missing_share > limits.share:
        return ""
    return f", or raise max_gap_hours to {np.ceil(hours):g}"


def gap_too_long(
    start: pd.Timestamp | str,
    end: pd.Timestamp | str,
    hours: float,
    max_gap_hours: float,
    missing_share: float,
    can_cut: bool = True,
    limits: GapLimits = USUAL_LIMITS,
) -> InputError:
    """Return the error for a gap. With `can_cut`, the rows on one side of it would be enough."""
    cut = ", or keep only the rows on one side of it" if can_cut else ""
    cure = how_to_accept(hours, missing_share, limits) or cut
    return InputError(
        f"a gap of {hours:,.4g} hours: values are missing (NaN) from {start} to {end}. "
        f"Gaps of up to {max_gap_hours:g} hours are filled; fill this one{cure}"
    )


def check_missing_share(
    missing: int, total: int, first_missing: pd.Timestamp | str, limits: GapLimits = USUAL_LIMITS
) -> None:
    if missing > limits.share * total:
        raise InputError(
            f"{missing:,} of {total:,} values are missing (NaN), from {first_missing} on; "
            f"at most {limits.share:.0%} are filled"
        )


def runs(is_true: np.ndarray) -> np.ndarray:
    """Return the first row and the end of each run of true values, as [runs, 2]."""
    return np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' if number > 1 else ''}"


def fill_gaps(
    values: np.ndarray,
    start: pd.Timestamp | None,
    step_minutes: float,
    max_gap_hours: float,
    warn: Warn,
    limits: GapLimits = USUAL_LIMITS,
) -> np.ndarray:
    """Replace each NaN, or refuse the series if it lacks too much.

    A gap of up to two hours is interpolated linearly. A longer one takes the mean of the same times
    on the day before and the day after. A gap of over a month, which only a river may have, takes
    the lower of the values at its ends. Messages give times if there is a `start`, and else rows.
    """
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values

    def label(row: int) -> pd.Timestamp | str:
        if start is None:
            return f"value {row + 1}"
        return start + pd.Timedelta(minutes=row * step_minutes)

    gap_starts, gap_ends = runs(is_missing).T
    gap_rows = gap_ends - gap_starts
    longest = int(np.argmax(gap_rows))
    if (hours := gap_rows[longest] * step_minutes / 60) > max_gap_hours:
        first, end = label(gap_starts[longest]), label(gap_ends[longest])
        share, can_cut = is_missing.mean(), start is not None
        raise gap_too_long(first, end, hours, max_gap_hours, share, can_cut, limits)
    check_missing_share(is_missing.sum(), len(values), label(gap_starts[0]), limits)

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
            f"the longest of {hours:,.4g} h from {label(gap_starts[longest])}"
        )
    )
    if (is_season := gap_rows * step_minutes / 60 > MAX_GAP_HOURS).any():
        # A straight line would rise all winter towards the flood of the thaw. A gap at one end of
        # the record is taken to go on at the other end.
        known = np.flatnonzero(~is_missing)
        for first_row, end_row in runs(is_missing)[is_season]:
            after = np.searchsorted(known, end_row)
            filled[first_row:end_row] = values[known.take([after - 1, after], mode="wrap")].min()
        warn(
            Notice(
                "a gap of over a month takes the lower of the flows at its two ends, but a river "
                "under ice or in a dry season may carry less",
                "if you have estimates of those flows, write them into the file",
            )
        )
    return filled
