"""A time loop as one GPU kernel, and its backward pass as another.

A `lax.scan` would launch kernels at every step, and a launch takes microseconds whatever it
computes. Here a thread runs one design from the first step to the last, with its state in
registers. The kernel's body is the model's own step, rewritten by `unrolling.py`.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adjoint import BackwardPass, Cotangents, LoopResult
from .elements import Elements, InexpressibleError
from .mosaic import Buffer, Input, KernelFunction, Launcher, Output
from .sums import BLOCK_STEPS, add_compensated
from .types import PyTree
from .unrolled_loop import UnrolledStep
from .unrolling import InnerLoopRunner

Carry = TypeVar("Carry")

# A short step ends before its next row arrives from memory, so several rows are loaded at once.
_SHORT_STEP_OPERATIONS = 64
_ROWS_AT_ONCE = 4
_MIN_BLOCK_STEPS = 128  # of the backward pass


def _row_types(series: Elements) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(column.shape[1:], column.dtype) for column in series]


def _block_span(block: Array, block_steps: int, steps: int) -> tuple[Array, Array]:
    """Return the first step of a block of time steps, and the step after its last."""
    return block * block_steps, jnp.minimum((block + 1) * block_steps, steps)


def _repeat(times: int, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    return lax.fori_loop(np.int32(0), np.int32(times), body, carry)


def _loop_over_rows(
    launcher: Launcher,
    span: tuple[Array, Array],
    read: Callable[[Array], Elements],
    step: Callable[[Array, Elements, Carry], Carry],
    carry: Carry,
    rows_at_once: int = 1,
) -> Carry:
    """Compute `carry = step(t, read(t), carry)` for each step t of `span`.

    Rows are loaded one iteration before their use, so that the loads overlap with the arithmetic.
    An iteration takes `rows_at_once` steps, which must divide the length of `span`.
    """
    begin, end = (lax.convert_element_type(edge, np.int32) for edge in span)

    def load_rows(first_step: Array) -> list[Elements]:
        return [
            list(map(launcher.in_carry_layout, read(first_step + offset)))
            for offset in range(rows_at_once)
        ]

    def run_iteration(
        iteration: Array, rows_and_carry: tuple[list[Elements], Carry]
    ) -> tuple[list[Elements], Carry]:
        rows, carry = rows_and_carry
        first_step = begin + iteration * rows_at_once
        next_rows = load_rows(jnp.minimum(first_step + rows_at_once, end - rows_at_once))
        for offset, row in enumerate(rows):
            carry = step(first_step + offset, row, carry)
        return next_rows, carry

    iterations = lax.div(end - begin, np.int32(rows_at_once))
    # If the first rows were bare loads too, LLVM would move all loads to where they are used.
    first_rows = jax.tree.map(lambda x: x if x.dtype == bool else x + 0.0, load_rows(begin))
    return lax.fori_loop(np.int32(0), iterations, run_iteration, (first_rows, carry))[1]


class TimeLoop:
    """One pass over a time series, traced so that a kernel can run it."""

    def __init__(
        self, launcher: Launcher, step: UnrolledStep, state: Elements, series: Elements
    ) -> None:
        self.launcher, self.series, self.steps = launcher, series, len(series[0])
        self.step = KernelFunction(step, launcher, state, _row_types(series))
        self.term_types, recorded_types = self.step.result_types[1]
        self.recorded_count = len(recorded_types)
        # What `run` takes, and the number of elements that it returns.
        self.inputs = self.step.constants + state
        self.result_count = len(state) + len(self.term_types)

    def run(
        self,
        inputs: Elements,
        rows: Buffer,
        history: Buffer | None = None,
        run_inner_loop: InnerLoopRunner | None = None,
    ) -> Elements:
        """Run the loop inside a kernel, and return the last state followed by the sums.

        Args:
            inputs: `self.inputs`, as the kernel has loaded them.
            rows: the buffer of `self.series`.
            history: the buffer for the values that each step records.
            run_inner_loop: runs the time loops that the step contains.
        """
        count = len(self.step.constants)
        state, sums = self._sum_steps(
            inputs[:count], inputs[count:], rows, np.int32(0), 0, history, run_inner_loop
        )
        return state + sums

    def _sum_steps(
        self,
        constants: Elements,
        state: Elements,
        rows: Buffer,
        first_step: Array | np.int32,
        first_step_divisor: int,
        history: Buffer | None = None,
        run_inner_loop: InnerLoopRunner | None = None,
    ) -> tuple[Elements, Elements]:
        """Return the last state and the sums from `first_step`, a multiple of the divisor, on."""
        launcher = self.launcher
        zeros = [launcher.per_thread(np.zeros((), launcher.dtype))] * len(self.term_types)
        is_short = self.step.operation_count <= _SHORT_STEP_OPERATIONS and not run_inner_loop
        rows_at_once = math.gcd(_ROWS_AT_ONCE, self.steps, first_step_divisor) if is_short else 1

        def add_row(
            t: Array, row: Elements, carry: tuple[Elements, Elements]
        ) -> tuple[Elements, Elements]:
            state, sums = carry
            state, (terms, recorded) = self.step(
                constants, state, row, run_inner_loop=run_inner_loop
            )
            if history:
                history.write(recorded, t)
            return state, list(map(jnp.add, sums, terms))

        def add_block(block: Array, carry: tuple[Elements, ...]) -> tuple[Elements, ...]:
            state, sums, errors = carry
            begin, end = _block_span(block, BLOCK_STEPS, self.steps)
            span = jnp.maximum(begin, first_step), end
            state, block_sums = _loop_over_rows(
                launcher, span, rows.read, add_row, (state, zeros), rows_at_once
            )
            return state, *add_compensated(sums, errors, block_sums)

        first_block = lax.div(first_step, np.int32(BLOCK_STEPS))
        blocks = np.int32(-(-self.steps // BLOCK_STEPS))
        initial = list(map(launcher.per_thread, state)), zeros, zeros
        return lax.fori_loop(first_block, blocks, add_block, initial)[:2]


class RepeatedTimeLoop(TimeLoop):
    """Repeated passes over a time series; see `timeloop.repeat_passes`.

    Each block of threads makes as many passes as its designs need, whatever the other blocks do.
    """

    def __init__(
        self,
        launcher: Launcher,
        step: UnrolledStep,
        state: Elements,
        series: Elements,
        warm_up_steps: int,
        progress: Elements,
        after_pass: Callable[[Array, Elements, Elements, Elements], tuple[Elements, ...]],
    ) -> None:
        super().__init__(launcher, step, state, series)
        self._warm_up_steps = warm_up_steps
        self._first_pass = np.array(0 if warm_up_steps else 1, launcher.dtype)
        self._after_pass = KernelFunction(
            after_pass, launcher, self._first_pass, progress, state, self.term_types
        )
        groups = self.step.constants, self._after_pass.constants, progress, state
        self.inputs = [element for group in groups for element in group]
        self._input_structure = jax.tree.structure(groups)
        self.result_count = len(progress)

    def run(
        self,
        inputs: Elements,
        rows: Buffer,
        history: Buffer | None = None,
        run_inner_loop: InnerLoopRunner | None = None,
    ) -> Elements:
        """Run all passes inside a kernel, and return the progress after the last."""
        launcher = self.launcher
        step_constants, after_pass_constants, progress, state = jax.tree.unflatten(
            self._input_structure, inputs
        )
        warm_up_start = (self.steps - self._warm_up_steps) % self.steps

        def run_pass(
            carry: tuple[Array, Elements, Elements, Array],
        ) -> tuple[Array, Elements, Elements, Array]:
            number, progress, state, _ = carry
            first_step = jnp.where(number == 0, np.int32(warm_up_start), np.int32(0))
            state, sums = self._sum_steps(step_constants, state, rows, first_step, warm_up_start)
            progress, state, (unfinished,) = self._after_pass(
                after_pass_constants, number, progress, state, sums
            )
            next_number = number + 1
            any_unfinished = launcher.any_in_block(unfinished).astype(number.dtype)
            return next_number, progress, state, any_unfinished

        progress, state = (list(map(launcher.per_thread, group)) for group in (progress, state))
        initial: PyTree = self._first_pass, progress, state, np.ones_like(self._first_pass)
        return lax.while_loop(lambda carry: carry[3] > 0, run_pass, initial)[1]


def launch_loop(
    loop: TimeLoop, inner_loops: Sequence[tuple[TimeLoop, Elements]] = ()
) -> tuple[Elements, Elements]:
    """Run `loop` as one kernel. Return its results, and the recorded values of every step.

    `inner_loops` has the time loops that the step of `loop` runs, each with its series.
    """

    def time_loop(inputs: Buffer, rows: Buffer, *others: Buffer) -> None:
        *inner_rows, results, history = others

        def run_inner_loop(number: int, inner_inputs: Elements) -> Elements:
            return inner_loops[number][0].run(inner_inputs, inner_rows[number])

        results.write(
            loop.run(inputs.read(), rows, history, run_inner_loop if inner_loops else None)
        )

    all_loops = [loop, *(inner for inner, _ in inner_loops)]
    all_series = [loop.series, *(series for _, series in inner_loops)]
    results, history = loop.launcher.launch(
        time_loop,
        [Input(loop.inputs), *(Input(series, leading_axes=1) for series in all_series)],
        [Output(loop.result_count), Output(loop.recorded_count, (loop.steps,))],
        # The threads find out through shared memory whether any design needs another pass.
        needs_barriers=any(isinstance(one, RepeatedTimeLoop) for one in all_loops),
    )
    return results, history


def launch_forward(
    launcher: Launcher, step: UnrolledStep, state: Elements, series: Elements
) -> LoopResult:
    """Run one pass as a kernel. Return the last state, the sums and the recorded values."""
    results, history = launch_loop(TimeLoop(launcher, step, state, series))
    return results[: len(state)], (results[len(state) :], history)


def launch_backward(launcher: Launcher, backward: BackwardPass) -> tuple[Cotangents, Elements]:
    """Run a backward pass as one kernel; `adjoint.py` describes the method.

    Returns the cotangents before the first step, and those of the differentiated columns.
    """
    if launcher.batch.size == 1:
        raise InexpressibleError("the derivatives of a single design")
    first_state, series = backward.first_state, backward.series
    columns = series + backward.recorded_cotangents
    last_cotangents, cotangent_structure = jax.tree.flatten(backward.last_cotangents)
    step_forward = KernelFunction(backward.step_forward, launcher, first_state, _row_types(series))
    step_back = KernelFunction(
        backward.step_back,
        launcher,
        backward.last_cotangents,
        _row_types(series),
        first_state,
        _row_types(backward.recorded_cotangents),
    )
    steps = len(series[0])
    # Near the square root of the steps, blocks need the least memory.
    block_steps = max(_MIN_BLOCK_STEPS, 2 * math.isqrt(steps // 4))
    blocks = -(-steps // block_steps)

    def backward_pass(
        forward_constants: Buffer,
        back_constants: Buffer,
        initial_state: Buffer,
        final_cotangents: Buffer,
        rows: Buffer,
        initial_cotangents: Buffer,
        column_cotangents: Buffer,
        block_starts: Buffer,
        block_states: Buffer,
    ) -> None:
        def forward_through_block(block: Array, state: Elements, store_states: bool) -> Elements:
            constants, span = forward_constants.read(), _block_span(block, block_steps, steps)

            def read(t: Array) -> Elements:
                return rows.read(t)[: len(series)]

            def advance(t: Array, row: Elements, state: Elements) -> Elements:
                if store_states:
                    block_states.write(state, t - span[0])
                return step_forward(constants, state, row)

            return _loop_over_rows(launcher, span, read, advance, state)

        def store_block_start(block: Array, state: Elements) -> Elements:
            block_starts.write(state, block)
            return forward_through_block(block, state, store_states=False)

        def back_through_block(blocks_done: Array, cotangents: Cotangents) -> Cotangents:
            block = blocks - 1 - blocks_done
            forward_through_block(block, block_starts.read(block), store_states=True)
            constants = back_constants.read()
            begin, end = _block_span(block, block_steps, steps)

            def step_at(counter: Array) -> Array:
                """The loop counts up from `begin`, while time runs down from the block's end."""
                return end - 1 - (counter - begin)

            def read(counter: Array) -> Elements:
                return rows.read(step_at(counter)) + block_states.read(end - 1 - counter)

            def go_back(counter: Array, loaded: Elements, after: Cotangents) -> Cotangents:
                row, state = loaded[: len(series)], loaded[len(columns) :]
                recorded_cotangents = loaded[len(series) : len(columns)]
                before, row_cotangents = step_back(
                    constants, after, row, state, recorded_cotangents
                )
                column_cotangents.write(row_cotangents, step_at(counter))
                return before

            return _loop_over_rows(launcher, (begin, end), read, go_back, cotangents)

        _repeat(blocks, store_block_start, initial_state.read())
        cotangents = jax.tree.unflatten(cotangent_structure, final_cotangents.read())
        cotangents = _repeat(blocks, back_through_block, cotangents)
        initial_cotangents.write(jax.tree.leaves(cotangents))

    first_cotangents, series_cotangents, *_ = launcher.launch(
        backward_pass,
        [
            Input(step_forward.constants),
            Input(step_back.constants),
            Input(first_state),
            Input(last_cotangents),
            Input(columns, leading_axes=1),
        ],
        [
            Output(len(last_cotangents)),
            Output(len(step_back.result_types[1]), (steps,)),
            # The last two are the kernel's working memory.
            Output(len(first_state), (blocks,)),
            Output(len(first_state), (min(block_steps, steps),)),
        ],
        needs_barriers=True,
    )
    return jax.tree.unflatten(cotangent_structure, first_cotangents), series_cotangents
