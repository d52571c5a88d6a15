"""A scan whose step runs time loops, as one GPU kernel. Its use is the years of a project's life.

While the outer step is traced, each time loop in it leaves only a placeholder. Whatever is the same
in every iteration, such as the time series, is then computed before the kernel. The rest runs
inside the kernel, with the time loops put back in place of their placeholders.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .adjoint import LoopResult
from .elements import BatchAxis, Elements, InexpressibleError
from .gpu import TimeLoop, launch_loop
from .jaxprs import evaluate_equation, live_equations, read_atoms, type_of, variables_in
from .lazy import first_row
from .mosaic import Launcher
from .types import PyTree
from .unrolled_loop import unroll_loop
from .unrolling import inner_loop_primitive

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, JaxprEqn, Var

Carry = TypeVar("Carry")
Recorded = TypeVar("Recorded")

# An array in the outer step with more elements than this is a time series, and can't be unrolled.
_MAX_ELEMENTS = 512


def loop_placeholder(loop: TimeLoop) -> Elements:
    """Return stand-ins for the results of `loop`, inside a step that `nested_scan` traces."""
    result_type = jax.core.ShapedArray(loop.launcher.batch.shape, loop.launcher.dtype)
    shapes = (result_type,) * loop.result_count
    return inner_loop_primitive().bind(*loop.inputs, *loop.series, loop=loop, shapes=shapes)


class _SplitStep(NamedTuple):
    invariants: dict[Var, Array]  # computed before the kernel
    equations: list[JaxprEqn]  # left for the kernel
    inner_loops: list[tuple[TimeLoop, Elements]]  # each with its series


def _split_off_invariants(traced: ClosedJaxpr, batch: BatchAxis) -> _SplitStep:
    """Compute the part of the outer step that is the same in every iteration."""
    invariants = dict(zip(traced.jaxpr.constvars, traced.consts, strict=True))
    equations: list[JaxprEqn] = []
    inner_loops: list[tuple[TimeLoop, Elements]] = []
    for equation in live_equations(traced.jaxpr):
        if equation.primitive is inner_loop_primitive():
            loop = equation.params["loop"]
            series_start = len(loop.inputs)
            inputs, series = equation.invars[:series_start], equation.invars[series_start:]
            if not all(variable in invariants for variable in variables_in(series)):
                raise InexpressibleError("a series that changes with the outer loop")
            # From here on the placeholder names its loop by number, and takes no series.
            params = equation.params | {"loop": len(inner_loops)}
            equations.append(equation.replace(invars=inputs, params=params))
            inner_loops.append((loop, read_atoms(invariants, series)))
        elif all(variable in invariants for variable in variables_in(equation.invars)):
            results = evaluate_equation(equation, read_atoms(invariants, equation.invars))
            invariants.update(zip(equation.outvars, results, strict=True))
        else:
            shapes = (type_of(atom).shape for atom in (*equation.invars, *equation.outvars))
            if any(batch.count_elements(shape) > _MAX_ELEMENTS for shape in shapes):
                raise InexpressibleError("a long array that changes with the outer loop")
            equations.append(equation)
    return _SplitStep(invariants, equations, inner_loops)


def nested_scan(
    launcher: Launcher,
    step: Callable[[Carry, PyTree], tuple[Carry, Recorded]],
    carry: Carry,
    rows: PyTree,
) -> tuple[Carry, Recorded]:
    """Compute `lax.scan(step, carry, rows)` in one kernel, or raise `InexpressibleError`."""
    traced, result_types = jax.make_jaxpr(step, return_shape=True)(carry, first_row(rows))
    jaxpr = traced.jaxpr
    invariants, equations, inner_loops = _split_off_invariants(traced, launcher.batch)

    def step_in_kernel(carry: Carry, row: PyTree) -> LoopResult:
        values = invariants | dict(zip(jaxpr.invars, jax.tree.leaves((carry, row)), strict=True))
        for equation in equations:
            results = evaluate_equation(equation, read_atoms(values, equation.invars))
            values.update(zip(equation.outvars, results, strict=True))
        leaves = map(jnp.asarray, read_atoms(values, jaxpr.outvars))
        carry, recorded = jax.tree.unflatten(jax.tree.structure(result_types), leaves)
        return carry, ((), recorded)

    outer = unroll_loop(step_in_kernel, carry, rows, launcher.batch)
    outer_loop = TimeLoop(launcher, outer.step, outer.state, outer.series)
    last_carry, history = launch_loop(outer_loop, inner_loops)
    carry, (_, recorded) = outer.restore((last_carry, ([], history)))
    return carry, recorded
