"""Put the readings of one Green Button register on even steps.

`readings` has a row for each reading, with the columns of `espi.Block.readings`: its start, its
seconds, its value, and whether that is doubtful.
"""

import numpy as np
import pandas as pd

from ...errors import InputError, Notice
from ..files import MAX_ROWS, Warn
from .espi import AS_CSV

_LONGEST_STEP_S = 3600
LONGEST_READING_S = 7200  # some files have one of two hours where the clocks change


def _conflicts(readings: np.ndarray) -> np.ndarray:
    """Return the starts of the readings for whose time there is another value."""
    distinct = pd.DataFrame(readings[:, :3]).dropna().drop_duplicates()
    return distinct[0][distinct.duplicated([0, 1])].to_numpy()


def are_two_series(readings: np.ndarray) -> bool:
    """Return whether too many times have two values for those to be corrections."""
    return len(_conflicts(readings)) > max(len(readings) / 20, 1)


def counter_rises(readings: np.ndarray) -> np.ndarray:
    """Turn a counter's readings into amounts. Values that often fall are amounts already."""
    known = readings[~np.isnan(readings[:, 2])]
    ends, rows = np.unique(known[:, 0] + known[:, 1], return_index=True)
    rises = np.diff(known[rows, 2])
    if not len(rises) or np.mean(rises < 0) > 0.05 or not rises.any():
        return readings
    rises[rises < 0] = np.nan  # the counter ran out of digits, or was replaced
    return np.column_stack([ends[:-1], np.diff(ends), rises, known[rows[1:], 3]])


def _utc(second: float) -> str:
    return f"{pd.Timestamp(second, unit='s'):%Y-%m-%d %H:%M} UTC"


def usable_readings(readings: np.ndarray, warn: Warn) -> np.ndarray:
    """Return the readings that are short enough for a time series."""
    seconds = readings[:, 1]
    if not ((seconds >= 1) & (seconds <= _LONGEST_STEP_S)).any():
        raise InputError(
            f"its readings last {np.median(seconds) / 3600:.4g} hours, and a step is at most one; "
            "download the readings by the hour or by 15 minutes. If there are none, give "
            "load.synthetic = { yearly_kwh = ... } in place of load.power"
        )
    is_usable = (seconds >= 1) & (seconds <= LONGEST_READING_S)
    if len(odd := readings[~is_usable]):
        cause = f"{len(odd):,} readings last no time or over two hours, and are left out"
        warn(Notice(f"{cause}, the first at {_utc(odd[0, 0])}"))
    readings = readings[is_usable]
    if are_two_series(readings):
        raise InputError(f"many times have two readings, and no link tells them apart; {AS_CSV}")
    if len(twice := _conflicts(readings)):
        cause = f"{len(twice):,} times have two readings, the first at {_utc(twice.min())}"
        warn(Notice(f"{cause}; the later in the file is used"))
    if doubtful := int(readings[:, 3].sum()):
        warn(Notice(f"{doubtful:,} readings are marked as estimated or questionable, and are used"))
    return readings


def on_steps(readings: np.ndarray, is_amount: bool) -> tuple[np.ndarray, int, np.ndarray]:
    """Return the start of each step, the step in seconds, and its value, with NaN in gaps.

    The step is the longest that divides all readings. Where readings overlap, the shorter is used.
    """
    tick_s = 60 if readings[:, 1].min() >= 59 else 1  # a reading may end a second before the next
    starts, seconds = (np.round(readings[:, :2].T / tick_s) * tick_s).astype(np.int64)
    first = starts.min()
    step_s = int(np.gcd.reduce([*np.unique(seconds), *np.unique(starts - first)]))
    slots, lengths = (starts - first) // step_s, seconds // step_s
    if (count := max((slots + lengths).max(), lengths.sum())) > MAX_ROWS:
        raise InputError(f"it spans {count:,} steps; the limit is {MAX_ROWS:,}")
    values = readings[:, 2] / (lengths if is_amount else 1)
    even = np.full((slots + lengths).max(), np.nan)
    for length in np.unique(lengths)[::-1]:
        rows = np.flatnonzero((lengths == length) & ~np.isnan(values))[::-1]
        rows = rows[np.unique(slots[rows], return_index=True)[1]]  # the last copy of each
        even[slots[rows, None] + np.arange(length)] = values[rows, None]
    return first + np.arange(len(even)) * step_s, step_s, even
