"""A time loop whose sums need no derivatives, as XLA loops. No physics.

The first step is a value, not a constant. So a short lead-in and a whole pass over the series
share one copy of the compiled step.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adjoint import Step
from .fusion import fused, together
from .lazy import expanded, first_row
from .sums import BLOCK_STEPS, compensated


def summing_loop(
    step: Step, state: Any, series: Any, unroll: int, operations_per_pass: int
) -> Callable[[Any, Array], tuple[Any, Any]]:
    """A function from a state and a first step to the last state and the sum of each term.

    `unroll` must divide the first step. With `operations_per_pass` above 0, the step is fused.
    """
    steps = len(jax.tree.leaves(series)[0])
    step = jax.jit(step, inline=True)  # so that its Python runs once
    terms = jax.eval_shape(step, state, first_row(series))[1]
    zeros = jax.tree.map(lambda term: jnp.zeros(term.shape, term.dtype), terms)

    def add_row(carry: Any, row: Any) -> Any:
        state, terms = step(carry[0], row)
        return state, jax.tree.map(jnp.add, carry[1], terms)

    advance: Callable[[Any, Any], Any] = add_row
    if operations_per_pass:
        advance, table = fused(add_row, (state, zeros), series, operations_per_pass)
    else:
        table = expanded(series)

    advance = jax.jit(advance)  # traced once, however often it is unrolled

    def add_steps(first: Array | np.int32, count: int, carry: Any) -> Any:
        for later in range(count):
            carry = advance(carry, jax.tree.map(_row_reader(first + later), table))
        return carry

    rounds, rounds_a_block = steps // unroll, BLOCK_STEPS // unroll

    def run(state: Any, start: Array) -> tuple[Any, Any]:
        def add_block(carry: Any) -> Any:
            begin, state, sums, lost = carry
            end = jnp.minimum(begin + rounds_a_block, rounds)
            state, added = lax.fori_loop(
                begin, end, lambda n, inner: add_steps(n * unroll, unroll, inner), (state, zeros)
            )
            totals = compensated(sums, lost, added)
            return end, state, *(together(totals) if operations_per_pass else totals)

        first = lax.div(start, np.int32(unroll)), state, zeros, zeros
        _, state, sums, _ = lax.while_loop(lambda carry: carry[0] < rounds, add_block, first)
        return add_steps(np.int32(rounds * unroll), steps % unroll, (state, sums))

    return run


def _row_reader(step: Array | np.int32) -> Callable[[Array], Array]:
    return lambda column: lax.dynamic_index_in_dim(
        column, step, keepdims=False, allow_negative_indices=False
    )
