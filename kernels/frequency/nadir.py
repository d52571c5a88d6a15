"""The frequency's lowest point after a loss, in a closed form that is cheap enough for every step.

By the time that the deviation is x, a unit on droop has given the least of three lines in x: its
droop, weakened by its lag; what its lag lets through once it asks for all that it has; and its
headroom. The nadir is the x at which those and the load's damping make up the loss. The lines'
constants were chosen against `transient` to err on the safe side; docs/measured.md has the error.
"""

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import greater, lesser

COLLAPSE = 1.0  # the deviation where nothing holds the frequency
_TINY = 1e-9
Line = tuple[Any, Any]  # kW at no deviation, and for each unit of it


class Droop(NamedTuple):
    """Units that answer the frequency, together."""

    stiffness_kw: Array  # their ratings over their droops
    headroom_kw: Array
    lag_s: Array
    second_lag_s: Array | None = None


class Swing(NamedTuple):
    """A grid just after a loss. Deviations are per unit, and positive for a fall."""

    momentum_kw_s: Array  # 2 x inertia x rating
    damping_kw: Array
    batteries: Droop | None
    governors: Droop | None

    def _lines(self) -> tuple[list[list[Line]], Array]:
        """For each kind of unit; and whether there is inertia, and governors don't hunt."""
        momentum, damping_kw = self.momentum_kw_s, self.damping_kw
        sound, held = momentum > _TINY, greater(momentum, _TINY)

        def weakened(stiffness_kw: Array, late_kw_s: Array) -> Array:
            """Over the root of 1 + `late_kw_s` / momentum."""
            return stiffness_kw * jnp.sqrt(held / (held + late_kw_s))

        groups: list[list[Line]] = []

        def add(units: Droop, stiffness_kw: Array, lag_s: Array) -> None:
            headroom_kw = units.headroom_kw
            limited = 0.3 * headroom_kw, momentum * (0.8 / lag_s)
            groups.append([(0.0, stiffness_kw), limited, (headroom_kw, 0.0)])

        fast_kw = steady_kw = damping_kw
        if own := self.batteries:
            weakened_kw = weakened(own.stiffness_kw, own.stiffness_kw * (1.3 * own.lag_s))
            add(own, weakened_kw, own.lag_s)
            fast_kw, steady_kw = (
                damping_kw + weakened_kw,
                damping_kw + lesser(weakened_kw, 50 * own.headroom_kw),
            )
        if own := self.governors:
            assert own.second_lag_s is not None
            both_s = own.lag_s + own.second_lag_s
            inner_s = own.lag_s * own.second_lag_s / both_s
            lag_s = both_s + 2.5 * inner_s
            late_kw_s = (own.stiffness_kw + 2 * fast_kw) * lag_s
            add(own, weakened(own.stiffness_kw, late_kw_s), lag_s)
            # Routh's criterion, with a margin.
            sound &= own.stiffness_kw * (inner_s / 0.85) <= momentum + steady_kw * both_s
        return groups, sound

    def bearable_kw(self, deviation: Array) -> Array:
        """The greatest loss that stays within `deviation`; negative where none does."""
        groups, sound = self._lines()
        each = (reduce(lesser, (at + slope * deviation for at, slope in own)) for own in groups)
        return jnp.where(sound, sum(each, self.damping_kw * deviation), -1.0)

    def deviation(self, loss_kw: Array) -> Array:
        """The answer is concave, so its root is the farthest of its lines' roots."""
        groups, sound = self._lines()
        top: Any = 0.0
        bottom: Any = 1.0
        for lines in product(*groups):
            short_kw = reduce(lambda left, line: left - line[0], lines, loss_kw)
            stiffness_kw = sum((slope for _, slope in lines), self.damping_kw + _TINY)
            farther = short_kw * bottom > top * stiffness_kw
            top, bottom = (
                jnp.where(farther, short_kw, top),
                jnp.where(farther, stiffness_kw, bottom),
            )
        return jnp.where(sound, top / greater(bottom, top), COLLAPSE)

    def slope_per_s(self, loss_kw: Array) -> Array:
        """At most that of a collapse in 0.1 s."""
        return loss_kw / greater(self.momentum_kw_s, 0.1 * loss_kw + _TINY)
