"""Launch a function of cells as one GPU kernel, with a thread for each design. No physics.

Pallas compiles the function through Mosaic, or interprets it on a CPU.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .lanes import Cells, InexpressibleError, Unroller, bind

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn

THREADS = 128  # Mosaic's block


def _power(x: Array, y: int) -> Array:
    product = reduce(lax.mul, [x] * abs(y)) if y else jnp.ones_like(x)
    return 1 / product if y < 0 else product


def _nearest(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _smaller(x: Array, y: Array) -> Array:
    return lax.select(x < y, x, y)


def _larger(x: Array, y: Array) -> Array:
    return lax.select(x > y, x, y)


# What Mosaic lacks, from what it has.
_REWRITES: dict[str, Callable[..., Array]] = {
    "add_any": lax.add,
    "ceil": lambda x: _nearest(x) + (_nearest(x) < x).astype(x.dtype),
    "floor": lambda x: _nearest(x) - (_nearest(x) > x).astype(x.dtype),
    "integer_pow": _power,
    "stop_gradient": lambda x: x,
}
# Mosaic's own are `min.NaN` and `max.NaN`, which came with compute capability 8.0.
_BY_COMPARISON: dict[str, Callable[..., Array]] = {
    "min": _smaller,
    "max": _larger,
    "clamp": lambda lowest, x, highest: _smaller(_larger(x, lowest), highest),
}


class Room(NamedTuple):
    """Memory that a kernel fills: so many cells, for each index of the leading axes."""

    leading: tuple[int, ...]
    cells: int


class Table(NamedTuple):
    """Cells in the device's memory, as a block of threads sees them."""

    narrow: Any  # [*leading, cells]
    wide: Any  # [*leading, cells, lanes]
    kinds: list[tuple[bool, Any]]  # each cell's: whether it is wide, and its type
    lanes: tuple[Any, ...]  # of this block
    skip: tuple[int, int] = (0, 0)  # narrow and wide cells that are another table's

    def read(self, *index: Array) -> Cells:
        cells, counts = [], list(self.skip)
        for wide, dtype in self.kinds:
            place = (*index, counts[wide])
            cell = self.wide[(*place, *self.lanes)] if wide else self.narrow[place]
            cells.append(cell != 0 if dtype == np.bool_ else cell)
            counts[wide] += 1
        return cells

    def write(self, cells: Cells, *index: Array) -> None:
        for place, cell in enumerate(cells):
            self.wide[(*index, place, *self.lanes)] = cell


class Launcher(NamedTuple):
    """Kernels for so many `lanes`: one, or a multiple of `THREADS`."""

    lanes: int
    dtype: Any
    interpreted: bool
    min_max_by_comparison: bool

    def spread(self, cell: Any) -> Array:
        """A value for each thread: what a loop carries must keep one layout."""
        return self.laid_out(jnp.broadcast_to(cell, (THREADS,) * (self.lanes > 1)))

    def laid_out(self, cell: Array) -> Array:
        """A wide cell in the layout that loops carry. A scalar stays as it is."""
        if self.interpreted or not cell.ndim:
            return cell
        from jax.experimental.pallas import mosaic_gpu

        return mosaic_gpu.layout_cast(cell, mosaic_gpu.Layout.WG_STRIDED(cell.shape, vec_size=1))

    def any(self, flags: Array) -> Array:
        """Whether any thread of the block has its flag set."""
        return (flags.astype(self.dtype).sum() if self.lanes > 1 else flags.astype(self.dtype)) > 0

    def apply(self, equation: JaxprEqn, cells: Cells) -> Array:
        """One elementwise operation, in a form that the card has."""
        rewrites = _REWRITES | _BY_COMPARISON if self.min_max_by_comparison else _REWRITES
        if rewrite := rewrites.get(equation.primitive.name):
            return rewrite(*cells, **equation.params)
        if equation.params.get("new_dtype") == np.bool_:  # Mosaic would keep the lowest bit
            return cells[0] if cells[0].dtype == np.bool_ else cells[0] != 0
        return bind(equation, cells)[0]

    def launch(
        self,
        body: Callable[..., None],
        inputs: Sequence[tuple[int, Cells]],
        rooms: Sequence[Room],
        rereads: bool,
    ) -> list[Cells]:
        """Call `body` with a table for each of `inputs` (leading axes, cells) and of `rooms`.

        Only a body that `rereads` what it wrote needs barriers.
        """
        from jax.experimental import pallas as pl

        if self.lanes > 1 and self.lanes % THREADS:
            raise InexpressibleError(f"{self.lanes} designs, which is no multiple of {THREADS}")

        def stacked(rank: int, cells: Cells, wide: bool) -> Array | None:
            chosen = [jnp.asarray(c, self.dtype) for c in cells if (c.ndim > rank) == wide]
            return jnp.stack(chosen, rank) if chosen else None

        # Each stack takes a launch, so tables with the same leading axes share one.
        axes = [cells[0].shape[:rank] if cells else () for rank, cells in inputs]
        sharing: dict[tuple[int, ...], Cells] = {leading: [] for leading in axes}
        for leading, (_, cells) in zip(axes, inputs, strict=True):
            sharing[leading] += cells
        stacks = {
            leading: [stacked(len(leading), cells, wide) for wide in (False, True)]
            for leading, cells in sharing.items()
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
            of_block = (pl.ds(block * THREADS, THREADS),) * len(lanes)
            given, filled = jax.tree.unflatten(structure, refs)
            tables, skips = [], dict.fromkeys(axes, (0, 0))
            for leading, kind in zip(axes, kinds, strict=True):
                (narrow, wide), skip = given[leading], skips[leading]
                tables.append(Table(narrow, wide, kind, of_block, skip))
                wides = sum(is_wide for is_wide, _ in kind)
                skips[leading] = skip[0] + len(kind) - wides, skip[1] + wides
            body(
                *tables,
                *(
                    Table(None, ref, [(True, self.dtype)] * room.cells, of_block)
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


class Traced:
    """A function of cells, with what it closes over laid open, so that a kernel can be given it."""

    def __init__(self, function: Callable[..., Any], launcher: Launcher, *arguments: Any) -> None:
        traced, self.shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self._jaxpr, self._launcher = traced.jaxpr, launcher
        self.constants, self.operations = list(traced.consts), len(traced.jaxpr.eqns)

    def __call__(
        self, constants: Cells, *arguments: Any, inner_loop: Callable[..., Cells] | None = None
    ) -> Any:
        """Inside a kernel. `inner_loop` runs each time loop that the function holds."""
        given = [[cell] for cell in (*constants, *jax.tree.leaves(arguments))]
        launcher = self._launcher
        found = Unroller(launcher.lanes, launcher.apply, inner_loop).run(self._jaxpr, given)
        cells = [launcher.spread(cell) for (cell,) in found]
        return jax.tree.unflatten(jax.tree.structure(self.shapes), cells)
