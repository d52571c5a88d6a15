"""The series that follow the air's temperature: the demand for heat, and a heat pump's efficiency.

The readers and `inputs=` use the same records, so each takes NumPy's arrays and JAX's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from ....errors import InputError
from ....kernels.plant.time_series import TimeSeries
from ..site import SiteData
from .base import with_entry

AIR = "weather.temp_air"
_LEAST_MEAN_K = 1e-6


def air_deg_c(site: SiteData, key: str) -> np.ndarray:
    """The air's temperature on the load's steps, for the scenario's `key` that needs it."""
    if AIR not in site.series:
        raise InputError(f"{key} needs a [weather] file that holds the air's temperature")
    return site.timeline.on_steps(AIR)


@register_dataclass
@dataclass(frozen=True)
class Cold:
    """The degrees by which the air is below the balance point, over their yearly mean."""

    balance_deg_c: np.float64
    weights: np.ndarray | np.float64  # of the steps in a yearly total, 1 on average

    def degrees(self, deg_c: Any) -> Any:
        return (self.balance_deg_c - deg_c).clip(0)

    def _mean_degrees(self, deg_c: Any) -> Any:
        return (self.degrees(deg_c) * self.weights).mean().clip(_LEAST_MEAN_K)

    def series(self, deg_c: Any) -> Any:
        return self.degrees(deg_c) / self._mean_degrees(deg_c)

    def by_temperature(self, deg_c: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient by `series` into one by the temperature. The yearly total stays."""
        through_mean = self.weights * np.mean(gradient * self.series(deg_c))
        is_cold = deg_c < self.balance_deg_c
        return np.asarray(is_cold * (through_mean - gradient) / self._mean_degrees(deg_c))

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        return with_entry(time_series, path, self.series(series[AIR]))


@register_dataclass
@dataclass(frozen=True)
class Efficiencies:
    """A heat pump's efficiency, which is linear between these points and constant beyond them."""

    points_deg_c: np.ndarray
    efficiencies: np.ndarray

    def series(self, deg_c: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(deg_c, self.points_deg_c, self.efficiencies))

    def by_temperature(self, deg_c: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient by `series` into one by the temperature."""
        slopes = np.pad(np.diff(self.efficiencies) / np.diff(self.points_deg_c), 1)
        return np.asarray(gradient * slopes[np.searchsorted(self.points_deg_c, deg_c, "right")])

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        efficiencies = jnp.interp(series[AIR], self.points_deg_c, self.efficiencies)
        return with_entry(time_series, path, efficiencies)
