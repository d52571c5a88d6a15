"""Recognise a counter, such as an energy meter's register, and turn its readings into amounts."""

import numpy as np
import pandas as pd

from ...errors import InputError, Notice
from ..files import Warn
from ..gaps import check_missing_share, gap_too_long
from ..steps import EvenSteps, nominal_step_seconds, rounded_start, spans_with_gaps

# The readings at which a counter may roll over: it runs out of decimal digits, or of bits.
_ROLLOVERS = np.sort(
    [
        *10.0 ** np.arange(2, 13),
        *(2.0**bits / 10**decimals for bits in (16, 24, 32) for decimals in range(4)),
    ]
)


def _dropouts_to_nan(readings: np.ndarray) -> np.ndarray:
    """Replace the zeros that a logger writes when it can't read the meter, which keeps counting."""
    positive = pd.Series(np.where(readings > 0, readings, np.nan))
    return np.where((readings == 0) & (positive.bfill() >= positive.ffill()), np.nan, readings)


def looks_cumulative(values: np.ndarray, is_amount: bool) -> bool:
    """Return whether values in time order never fall, except for a rare restart.

    Less evidence is needed if the unit `is_amount`, such as kWh.
    """
    first_changes = np.diff(values[:5000])  # a quick test, which rejects most long series
    if np.sum(first_changes < 0) > np.sum(first_changes > 0) / 4 + 24:
        return False
    values = _dropouts_to_nan(values)
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], -changes[changes < 0]
    if len(rises) < 3 or len(falls) > len(rises) / 12:
        return False
    typical_rise = np.median(rises)
    far_above_rises = np.median(values) > 100 * typical_rise
    is_ramp = np.mean(np.isclose(rises, typical_rise)) >= 0.8
    if not far_above_rises and len(rises) < 24:
        return False
    if not is_amount and (is_ramp or len(rises) < 24 or len(falls) > len(rises) / 200):
        return False
    is_restart = values[1:][changes < 0] < falls
    is_jitter = falls < typical_rise
    may_be_new_meter = far_above_rises and len(falls) < 3
    return bool(may_be_new_meter or (is_restart | is_jitter).all())


def _unwrap(readings: np.ndarray, warn: Warn) -> np.ndarray:
    """Return the total since the first reading, which never falls. No reading may be missing."""
    changes = np.diff(readings)
    if len(falls := np.flatnonzero(changes < 0)):
        rises = np.append(changes[changes > 0], 0)
        before, after, plausible_rise = readings[falls], readings[falls + 1], 2 * rises.max()
        rollover = _ROLLOVERS[np.searchsorted(_ROLLOVERS, before).clip(max=len(_ROLLOVERS) - 1)]
        rise_if_rolled_over = rollover - before + after
        neighbours = changes[falls - 1].clip(0) + changes[(falls + 1) % len(changes)].clip(0)
        is_jitter = (before - after < np.median(rises)) & (after > plausible_rise)
        rolled_over = (rise_if_rolled_over >= 0) & (rise_if_rolled_over <= plausible_rise)
        was_reset = (after > 0) & (after <= plausible_rise)
        changes[falls] = np.select(
            [is_jitter, rolled_over, was_reset],
            [changes[falls], rise_if_rolled_over, after],
            default=neighbours / 2,  # the meter was replaced
        )
        if not is_jitter.all():
            warn(
                Notice(
                    f"the counter starts again {np.sum(~is_jitter):,} times, first after "
                    f"{before[~is_jitter][0]:,.10g}"
                )
            )
    return np.maximum.accumulate(np.append(0, np.cumsum(changes)))


def amounts_per_step(
    times: np.ndarray, readings: np.ndarray, max_gap_hours: float, warn: Warn
) -> EvenSteps:
    """Return the counter's rise in each even step. Over a gap, the counter rises linearly."""
    order = np.argsort(times, kind="stable")
    times, readings = times[order], _dropouts_to_nan(readings[order])
    step_s, is_known = nominal_step_seconds(times), np.isfinite(readings)
    follows_gap = spans_with_gaps(np.diff(times).astype(int), step_s) | ~is_known[1:]
    gaps_so_far = np.append(0, np.cumsum(follows_gap))
    times, readings = times[is_known], readings[is_known]
    is_gap = np.diff(gaps_so_far[is_known]) > 0  # for each span between known readings
    if len(times) < 2 or times[0] == times[-1]:
        raise InputError("a counter needs at least two readings")

    spans_s = np.diff(times).astype(int)
    if (hours := (spans_s.max() - step_s) / 3600) > max_gap_hours:
        row = spans_s.argmax()
        first, end = pd.Timestamp(times[row]), pd.Timestamp(times[row + 1])
        share = hours * 3600 / (spans_s.sum() + step_s)
        raise gap_too_long(first, end, hours, max_gap_hours, share)
    if missing := int((np.round(spans_s[is_gap] / step_s) - 1).clip(0).sum()):
        first_gap = pd.Timestamp(times[is_gap.argmax()])
        check_missing_share(missing, round(spans_s.sum() / step_s) + 1, first_gap)
        warn(
            Notice(
                f"{missing:,} readings are missing in {is_gap.sum():,} places, "
                f"from {first_gap} on; what was counted over each place is spread evenly"
            )
        )
    if (spans_s[~is_gap] > 1.5 * step_s).any():
        warn(Notice("the steps are uneven; what was counted over each is spread evenly"))

    start = rounded_start(times[0], step_s)
    seconds = (times - start.to_datetime64()) / np.timedelta64(1, "s")
    edges = np.arange(max(int(seconds[-1] / step_s + 0.1), 1) + 1) * step_s
    totals = np.interp(edges, seconds, _unwrap(readings, warn))
    return EvenSteps(start, step_s / 60, np.diff(totals))
