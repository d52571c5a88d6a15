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

    @property
    def ceiling(self) -> Array:
        """The most that a machine gives for good."""
        return jnp.where(
            self.gas & (self.load_limit < self.valve_max), self.load_limit, self.valve_max
        )

    def _wanted(self, state: Governing, speed: Array) -> Array:
        wanted = self.reference - speed / self.droop
        allowed = self.load_limit + self.limit_gain * (self.load_limit - state.exhaust)
        return jnp.where(self.gas, jnp.minimum(wanted, allowed), wanted)

    def rates(self, state: Governing, speed: Array) -> Governing:
        """`speed` is the frequency's deviation, per unit."""
        wanted, valve = self._wanted(state, speed), self.held(state).valve
        return Governing(
            (wanted - valve) / self.valve_s,
            (valve - state.power) / self.engine_s,
            (state.power - state.exhaust) / self.exhaust_s,
        )

    def held(self, state: Governing) -> Governing:
        """The valve within its limits, so that it doesn't wind up."""
        return state._replace(valve=jnp.clip(state.valve, self.valve_min, self.valve_max))

    def owed_s(self, state: Governing, speed: Array) -> Array:
        """The energy, either way, that the lags give until the steady state at `speed`."""
        steady = jnp.clip(self.reference - speed / self.droop, self.valve_min, self.ceiling)
        wanted = jnp.clip(self._wanted(state, speed), self.valve_min, self.valve_max)
        return (
            jnp.abs(state.valve - steady) * self.valve_s
            + jnp.abs(state.power - steady) * self.engine_s
            + jnp.abs(wanted - steady) * self.exhaust_s
        )

    def output(self, state: Governing, speed: Array) -> Array:
        return state.power - self.damping * speed
