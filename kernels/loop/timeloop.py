"""The scan over time: accurate sums, laid out as the caller's device likes. No physics."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import gpu
from .adjoint import Step, fused_backward, with_adjoint
from .cpu import summing_loop
from .fusion import as_one_function, scalars_together, together
from .lanes import Cells, InexpressibleError, flat
from .lazy import expanded, first_row
from .mosaic import Launcher
from .nesting import marked, nested_scan
from .sums import BLOCK_STEPS, compensated, in_blocks, parts

Tree = TypeVar("Tree")
Sums = dict[str, Array]


@dataclass(frozen=True)
class Layout:
    """How to compile a time loop. It changes speed, and results only by rounding."""

    unroll: int = 1
    whole: bool = False  # one compiled function; XLA's CPU runtime would dispatch each operation
    operations_per_pass: int = 0  # above 0, steps are fused, and JAX can't differentiate them
    adjoint: bool = False  # fused steps get a backward pass, by all but the series
    kernel: Literal["compiled", "interpreted"] | None = None  # one GPU kernel, with its adjoint
    min_max_by_comparison: bool = False  # in the kernel, for a card that is older than the A100
    nested: bool = False  # inside the step of `scan_of_loops`, which launches the kernel
    side_by_side: bool = False  # cases such as realisations run at once, not in turn
    pairs: int = 0  # above 0, a lane holds one design in one realisation, so many at a time

    def plain(self) -> "Layout":
        """The same work by `lax.scan`, with nothing that leans on a compiler's habits."""
        return Layout(4 if self.kernel else 1, side_by_side=self.side_by_side, pairs=self.pairs)

    def for_slopes(self) -> "Layout":
        return replace(self, adjoint=bool(self.operations_per_pass or self.kernel))

    @property
    def values_only(self) -> bool:
        """Whether it is known that no slope will be asked for."""
        return bool(self.whole or self.kernel) and not self.adjoint

    def map(self, function: Callable[[Any], Tree], cases: Any) -> Tree:
        """`function` of each row of `cases`."""
        return jax.vmap(function)(cases) if self.side_by_side else lax.map(function, cases)


def _summing(step: Callable[[Tree, Any], tuple[Tree, Sums]]) -> Step:
    def summing(state: Tree, row: Any) -> Any:
        state, terms = step(state, row)
        return state, (terms, ())

    return summing


def _launcher(state: Any, layout: Layout) -> Launcher:
    """The designs lie along the last axis of the state."""
    first, interpreted = jax.tree.leaves(state)[0], layout.kernel == "interpreted"
    return Launcher((1, *first.shape)[-1], first.dtype, interpreted, layout.min_max_by_comparison)


def _in_kernel(step: Step, state: Any, series: Any, layout: Layout) -> Any:
    launcher = _launcher(state, layout)
    loop = flat(step, state, series, launcher.lanes)
    if not layout.nested:
        forward, backward = partial(gpu.forward, launcher), partial(gpu.backward, launcher)
        flat_step: Any = loop.step
        return loop.rebuilt(with_adjoint(forward, backward, flat_step, loop.state, loop.series))
    inner = gpu.TimeLoop(launcher, *loop[:3])
    if inner.step.shapes[1][1]:
        raise InexpressibleError("an inner loop that keeps its steps")
    found = marked(inner)
    return loop.rebuilt((found[: len(loop.state)], (found[len(loop.state) :], [])))


def scan(
    step: Callable[[Tree, Any], tuple[Tree, Any]], carry: Tree, series: Any, layout: Layout
) -> tuple[Tree, Any]:
    """`lax.scan`, compiled as the layout says."""
    series = expanded(series)
    if layout.kernel:

        def keeping(carry: Tree, row: Any) -> Any:
            carry, kept = step(carry, row)
            return carry, ((), kept)

        carry, (_, kept) = _in_kernel(keeping, carry, series, layout)
        return carry, kept
    if not layout.values_only:
        return lax.scan(step, carry, series)

    def at_once(carry: Tree, row: Any) -> Any:
        return scalars_together(step(carry, row))

    return as_one_function(partial(lax.scan, at_once), carry, series)


def scan_of_loops(
    step: Callable[[Layout, Tree, Any], tuple[Tree, Any]], carry: Tree, rows: Any, layout: Layout
) -> tuple[Tree, Any]:
    """`lax.scan` of a step that runs time loops in the layout that it is given.

    On a GPU all of it is one kernel, if the time loops' series are the same for every row.
    """
    if layout.kernel and layout.values_only:
        with suppress(InexpressibleError):
            nested = partial(step, replace(layout, nested=True))
            return nested_scan(_launcher(carry, layout), nested, carry, rows)
    return lax.scan(partial(step, layout), carry, rows)


