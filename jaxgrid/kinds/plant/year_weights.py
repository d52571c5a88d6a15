"""Weights by which a time series of any length stands for one year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...readers.files import Files
from ...readers.series import Series

_SLACK_DAYS = 1  # a leap day may be there or not


def year_start_days(load: Series) -> np.ndarray:
    """The day on which each year of the time series begins, counted from its first day.

    Without dates, and where the series is a multiple of 365 days long, the years have 365 days.
    """
    days, start = int(load.hours / 24 + 1e-9), load.times[0]
    years = np.arange(days // 365 + 1)
    if load.dated and days % 365:
        return np.array([(start + pd.DateOffset(years=int(year)) - start).days for year in years])
    return years * 365


class YearWeights(NamedTuple):
    """The weights of a time series that ends within a year. Both fields are None for any other."""

    weights: np.ndarray | None = None  # of each step in a yearly total, 1 on average
    cycle_steps: int | None = None  # the steps of the whole years, after which the series repeats


def warn_of_missing_seasons(load: Series, files: Files) -> None:
    days = load.hours / 24
    if days < 365 - _SLACK_DAYS:
        start, end = load.times[0], load.times[0] + pd.Timedelta(hours=load.hours)
        gap = f" (it lacks {end:%d %B} to {start:%d %B})" if load.dated else ""
        files.warn(
            f"load.power covers only {days:.3g} days{gap}, so yearly figures are scaled up from "
            "them and miss the other seasons",
            "give a whole year",
        )


def year_weights(load: Series) -> YearWeights:
    """Weight the steps so that each date of the year counts once, however often the load has it."""
    days, starts = load.hours / 24, year_start_days(load)
    starts = starts[starts <= days]
    whole_years, extra_days = len(starts) - 1, days - starts[-1]
    if not whole_years or not _SLACK_DAYS < extra_days < 365 - _SLACK_DAYS:
        return YearWeights()
    day = np.arange(len(load.values)) * load.step_minutes / 1440
    year = np.searchsorted(starts, day, "right") - 1
    copies = whole_years + (day - starts[year] < extra_days)
    weights = 1 / copies
    return YearWeights(weights / weights.mean(), int(np.sum(year < year[-1])))
