"""The system frequency after a disturbance, with governors, batteries and load-shedding relays.

All machines share one frequency (Hong et al. 2018). With `speed` its deviation per unit, and M the
sum of 2 x inertia constant x rating, the swing equation is

    M x d(speed)/dt = change in the machines' output + batteries' output + shed load - deficit
                      - load_damping x speed x (load - shed load)

It is integrated by diffrax's second-order Heun method at a fixed step. A step is cut short where a
relay trips, so the nadir doesn't depend on where the steps fall. Designs lie along the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..loop.timeloop import Layout, scan
from .governor import Governor, GovernorState
from .lithium import CellState, DroopBattery

NEVER = 1e9  # the trip time, in seconds, of a stage that hasn't seen its frequency


class Relays(NamedTuple):
    """Under-frequency load shedding, with a row for each stage.

    Once the speed has fallen to a stage's `speed`, the stage trips after the delay and stays open.
    """

    speed: Array
    shed_kw: Array
    delay_s: Array


class Grid(NamedTuple):
    """The grid just after the event."""

    governor: Governor
    rating_kw: Array
    """Each machine's rating, or 0 for the machine that is lost."""
    inertia_s: Array
    """Each machine's inertia constant."""
    deficit_kw: Array
    """The generation that is lost, plus any step in the load."""
    load_kw: Array
    load_damping: Array
    """The relative change in load for a relative change in frequency."""
    battery: DroopBattery | None
    battery_units: Array
    relays: Relays
    collapse_speed: Array
    """The deviation, up or down, at which the grid collapses."""

    @property
    def momentum_kw_s(self) -> Array:
        """M in the swing equation, with the virtual inertia of grid-forming batteries."""
        battery = self.battery
        virtual_kw_s = self.battery_units * battery.kw * battery.inertia_s if battery else 0
        return 2 * ((self.inertia_s * self.rating_kw).sum(axis=0) + virtual_kw_s)


class Dynamics(NamedTuple):
    """The variables of the differential equations."""

    speed: Array
    governors: GovernorState
    cell: CellState | None


class TransientState(NamedTuple):
    """The state that one step of the integration hands to the next."""

    time_s: Array
    dynamics: Dynamics
    trip_times_s: Array
    """For each stage, the time at which it tripped or will trip, or else `NEVER`."""
    lowest_speed: Array
    max_rocof_per_s: Array
    """The steepest rate of change of frequency so far, in per unit a second."""


class Trace(NamedTuple):
    """The time, the speed and the powers at the start of each step."""

    time_s: Array
    speed: Array
    machines_kw: Array
    battery_kw: Array
    load_kw: Array
    shed_kw: Array


def _derivatives(
    grid: Grid, dynamics: Dynamics, shed_kw: Array
) -> tuple[Dynamics, dict[str, Array]]:
    """Return the rates of change, and the powers for the trace.

    The swing equation takes the powers as changes from the start, which is in balance.
    """
    speed, governor = dynamics.speed, grid.governor
    output = governor.output(dynamics.governors, speed)
    cell_derivatives, battery_kw = None, jnp.zeros_like(speed)
    if grid.battery and dynamics.cell:
        cell_derivatives, unit_kw = grid.battery.respond(dynamics.cell, speed)
        battery_kw = grid.battery_units * unit_kw
    load_relief_kw = shed_kw - grid.load_damping * speed * (grid.load_kw - shed_kw)
    pickup_kw = (grid.rating_kw * (output - governor.reference)).sum(axis=0)
    acceleration = (pickup_kw + battery_kw + load_relief_kw - grid.deficit_kw) / grid.momentum_kw_s
    powers = {
        "machines_kw": grid.rating_kw * output,
        "battery_kw": battery_kw,
        "load_kw": grid.load_kw - load_relief_kw,
        "shed_kw": shed_kw,
    }
    governor_derivatives = governor.derivatives(dynamics.governors, speed)
    return Dynamics(acceleration, governor_derivatives, cell_derivatives), powers


