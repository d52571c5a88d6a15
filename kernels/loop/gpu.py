"""A time loop as one GPU kernel, and its backward pass as another. No physics.

A thread runs one lane from the first step to the last, with its state in registers. The kernel's
body is the step itself, traced; Pallas compiles it through Mosaic, or interprets it on a CPU.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .adjoint import Sweep
from .lanes import Cells, InexpressibleError, Unroller, bind
from .sums import BLOCK_STEPS, compensated

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn

THREADS = 128  # Mosaic's block


def _power(x: Array, y: int) -> Array:
    product = reduce(lax.mul, [x] * abs(y)) if y else jnp.ones_like(x)
    return 1 / product if y < 0 else product


def _nearest(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


# What Mosaic lacks, from what it has.
_REWRITES: dict[str, Callable[..., Array]] = {
    "add_any": lax.add,
    "ceil": lambda x: _nearest(x) + (_nearest(x) < x).astype(x.dtype),
    "floor": lambda x: _nearest(x) - (_nearest(x) > x).astype(x.dtype),
    "integer_pow": _power,
    "stop_gradient": lambda x: x,
}


def _apply(equation: JaxprEqn, cells: Cells) -> Array:
    if rewrite := _REWRITES.get(equation.primitive.name):
        return rewrite(*cells, **equation.params)
    if equation.params.get("new_dtype") == np.bool_:  # Mosaic would keep the lowest bit
        return cells[0] if cells[0].dtype == np.bool_ else cells[0] != 0
    return bind(equation, cells)[0]


class _Traced:
    """A function of cells, with what it closes over laid open, so that a kernel can be given it."""

    def __init__(self, function: Callable[..., Any], kernels: Kernels, *arguments: Any) -> None:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self._jaxpr, self._results, self._kernels = (
            traced.jaxpr,
            jax.tree.structure(shapes),
            kernels,
        )
        self.shapes, self.constants = shapes, list(traced.consts)

    def __call__(self, constants: Cells, *arguments: Any) -> Any:
        given = [[cell] for cell in (*constants, *jax.tree.leaves(arguments))]
        found = Unroller(self._kernels.lanes, _apply).run(self._jaxpr, given)
        return jax.tree.unflatten(self._results, [self._kernels.spread(c) for (c,) in found])


class _Room(NamedTuple):
    """Memory that a kernel fills: so many cells, for each index of the leading axes."""

    leading: tuple[int, ...]
    cells: int


class _Table(NamedTuple):
    """Cells in the device's memory, as a block of threads sees them."""

    narrow: Any  # [*leading, cells]
    wide: Any  # [*leading, cells, lanes]
    kinds: list[tuple[bool, Any]]  # each cell's: whether it is wide, and its type
    own: tuple[Any, ...]  # the block's lanes
    skip: tuple[int, int] = (0, 0)  # narrow and wide cells that are another table's

    def read(self, *index: Array) -> Cells:
        cells, counts = [], list(self.skip)
        for wide, dtype in self.kinds:
            place = (*index, counts[wide])
            cell = self.wide[(*place, *self.own)] if wide else self.narrow[place]
            cells.append(cell != 0 if dtype == np.bool_ else cell)
            counts[wide] += 1
        return cells

    def write(self, cells: Cells, *index: Array) -> None:
        for place, cell in enumerate(cells):
            self.wide[(*index, place, *self.own)] = cell


