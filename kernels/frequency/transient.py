"""One system frequency after a disturbance: swing equation, governors, batteries and relays.

Heun's method from diffrax, second order, at a fixed step. A step is cut short where a relay trips,
so the nadir doesn't depend on where the steps fall. Designs lie along the last axis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..loop.timeloop import Layout, scan
from .governor import Governing, Governor
from .lithium import Cell, Responder

NEVER = 1e9


class Relays(NamedTuple):
    """A row for each stage. A stage that sees its speed trips after the delay, and stays open."""

    speed: Array
    shed_kw: Array
    delay_s: Array


class Grid(NamedTuple):
    """Just after the event. Speeds are deviations of frequency, per unit."""

    governor: Governor
    rating_kw: Array  # 0 for a machine that is lost
    inertia_s: Array
    deficit_kw: Array  # what the event takes away
    load_kw: Array
    load_damping: Array
    battery: Responder | None
    battery_units: Array
    relays: Relays
    collapse_speed: Array  # the deviation, either way, at which all is lost

    @property
    def momentum_kw_s(self) -> Array:
        formed = (
            self.battery_units * self.battery.kw * self.battery.inertia_s if self.battery else 0
        )
        return 2 * ((self.inertia_s * self.rating_kw).sum(axis=0) + formed)


class Motion(NamedTuple):
    speed: Array
    machines: Governing
    cell: Cell | None


class Transient(NamedTuple):
    time_s: Array
    motion: Motion
    trips_s: Array
    lowest: Array
    steepest_per_s: Array


def _rates(grid: Grid, motion: Motion, shed_kw: Array) -> tuple[Motion, dict[str, Array]]:
    """Powers enter as changes from the start, which is in balance."""
    speed, governor = motion.speed, grid.governor
    output = governor.output(motion.machines, speed)
    cell, battery_kw = None, jnp.zeros_like(speed)
    if grid.battery and motion.cell:
        cell, unit_kw = grid.battery.respond(motion.cell, speed)
        battery_kw = grid.battery_units * unit_kw
    relief_kw = shed_kw - grid.load_damping * speed * (grid.load_kw - shed_kw)
    gain_kw = (grid.rating_kw * (output - governor.reference)).sum(axis=0)
    acceleration = (gain_kw + battery_kw + relief_kw - grid.deficit_kw) / grid.momentum_kw_s
    powers = {"machines_kw": grid.rating_kw * output, "battery_kw": battery_kw}
    powers |= {"load_kw": grid.load_kw - relief_kw, "shed_kw": shed_kw}
    return Motion(acceleration, governor.rates(motion.machines, speed), cell), powers


def run(
    grid: Grid, designs: int, step_s: float, duration_s: float, layout: Layout, keep: bool = False
) -> tuple[Transient, Any]:
    """The last state, and if asked the trace. A design that collapses stops there."""
    import diffrax

    # JAX can differentiate only the bounded loop over the stages. The other is faster, and a GPU
    # kernel unrolls it first.
    tuned = layout.kernel or layout.values_only
    relays, solver = grid.relays, diffrax.Heun(scan_kind="lax" if tuned else "bounded")
    # Each design has its own length of step, so the solver steps from 0 to 1 in scaled time.
    term = diffrax.ODETerm(
        lambda _, y, given: jax.tree.map(lambda rate: rate * given[1], _rates(grid, y, given[0])[0])
    )

    def until_next(trips_s: Array, time_s: Array) -> Array:
        return jnp.where(trips_s > time_s, trips_s, NEVER).min(axis=0, initial=NEVER)

    def step(now: Transient, _: Any) -> tuple[Transient, Any]:
        speed = now.motion.speed
        shed_kw = jnp.where(now.trips_s <= now.time_s, relays.shed_kw, 0).sum(axis=0)
        rates, powers = _rates(grid, now.motion, shed_kw)
        end_s = jnp.minimum(
            jnp.minimum(now.time_s + step_s, duration_s), until_next(now.trips_s, now.time_s)
        )
        end_s = jnp.where(jnp.abs(speed) < grid.collapse_speed, end_s, now.time_s)

        # A crossing is foreseen along the slope, so that even a relay without delay ends a step.
        wait_s = jnp.maximum(speed - relays.speed, 0) / jnp.maximum(-rates.speed, 1e-9)
        crossing = (now.trips_s == NEVER) & (now.time_s + wait_s < end_s)
        trips_s = jnp.where(crossing, now.time_s + wait_s + relays.delay_s, now.trips_s)
        end_s = jnp.minimum(end_s, until_next(trips_s, now.time_s))

        ends = jnp.zeros((), speed.dtype), jnp.ones((), speed.dtype)
        motion = solver.step(term, *ends, now.motion, (shed_kw, end_s - now.time_s), None, False)[0]
        motion = motion._replace(machines=grid.governor.held(motion.machines))
        lowest = jnp.where(motion.speed < now.lowest, motion.speed, now.lowest)
        steepest = jnp.maximum(now.steepest_per_s, jnp.abs(rates.speed))
        kept = {"time_s": now.time_s, "speed": speed, **powers} if keep else None
        return Transient(end_s, motion, trips_s, lowest, steepest), kept

    zero = jnp.zeros(designs, grid.deficit_kw.dtype)
    steady = grid.governor.reference + zero
    motion = Motion(
        zero,
        Governing(steady, steady, steady),
        grid.battery.at_rest(zero) if grid.battery else None,
    )
    stages = len(relays.speed)
    first = Transient(zero, motion, jnp.full((stages, designs), NEVER, zero.dtype), zero, zero)
    # Each trip can cost a step; spare ones have no length.
    return scan(step, first, jnp.zeros(round(duration_s / step_s) + stages + 2, zero.dtype), layout)