def _next_trip_s(trip_times_s: Array, time_s: Array) -> Array:
    return jnp.where(trip_times_s > time_s, trip_times_s, NEVER).min(axis=0, initial=NEVER)


def run(
    grid: Grid,
    designs: int,
    step_s: float,
    duration_s: float,
    layout: Layout,
    keep_trace: bool = False,
) -> tuple[TransientState, Trace | None]:
    """Integrate the transient. The time of a design that collapses stops at the collapse.

    Args:
        grid: the grid just after the event.
        designs: the number of designs in the batch.
        step_s: the longest step, in seconds.
        duration_s: the time to simulate, in seconds.
        layout: how to compile the loop over the steps.
        keep_trace: whether to return every step.

    Returns:
        The last state, and the trace or None. The trace's last rows may repeat one time.
    """
    import diffrax

    # JAX can differentiate only the "bounded" loop over Heun's two stages. The "lax" loop is
    # faster, and a GPU kernel unrolls it before differentiating.
    fast_loop = layout.kernel or layout.values_only
    relays, solver = grid.relays, diffrax.Heun(scan_kind="lax" if fast_loop else "bounded")

    def scaled_derivatives(_: object, dynamics: Dynamics, args: tuple[Array, Array]) -> Dynamics:
        """Each design has a different length of step, so the solver's time runs from 0 to 1."""
        shed_kw, length_s = args
        return jax.tree.map(lambda rate: rate * length_s, _derivatives(grid, dynamics, shed_kw)[0])

    term = diffrax.ODETerm(scaled_derivatives)

    def step(state: TransientState, _: Array) -> tuple[TransientState, Trace | None]:
        time_s, speed = state.time_s, state.dynamics.speed
        shed_kw = jnp.where(state.trip_times_s <= time_s, relays.shed_kw, 0).sum(axis=0)
        rates, powers = _derivatives(grid, state.dynamics, shed_kw)
        end_s = jnp.minimum(time_s + step_s, duration_s)
        end_s = jnp.minimum(end_s, _next_trip_s(state.trip_times_s, time_s))
        end_s = jnp.where(jnp.abs(speed) < grid.collapse_speed, end_s, time_s)

        # Extrapolate to each stage's threshold, so that even a relay without delay ends a step.
        to_threshold_s = jnp.maximum(speed - relays.speed, 0) / jnp.maximum(-rates.speed, 1e-9)
        crosses = (state.trip_times_s == NEVER) & (time_s + to_threshold_s < end_s)
        trip_times_s = jnp.where(
            crosses, time_s + to_threshold_s + relays.delay_s, state.trip_times_s
        )
        end_s = jnp.minimum(end_s, _next_trip_s(trip_times_s, time_s))

        interval = jnp.zeros((), speed.dtype), jnp.ones((), speed.dtype)
        args = shed_kw, end_s - time_s
        dynamics = solver.step(term, *interval, state.dynamics, args, None, False)[0]
        dynamics = dynamics._replace(governors=grid.governor.clamp_valve(dynamics.governors))
        lowest = jnp.where(dynamics.speed < state.lowest_speed, dynamics.speed, state.lowest_speed)
        max_rocof = jnp.maximum(state.max_rocof_per_s, jnp.abs(rates.speed))
        trace = Trace(time_s, speed, **powers) if keep_trace else None
        return TransientState(end_s, dynamics, trip_times_s, lowest, max_rocof), trace

    zero = jnp.zeros(designs, grid.deficit_kw.dtype)
    output = grid.governor.reference + zero
    at_rest = Dynamics(
        zero,
        GovernorState(output, output, output),
        grid.battery.initial_state(zero) if grid.battery else None,
    )
    stages = len(relays.speed)
    no_trips = jnp.full((stages, designs), NEVER, zero.dtype)
    # Each trip can cost one more step. Steps that are left over have no length.
    steps = round(duration_s / step_s) + stages + 2
    first = TransientState(zero, at_rest, no_trips, zero, zero)
    return scan(step, first, jnp.zeros(steps, zero.dtype), layout)
