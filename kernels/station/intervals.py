"""Interval arithmetic for weather and load: Zhou et al. 2018, eq. 9, 10 and 18."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import ratio


class Interval(NamedTuple):
    low: Array
    high: Array


def possibility(one: Interval, other: Interval) -> Array:
    """The probability that a uniform value of `one` is at least one of `other`."""

    def share_below(value: Array) -> Array:
        inside = ratio(value - other.low, other.high - other.low)
        return jnp.where(value >= other.high, 1, jnp.maximum(inside, 0))

    start, end = (jnp.clip(bound, one.low, one.high) for bound in other)
    beating = one.high - end + (end - start) * share_below((start + end) / 2)
    width = one.high - one.low
    return jnp.where(width > 0, ratio(beating, width), share_below(one.low))


def pv_share(irradiance_w_m2: Array, cell_deg_c: Array, coefficient_per_deg_c: Array) -> Array:
    """Output as a share of the rating."""
    return irradiance_w_m2 / 1000 * jnp.maximum(1 + coefficient_per_deg_c * (cell_deg_c - 25), 0)


def pv_interval(irradiance_w_m2: Interval, cell_deg_c: Interval, coefficient: Array) -> Interval:
    """The true range: eq. 9 as printed doesn't enclose the output for a negative coefficient."""
    dim, bright = ([pv_share(g, t, coefficient) for t in cell_deg_c] for g in irradiance_w_m2)
    return Interval(jnp.minimum(dim[0], dim[1]), jnp.maximum(bright[0], bright[1]))


class LinearTurbine(NamedTuple):
    cut_in_m_s: Array
    rated_m_s: Array
    cut_out_m_s: Array

    def _rising(self, speed_m_s: Array) -> Array:
        share = ratio(speed_m_s - self.cut_in_m_s, self.rated_m_s - self.cut_in_m_s)
        return jnp.where(speed_m_s >= self.rated_m_s, 1, jnp.maximum(share, 0))

    def share(self, speed_m_s: Array) -> Array:
        """Output as a share of the rating."""
        return jnp.where(speed_m_s <= self.cut_out_m_s, self._rising(speed_m_s), 0)

    def interval(self, speed_m_s: Interval) -> Interval:
        low, high = speed_m_s
        return Interval(
            jnp.minimum(self.share(low), self.share(high)),
            jnp.where(low <= self.cut_out_m_s, self._rising(high), 0),
        )
