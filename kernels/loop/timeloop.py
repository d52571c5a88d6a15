"""The loops over time that models call, each compiled in the way that a `Layout` describes.

- `scan` records the step's outputs at every step, as `lax.scan` does.
- `accumulate` only sums the outputs, and is accurate in float32 over millions of steps.
- `repeat_passes` repeats `accumulate` until every design has finished.
- `scan_of_loops` is a scan, such as over years, whose step itself runs time loops.

To run in a GPU kernel, a loop's state and outputs must be floats with the batch axis last, and its
step may use only the operations that `unrolling.py` knows.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import gpu
from .adjoint import LoopResult, Step, with_adjoint
from .cpu import fused_backward, summing_loop
from .elements import BatchAxis, Elements, InexpressibleError
from .fusion import as_one_function, in_shared_loops, in_shared_loops_if_scalar
from .lazy import count_steps, expanded, first_row
from .mosaic import Launcher
from .nesting import loop_placeholder, nested_scan
from .sums import BLOCK_STEPS, add_compensated, split_into_segments
from .types import PyTree
from .unrolled_loop import unroll_loop

State = TypeVar("State")
Outputs = TypeVar("Outputs")
Progress = TypeVar("Progress")
Parameters = TypeVar("Parameters")
Sums: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Layout:
    """How to compile a time loop. A layout changes the speed, and results only by rounding.

    The default is the plain `lax.scan`. A model only passes its layout on; the engine chooses it.
    """

    unroll: int = 1
    """The time steps in one iteration of the loop."""
    one_function: bool = False
    """Compile the whole loop as one CPU function. JAX can't differentiate such a loop."""
    operations_per_pass: int = 0
    """If above 0, fuse the step into loops over the designs of this length; see `fusion.py`."""
    adjoint: bool = False
    """A gradient will be taken, so the tuned loops need the backward pass of `adjoint.py`."""
    kernel: Literal["compiled", "interpreted"] | None = None
    """Run the loop as one GPU kernel. Pallas's interpreter lets tests do that on a CPU."""
    min_max_by_comparison: bool = False
    """In the kernel, avoid the instructions for min and max that cards before the A100 lack."""
    nested: bool = False
    """The loop is inside the step of a `scan_of_loops`, which launches the kernel for it."""
    side_by_side: bool = False
    """`map` runs its cases, such as realisations, all at once and not one after another."""
    max_pairs: int = 0
    """If above 0, the batch axis holds up to this many pairs of a design and a realisation."""

    def plain(self) -> "Layout":
        """Return the layout that does the same work with `lax.scan`, which every device can run."""
        return Layout(
            4 if self.kernel else 1, side_by_side=self.side_by_side, max_pairs=self.max_pairs
        )

    def for_gradients(self) -> "Layout":
        """Return the layout to use under `jax.grad` or `jax.vjp`."""
        return replace(self, adjoint=bool(self.operations_per_pass or self.kernel))

    @property
    def values_only(self) -> bool:
        """Whether it is certain that no derivative will be taken."""
        return bool(self.one_function or self.kernel) and not self.adjoint

    def map(self, function: Callable[[PyTree], Outputs], cases: PyTree) -> Outputs:
        """Apply `function` along the first axis of `cases`, and stack the results."""
        return jax.vmap(function)(cases) if self.side_by_side else lax.map(function, cases)


def scan(
    step: Callable[[State, PyTree], tuple[State, Outputs]],
    carry: State,
    series: PyTree,
    layout: Layout,
) -> tuple[State, Outputs]:
    """Compute `lax.scan(step, carry, series)`: the last state, and the outputs of every step."""
    series = expanded(series)
    if layout.kernel:

        def recording_step(state: State, row: PyTree) -> LoopResult:
            state, outputs = step(state, row)
            return state, ((), outputs)

        carry, (_, outputs) = _run_in_kernel(recording_step, carry, series, layout)
        return carry, outputs
    if not layout.values_only:
        return lax.scan(step, carry, series)

    def cpu_step(state: State, row: PyTree) -> tuple[State, Outputs]:
        return in_shared_loops_if_scalar(step(state, row))

    return as_one_function(partial(lax.scan, cpu_step), carry, series)


def accumulate(
    step: Callable[[State, PyTree], tuple[State, Sums]],
    state: State,
    series: PyTree,
    layout: Layout,
) -> tuple[State, Sums]:
    """Run `step` over the rows of `series`. Return the last state and the sum of each output.

    The sums are compensated (see `sums.py`), so float32 stays accurate over millions of steps. A
    backward pass keeps only one block of steps in memory.
    """
    summing_step = _as_summing_step(step)
    if layout.kernel:
        state, (sums, _) = _run_in_kernel(summing_step, state, expanded(series), layout)
    elif layout.adjoint:
        forward = partial(_sum_in_one_function, layout)
        backward = partial(fused_backward, operations_per_pass=layout.operations_per_pass)
        state, (sums, _) = with_adjoint(
            forward,
            backward,
            summing_step,
            state,
            expanded(series),
            partial(_sum_with_checkpoints, layout),
        )
    elif layout.one_function:
        state, (sums, _) = _sum_in_one_function(layout, summing_step, state, series)
    else:
        state, sums = _sum_by_plain_scan(step, state, expanded(series), layout.unroll)
    return state, sums


