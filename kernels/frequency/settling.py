"""The frequency after the simulated run has ended, judged by its steady state.

In the steady state, droop and damping make up the loss, with each machine and battery within its
limits. docs/models/frequency.md lists the conditions under which a run counts as settled.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .lithium import CellState
from .transient import NEVER, Grid, TransientState

_SETTLING_BAND = 0.02  # of the largest deviation, as in the usual definition of settling time
_ROUNDING = 1e-6


class Outlook(NamedTuple):
    """The verdict on a run. Speeds are deviations of the frequency, per unit."""

    settled: Array
    collapses: Array
    """True if the frequency collapsed in the run, or will do so whatever the relays do."""
    lowest_speed: Array
    final_speed: Array


class _SteadyBalance(NamedTuple):
    """The machines' steady response to a deficit or a surplus, as straight pieces.

    The response is concave in the deviation, and a new piece begins where a machine reaches its
    limit. So the steady state is the root of the piece whose root is farthest from 0.
    """

    grid: Grid
    sign: Array  # 1 for a deficit, and -1 for a surplus
    saturated_kw: Array  # [pieces, designs]: the response of the machines that are at their limit
    stiffness_kw: Array  # [pieces, designs]: the droop of the others, and the damping of all

    @staticmethod
    def of(grid: Grid, deficit_kw: Array) -> "_SteadyBalance":
        governor, rating_kw = grid.governor, grid.rating_kw
        headroom = jnp.where(
            deficit_kw > 0,
            governor.max_steady_output - governor.reference,
            governor.reference - governor.valve_min,
        )
        saturation_speeds = governor.droop * headroom
        endless = jnp.full((1, saturation_speeds.shape[1]), NEVER, saturation_speeds.dtype)
        piece_ends = jnp.concatenate([saturation_speeds, endless])
        saturated = saturation_speeds < piece_ends[:, None]  # [pieces, machines, designs]
        return _SteadyBalance(
            grid,
            jnp.where(deficit_kw > 0, 1, -1).astype(rating_kw.dtype),
            jnp.where(saturated, rating_kw * headroom, 0).sum(axis=1),
            (rating_kw * (governor.damping + jnp.where(saturated, 0, 1 / governor.droop))).sum(1),
        )

    def steady_speed(self, shed_kw: Array, cell: CellState | None) -> Array:
        """Return the steady speed with `shed_kw` of load shed, and the cells in this state."""
        grid = self.grid
        shortfall_kw = self.sign * (grid.deficit_kw - shed_kw) - self.saturated_kw
        stiffness_kw = self.stiffness_kw + grid.load_damping * (grid.load_kw - shed_kw)
        stiffness_kw = jnp.maximum(stiffness_kw, _ROUNDING)
        if not (grid.battery and cell):
            return -self.sign * (shortfall_kw / stiffness_kw).max(axis=0)
        battery, units = grid.battery, grid.battery_units
        on_droop = shortfall_kw / (stiffness_kw + units * battery.kw / battery.droop)
        at_limit = (shortfall_kw - units * battery.power_limit_kw(cell, self.sign)) / stiffness_kw
        return -self.sign * jnp.maximum(on_droop, at_limit).max(axis=0)


def outlook(grid: Grid, last: TransientState, hold_s: Array) -> Outlook:
    """Judge whether a run has settled: it is near its steady state, and that state lasts.

    An unsettled run keeps the speeds that it reached, unless it is sure to collapse.

    Args:
        grid: the grid just after the event.
        last: the state at the end of the run.
        hold_s: the time after the event until which the steady state must last, in seconds.
    """
    (speed, governors, cell), relays, collapse = last.dynamics, grid.relays, grid.collapse_speed
    tripped = last.trip_times_s <= last.time_s
    shed_kw = jnp.where(tripped, relays.shed_kw, 0).sum(axis=0)
    balance = _SteadyBalance.of(grid, grid.deficit_kw - shed_kw)
    steady_speed = speed_at_hold = balance.steady_speed(shed_kw, cell)

    # A run may only be passing through its steady speed, so count the energy still in the lags.
    pending_kw_s = (grid.rating_kw * grid.governor.pending_energy_s(governors, steady_speed)).sum(0)
    batteries_last = jnp.ones_like(speed, bool)
    if grid.battery and cell:
        battery, remaining_s = grid.battery, jnp.maximum(hold_s - last.time_s, 0)
        unit_kw = battery.steady_output_kw(cell, steady_speed)
        lagging_kw = jnp.abs(battery.respond(cell, speed)[1] - unit_kw)
        pending_kw_s += grid.battery_units * lagging_kw * battery.lag_s
        # At its current limit a battery's power sags with its voltage. Running out is a new event.
        cell_at_hold = battery.state_after(cell, unit_kw, remaining_s)
        speed_at_hold = balance.steady_speed(shed_kw, cell_at_hold)
        batteries_idle = grid.battery_units * unit_kw == 0
        batteries_last = batteries_idle | (battery.power_limit_kw(cell_at_hold, unit_kw) > 0)
    possible_swing = jnp.abs(speed - steady_speed) + pending_kw_s / grid.momentum_kw_s

    low, high = jnp.minimum(steady_speed, speed_at_hold), jnp.maximum(steady_speed, speed_at_hold)
    # A stage that is counting down its delay will trip wherever the speed goes.
    thresholds = jnp.where(
        tripped, -collapse, jnp.where(last.trip_times_s < NEVER, NEVER, relays.speed)
    )
    next_threshold = jnp.maximum(thresholds.max(axis=0, initial=-NEVER), -collapse)
    trips_no_more = (low - possible_swing > next_threshold) & (high + possible_swing < collapse)
    largest_deviation = jnp.maximum(-last.lowest_speed, jnp.abs(steady_speed))
    near_steady = possible_swing <= _SETTLING_BAND * largest_deviation + _ROUNDING

    sheddable_kw = jnp.where(tripped | (relays.speed > -collapse), relays.shed_kw, 0).sum(axis=0)
    collapsed = ~(jnp.abs(speed) < collapse)  # also if the speed is NaN
    will_sink = (
        ~collapsed & (steady_speed < 0) & (balance.steady_speed(sheddable_kw, cell) <= -collapse)
    )
    will_overspeed = ~collapsed & (steady_speed >= collapse)
    settled = near_steady & trips_no_more & batteries_last & ~collapsed
    final_speed = jnp.where(
        will_sink,
        -collapse,
        jnp.where(will_overspeed, collapse, jnp.where(settled, speed_at_hold, speed)),
    )
    lowest_speed = jnp.where(final_speed < last.lowest_speed, final_speed, last.lowest_speed)
    return Outlook(
        settled,
        collapsed | will_sink | will_overspeed,
        jnp.maximum(lowest_speed, -collapse),
        jnp.clip(final_speed, -collapse, collapse),
    )
