"""The forecast of the next hours: means of the time series, computed before the time loop."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import maximum, minimum

Columns = TypeVar("Columns")
FORECAST_WINDOWS = 4


class Forecast(NamedTuple):
    """The forecast for a window is the mean of the true values, or of those of a day earlier."""

    windows: tuple[int, ...]  # their lengths in steps; each window begins at the next step
    lag_steps: int  # 0 for a perfect forecast

    @property
    def distinct_windows(self) -> tuple[int, ...]:
        """The windows without repeats, which a forecast of only a few steps has."""
        return tuple(dict.fromkeys(self.windows))

    def means(self, columns: Columns) -> list[Columns]:
        """The columns' means over each distinct window. After the last step comes the first."""
        windows = self.distinct_windows
        return [jax.tree.map(partial(self._mean, steps), columns) for steps in windows]

    def _mean(self, steps: int, column: Array) -> Array:
        # Blocks of 1, 2, 4, ... steps need no running sum, which would lose small values.
        summed, summed_steps = 0 * column, 0
        block, block_steps = jnp.roll(column, self.lag_steps - 1, 0), 1
        while summed_steps < steps:
            if steps & block_steps:
                summed += jnp.roll(block, -summed_steps, 0)
                summed_steps += block_steps
            block, block_steps = block + jnp.roll(block, -block_steps, 0), 2 * block_steps
        return summed * (1 / steps)


def deficit_kw(
    now_kw: Array, future_kw: Iterable[Array], stored_kw: Array, room_kw: Array
) -> Array:
    """The energy that the batteries will lack before a surplus would fill them.

    Every energy here is expressed as a power that lasts one step.

    Args:
        now_kw: The net load of this step.
        future_kw: For each window, the sum of the net load up to its end.
        stored_kw: The energy in the batteries.
        room_kw: The energy that the batteries can still take in.
    """
    worst_kw, most_storable_kw = -stored_kw, room_kw
    for kw in future_kw:
        worst_kw = maximum(worst_kw, minimum(kw - stored_kw, most_storable_kw))
        most_storable_kw = minimum(most_storable_kw, room_kw + kw)
    return now_kw + worst_kw
