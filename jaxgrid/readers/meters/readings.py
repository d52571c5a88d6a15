"""A counter's readings as the amount in each step."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ..clock import Warn
from ..gaps import check_missing_share, even_step, lacking_rows, too_long

_ENDS = np.sort(
    [*10.0 ** np.arange(2, 13), *(2.0**n / 10**k for n in (16, 24, 32) for k in range(4))]
)


def _without_dropouts(values: np.ndarray) -> np.ndarray:
    """A logger writes 0 where it couldn't read the meter, which then goes on from where it was."""
    known = pd.Series(np.where(values > 0, values, np.nan))
    return np.where((values == 0) & (known.bfill() >= known.ffill()), np.nan, values)


def counts_up(values: np.ndarray, is_amount: bool) -> bool:
    """Whether they only rise or rest, but for a rare start from the bottom. In time's order."""
    first = np.diff(values[:5000])
    if np.sum(first < 0) > np.sum(first > 0) / 4 + 24:  # which spares a long record the rest
        return False
    values = _without_dropouts(values)
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = changes[changes > 0], changes[changes < 0]
    if len(rises) < 3 or len(falls) > len(rises) / 12:
        return False
    high = np.nanmedian(values) > 100 * np.median(rises)
    uneven = np.mean(np.isclose(rises, np.median(rises))) < 0.8  # as a ramp isn't
    if not (high or len(rises) >= 24) or not (uneven or is_amount):
        return False
    after = values[np.isfinite(values)][1:][changes < 0]
    restarts = (after < -falls) | (-falls < np.median(rises)) | (high and len(falls) < 3)
    return bool(
        restarts.all() and (is_amount or (len(rises) >= 24 and len(falls) <= len(rises) / 200))
    )


def _unwrapped(values: np.ndarray, warn: Warn) -> np.ndarray:
    """From 0, and never falling. None of them is missing."""
    changes = np.diff(values)
    if len(falls := np.flatnonzero(changes < 0)):
        rises = np.append(changes[changes > 0], 0)
        before, after, most = values[falls], values[falls + 1], 2 * rises.max()
        wrapped = _ENDS[np.searchsorted(_ENDS, before).clip(max=len(_ENDS) - 1)] - before + after
        beside = (changes[falls - 1].clip(0) + changes[(falls + 1) % len(changes)].clip(0)) / 2
        jitter = (before - after < np.median(rises)) & (after > most)
        # Past the end of its digits; else from 0; else as much as in the steps beside.
        options = [jitter, (wrapped >= 0) & (wrapped <= most), (after > 0) & (after <= most)]
        changes[falls] = np.select(options, [changes[falls], wrapped, after], beside)
        if not jitter.all():
            warn(
                f"the counter starts again {np.sum(~jitter):,} times, first after "
                f"{before[~jitter][0]:,.10g}"
            )
    return np.maximum.accumulate(np.append(0, np.cumsum(changes)))


def amounts(
    times: np.ndarray, values: np.ndarray, most_hours: float, warn: Warn
) -> tuple[pd.Timestamp, float, np.ndarray]:
    """As `gaps.on_even_steps` gives them. Over a gap, the counter rises evenly."""
    order = np.argsort(times, kind="stable")
    times, values = times[order], _without_dropouts(values[order])
    step, known = even_step(times), np.isfinite(values)
    lost = np.append(0, np.cumsum(lacking_rows(np.diff(times).astype(int), step) | ~known[1:]))
    times, values, gaps = times[known], values[known], np.diff(lost[known]) > 0
    if len(times) < 2 or times[0] == times[-1]:
        raise InputError("a counter needs at least two readings")
    spans = np.diff(times).astype(int)
    if (hours := (spans.max() - step) / 3600) > most_hours:
        first, end = map(pd.Timestamp, times[spans.argmax() :][:2])
        raise too_long(first, end, hours, most_hours)
    if missing := int((np.round(spans[gaps] / step) - 1).clip(0).sum()):
        first = pd.Timestamp(times[gaps.argmax()])
        check_missing_share(missing, round(spans.sum() / step) + 1, first)
        warn(
            f"{missing:,} readings are missing in {gaps.sum():,} places, from {first} on; "
            "what was counted over each place is spread evenly"
        )
    if (spans[~gaps] > 1.5 * step).any():
        warn("the steps are uneven; what was counted over each is spread evenly")
    start = pd.Timestamp(times[0]).round("min" if step >= 60 else "s")
    seconds = (times - start.to_datetime64()) / np.timedelta64(1, "s")
    edges = np.arange(max(int(seconds[-1] / step + 0.1), 1) + 1) * step
    return start, step / 60, np.diff(np.interp(edges, seconds, _unwrapped(values, warn)))
