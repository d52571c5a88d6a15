"""The speed governors of gas turbines and diesel engines.

Powers are per unit of a machine's rating, and arrays have a row for each machine.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class GovernorState(NamedTuple):
    """The outputs of a governor's three first-order lags, per unit."""

    valve: Array
    power: Array
    exhaust: Array


class Governor(NamedTuple):
    """The GAST gas turbine governor (Hong et al. 2018, Figure 1).

        demand = min(reference - speed / droop, load_limit + limit_gain x (load_limit - exhaust))
        valve_s x d(valve)/dt = demand - valve,  with the valve from valve_min to valve_max
        engine_s x d(power)/dt = valve - power
        exhaust_s x d(exhaust)/dt = power - exhaust
        output = power - damping x speed

    A diesel's droop governor is the same without the second term of `demand`, the exhaust
    temperature limit. The time constants are in seconds, and all else is per unit.
    """

    reference: Array
    """The output before the event."""
    droop: Array
    valve_s: Array
    engine_s: Array
    exhaust_s: Array
    load_limit: Array
    limit_gain: Array
    valve_min: Array
    valve_max: Array
    damping: Array
    is_gas_turbine: Array

    @property
    def max_steady_output(self) -> Array:
        """The highest output that a machine can sustain."""
        exhaust_limited = self.is_gas_turbine & (self.load_limit < self.valve_max)
        return jnp.where(exhaust_limited, self.load_limit, self.valve_max)

    def _valve_demand(self, state: GovernorState, speed: Array) -> Array:
        by_droop = self.reference - speed / self.droop
        by_exhaust = self.load_limit + self.limit_gain * (self.load_limit - state.exhaust)
        return jnp.where(self.is_gas_turbine, jnp.minimum(by_droop, by_exhaust), by_droop)

    def derivatives(self, state: GovernorState, speed: Array) -> GovernorState:
        """Return the state's rates of change, per second."""
        demand, valve = self._valve_demand(state, speed), self.clamp_valve(state).valve
        return GovernorState(
            (demand - valve) / self.valve_s,
            (valve - state.power) / self.engine_s,
            (state.power - state.exhaust) / self.exhaust_s,
        )

    def clamp_valve(self, state: GovernorState) -> GovernorState:
        """Hold the valve within its limits, which prevents wind-up."""
        return state._replace(valve=jnp.clip(state.valve, self.valve_min, self.valve_max))

    def pending_energy_s(self, state: GovernorState, speed: Array) -> Array:
        """Estimate the energy still held in the lags, in seconds at the rated power.

        Each lag counts with its time constant times its distance from the steady state at `speed`.
        """
        by_droop = self.reference - speed / self.droop
        steady = jnp.clip(by_droop, self.valve_min, self.max_steady_output)
        demand = jnp.clip(self._valve_demand(state, speed), self.valve_min, self.valve_max)
        return (
            jnp.abs(state.valve - steady) * self.valve_s
            + jnp.abs(state.power - steady) * self.engine_s
            + jnp.abs(demand - steady) * self.exhaust_s
        )

    def output(self, state: GovernorState, speed: Array) -> Array:
        """Return the mechanical power, per unit."""
        return state.power - self.damping * speed
