"""Cut each of the load's steps into equal parts, so that each part holds one value of a series.

A model that is not linear, such as a power curve, must see a finer series before it is averaged.
"""

import math

import numpy as np

from ...readers.series import Series
from ...readers.timeline import Timeline

_MAX_PARTS = 60


def parts_per_step(series: Series, load: Series) -> int:
    """The number of equal parts into which a step must be cut for each to hold one value."""
    load_step_s, series_step_s = round(load.step_minutes * 60), round(series.step_minutes * 60)
    offset_s = round((series.start - load.start).total_seconds())
    return min(load_step_s // math.gcd(load_step_s, series_step_s, offset_s), _MAX_PARTS)


def by_part(timeline: Timeline, series: Series, name: str, parts: int) -> np.ndarray:
    """A series as [parts, steps]. Warnings call it `name`."""
    return np.array([timeline.series_on_steps(series, name, (i, parts)) for i in range(parts)])


def without_equal_parts(values: np.ndarray) -> np.ndarray:
    """Reduce [parts, steps] to one part, if the values are the same in all."""
    is_one_part = len(values) == 1 or np.allclose(values, values[0], rtol=1e-9, atol=0)
    return values[:1] if is_one_part else values
