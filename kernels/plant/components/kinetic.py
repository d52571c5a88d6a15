"""The kinetic battery model of Manwell and McGowan 1993, for lead-acid batteries.

Only a share c of the charge is available at once. The rest is bound, and becomes available at a
rate k. In a step of length t, with x = k t, in which an amount d is drawn from a total charge q:

    available' = exp(-x) available + c (1 - exp(-x)) q - (c + (1 - c) (1 - exp(-x)) / x) d
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class KineticConstants(NamedTuple):
    """The coefficients of the module's equation, for one length of step."""

    capacity_ratio: Array
    of_available: Array
    of_charge: Array
    of_drawn: Array
    max_fill_share: Array | None  # of the free capacity, that one step may charge. None: no limit.

    def at_rest(self, available: Array, charge: Array) -> Array:
        """The available charge after a step without current."""
        return self.of_available * available + self.of_charge * charge


class Kinetic(NamedTuple):
    """The model's parameters c and k, and HOMER's maximum charge rate."""

    capacity_ratio: Array
    rate_per_hour: Array
    charge_rate_per_hour: Array | None = None

    def constants(self, step_hours: Array) -> KineticConstants:
        c, x = self.capacity_ratio, self.rate_per_hour * step_hours
        relaxed, max_fill_share = -jnp.expm1(-x), None
        if self.charge_rate_per_hour is not None:
            max_fill_share = -jnp.expm1(-self.charge_rate_per_hour * step_hours)
        return KineticConstants(
            c, 1 - relaxed, c * relaxed, c + (1 - c) * relaxed / x, max_fill_share
        )
