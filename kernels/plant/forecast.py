"""What a rule knows of the next hours: means of the series, made before the loop."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import greater, lesser


class Forecast(NamedTuple):
    windows: tuple[int, ...]  # in steps, each from the next step on
    lag_steps: int  # by which the values that it takes are old

    def means(self, series: Any) -> list[Any]:
        """`series` again for each window. The record's end runs on into its beginning."""

        def mean(column: Array, steps: int) -> Array:
            # Doubling needs no running sum, which in float32 would lose the small values.
            found, done, block, width = 0 * column, 0, jnp.roll(column, self.lag_steps - 1, 0), 1
            while done < steps:
                if steps & width:
                    found, done = found + jnp.roll(block, -done, 0), done + width
                block, width = block + jnp.roll(block, -width, 0), 2 * width
            return found * (1 / steps)

        return [jax.tree.map(lambda own, n=n: mean(own, n), series) for n in self.windows]


def lacking_kw(now_kw: Array, later_kw: Iterable[Array], stored_kw: Array, room_kw: Array) -> Array:
    """What the batteries will lack before a surplus would fill them, as a power for one step.

    `later_kw` are the deficits' sums up to the end of each window.
    """
    found_kw, most_kw = -stored_kw, room_kw
    for kw in later_kw:
        found_kw = greater(found_kw, lesser(kw - stored_kw, most_kw))
        most_kw = lesser(most_kw, room_kw + kw)
    return now_kw + found_kw
