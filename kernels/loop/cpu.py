"""The time loop on a CPU, for sums whose derivatives JAX will not be asked for.

The index of the first step is a run-time value, not a constant. So a short warm-up and a full pass
over the time series share one compiled copy of the step.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .fusion import fuse_step, in_shared_loops
from .lazy import count_steps, expanded, first_row
from .sums import BLOCK_STEPS, add_compensated
from .types import PyTree

State = TypeVar("State")
Terms = TypeVar("Terms")

# `fuse_step` must see the step's operations. In JAX 0.12, `inline=True` leaves them inside a call.
_INLINE_WHILE_TRACING = jax.Inline.JAX_EARLY if hasattr(jax, "Inline") else True


def summing_loop(
    step: Callable[[State, PyTree], tuple[State, Terms]],
    state: State,
    series: PyTree,
    unroll: int,
    operations_per_pass: int,
) -> Callable[[State, Array], tuple[State, Terms]]:
    """Build a loop that runs `step` to the end of `series`, and sums the terms that it returns.

    Args:
        step: `step(state, row)` returns the next state and the terms to sum.
        state: an example of the state, for its shapes.
        series: the columns to loop over; see `lazy.py`.
        unroll: the steps in one iteration of the loop. It must divide the first step's index.
        operations_per_pass: if above 0, the step is fused into passes of this length; see
            `fusion.py`.

    Returns:
        A function from a state and the first step's index to the last state and the sums.
    """
    steps = count_steps(series)
    step = jax.jit(step, inline=_INLINE_WHILE_TRACING)  # so that its Python code runs only once
    term_types = jax.eval_shape(step, state, first_row(series))[1]
    zeros = jax.tree.map(lambda term: jnp.zeros(term.shape, term.dtype), term_types)

    def add_row(carry: tuple[State, Terms], row: PyTree) -> tuple[State, Terms]:
        state, sums = carry
        state, terms = step(state, row)
        return state, jax.tree.map(jnp.add, sums, terms)

    advance: Callable[..., tuple[State, Terms]] = add_row
    if operations_per_pass:
        advance, columns = fuse_step(add_row, (state, zeros), series, operations_per_pass)
    else:
        columns = expanded(series)
    advance = jax.jit(advance)  # so that it is traced once, however often it is unrolled

    def add_steps(
        first_step: Array | np.int32, count: int, carry: tuple[State, Terms]
    ) -> tuple[State, Terms]:
        for offset in range(count):
            carry = advance(carry, _row_at(columns, first_step + offset))
        return carry

    def run_iteration(iteration: Array, carry: tuple[State, Terms]) -> tuple[State, Terms]:
        return add_steps(iteration * unroll, unroll, carry)

    iterations, iterations_per_block = steps // unroll, BLOCK_STEPS // unroll

    def add_block(carry: tuple[Array, State, Terms, Terms]) -> tuple[Array, State, Terms, Terms]:
        begin, state, sums, errors = carry
        end = jnp.minimum(begin + iterations_per_block, iterations)
        state, block_sums = lax.fori_loop(begin, end, run_iteration, (state, zeros))
        sums, errors = add_compensated(sums, errors, block_sums)
        if operations_per_pass:
            sums, errors = in_shared_loops((sums, errors))
        return end, state, sums, errors

    def run(state: State, first_step: Array) -> tuple[State, Terms]:
        initial = lax.div(first_step, np.int32(unroll)), state, zeros, zeros
        _, state, sums, _ = lax.while_loop(lambda carry: carry[0] < iterations, add_block, initial)
        return add_steps(np.int32(iterations * unroll), steps % unroll, (state, sums))

    return run


def _row_at(columns: PyTree, step: Array | np.int32) -> PyTree:
    def read(column: Array) -> Array:
        return lax.dynamic_index_in_dim(column, step, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(read, columns)