def hoist(
    model: Callable[[Any, Any], Array], parameters: Any, series: Any, alike: bool = False
) -> tuple[Any, Callable[[Any], Array]]:
    """Series to scan over, and the function that turns a row of them into the model's output.

    Where all designs share the parameters, the model runs once, before the loop. `alike` says that
    they share their values though each has a copy, to get its own slope.
    """
    probe = first_row(series)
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


def accumulate(
    step: Callable[[Tree, Any], tuple[Tree, Sums]], state: Tree, series: Any, layout: Layout
) -> tuple[Tree, Sums]:
    """Scan `step` over the rows of `series`; return the last state and the sum of each output.

    Sums run in blocks, which are added with Kahan's compensation, so float32 stays accurate over
    millions of steps. A backward pass keeps one block's steps in memory.
    """
    summing = _summing(step)
    if layout.kernel:
        state, (sums, _) = _in_kernel(summing, state, expanded(series), layout)
    elif layout.adjoint:
        forward = partial(_without_derivatives, layout)
        backward = partial(fused_backward, operations_per_pass=layout.operations_per_pass)
        state, (sums, _) = with_adjoint(forward, backward, summing, state, expanded(series))
    elif layout.whole:
        state, (sums, _) = _without_derivatives(layout, summing, state, series)
    else:
        state, (sums, _) = _blocked(summing, state, expanded(series), layout.unroll)
    return state, sums


def _without_derivatives(layout: Layout, step: Step, state: Any, series: Any) -> Any:
    run = summing_loop(step, state, series, layout.unroll, layout.operations_per_pass)
    return as_one_function(run, state, np.int32(0))


def laps(
    step: Callable[[Tree, Any], tuple[Tree, Sums]],
    state: Tree,
    series: Any,
    layout: Layout,
    lead_in: int,
    memory: Any,
    after: Callable[[Array, Any, Tree, Sums], tuple[Any, Tree, Array]],
) -> Any:
    """`accumulate` again and again, while any lane asks for it. It has no slopes.

    after(lap, memory, last state, sums) -> (memory, next state, whether to go on). Lap 0 has only
    the last `lead_in` steps, and is left out if that is 0. Every leaf has the designs' shape.
    """
    first, steps = jax.tree.leaves(state)[0], len(jax.tree.leaves(series)[0])
    if layout.kernel:
        launcher = _launcher(state, layout)
        loop = flat(_summing(step), state, expanded(series), launcher.lanes)
        cells, structure = jax.tree.flatten(memory)
        given = jax.tree.structure((memory, *jax.eval_shape(step, state, first_row(series))))

        def on_cells(lap: Array, memory: Cells, last: Cells, sums: Cells) -> Any:
            found = after(lap, *jax.tree.unflatten(given, memory + last + sums))
            return tuple(map(jax.tree.leaves, found))

        traced = gpu.Laps(launcher, *loop[:3], lead_in, cells, on_cells)
        found = marked(traced) if layout.nested else gpu.launched(traced)[0]
        return jax.tree.unflatten(structure, found)

    unroll = math.gcd(layout.unroll, steps - lead_in if lead_in else 0)
    summed = summing_loop(_summing(step), state, series, unroll, layout.operations_per_pass)

    def one_lap(carry: Any) -> Any:
        lap, memory, state, _ = carry
        state, (sums, _) = summed(state, jnp.where(lap == 0, np.int32(steps - lead_in), 0))
        memory, state, going = after(lap, memory, state, sums)
        found = memory, state, going.astype(first.dtype)
        return lap + 1, *(together(found) if layout.operations_per_pass else found)

    def run(memory: Any, state: Tree) -> Any:
        carry = jnp.array(not lead_in, first.dtype), memory, state, jnp.ones_like(first)
        return lax.while_loop(lambda carry: (carry[3] > 0).any(), one_lap, carry)[1]

    return as_one_function(run, memory, state) if layout.whole else run(memory, state)


def _blocked(step: Step, state: Any, series: Any, unroll: int) -> Any:
    """The sums by `lax.scan`, which JAX can differentiate in every mode."""
    steps = len(jax.tree.leaves(series)[0])
    outputs = jax.eval_shape(step, state, first_row(series))[1]
    zeros = jax.tree.map(lambda output: jnp.zeros(output.shape, output.dtype), outputs)

    def add_row(carry: Any, row: Any) -> Any:
        state, terms = step(carry[0], row)
        return (state, jax.tree.map(jnp.add, carry[1], terms)), None

    @jax.checkpoint
    def add_block(carry: Any, rows: Any) -> tuple[Any, None]:
        state, sums, lost = carry
        (state, block), _ = lax.scan(add_row, (state, zeros), rows, unroll=unroll)
        return (state, *compensated(sums, lost, block)), None

    carry = (state, zeros, zeros)
    for part in parts(steps, BLOCK_STEPS):
        carry, _ = lax.scan(add_block, carry, in_blocks(series, *part))
    return carry[0], carry[1]
