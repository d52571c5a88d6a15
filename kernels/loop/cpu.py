"""The time loop on a CPU, and its backward pass. JAX itself differentiates neither.

The index of the first step is a run-time value, not a constant. So a short warm-up and a full pass
over the time series share one compiled copy of the step.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adjoint import BackwardPass, Cotangents
from .fusion import as_one_function, fuse_step, in_shared_loops
from .lazy import count_steps, expanded, first_row
from .simplify import simplified
from .sums import BLOCK_STEPS, add_compensated
from .types import PyTree

State = TypeVar("State")
Terms = TypeVar("Terms")

_MIN_CHECKPOINT_STEPS = 128  # the states of so many steps stay in the processor's cache
# Two steps in an iteration save copying the carry, but take twice as long to compile. For a
# gradient, that is worth it only up to so many passes in a step.
_MOST_UNROLLED_PASSES, _MOST_UNROLLED_PASSES_BACK = 2, 6

# `fuse_step` must see the step's operations. In JAX 0.12, `inline=True` leaves them inside a call.
_INLINE_WHILE_TRACING = jax.Inline.JAX_EARLY if hasattr(jax, "Inline") else True


def summing_loop(
    step: Callable[[State, PyTree], tuple[State, Terms]],
    state: State,
    series: PyTree,
    unroll: int,
    operations_per_pass: int,
    for_gradient: bool = False,
    keep_checkpoints: bool = False,
) -> Callable[[State, Array], tuple[State, Terms, State | None]]:
    """Build a loop that runs `step` to the end of `series`, and sums the terms that it returns.

    Args:
        step: `step(state, row)` returns the next state and the terms to sum.
        state: an example of the state, for its shapes.
        series: the columns to loop over; see `lazy.py`.
        unroll: the steps in one iteration of the loop. It must divide the first step's index.
        operations_per_pass: if above 0, the step is fused into passes of this length; see
            `fusion.py`.
        for_gradient: whether the loop is a small part of a gradient's time. A long step is then
            compiled only once, with the same results.
        keep_checkpoints: whether to keep the states that `fused_backward` starts from. The first
            step's index must then be 0.

    Returns:
        A function from a state and the first step's index to the last state, the sums, and the
        checkpoints or None.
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
    copies = unroll  # of the step, in the loop's body
    if operations_per_pass:
        advance, columns = fuse_step(add_row, (state, zeros), series, operations_per_pass)
        if for_gradient and advance.passes > _MOST_UNROLLED_PASSES:
            copies = 1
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
        return add_steps(iteration * copies, copies, carry)

    def run_iterations(begin: Array, end: Array, carry: tuple[State, Terms]) -> tuple[State, Terms]:
        if copies < unroll:
            begin, end = begin * unroll, end * unroll
        return lax.fori_loop(begin, end, run_iteration, carry)

    iterations, iterations_per_block = steps // unroll, BLOCK_STEPS // unroll

    checkpoint_steps = _checkpoint_steps(steps)

    def add_iterations(
        begin: Array, end: Array, carry: tuple[State, Terms], checkpoints: PyTree
    ) -> tuple[tuple[State, Terms], PyTree]:
        if not keep_checkpoints:
            return run_iterations(begin, end, carry), None
        length = np.int32(checkpoint_steps // unroll)

        def from_checkpoint(index: Array, both: PyTree) -> PyTree:
            carry, checkpoints = both
            stop = jnp.minimum((index + 1) * length, end)
            checkpoints = _with_row(checkpoints, index, carry[0])
            return run_iterations(index * length, stop, carry), checkpoints

        first, stop = lax.div(begin, length), lax.div(end + (length - 1), length)
        return lax.fori_loop(first, stop, from_checkpoint, (carry, checkpoints))

    def add_block(carry: PyTree) -> tuple[Array, State, Terms, Terms, PyTree]:
        begin, state, sums, errors, checkpoints = carry
        end = jnp.minimum(begin + iterations_per_block, iterations)
        (state, block_sums), checkpoints = add_iterations(begin, end, (state, zeros), checkpoints)
        sums, errors = add_compensated(sums, errors, block_sums)
        if operations_per_pass:
            sums, errors = in_shared_loops((sums, errors))
        return end, state, sums, errors, checkpoints

    def run(state: State, first_step: Array) -> tuple[State, Terms, State | None]:
        checkpoints = _rows_like(state, -(-steps // checkpoint_steps)) if keep_checkpoints else None
        initial = lax.div(first_step, np.int32(unroll)), state, zeros, zeros, checkpoints
        _, state, sums, _, checkpoints = lax.while_loop(
            lambda carry: carry[0] < iterations, add_block, initial
        )
        done, left = iterations * unroll, steps % unroll
        if keep_checkpoints and left and done % checkpoint_steps == 0:
            checkpoints = _with_row(checkpoints, np.int32(done // checkpoint_steps), state)
        return *add_steps(np.int32(done), left, (state, sums)), checkpoints

    return run


def _checkpoint_steps(steps: int) -> int:
    """Return the steps from one checkpoint to the next, which divide `BLOCK_STEPS`.

    Near the square root of the steps, the backward pass needs the least memory.
    """
    return min(max(1 << math.isqrt(steps).bit_length() - 1, _MIN_CHECKPOINT_STEPS), BLOCK_STEPS)


def fused_backward(
    backward: BackwardPass, operations_per_pass: int
) -> tuple[Cotangents, list[Array]]:
    """Run a backward pass from the checkpoints of `summing_loop`; `adjoint.py` has the method.

    The loop must record nothing, and have constant series. The pass ends early if no cotangent is
    left. That soon happens where only the last state is used, as a full store forgets its past.
    """

    def step_back(after: Cotangents, row: PyTree, state: PyTree) -> Cotangents:
        before, row_cotangents = backward.step_back(after, row, state, [])
        if row_cotangents:
            raise NotImplementedError("a fused loop has no gradient for its series")
        return before

    first_state, series = backward.first_state, backward.series
    steps = count_steps(series)
    block_steps = min(_checkpoint_steps(steps), steps)
    # All of the state is updated: the step back may read a part that the next state doesn't need.
    fused_forward, columns = fuse_step(
        simplified(backward.step_forward), first_state, series, operations_per_pass, update_all=True
    )
    fused_back, _ = fuse_step(
        simplified(step_back), backward.last_cotangents, series, operations_per_pass, first_state
    )
    unroll = 2 if steps % 2 == 0 and fused_back.passes <= _MOST_UNROLLED_PASSES_BACK else 1
    go_back_once = jax.jit(fused_back)  # so that it is traced once

    def back_through_block(carry: PyTree) -> PyTree:
        block, cotangents, states = carry
        begin = block * block_steps
        length = jnp.minimum(steps - begin, block_steps)

        def go_forward(offset: Array, both: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
            state, states = both
            states = _with_row(states, offset, state)
            return fused_forward(state, _row_at(columns, begin + offset)), states

        def go_back(iteration: Array, cotangents: Cotangents) -> Cotangents:
            for done in range(unroll):
                offset = length - (done + 1) - iteration * unroll
                row, state = _row_at(columns, begin + offset), _row_at(states, offset)
                cotangents = go_back_once(cotangents, row, state)
            return cotangents

        block_start = _row_at(backward.checkpoints, block)
        _, states = lax.fori_loop(np.int32(0), length, go_forward, (block_start, states))
        iterations = lax.div(length, np.int32(unroll))
        return block - 1, lax.fori_loop(np.int32(0), iterations, go_back, cotangents), states

    sums_are_used = _any_nonzero(backward.sum_cotangents)

    def goes_on(carry: PyTree) -> Array:
        block, cotangents, _ = carry
        return (block >= 0) & (sums_are_used | _any_nonzero(cotangents.state))

    def back_through_blocks(cotangents: Cotangents) -> Cotangents:
        last_block = np.int32((steps - 1) // block_steps)
        states = _rows_like(first_state, block_steps)
        return lax.while_loop(goes_on, back_through_block, (last_block, cotangents, states))[1]

    return as_one_function(back_through_blocks, backward.last_cotangents), []


def _any_nonzero(tree: PyTree) -> Array:
    """Return whether any value in `tree` is not 0. A NaN counts too."""
    flags = [leaf != 0 for leaf in jax.tree.leaves(tree)]
    return jnp.any(reduce(jnp.logical_or, flags, jnp.asarray(False)))


def _rows_like(row: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape), leaf.dtype), row)


def _with_row(columns: PyTree, step: Array | np.int32, row: PyTree) -> PyTree:
    def write(column: Array, value: Array) -> Array:
        return lax.dynamic_update_index_in_dim(column, value, step, 0, allow_negative_indices=False)

    return jax.tree.map(write, columns, row)


def _row_at(columns: PyTree, step: Array | np.int32) -> PyTree:
    def read(column: Array) -> Array:
        return lax.dynamic_index_in_dim(column, step, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(read, columns)
