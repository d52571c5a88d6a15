"""What becomes of a transient after its last step, judged by its steady state."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .lithium import Cell
from .transient import NEVER, Grid, Transient

BAND = 0.02  # of the largest deviation, as in the usual settling time
_ROUNDING = 1e-6


class Outlook(NamedTuple):
    settled: Array
    collapses: Array  # in the run, or later whatever the relays do
    lowest: Array
    final: Array


class _Balance(NamedTuple):
    """What the machines' droop and damping leave of a deficit, or of a surplus.

    Their answer is concave in the deviation, with a straight piece after each machine's limit. So
    the steady state is the farthest of the pieces' roots. Arrays have a row for each piece.
    """

    grid: Grid
    sign: Array  # 1 for a deficit
    limited_kw: Array
    stiffness_kw: Array

    @staticmethod
    def of(grid: Grid, deficit_kw: Array) -> "_Balance":
        own, kw = grid.governor, grid.rating_kw
        room = jnp.where(deficit_kw > 0, own.ceiling - own.reference, own.reference - own.valve_min)
        knees = own.droop * room
        limited = (
            knees
            < jnp.concatenate([knees, jnp.full((1, knees.shape[1]), NEVER, knees.dtype)])[:, None]
        )
        return _Balance(
            grid,
            jnp.where(deficit_kw > 0, 1, -1).astype(kw.dtype),
            jnp.where(limited, kw * room, 0).sum(axis=1),
            (kw * (own.damping + jnp.where(limited, 0, 1 / own.droop))).sum(axis=1),
        )

    def steady_speed(self, shed_kw: Array, cell: Cell | None) -> Array:
        grid = self.grid
        short_kw = self.sign * (grid.deficit_kw - shed_kw) - self.limited_kw
        stiffness_kw = self.stiffness_kw + grid.load_damping * (grid.load_kw - shed_kw)
        stiffness_kw = jnp.maximum(stiffness_kw, _ROUNDING)
        if not (grid.battery and cell):
            return -self.sign * (short_kw / stiffness_kw).max(axis=0)
        battery, units = grid.battery, grid.battery_units
        on_droop = short_kw / (stiffness_kw + units * battery.kw / battery.droop)
        at_limit = (short_kw - units * battery.most_kw(cell, self.sign)) / stiffness_kw
        return -self.sign * jnp.maximum(on_droop, at_limit).max(axis=0)


def outlook(grid: Grid, last: Transient, hold_s: Array) -> Outlook:
    """A run has settled if it is near its steady state, and that state lasts until `hold_s`.

    An unsettled run keeps the speeds that it showed, unless it is sure to collapse.
    """
    (speed, machines, cell), relays, limit = last.motion, grid.relays, grid.collapse_speed
    tripped = last.trips_s <= last.time_s
    shed_kw = jnp.where(tripped, relays.shed_kw, 0).sum(axis=0)
    balance = _Balance.of(grid, grid.deficit_kw - shed_kw)
    steady = later = balance.steady_speed(shed_kw, cell)

    # A run may only be passing through its steady speed, so count what the lags have yet to give.
    owed_kw_s = (grid.rating_kw * grid.governor.owed_s(machines, steady)).sum(axis=0)
    lasts = jnp.ones_like(speed, bool)
    if grid.battery and cell:
        battery, rest_s = grid.battery, jnp.maximum(hold_s - last.time_s, 0)
        unit_kw = battery.steady_kw(cell, steady)
        behind_kw = jnp.abs(battery.respond(cell, speed)[1] - unit_kw)
        owed_kw_s += grid.battery_units * behind_kw * battery.lag_s
        # At its current limit a battery fades with its voltage. Running out is a new event.
        worn = battery.after(cell, unit_kw, rest_s)
        later = balance.steady_speed(shed_kw, worn)
        lasts = (grid.battery_units * unit_kw == 0) | (battery.most_kw(worn, unit_kw) > 0)
    swing = jnp.abs(speed - steady) + owed_kw_s / grid.momentum_kw_s

    low, high = jnp.minimum(steady, later), jnp.maximum(steady, later)
    # A stage that is counting down its delay will trip wherever the speed goes.
    levels = jnp.where(tripped, -limit, jnp.where(last.trips_s < NEVER, NEVER, relays.speed))
    floor = jnp.maximum(levels.max(axis=0, initial=-NEVER), -limit)
    clear = (low - swing > floor) & (high + swing < limit)
    near = swing <= BAND * jnp.maximum(-last.lowest, jnp.abs(steady)) + _ROUNDING

    all_kw = jnp.where(tripped | (relays.speed > -limit), relays.shed_kw, 0).sum(axis=0)
    stopped = ~(jnp.abs(speed) < limit)
    sinks = ~stopped & (steady < 0) & (balance.steady_speed(all_kw, cell) <= -limit)
    soars = ~stopped & (steady >= limit)
    settled = near & clear & lasts & ~stopped
    final = jnp.where(sinks, -limit, jnp.where(soars, limit, jnp.where(settled, later, speed)))
    lowest = jnp.where(final < last.lowest, final, last.lowest)
    return Outlook(
        settled,
        stopped | sinks | soars,
        jnp.maximum(lowest, -limit),
        jnp.clip(final, -limit, limit),
    )
