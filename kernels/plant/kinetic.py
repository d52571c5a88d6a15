"""The kinetic battery model of Manwell and McGowan 1993, for lead-acid.

Only a share of the charge is available at once; the rest is bound, and flows over at a rate.
Charges are in kW, as the power that moves them in one step.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Wells(NamedTuple):
    """The constants for one length of step."""

    capacity_ratio: Array
    kept: Array  # of the available charge, in a step at rest
    gained: Array  # by it, of all charge, in that step
    drain: Array  # on it, for each unit that is drawn
    fill: Array | None  # the most of the room that a step may charge

    def at_rest(self, available: Array, charge: Array) -> Array:
        """The available charge after a step without current."""
        return self.kept * available + self.gained * charge


class Kinetic(NamedTuple):
    capacity_ratio: Array
    rate_per_hour: Array
    charge_rate_per_hour: Array | None = None

    def wells(self, step_hours: Array) -> Wells:
        share, x = self.capacity_ratio, self.rate_per_hour * step_hours
        flown, rate = -jnp.expm1(-x), self.charge_rate_per_hour
        fill = None if rate is None else -jnp.expm1(-rate * step_hours)
        return Wells(share, 1 - flown, share * flown, share + (1 - share) * flown / x, fill)