class Kernels(NamedTuple):
    """Loops over so many `lanes`: one, or a multiple of `THREADS`."""

    lanes: int
    dtype: Any
    interpreted: bool

    def spread(self, cell: Any) -> Array:
        """A value for each thread: what a loop carries must keep one layout."""
        cell = jnp.broadcast_to(cell, (THREADS,) * (self.lanes > 1))
        if self.interpreted or self.lanes == 1:
            return cell
        from jax.experimental.pallas import mosaic_gpu

        return mosaic_gpu.layout_cast(cell, mosaic_gpu.Layout.WG_STRIDED(cell.shape, vec_size=1))

    def _launch(
        self,
        body: Callable[..., None],
        inputs: Sequence[tuple[int, Cells]],
        rooms: Sequence[_Room],
        rereads: bool,
    ) -> list[Cells]:
        """Call `body` with a table for each of `inputs` (leading axes, cells) and of `rooms`.

        Only a body that `rereads` what it wrote needs barriers.
        """
        from jax.experimental import pallas as pl

        if self.lanes > 1 and self.lanes % THREADS:
            raise InexpressibleError(f"{self.lanes} designs, which is no multiple of {THREADS}")

        def stacked(rank: int, cells: Cells, wide: bool) -> Array | None:
            own = [jnp.asarray(c, self.dtype) for c in cells if (c.ndim > rank) == wide]
            return jnp.stack(own, rank) if own else None

        # Each stack takes a launch, so tables with the same leading axes share one.
        ranks = {
            rank: [c for own, cells in inputs if own == rank for c in cells] for rank, _ in inputs
        }
        stacks = {
            r: [stacked(r, cells, wide) for wide in (False, True)] for r, cells in ranks.items()
        }
        kinds = [[(c.ndim > rank, c.dtype) for c in cells] for rank, cells in inputs]
        lanes = (self.lanes,) * (self.lanes > 1)
        outputs = [
            jax.ShapeDtypeStruct((*leading, cells, *lanes), self.dtype) if cells else None
            for leading, cells in rooms
        ]
        operands, types = jax.tree.leaves(stacks), jax.tree.leaves(outputs)
        structure = jax.tree.structure((stacks, outputs))

        def kernel(block: Array, refs: Sequence[Any]) -> None:
            own = (pl.ds(block * THREADS, THREADS),) * len(lanes)
            given, filled = jax.tree.unflatten(structure, refs)
            tables, skips = [], dict.fromkeys(ranks, (0, 0))
            for (rank, _), kind in zip(inputs, kinds, strict=True):
                tables.append(_Table(given[rank][0], given[rank][1], kind, own, skips[rank]))
                wides = sum(wide for wide, _ in kind)
                skips[rank] = skips[rank][0] + len(kind) - wides, skips[rank][1] + wides
            body(
                *tables,
                *(
                    _Table(None, ref, [(True, self.dtype)] * room.cells, own)
                    for ref, room in zip(filled, rooms, strict=True)
                ),
            )

        grid = (-(-self.lanes // THREADS),)
        if self.interpreted:
            call = pl.pallas_call(
                lambda *refs: kernel(pl.program_id(0), refs), types, grid=grid, interpret=True
            )
        else:
            from jax.experimental.pallas import mosaic_gpu

            call = mosaic_gpu.kernel(
                lambda *refs: kernel(lax.axis_index("block"), refs),
                out_type=types,
                grid=grid,
                grid_names=("block",),
                kernel_name=body.__name__,
                compiler_params=mosaic_gpu.CompilerParams(
                    # The other semantics infer layouts, which takes minutes for a long step.
                    lowering_semantics=mosaic_gpu.LoweringSemantics.Lane,
                    unsafe_no_auto_barriers=not rereads,
                ),
            )
        found = jax.tree.unflatten(jax.tree.structure(outputs), call(*operands))
        return [
            [lax.index_in_dim(array, place, len(leading), False) for place in range(cells)]
            for array, (leading, cells) in zip(found, rooms, strict=True)
        ]

    def _rows(self, series: Cells) -> Cells:
        return [jax.ShapeDtypeStruct(column.shape[1:], column.dtype) for column in series]

    def _summed(
        self, step: _Traced, constants: _Table, state: Cells, rows: _Table, span: Any, keep: Any
    ) -> tuple[Cells, Cells]:
        """Inside a kernel: the last state and the sums, over a `span` of the rows."""
        own, (start, stop) = constants.read(), span
        zeros = [self.spread(np.zeros((), self.dtype))] * len(step.shapes[1][0])

        def add_row(t: Array, carry: Any) -> Any:
            state, (terms, kept) = step(own, carry[0], rows.read(t))
            keep(kept, t)
            return state, list(map(jnp.add, carry[1], terms))

        def add_block(block: Array, carry: Any) -> Any:
            state, sums, lost = carry
            begin, end = _span(block, BLOCK_STEPS, stop)
            state, added = lax.fori_loop(jnp.maximum(begin, start), end, add_row, (state, zeros))
            return state, *compensated(sums, lost, added)

        blocks = lax.div(start, np.int32(BLOCK_STEPS)), np.int32(-(-stop // BLOCK_STEPS))
        return lax.fori_loop(*blocks, add_block, (state, zeros, zeros))[:2]

    def forward(self, step: Callable[..., Any], state: Cells, series: Cells) -> Any:
        """The last state, the sum of each term, and each kept cell at every step."""
        traced = _Traced(step, self, state, self._rows(series))
        steps, (terms, kept) = len(series[0]), map(len, traced.shapes[1])

        def time_loop(
            constants: _Table, first: _Table, rows: _Table, last: _Table, history: _Table
        ) -> None:
            span = np.int32(0), steps
            state, sums = self._summed(traced, constants, first.read(), rows, span, history.write)
            last.write(state + sums)

        last, history = self._launch(
            time_loop,
            [(0, traced.constants), (0, state), (1, series)],
            [_Room((), len(state) + terms), _Room((steps,), kept)],
            rereads=False,
        )
        return last[: len(state)], (last[len(state) :], history)

    def laps(
        self,
        step: Callable[..., Any],
        state: Cells,
        series: Cells,
        lead_in: int,
        memory: Cells,
        after: Callable[..., Any],
    ) -> Cells:
        """`timeloop.laps`. Each block of threads goes round as often as its own lanes need."""
        traced, steps = _Traced(step, self, state, self._rows(series)), len(series[0])
        first_lap = np.array(not lead_in, self.dtype)
        judge = _Traced(after, self, first_lap, memory, state, traced.shapes[1][0])

        def time_loop(
            constants: _Table, others: _Table, first: _Table, rows: _Table, last: _Table
        ) -> None:
            def one_lap(carry: Any) -> Any:
                lap, memory, state, _ = carry
                span = jnp.where(lap == 0, np.int32(steps - lead_in), np.int32(0)), steps
                found = self._summed(traced, constants, state, rows, span, lambda *_: None)
                memory, state, (going,) = judge(others.read(), lap, memory, *found)
                return lap + 1, memory, state, going.astype(self.dtype).sum()

            cells = first.read()
            carry = first_lap, cells[: len(memory)], cells[len(memory) :], np.ones((), self.dtype)
            last.write(lax.while_loop(lambda carry: carry[3] > 0, one_lap, carry)[1])

        return self._launch(
            time_loop,
            [(0, traced.constants), (0, judge.constants), (0, memory + state), (1, series)],
            [_Room((), len(memory))],
            rereads=True,  # the sum over the lanes goes through shared memory
        )[0]

    def backward(self, sweep: Sweep) -> tuple[Any, Cells]:
        """The last carry of `sweep.retreat`, and its slopes by the rows."""
        if self.lanes == 1:
            raise InexpressibleError("the slopes of a single design")
        first, series, size = sweep.first, sweep.series, sweep.block_steps
        columns, (carry, structure) = series + sweep.kept, jax.tree.flatten(sweep.carry)
        advance = _Traced(sweep.advance, self, first, self._rows(series))
        retreat = _Traced(
            sweep.retreat, self, sweep.carry, self._rows(series), first, self._rows(sweep.kept)
        )
        steps = len(series[0])
        blocks = -(-steps // size)

        def backward_pass(*tables: _Table) -> None:
            ahead, back, start, end, rows, slopes, row_slopes, firsts, states = tables

            def through(block: Array, state: Cells, keep: bool) -> Cells:
                own, (begin, stop) = ahead.read(), _span(block, size, steps)

                def one(t: Array, state: Cells) -> Cells:
                    if keep:
                        states.write(state, t - begin)
                    return advance(own, state, rows.read(t)[: len(series)])

                return lax.fori_loop(begin, stop, one, state)

            def keep_first(block: Array, state: Cells) -> Cells:
                firsts.write(state, block)
                return through(block, state, keep=False)

            def block_back(done: Array, carry: Any) -> Any:
                block = blocks - 1 - done
                through(block, firsts.read(block), keep=True)
                own, (begin, stop) = back.read(), _span(block, size, steps)

                def one(turn: Array, carry: Any) -> Any:
                    t = stop - 1 - (turn - begin)
                    row, state = rows.read(t), states.read(t - begin)
                    carry, by_row = retreat(
                        own, carry, row[: len(series)], state, row[len(series) :]
                    )
                    row_slopes.write(by_row, t)
                    return carry

                return lax.fori_loop(begin, stop, one, carry)

            _repeat(blocks, keep_first, start.read())
            last = _repeat(blocks, block_back, jax.tree.unflatten(structure, end.read()))
            slopes.write(jax.tree.leaves(last))

        slopes, by_rows, *_ = self._launch(
            backward_pass,
            [(0, advance.constants), (0, retreat.constants), (0, first), (0, carry), (1, columns)],
            [
                _Room((), len(carry)),
                _Room((steps,), len(retreat.shapes[1])),
                _Room((blocks,), len(first)),
                _Room((min(size, steps),), len(first)),
            ],
            rereads=True,
        )
        return jax.tree.unflatten(structure, slopes), by_rows


def _span(block: Array, size: int, steps: int) -> tuple[Array, Array]:
    return block * size, jnp.minimum((block + 1) * size, steps)


def _repeat(times: int, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    return lax.fori_loop(np.int32(0), np.int32(times), body, carry)
