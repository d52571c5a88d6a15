"""How a record of any length stands for a year."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...readers.files import Files
from ...readers.series import Series

_SLACK_DAYS = 1  # a leap day may be there or not


def anniversaries(load: Series) -> np.ndarray:
    """The days from the record's start on which each of its years begins, the last one cut short.

    Without stamps, and where 29 February is cut off at the end, years are 365 days apart.
    """
    days, first = int(load.hours / 24 + 1e-9), load.times[0]
    years = np.arange(days // 365 + 1)
    if load.dated and days % 365:
        return np.array([(first + pd.DateOffset(years=int(n)) - first).days for n in years])
    return years * 365


class Weighing(NamedTuple):
    weights: Any = None  # of the steps, 1 on average. None: all alike.
    whole_steps: int | None = None  # those of the whole years, where part of another follows


def weighing(load: Series, files: Files) -> Weighing:
    """Each date of the year counts once, however often the record has it."""
    days = load.hours / 24
    if days < 365 - _SLACK_DAYS:
        since, until = load.times[0] + pd.Timedelta(hours=load.hours), load.times[0]
        gap = f" (it lacks {since:%d %B} to {until:%d %B})" if load.dated else ""
        files.warn(
            f"load.power covers only {days:.3g} days{gap}, so yearly figures are scaled up from "
            "them and miss the other seasons; give a whole year"
        )
    starts = anniversaries(load)
    starts = starts[starts <= days]
    rest = days - starts[-1]
    if len(starts) == 1 or not _SLACK_DAYS < rest < 365 - _SLACK_DAYS:
        return Weighing()
    day = np.arange(len(load.values)) * load.step_minutes / 1440
    year = np.searchsorted(starts, day, "right") - 1
    weights = 1 / (len(starts) - 1 + (day - starts[year] < rest))
    return Weighing(weights / weights.mean(), int(np.sum(year < year[-1])))
