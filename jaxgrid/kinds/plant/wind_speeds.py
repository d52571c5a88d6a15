"""The wind speeds that a turbine meets within each of the load's steps.

A power curve is not linear, so wind that is finer than the load is not averaged before the curve.
Each step is cut into equal parts, and each part has one speed.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError, within
from ...readers.series import Series
from .site import SiteData

_MAX_SIMULATED_PARTS = 12  # each part costs one evaluation of the power curve in every step
_MAX_READ_PARTS = 60


def _parts_per_step(speed: Series, load: Series) -> int:
    """The number of equal parts into which a step must be cut for each to hold one speed."""
    load_step_s, speed_step_s = round(load.step_minutes * 60), round(speed.step_minutes * 60)
    offset_s = round((speed.start - load.start).total_seconds())
    return min(load_step_s // math.gcd(load_step_s, speed_step_s, offset_s), _MAX_READ_PARTS)


def with_fewer_parts(speeds: np.ndarray) -> np.ndarray:
    """Reduce speeds of the shape [parts, steps] to as few parts as the simulation takes.

    Each step's speeds are sorted, and then averaged in groups of equal duration.
    """
    parts = len(speeds)
    if parts == 1 or np.allclose(speeds, speeds[0], rtol=1e-9, atol=0):
        return speeds[:1]
    if parts <= _MAX_SIMULATED_PARTS:
        return speeds
    slices = np.eye(parts).repeat(_MAX_SIMULATED_PARTS, axis=0)
    weights = slices.reshape(_MAX_SIMULATED_PARTS, parts, parts).mean(axis=1)
    return weights @ np.sort(speeds, axis=0)


def speeds_and_density(
    site: SiteData, path: str, speed: Series, source_name: str, air: Series | float | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The speeds as [parts, steps], and the air density in kg/m3 for each, if `air` is known.

    The density also joins the series that users see, as "`path`.air_density".
    """
    timeline = site.timeline
    parts = _parts_per_step(speed, timeline.load)

    def by_part(series: Series) -> np.ndarray:
        return np.array(
            [timeline.series_on_steps(series, source_name, (i, parts)) for i in range(parts)]
        )

    with within(source_name):
        speeds = by_part(speed)
    if air is None:
        return speeds, None
    if isinstance(air, Series):
        density = np.full((1, 1), air.values.mean())
        air = timeline.in_site_time(air)
        with suppress(InputError):  # weather from other dates than the load's gives its mean
            density = by_part(air)
    else:
        density = np.full((1, 1), air)
        air = replace(speed, values=np.full(len(speed.values), air), read_as="from the elevation")
    timeline.series[f"{path}.air_density"] = replace(air, unit="kg/m3")
    return speeds, density
