"""The scan over time: accurate sums, laid out as the caller's device likes. No physics."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .adjoint import with_adjoint
from .fusion import as_one_function, fused

Tree = TypeVar("Tree")
Sums = dict[str, Array]

_BLOCK_STEPS = 1024
_ADJOINT_STEPS = 128  # a block's states should stay in the cache


@dataclass(frozen=True)
class Layout:
    """How to compile a time loop. It changes speed, and results only by rounding."""

    unroll: int = 1
    whole: bool = False  # one compiled function; XLA's CPU runtime would dispatch each operation
    operations_per_pass: int = 0  # above 0, steps are fused, and JAX can't differentiate them
    adjoint: bool = False  # fused steps get a backward pass, by all but the series

    def for_slopes(self) -> "Layout":
        return replace(self, adjoint=self.operations_per_pass > 0)


def scan(
    step: Callable[[Tree, Any], tuple[Tree, Any]], carry: Tree, series: Any, layout: Layout
) -> tuple[Tree, Any]:
    """`lax.scan`, compiled as one function if the layout says so."""
    run = partial(lax.scan, step)
    return (
        as_one_function(run, carry, series)
        if layout.whole and not layout.adjoint
        else run(carry, series)
    )


def hoist(
    model: Callable[[Any, Any], Array], parameters: Any, series: Any, alike: bool = False
) -> tuple[Any, Callable[[Any], Array]]:
    """Series to scan over, and the function that turns a row of them into the model's output.

    Where all designs share the parameters, the model runs once, before the loop. `alike` says that
    they share their values though each has a copy, to get its own slope.
    """
    probe = jax.tree.map(lambda column: column[0], series)
    shape = jax.eval_shape(model, parameters, probe).shape
    if not shape:
        return model(parameters, series), lambda row: row
    if not alike:
        return series, partial(model, parameters)

    leaves, structure = jax.tree.flatten(parameters)
    copies = {place: leaf for place, leaf in enumerate(leaves) if leaf.shape == shape}

    def shared(values: dict[int, Array]) -> Array:
        own = [values.get(place, lax.stop_gradient(leaf)) for place, leaf in enumerate(leaves)]
        return model(jax.tree.unflatten(structure, own), series)

    first = {place: lax.stop_gradient(leaf).ravel()[0] for place, leaf in copies.items()}
    nudges = {place: leaf - lax.stop_gradient(leaf) for place, leaf in copies.items()}
    return (shared(first), jax.jacfwd(shared)(first)), lambda row: sum(
        (nudges[place] * row[1][place] for place in nudges), row[0]
    )


def _parts(steps: int, most: int) -> list[tuple[int, int, int]]:
    """Runs of (start, blocks, steps in each): one if a length fits, to compile less."""
    even = range(most, most // 8, -2)
    size = steps if steps <= most else next((size for size in even if steps % size == 0), most)
    rest = steps % size
    return [(0, steps // size, size)] + [(steps - rest, 1, rest)] * (rest > 0)


def accumulate(
    step: Callable[[Tree, Any], tuple[Tree, Sums]], state: Tree, series: Any, layout: Layout
) -> tuple[Tree, Sums]:
    """Scan `step` over the rows of `series`; return the last state and the sum of each output.

    Sums run in blocks, which are added with Kahan's compensation, so float32 stays accurate over
    millions of steps. A backward pass keeps one block's steps in memory.
    """
    steps = len(jax.tree.leaves(series)[0])
    if layout.adjoint:
        forward = partial(accumulate, layout=replace(layout, adjoint=False))
        parts = _parts(steps, max(_ADJOINT_STEPS, 2 * math.isqrt(steps // 4)))
        return with_adjoint(forward, step, state, series, parts, layout.operations_per_pass)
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

    carry = (state, zeros, zeros)
    for start, blocks, size in _parts(steps, _BLOCK_STEPS):
        rows = jax.tree.map(partial(_in_blocks, start, blocks, size), series)
        carry, _ = scan(add_block, carry, rows, layout)
    return carry[0], carry[1]


def _in_blocks(start: int, blocks: int, size: int, column: Array) -> Array:
    return column[start : start + blocks * size].reshape(blocks, size, *column.shape[1:])
