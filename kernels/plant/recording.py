"""Record chosen results at every step of a batch of designs, from the cyclic state."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..loop.cyclic import State, StateKind, with_gradient_of
from ..loop.lazy import window
from ..loop.timeloop import Layout, accumulate, scan
from .flows import Flows
from .life import Lifetime, in_condition
from .system import PlantLoop, Row, System, build_loop
from .totals import yearly_totals
from .yearly import YearlyResults


def first_year(
    results: YearlyResults,
    columns_of: Callable[[System, Flows], dict[str, Array]],
    shape: tuple[int, ...],
    layout: Layout,
) -> dict[str, Array]:
    """Record the first year of a simulation. Only the wanted columns take any memory.

    Args:
        results: A simulation that has added up at least one flow, and so knows the cyclic state.
        columns_of: Makes the values to record from the flows of one step.
        shape: The shape of the batch of designs; () for one design.
        layout: How the time loop is compiled for the device.

    Returns:
        Each column as [steps, *shape]. It is NaN for a design in which a user's code gave NaN.
    """
    system, time_series = results.system, results.time_series
    totals, counted = results.totals, results.counted
    if counted is None:  # the years differ
        life = Lifetime(system, results.project, time_series, results.horizon, shape)
        condition = life.condition(life.years.ravel()[0], life.initial_ages())
        system, time_series = in_condition(system, time_series, condition)
        flows = ["unmet_kw", *system.nan_flows]
        totals, counted = yearly_totals(system, time_series, flows, shape, layout)
    loop = build_loop(system, time_series, shape)

    def step(state: State, row: Row) -> tuple[State, dict[str, Array]]:
        state, flows = loop.step(state, row)
        columns = columns_of(system, flows)
        return state, {name: jnp.broadcast_to(value, shape) for name, value in columns.items()}

    start = counted.start
    if not layout.values_only:
        start = _with_cyclic_gradient(loop, start, system.cycle_steps or time_series.length, layout)
        if not layout.kernel:  # a backward pass then stores only the state of each step
            step = jax.checkpoint(step, prevent_cse=False)
    columns = scan(step, start, loop.rows, layout)[1]
    for flow in system.nan_flows:
        columns = {name: jnp.where(totals[flow] > 0, jnp.nan, x) for name, x in columns.items()}
    return columns


def _with_cyclic_gradient(loop: PlantLoop, start: State, cycle_steps: int, layout: Layout) -> State:
    """`start`, whose cyclic variables move with the design as the end of a pass does."""
    if all(variable.kind is StateKind.MACHINE for variable in loop.cyclic.values()):
        return start

    def step(state: State, row: Row) -> tuple[State, Flows]:
        state, flows = loop.step(state, row)
        return state, {"unmet_kw": flows["unmet_kw"]}  # the tuned loops need something to sum

    cyclic = lax.stop_gradient({name: start[name] for name in loop.cyclic})
    end = accumulate(step, start | cyclic, window(loop.rows, 0, cycle_steps), layout)[0]
    return start | with_gradient_of(cyclic, {name: end[name] for name in cyclic})
