"""Speed governors, per unit of a machine's rating. Arrays have a row for each machine."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Governing(NamedTuple):
    valve: Array
    power: Array
    exhaust: Array


class Governor(NamedTuple):
    """GAST (Hong et al. 2018, Figure 1). Without its exhaust limit, a diesel's droop governor."""

    reference: Array
    droop: Array
    valve_s: Array
    engine_s: Array
    exhaust_s: Array
    load_limit: Array
    limit_gain: Array
    valve_min: Array
    valve_max: Array
    damping: Array
    gas: Array  # true where the exhaust limit applies

    def rates(self, state: Governing, speed: Array) -> Governing:
        """`speed` is the frequency's deviation, per unit."""
        wanted = self.reference - speed / self.droop
        allowed = self.load_limit + self.limit_gain * (self.load_limit - state.exhaust)
        wanted = jnp.where(self.gas, jnp.minimum(wanted, allowed), wanted)
        valve = self.held(state).valve
        return Governing(
            (wanted - valve) / self.valve_s,
            (valve - state.power) / self.engine_s,
            (state.power - state.exhaust) / self.exhaust_s,
        )

    def held(self, state: Governing) -> Governing:
        """The valve within its limits, so that it doesn't wind up."""
        return state._replace(valve=jnp.clip(state.valve, self.valve_min, self.valve_max))

    def output(self, state: Governing, speed: Array) -> Array:
        return state.power - self.damping * speed
