"""The risk in scheduling wind or PV power against a forecast (Qu et al. 2021, eq. 23-29)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from ..loop.types import Batch


def _normal_density(z: Array) -> Array:
    return jnp.exp(-(z**2) / 2) / (2 * jnp.pi) ** 0.5


class Forecast(NamedTuple):
    """A source's real output x, which has a normal density f(x) around the forecast."""

    mean_kw: Array
    deviation_kw: Array
    """The standard deviation."""
    rating_kw: Array

    def _partial_expectation_kw(self, low_kw: Batch, high_kw: Array, scheduled_kw: Array) -> Array:
        """Return the integral of (x - scheduled) f(x) from `low_kw` to `high_kw`."""
        deviation_kw = jnp.maximum(self.deviation_kw, 1e-6)
        z_low, z_high = (
            jnp.clip((end_kw - self.mean_kw) / deviation_kw, -8, 8) for end_kw in (low_kw, high_kw)
        )
        probability = (lax.erf(z_high / 2**0.5) - lax.erf(z_low / 2**0.5)) / 2
        return (self.mean_kw - scheduled_kw) * probability + self.deviation_kw * (
            _normal_density(z_low) - _normal_density(z_high)
        )

    def not_served_kw(self, scheduled_kw: Array) -> Array:
        """Return the expected power not served: the shortfall against the schedule.

        EPNS = integral of (scheduled - x) f(x), from 0 to the scheduled power
        """
        return -self._partial_expectation_kw(0.0, scheduled_kw, scheduled_kw)

    def curtailed_kw(self, scheduled_kw: Array) -> Array:
        """Return the expected power curtailed: the output above the schedule.

        EPC = integral of (x - scheduled) f(x), from the scheduled power to the rating
        """
        return self._partial_expectation_kw(scheduled_kw, self.rating_kw, scheduled_kw)

    def limits_kw(self, risk: str, confidence: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest power that may be scheduled.

        Args:
            risk: the risk model. "expected" allows the two-sided confidence interval. "chance"
                allows at most the output that is there with that confidence, and "cvar" at most
                the mean of the outputs below that.
            confidence: the confidence level, as a fraction.
        """
        z_two_sided, z_one_sided = ndtri((1 + confidence) / 2), ndtri(confidence)
        z_high = {
            "expected": z_two_sided,
            "chance": -z_one_sided,
            "cvar": -_normal_density(z_one_sided) / (1 - confidence),
        }[risk]
        z_low = jnp.minimum(-z_two_sided, z_high)
        low_kw, high_kw = (self.mean_kw + z * self.deviation_kw for z in (z_low, z_high))
        return jnp.clip(low_kw, 0, self.rating_kw), jnp.clip(high_kw, 0, self.rating_kw)
