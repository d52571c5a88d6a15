"""The wind speeds that a turbine meets within each of the load's steps.

A power curve is not linear, so wind that is finer than the load is not averaged before the curve.
Each step is cut into equal parts, and each part has one speed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from jax import Array

from ...errors import InputError, within
from ...readers.series import Series
from ...readers.timeline import Timeline
from .site import SiteData
from .step_parts import by_part, parts_per_step

Speeds = TypeVar("Speeds", np.ndarray, Array)

_MAX_SIMULATED_PARTS = 12  # each part costs one evaluation of the power curve in every step


def in_simulated_parts(speeds: Speeds, sort: Callable[..., Speeds]) -> Speeds:
    """Reduce speeds of the shape [parts, steps] to as few parts as the simulation takes.

    Each step's speeds are sorted by NumPy's or JAX's `sort`, and then averaged in groups of equal
    duration.
    """
    if (parts := len(speeds)) <= _MAX_SIMULATED_PARTS:
        return speeds
    slices = np.eye(parts).repeat(_MAX_SIMULATED_PARTS, axis=0)
    weights = slices.reshape(_MAX_SIMULATED_PARTS, parts, parts).mean(axis=1)
    return weights @ sort(speeds, axis=0)


def density_by_part(timeline: Timeline, air: Series, name: str, parts: int) -> np.ndarray:
    """The air's density as [parts, steps], or its mean if the weather lacks the load's dates."""
    try:
        return by_part(timeline, air, name, parts)
    except InputError:
        return np.full((1, 1), air.values.mean())


def speeds_and_density(
    site: SiteData, path: str, speed: Series, source_name: str, air: Series | float | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The speeds as [parts, steps], and the air density in kg/m3 for each, if `air` is known.

    The density also joins the series that users see, as "`path`.air_density".
    """
    timeline = site.timeline
    parts = parts_per_step(speed, timeline.load)
    with within(source_name):
        speeds = by_part(timeline, speed, source_name, parts)
    if air is None:
        return speeds, None
    if isinstance(air, Series):
        air = timeline.in_site_time(air)
        density = density_by_part(timeline, air, source_name, parts)
    else:
        density = np.full((1, 1), air)
        air = replace(speed, values=np.full(len(speed.values), air), read_as="from the elevation")
    timeline.series[f"{path}.air_density"] = replace(air, unit="kg/m3")
    return speeds, density
