"""The wind that a turbine meets in each of the load's steps."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError, within
from ...readers.series import Series
from .site import Site

# Each part of a step costs a pass through the power curve.
_MOST_PARTS, _FINEST_PARTS = 12, 60


def _parts(speed: Series, load: Series) -> int:
    """Into how many equal parts a step must be cut for each to hold one speed."""
    step_s, own_s = round(load.step_minutes * 60), round(speed.step_minutes * 60)
    offset_s = round((speed.start - load.start).total_seconds())
    return min(step_s // math.gcd(step_s, own_s, offset_s), _FINEST_PARTS)


def fewer(speeds: np.ndarray) -> np.ndarray:
    """Of [parts, steps], the means of equal shares of each step, from calmest to windiest."""
    if len(speeds) == 1 or np.allclose(speeds, speeds[0], rtol=1e-9, atol=0):
        return speeds[:1]
    if (parts := len(speeds)) <= _MOST_PARTS:
        return speeds
    shares = np.eye(parts).repeat(_MOST_PARTS, axis=0).reshape(_MOST_PARTS, parts, parts)
    return shares.mean(axis=1) @ np.sort(speeds, axis=0)


def laid_speeds(
    site: Site, path: str, speed: Series, name: str, air: Series | float | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Speeds as [equal parts of a step, steps], and the air's density in each, if it is known."""
    timeline = site.timeline
    parts = _parts(speed, timeline.load)
    with within(name):
        speeds = np.array([timeline.laid(speed, name, (i, parts)) for i in range(parts)])
    if air is None:
        return speeds, None
    density = np.full((1, 1), air.values.mean() if isinstance(air, Series) else air)
    if isinstance(air, Series):
        air = timeline.local(air)
        with suppress(InputError):  # weather that isn't of the load's dates gives its mean
            density = np.array([timeline.laid(air, name, (i, parts)) for i in range(parts)])
    else:
        air = replace(speed, values=np.full(len(speed.values), air), told="from the elevation")
    timeline.series[f"{path}.air_density"] = replace(air, unit="kg/m3")
    return speeds, density