def repeat_passes(
    step: Callable[[State, PyTree], tuple[State, Sums]],
    state: State,
    series: PyTree,
    layout: Layout,
    warm_up_steps: int,
    progress: Progress,
    after_pass: Callable[[Array, Progress, State, Sums], tuple[Progress, State, Array]],
) -> Progress:
    """Repeat `accumulate` for as long as any design asks for another pass. It has no derivatives.

    Args:
        step: `step(state, row)` returns the next state and the terms to sum.
        state: the state before the first pass. Every leaf has the shape of the batch.
        series: the columns to loop over.
        layout: how to compile the loop.
        warm_up_steps: the length of pass 0, which covers only the end of `series`. If this is 0,
            the first pass is pass 1.
        progress: what the caller keeps between passes. Every leaf has the shape of the batch.
        after_pass: `after_pass(pass number, progress, last state, sums)` returns the new progress,
            the next pass's first state, and whether each design needs that pass. It is also called
            for designs that have finished, while others go on.

    Returns:
        The progress after the last pass.
    """
    first_leaf, steps = jax.tree.leaves(state)[0], count_steps(series)
    if layout.kernel:
        launcher = _launcher(state, layout)
        loop = unroll_loop(_as_summing_step(step), state, expanded(series), launcher.batch)
        progress_leaves, progress_structure = jax.tree.flatten(progress)
        step_result = jax.eval_shape(step, state, first_row(series))
        argument_structure = jax.tree.structure((progress, *step_result))

        def after_pass_on_elements(
            number: Array, progress: Elements, state: Elements, sums: Elements
        ) -> tuple[Elements, ...]:
            arguments = jax.tree.unflatten(argument_structure, progress + state + sums)
            return tuple(map(jax.tree.leaves, after_pass(number, *arguments)))

        repeated = gpu.RepeatedTimeLoop(
            launcher,
            loop.step,
            loop.state,
            loop.series,
            warm_up_steps,
            progress_leaves,
            after_pass_on_elements,
        )
        results = loop_placeholder(repeated) if layout.nested else gpu.launch_loop(repeated)[0]
        return jax.tree.unflatten(progress_structure, results)

    warm_up_start = steps - warm_up_steps
    unroll = math.gcd(layout.unroll, warm_up_start if warm_up_steps else 0)
    sum_from = summing_loop(step, state, series, unroll, layout.operations_per_pass, layout.adjoint)

    def run_pass(
        carry: tuple[Array, Progress, State, Array],
    ) -> tuple[Array, Progress, State, Array]:
        number, progress, state, _ = carry
        state, sums, _ = sum_from(state, jnp.where(number == 0, np.int32(warm_up_start), 0))
        progress, state, unfinished = after_pass(number, progress, state, sums)
        results = progress, state, unfinished.astype(first_leaf.dtype)
        return number + 1, *(in_shared_loops(results) if layout.operations_per_pass else results)

    def run_passes(progress: Progress, state: State) -> Progress:
        first_pass = jnp.array(not warm_up_steps, first_leaf.dtype)
        initial = first_pass, progress, state, jnp.ones_like(first_leaf)
        return lax.while_loop(lambda carry: (carry[3] > 0).any(), run_pass, initial)[1]

    if layout.one_function:
        return as_one_function(run_passes, progress, state)
    return run_passes(progress, state)


def scan_of_loops(
    step: Callable[[Layout, State, PyTree], tuple[State, Outputs]],
    carry: State,
    rows: PyTree,
    layout: Layout,
) -> tuple[State, Outputs]:
    """Scan `step(layout, carry, row)`, which runs time loops in the layout that it is passed.

    On a GPU all of this is one kernel, if the time loops' series are the same for every row.
    """
    if layout.kernel and layout.values_only:
        with suppress(InexpressibleError):
            nested_step = partial(step, replace(layout, nested=True))
            return nested_scan(_launcher(carry, layout), nested_step, carry, rows)
    return lax.scan(partial(step, layout), carry, rows)


