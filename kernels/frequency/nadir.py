"""The frequency nadir after a loss, in a closed form that is cheap enough for every time step.

When the frequency has fallen by x per unit, a group of units on droop is delivering

    P(x) = min(K' x,  0.3 headroom + 0.8 M / T x,  headroom)

The three lines are the droop K, weakened to K' by the lag T; the power that the lag lets through
once the units are asked for all that they have; and the headroom. M is the grid's momentum. The
nadir is the x at which the groups and the load's damping D make up the loss:

    D x + P_batteries(x) + P_gensets(x) + P_turbines(x) = loss

This is no published model. Its constants were fitted to `transient.py`, to err on the safe side.
docs/measured.md has its error.
"""

from functools import reduce
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum, minimum
from ..loop.types import Batch

COLLAPSE = 1.0  # the deviation that is reported where nothing holds the frequency
_TINY = 1e-9


class _Line(NamedTuple):
    """A power that rises linearly with the fall in frequency."""

    intercept_kw: Batch
    stiffness_kw: Batch


class DroopGroup(NamedTuple):
    """A group of units that respond to the frequency by droop."""

    stiffness_kw: Array
    """The sum of rating / droop over the units: kW for each per unit of frequency."""
    headroom_kw: Array
    """The power that the units can add to their present output."""
    lag_s: Array
    """The time constant of a battery's converter, or of a governor's valve."""
    second_lag_s: Array | None = None
    """The time constant of the engine, which a governor must have."""


class Swing(NamedTuple):
    """A grid just after a loss. Here a deviation is per unit, and positive for a fall."""

    momentum_kw_s: Array
    """The sum of 2 x inertia constant x rating over the running units."""
    damping_kw: Array
    """The fall in load for each per unit of frequency."""
    batteries: DroopGroup | None
    governors: DroopGroup | None
    """The gensets."""
    turbines: DroopGroup | None = None
    """The water turbines. They are a separate group, because they are much slower than gensets."""

    def _response_lines(self) -> tuple[list[list[_Line]], Array]:
        """Return the three lines of each group, and whether the grid is stable.

        A stable grid has inertia, and its governors don't oscillate.
        """
        momentum, damping_kw = self.momentum_kw_s, self.damping_kw
        stable, safe_momentum = momentum > _TINY, maximum(momentum, _TINY)

        def weakened(stiffness_kw: Array, lag_kw_s: Array) -> Array:
            """Return K' = K / sqrt(1 + lag_kw_s / M)."""
            return stiffness_kw * jnp.sqrt(safe_momentum / (safe_momentum + lag_kw_s))

        def lines(group: DroopGroup, stiffness_kw: Array, lag_s: Array) -> list[_Line]:
            ramp_limited = _Line(0.3 * group.headroom_kw, momentum * (0.8 / lag_s))
            return [_Line(0.0, stiffness_kw), ramp_limited, _Line(group.headroom_kw, 0.0)]

        groups = []
        # The stiffness that acts before the governors do, and the part that lasts through a swing.
        fast_kw = lasting_kw = damping_kw
        if batteries := self.batteries:
            lag_kw_s = batteries.stiffness_kw * (1.3 * batteries.lag_s)
            weakened_kw = weakened(batteries.stiffness_kw, lag_kw_s)
            groups.append(lines(batteries, weakened_kw, batteries.lag_s))
            fast_kw = damping_kw + weakened_kw
            lasting_kw = damping_kw + minimum(weakened_kw, 50 * batteries.headroom_kw)
        for governors in filter(None, (self.governors, self.turbines)):
            assert governors.second_lag_s is not None
            summed_lag_s = governors.lag_s + governors.second_lag_s
            parallel_lag_s = governors.lag_s * governors.second_lag_s / summed_lag_s
            lag_s = summed_lag_s + 2.5 * parallel_lag_s
            lag_kw_s = (governors.stiffness_kw + 2 * fast_kw) * lag_s
            weakened_kw = weakened(governors.stiffness_kw, lag_kw_s)
            groups.append(lines(governors, weakened_kw, lag_s))
            # Routh's stability criterion, with a margin.
            oscillating_kw_s = governors.stiffness_kw * (parallel_lag_s / 0.85)
            stable &= oscillating_kw_s <= momentum + lasting_kw * summed_lag_s
            fast_kw += weakened_kw
            lasting_kw += minimum(weakened_kw, 50 * governors.headroom_kw)
        return groups, stable

    def bearable_kw(self, deviation: Array) -> Array:
        """Return the largest loss whose nadir is within `deviation`, or -1 for an unstable grid."""
        groups, stable = self._response_lines()

        def response_kw(lines: list[_Line]) -> Array:
            powers_kw = (line.intercept_kw + line.stiffness_kw * deviation for line in lines)
            return reduce(minimum, powers_kw)

        return jnp.where(stable, sum(map(response_kw, groups), self.damping_kw * deviation), -1.0)

    def deviation(self, loss_kw: Array) -> Array:
        """Return the fall in frequency at the nadir, per unit, which is at most `COLLAPSE`."""
        groups, stable = self._response_lines()
        # The total response is concave, so its root is the largest root over all choices of one
        # line from each group. That root is kept as a fraction, to divide only once.
        numerator: Batch = 0.0
        denominator: Batch = 1.0
        for lines in product(*groups):
            shortfall_kw = reduce(lambda kw, line: kw - line.intercept_kw, lines, loss_kw)
            stiffness_kw = sum((line.stiffness_kw for line in lines), self.damping_kw + _TINY)
            is_larger = shortfall_kw * denominator > numerator * stiffness_kw
            numerator = jnp.where(is_larger, shortfall_kw, numerator)
            denominator = jnp.where(is_larger, stiffness_kw, denominator)
        return jnp.where(stable, numerator / maximum(denominator, numerator), COLLAPSE)

    def rocof_per_s(self, loss_kw: Array) -> Array:
        """Return the initial rate of change of frequency (RoCoF), loss / M, in per unit a second.

        Without inertia it is capped at 10, which is a collapse in 0.1 s.
        """
        return loss_kw / maximum(self.momentum_kw_s, 0.1 * loss_kw + _TINY)
