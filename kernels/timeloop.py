"""The scan over time: accurate sums, laid out as the caller's device likes. No physics."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .fusion import as_one_function, fused

Tree = TypeVar("Tree")
Sums = dict[str, Array]

_BLOCK_STEPS = 1024


@dataclass(frozen=True)
class Layout:
    """How to compile a time loop. It changes speed, and results only by rounding."""

    unroll: int = 1
    whole: bool = False  # one compiled function; XLA's CPU runtime would dispatch each operation
    operations_per_pass: int = (
        0  # above 0, steps are fused (fusion.py), and can't be differentiated
    )


def scan(
    step: Callable[[Tree, Any], tuple[Tree, Any]], carry: Tree, series: Any, layout: Layout
) -> tuple[Tree, Any]:
    """`lax.scan`, compiled as one function if the layout says so."""
    run = partial(lax.scan, step)
    return as_one_function(run, carry, series) if layout.whole else run(carry, series)


def hoist(
    model: Callable[[Tree, Any], Array], parameters: Tree, series: Any
) -> tuple[Any, Callable[[Any], Array]]:
    """Series to scan over, and the function that turns a row of them into the model's output.

    Where all designs share the parameters, the model runs once, before the loop.
    """
    probe = jax.tree.map(lambda column: column[0], series)
    if jax.eval_shape(model, parameters, probe).ndim == 0:
        return model(parameters, series), lambda row: row
    return series, partial(model, parameters)


def _block_steps(steps: int) -> int:
    """A block length that leaves no remainder if there is one, which saves compiling it."""
    if steps <= _BLOCK_STEPS:
        return steps
    even = range(_BLOCK_STEPS, _BLOCK_STEPS // 8, -2)
    return next((size for size in even if steps % size == 0), _BLOCK_STEPS)


def accumulate(
    step: Callable[[Tree, Any], tuple[Tree, Sums]], state: Tree, series: Any, layout: Layout
) -> tuple[Tree, Sums]:
    """Scan `step` over the rows of `series`; return the last state and the sum of each output.

    Sums run in blocks, which are added with Kahan's compensation, so float32 stays accurate over
    millions of steps. A backward pass keeps one block's steps in memory.
    """
    outputs = jax.eval_shape(step, state, jax.tree.map(lambda column: column[0], series))[1]
    zeros = jax.tree.map(lambda output: jnp.zeros(output.shape, output.dtype), outputs)

    def add_row(carry: tuple[Tree, Sums], row: Any) -> tuple[Tree, Sums]:
        state, terms = step(carry[0], row)
        return state, jax.tree.map(jnp.add, carry[1], terms)

    advance: Callable[[Any, Any], Any] = add_row
    if layout.operations_per_pass:
        advance, series = fused(add_row, (state, zeros), series, layout.operations_per_pass)

    @jax.checkpoint
    def add_block(carry: tuple[Tree, Sums, Sums], rows: Any) -> tuple[Any, None]:
        state, sums, lost = carry
        (state, block), _ = lax.scan(
            lambda carry, row: (advance(carry, row), None),
            (state, zeros),
            rows,
            unroll=layout.unroll,
        )
        block = {name: block[name] + lost[name] for name in sums}
        added = {name: sums[name] + block[name] for name in sums}
        lost = {name: block[name] - (added[name] - sums[name]) for name in sums}
        return (state, added, lost), None

    steps = len(jax.tree.leaves(series)[0])
    size = _block_steps(steps)
    whole = steps - steps % size
    blocks = jax.tree.map(
        lambda column: column[:whole].reshape(-1, size, *column.shape[1:]), series
    )
    carry, _ = scan(add_block, (state, zeros, zeros), blocks, layout)
    if whole < steps:
        rest = jax.tree.map(lambda column: column[None, whole:], series)
        carry, _ = scan(add_block, carry, rest, layout)
    return carry[0], carry[1]
