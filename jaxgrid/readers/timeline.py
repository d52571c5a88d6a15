"""Put every series on the load's steps."""

import numpy as np
import pandas as pd

from ..errors import InputError
from .series import Series


def _means(values: np.ndarray, step: float, starts: np.ndarray, length: float) -> np.ndarray:
    """Means over `length` from each of `starts`, of values that each hold for `step`."""
    places = starts / step
    first = np.floor(places + 1e-9)
    if (places + length / step <= first + 1 + 1e-9).all():  # no step straddles two values
        return values[first.astype(int)]
    edges, area = np.arange(len(values) + 1) * step, np.append(0, np.cumsum(values)) * step
    return (np.interp(starts + length, edges, area) - np.interp(starts, edges, area)) / length


def align(series: Series, load: Series) -> np.ndarray:
    """`series` at the load's step, with its energy kept. Both must cover the same time."""
    if not np.isclose(series.hours, load.hours, rtol=1e-9, atol=0):
        raise InputError(
            f"length mismatch: {len(series.values):,} rows of {series.step_minutes:g} minutes, "
            f"but the load has {len(load.values):,} rows of {load.step_minutes:g} minutes; "
            "they must cover the same time"
        )
    if series.start is not None and load.start is not None:
        start = series.start
        if start.tz is not None and load.start.tz is not None:
            start = start.tz_convert(load.start.tz)
        if f"{start:%m%d%H%M}" != f"{load.start:%m%d%H%M}":
            raise InputError(
                f"it starts at {series.start}, but the load at {load.start}; "
                "they must start on the same day of the year, at the same time"
            )
    starts = np.arange(len(load.values)) * load.step_minutes
    return _means(series.values, series.step_minutes, starts, load.step_minutes)


def _minute_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((times - times.normalize()) / pd.Timedelta(minutes=1))


def lay_day(series: Series, load: Series) -> np.ndarray:
    """One day's values on each of the load's days."""
    if not np.isclose(series.hours, 24):
        raise InputError(f"a daily series must cover 24 hours, not {series.hours:g}")
    starts = (_minute_of_day(load.times) - _minute_of_day(series.times)[0]) % 1440
    return _means(np.tile(series.values, 2), series.step_minutes, starts, load.step_minutes)


def lay_typical_year(series: Series, load: Series) -> np.ndarray:
    """A typical year's values on the load's own dates; 29 February repeats the 28th."""
    assert series.start is not None
    times = load.times if load.times.tz is None else load.times.tz_convert(series.start.tz)
    day = times.day_of_year - 1 - (times.is_leap_year & (times.day_of_year >= 60))
    starts = np.asarray(day) * 1440.0 + _minute_of_day(times)
    return _means(np.tile(series.values, 2), series.step_minutes, starts, load.step_minutes)
