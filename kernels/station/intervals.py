"""PV and wind output when the weather is an interval (Zhou et al. 2018, eq. 9, 10 and 18)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import ratio


class Interval(NamedTuple):
    """A quantity that lies anywhere from `low` to `high`. The two may be equal."""

    low: Array
    high: Array


def possibility(supply: Interval, load: Interval) -> Array:
    """Return the possibility degree (eq. 18): the probability that supply >= load.

    The two are independent, and each is uniform over its interval.
    """

    def load_cdf(value: Array) -> Array:
        """Return the probability that the load is at most `value`."""
        share = ratio(value - load.low, load.high - load.low)
        return jnp.where(value >= load.high, 1, jnp.maximum(share, 0))

    # Integrate over the supply. The CDF is linear where the intervals overlap, and 1 above that.
    start, end = (jnp.clip(bound, supply.low, supply.high) for bound in load)
    integral = supply.high - end + (end - start) * load_cdf((start + end) / 2)
    width = supply.high - supply.low
    return jnp.where(width > 0, ratio(integral, width), load_cdf(supply.low))


def pv_share(irradiance_w_m2: Array, cell_deg_c: Array, coefficient_per_deg_c: Array) -> Array:
    """Return PV output as a share of the rating.

    share = irradiance / 1000 x (1 + coefficient x (cell temperature - 25))
    """
    return irradiance_w_m2 / 1000 * jnp.maximum(1 + coefficient_per_deg_c * (cell_deg_c - 25), 0)


def pv_interval(
    irradiance_w_m2: Interval, cell_deg_c: Interval, coefficient_per_deg_c: Array
) -> Interval:
    """Return the range of `pv_share` over intervals of irradiance and cell temperature.

    This departs from eq. 9, which as printed doesn't enclose the output if the coefficient is
    negative.
    """
    dim, bright = (
        [pv_share(irradiance, temperature, coefficient_per_deg_c) for temperature in cell_deg_c]
        for irradiance in irradiance_w_m2
    )
    return Interval(jnp.minimum(dim[0], dim[1]), jnp.maximum(bright[0], bright[1]))


class LinearTurbine(NamedTuple):
    """A wind turbine whose output rises linearly from the cut-in to the rated speed (eq. 10).

        share of the rating = (speed - cut-in) / (rated - cut-in), from 0 to 1

    Above the cut-out speed the output is 0.
    """

    cut_in_m_s: Array
    rated_m_s: Array
    cut_out_m_s: Array

    def _share_without_cut_out(self, speed_m_s: Array) -> Array:
        share = ratio(speed_m_s - self.cut_in_m_s, self.rated_m_s - self.cut_in_m_s)
        return jnp.where(speed_m_s >= self.rated_m_s, 1, jnp.maximum(share, 0))

    def share(self, speed_m_s: Array) -> Array:
        """Return the output as a share of the rating."""
        return jnp.where(speed_m_s <= self.cut_out_m_s, self._share_without_cut_out(speed_m_s), 0)

    def interval(self, speed_m_s: Interval) -> Interval:
        """Return the range of `share` over an interval of wind speed."""
        low, high = speed_m_s
        return Interval(
            jnp.minimum(self.share(low), self.share(high)),
            jnp.where(low <= self.cut_out_m_s, self._share_without_cut_out(high), 0),
        )
