"""The risk in scheduling a Gaussian forecast: Qu et al. 2021, eq. 23-29."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

RISK_MODELS = ("expected", "chance", "cvar")


def _density(z: Array) -> Array:
    return jnp.exp(-(z**2) / 2) / (2 * jnp.pi) ** 0.5


class Forecast(NamedTuple):
    mean_kw: Array
    deviation_kw: Array
    rating_kw: Array

    def _between(self, low_kw: Array | float, high_kw: Array, power_kw: Array) -> Array:
        """The integral of (x - power) f(x) from low to high."""
        deviation_kw = jnp.maximum(self.deviation_kw, 1e-6)
        low, high = (
            jnp.clip((end - self.mean_kw) / deviation_kw, -8, 8) for end in (low_kw, high_kw)
        )
        chance = (lax.erf(high / 2**0.5) - lax.erf(low / 2**0.5)) / 2
        return (self.mean_kw - power_kw) * chance + self.deviation_kw * (
            _density(low) - _density(high)
        )

    def not_served_kw(self, power_kw: Array) -> Array:
        """EPNS: the expected shortfall against the scheduled power."""
        return -self._between(0.0, power_kw, power_kw)

    def curtailed_kw(self, power_kw: Array) -> Array:
        """EPC: the expected output above the scheduled power."""
        return self._between(power_kw, self.rating_kw, power_kw)

    def limits_kw(self, risk: str, confidence: Array) -> tuple[Array, Array]:
        """What may be scheduled: the confidence interval, capped by a cautious risk model."""
        reach, quantile = ndtri((1 + confidence) / 2), ndtri(confidence)
        top = {
            "expected": reach,
            "chance": -quantile,
            "cvar": -_density(quantile) / (1 - confidence),
        }[risk]
        low, high = (self.mean_kw + z * self.deviation_kw for z in (jnp.minimum(-reach, top), top))
        return jnp.clip(low, 0, self.rating_kw), jnp.clip(high, 0, self.rating_kw)