def hoist(
    model: Callable[[Parameters, PyTree], Array],
    parameters: Parameters,
    series: PyTree,
    equal_copies: bool = False,
) -> tuple[PyTree, Callable[[PyTree], Array]]:
    """Move a model without a state, such as a PV array's, out of the time loop where possible.

    If all designs share the parameters, the model runs once for all steps, before the loop.

    Args:
        model: `model(parameters, row)` returns the output, for one row or for the whole series.
        parameters: the model's parameters, each shared or batched.
        series: the model's inputs over time, such as the weather.
        equal_copies: whether each batched parameter has the same value for all designs, and is
            batched only so that each design gets a gradient.

    Returns:
        The series to loop over, and the function that turns one of its rows into the output.
    """
    output_shape = jax.eval_shape(model, parameters, first_row(series)).shape
    if not output_shape:
        return model(parameters, series), lambda row: row
    if not equal_copies:
        return series, partial(model, parameters)

    # Compute the output and its derivatives once. Each step then adds derivative x (copy - value),
    # which is zero, but passes the right gradient to each design's copy.
    leaves, structure = jax.tree.flatten(parameters)
    copies = {index: leaf for index, leaf in enumerate(leaves) if leaf.shape == output_shape}

    def shared_output(values: dict[int, Array]) -> Array:
        shared = [values.get(index, lax.stop_gradient(leaf)) for index, leaf in enumerate(leaves)]
        return model(jax.tree.unflatten(structure, shared), series)

    values = {index: lax.stop_gradient(copy).ravel()[0] for index, copy in copies.items()}
    offsets = {index: copy - lax.stop_gradient(copy) for index, copy in copies.items()}

    def linearised_output(row: tuple[Array, dict[int, Array]]) -> Array:
        output, derivatives = row
        return sum((offsets[index] * derivatives[index] for index in offsets), output)

    return (shared_output(values), jax.jacfwd(shared_output)(values)), linearised_output


def _as_summing_step(step: Callable[[State, PyTree], tuple[State, Sums]]) -> Step:
    """Return a step whose outputs are all summed, and none recorded."""

    def summing_step(state: State, row: PyTree) -> LoopResult:
        state, terms = step(state, row)
        return state, (terms, ())

    return summing_step


def _launcher(state: PyTree, layout: Layout) -> Launcher:
    first_leaf = jax.tree.leaves(state)[0]
    batch = BatchAxis(first_leaf.shape[-1] if first_leaf.shape else 1)
    interpreted = layout.kernel == "interpreted"
    return Launcher(batch, first_leaf.dtype, interpreted, layout.min_max_by_comparison)


def _run_in_kernel(step: Step, state: PyTree, series: PyTree, layout: Layout) -> LoopResult:
    launcher = _launcher(state, layout)
    loop = unroll_loop(step, state, series, launcher.batch)
    if not layout.nested:
        forward = partial(gpu.launch_forward, launcher)
        backward = partial(gpu.launch_backward, launcher)
        return loop.restore(with_adjoint(forward, backward, loop.step, loop.state, loop.series))
    inner_loop = gpu.TimeLoop(launcher, loop.step, loop.state, loop.series)
    if inner_loop.recorded_count:
        raise InexpressibleError("an inner loop that records its steps")
    results = loop_placeholder(inner_loop)
    last_state, sums = results[: len(loop.state)], results[len(loop.state) :]
    return loop.restore((last_state, (sums, [])))


def _sum_in_one_function(layout: Layout, step: Step, state: PyTree, series: PyTree) -> LoopResult:
    sum_from = summing_loop(
        step, state, series, layout.unroll, layout.operations_per_pass, layout.adjoint
    )
    return as_one_function(sum_from, state, np.int32(0))[:2]


def _sum_with_checkpoints(
    layout: Layout, step: Step, state: PyTree, series: PyTree
) -> tuple[LoopResult, PyTree]:
    sum_from = summing_loop(
        step,
        state,
        series,
        layout.unroll,
        layout.operations_per_pass,
        for_gradient=True,
        keep_checkpoints=True,
    )
    state, outputs, checkpoints = as_one_function(sum_from, state, np.int32(0))
    return (state, outputs), checkpoints


def _sum_by_plain_scan(
    step: Callable[[State, PyTree], tuple[State, Sums]], state: State, series: PyTree, unroll: int
) -> tuple[State, Sums]:
    """Compute the sums with `lax.scan`, which JAX can differentiate in every mode."""
    term_types = jax.eval_shape(step, state, first_row(series))[1]
    zeros = jax.tree.map(lambda term: jnp.zeros(term.shape, term.dtype), term_types)

    def add_row(carry: tuple[State, Sums], row: PyTree) -> tuple[tuple[State, Sums], None]:
        state, sums = carry
        state, terms = step(state, row)
        return (state, jax.tree.map(jnp.add, sums, terms)), None

    @jax.checkpoint
    def add_block(
        carry: tuple[State, Sums, Sums], rows: PyTree
    ) -> tuple[tuple[State, Sums, Sums], None]:
        state, sums, errors = carry
        (state, block_sums), _ = lax.scan(add_row, (state, zeros), rows, unroll=unroll)
        return (state, *add_compensated(sums, errors, block_sums)), None

    carry = state, zeros, zeros
    for segment in split_into_segments(count_steps(series), BLOCK_STEPS):
        carry, _ = lax.scan(add_block, carry, segment.of(series))
    state, sums, _ = carry
    return state, sums
