"""A time loop as one GPU kernel, and its backward pass as another. No physics.

A thread runs one design from the first step to the last, with its state in registers. The kernel's
body is the step itself, traced.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adjoint import Sweep
from .lanes import Cells, InexpressibleError
from .mosaic import Launcher, Room, Table, Traced
from .sums import BLOCK_STEPS, compensated

# A step of up to so many operations ends before its next row arrives, so rows come several at once.
_SHORT_STEP, _ROWS_AT_ONCE = 64, 4


def _row_shapes(series: Cells) -> Cells:
    return [jax.ShapeDtypeStruct(column.shape[1:], column.dtype) for column in series]


def _span(block: Array, size: int, steps: int) -> tuple[Array, Array]:
    return block * size, jnp.minimum((block + 1) * size, steps)


def _repeat(times: int, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    return lax.fori_loop(np.int32(0), np.int32(times), body, carry)


def _over_rows(
    launcher: Launcher,
    span: tuple[Array, Array],
    read: Callable[[Array], Cells],
    step: Callable[[Array, Cells, Any], Any],
    carry: Any,
    at_once: int = 1,
) -> Any:
    """`carry = step(t, read(t), carry)` for each t of `span`, whose length `at_once` divides.

    Rows are read one round before their use, so that the loads run while the round computes.
    """
    begin, end = (lax.convert_element_type(edge, np.int32) for edge in span)

    def fetched(first: Array) -> list[Cells]:
        return [list(map(launcher.laid_out, read(first + n))) for n in range(at_once)]

    def one_round(done: Array, given: Any) -> Any:
        (rows, carry), first = given, begin + done * at_once
        coming = fetched(jnp.minimum(first + at_once, end - at_once))
        for n, row in enumerate(rows):
            carry = step(first + n, row, carry)
        return coming, carry

    rounds = lax.div(end - begin, np.int32(at_once))
    # If both rows that a round can get were plain loads, LLVM would load in that round after all.
    rows = jax.tree.map(lambda cell: cell if cell.dtype == bool else cell + 0.0, fetched(begin))
    return lax.fori_loop(np.int32(0), rounds, one_round, (rows, carry))[1]


class Inside(NamedTuple):
    """The parts of a kernel that only its outermost loop uses."""

    history: Table | None = None  # for the cells to keep
    inner_loop: Callable[[int, Cells], Cells] | None = None  # runs a time loop, by its number


class TimeLoop:
    """A loop over the rows of `series`, traced so that a kernel can run it.

    step(state, row) -> (state, (terms to sum, cells to keep))
    """

    def __init__(
        self, launcher: Launcher, step: Callable[..., Any], state: Cells, series: Cells
    ) -> None:
        self.launcher, self.series, self.steps = launcher, series, len(series[0])
        self.step = Traced(step, launcher, state, _row_shapes(series))
        # What `run` takes, and the number of cells that it gives.
        self.given = self.step.constants + state
        self.results = len(state) + len(self.step.shapes[1][0])

    def summed(
        self, constants: Cells, state: Cells, rows: Table, start: Any, multiple: int, inside: Inside
    ) -> tuple[Cells, Cells]:
        """The last state and the sums, from the step `start`, which `multiple` divides."""
        launcher = self.launcher
        zeros = [launcher.spread(np.zeros((), launcher.dtype))] * len(self.step.shapes[1][0])
        short = self.step.operations <= _SHORT_STEP and not inside.inner_loop
        at_once = math.gcd(_ROWS_AT_ONCE, self.steps, multiple) if short else 1

        def add_row(t: Array, row: Cells, carry: Any) -> Any:
            state, (terms, kept) = self.step(constants, carry[0], row, inner_loop=inside.inner_loop)
            if inside.history:
                inside.history.write(kept, t)
            return state, list(map(jnp.add, carry[1], terms))

        def add_block(block: Array, carry: Any) -> Any:
            state, sums, lost = carry
            begin, end = _span(block, BLOCK_STEPS, self.steps)
            span = jnp.maximum(begin, start), end
            state, added = _over_rows(launcher, span, rows.read, add_row, (state, zeros), at_once)
            return state, *compensated(sums, lost, added)

        blocks = lax.div(start, np.int32(BLOCK_STEPS)), np.int32(-(-self.steps // BLOCK_STEPS))
        first = list(map(launcher.spread, state)), zeros, zeros
        return lax.fori_loop(*blocks, add_block, first)[:2]

    def run(self, given: Cells, rows: Table, inside: Inside) -> Cells:
        """Inside a kernel: the last state, then the sums."""
        count = len(self.step.constants)
        state, sums = self.summed(given[:count], given[count:], rows, np.int32(0), 0, inside)
        return state + sums


class Laps(TimeLoop):
    """`timeloop.laps`. Each block of threads goes round as often as its own designs need."""

    def __init__(
        self,
        launcher: Launcher,
        step: Callable[..., Any],
        state: Cells,
        series: Cells,
        lead_in: int,
        memory: Cells,
        after: Callable[..., Any],
    ) -> None:
        super().__init__(launcher, step, state, series)
        self._first_lap, self._lead_in = np.array(not lead_in, launcher.dtype), lead_in
        self._after = Traced(
            after, launcher, self._first_lap, memory, state, self.step.shapes[1][0]
        )
        groups = self.step.constants, self._after.constants, memory, state
        self.given, self.results = [cell for group in groups for cell in group], len(memory)
        self._ends = np.cumsum(list(map(len, groups)))

    def run(self, given: Cells, rows: Table, inside: Inside) -> Cells:
        """Inside a kernel: the memory after the last lap."""
        ends = zip((0, *self._ends), self._ends, strict=False)
        of_step, of_after, memory, state = (given[start:stop] for start, stop in ends)
        first_step = (self.steps - self._lead_in) % self.steps

        def one_lap(carry: Any) -> Any:
            lap, memory, state, _ = carry
            start = jnp.where(lap == 0, np.int32(first_step), np.int32(0))
            found = self.summed(of_step, state, rows, start, first_step, Inside())
            memory, state, (going,) = self._after(of_after, lap, memory, *found)
            return lap + 1, memory, state, self.launcher.any(going).astype(lap.dtype)

        memory, state = (list(map(self.launcher.spread, cells)) for cells in (memory, state))
        carry = self._first_lap, memory, state, np.ones_like(self._first_lap)
        return lax.while_loop(lambda carry: carry[3] > 0, one_lap, carry)[1]


def launched(loop: TimeLoop, inner: Sequence[tuple[TimeLoop, Cells]] = ()) -> tuple[Cells, Cells]:
    """The results of `loop`, and each kept cell at every step, from one kernel.

    `inner` has the time loops that its step runs, each with its series.
    """

    def time_loop(given: Table, rows: Table, *others: Table) -> None:
        *inner_rows, last, history = others

        def inner_loop(place: int, cells: Cells) -> Cells:
            return inner[place][0].run(cells, inner_rows[place], Inside())

        last.write(loop.run(given.read(), rows, Inside(history, inner_loop if inner else None)))

    last, history = loop.launcher.launch(
        time_loop,
        [(0, loop.given), (1, loop.series), *((1, series) for _, series in inner)],
        [Room((), loop.results), Room((loop.steps,), len(loop.step.shapes[1][1]))],
        # Whether any design needs another lap is found through shared memory.
        rereads=any(isinstance(one, Laps) for one in (loop, *(one for one, _ in inner))),
    )
    return last, history


def forward(launcher: Launcher, step: Callable[..., Any], state: Cells, series: Cells) -> Any:
    """The last state, the sum of each term, and each kept cell at every step."""
    last, history = launched(TimeLoop(launcher, step, state, series))
    return last[: len(state)], (last[len(state) :], history)


def backward(launcher: Launcher, sweep: Sweep) -> tuple[Any, Cells]:
    """The last carry of `sweep.retreat`, and its derivatives by the rows."""
    if launcher.lanes == 1:
        raise InexpressibleError("the derivatives of a single design")
    first, series, size = sweep.first, sweep.series, sweep.block_steps
    columns, (carry, structure) = series + sweep.kept, jax.tree.flatten(sweep.carry)
    advance = Traced(sweep.advance, launcher, first, _row_shapes(series))
    retreat = Traced(
        sweep.retreat, launcher, sweep.carry, _row_shapes(series), first, _row_shapes(sweep.kept)
    )
    steps = len(series[0])
    blocks = -(-steps // size)

    def backward_pass(*tables: Table) -> None:
        ahead, back, start, end, rows, slopes, row_slopes, firsts, states = tables

        def through(block: Array, state: Cells, keep: bool) -> Cells:
            constants, span = ahead.read(), _span(block, size, steps)

            def one(t: Array, row: Cells, state: Cells) -> Cells:
                if keep:
                    states.write(state, t - span[0])
                return advance(constants, state, row)

            return _over_rows(launcher, span, lambda t: rows.read(t)[: len(series)], one, state)

        def keep_first(block: Array, state: Cells) -> Cells:
            firsts.write(state, block)
            return through(block, state, keep=False)

        def block_back(done: Array, carry: Any) -> Any:
            block = blocks - 1 - done
            through(block, firsts.read(block), keep=True)
            constants, (begin, stop) = back.read(), _span(block, size, steps)

            def read(turn: Array) -> Cells:
                return rows.read(stop - 1 - (turn - begin)) + states.read(stop - 1 - turn)

            def one(turn: Array, cells: Cells, carry: Any) -> Any:
                row, kept = cells[: len(series)], cells[len(series) : len(columns)]
                carry, by_row = retreat(constants, carry, row, cells[len(columns) :], kept)
                row_slopes.write(by_row, stop - 1 - (turn - begin))
                return carry

            return _over_rows(launcher, (begin, stop), read, one, carry)

        _repeat(blocks, keep_first, start.read())
        last = _repeat(blocks, block_back, jax.tree.unflatten(structure, end.read()))
        slopes.write(jax.tree.leaves(last))

    slopes, by_rows, *_ = launcher.launch(
        backward_pass,
        [(0, advance.constants), (0, retreat.constants), (0, first), (0, carry), (1, columns)],
        [
            Room((), len(carry)),
            Room((steps,), len(retreat.shapes[1])),
            Room((blocks,), len(first)),
            Room((min(size, steps),), len(first)),
        ],
        rereads=True,
    )
    return jax.tree.unflatten(structure, slopes), by_rows
