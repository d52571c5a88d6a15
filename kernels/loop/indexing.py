"""Read or write a small array at a run-time index, by a selection for each index that it may have.

JAX's operations for `table[index]` and `table.at[index].set(...)` all move windows of an array. A
window starts at an index on some axes, and each of its elements has a fixed offset from that start.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array, lax

from .elements import Elements, ElementStore, Indices, InexpressibleError, is_known, known_element
from .jaxprs import type_of

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn

# How each operation that writes combines the old value with the new one. None replaces the old.
UPDATES: dict[str, Callable[[Array, Array], Array] | None] = {
    "dynamic_update_slice": None,
    "scatter": None,
    "scatter-add": lax.add,
    "scatter-sub": lax.sub,
    "scatter-mul": lax.mul,
    "scatter-min": lax.min,
    "scatter-max": lax.max,
}
_MAX_STARTS = 512  # enough for a value for each day of the year, or for each hour of each month


class _Access(NamedTuple):
    """The place in the table of one element that is read or written."""

    offsets: list[int]  # on each axis of the table
    starts: dict[int, Array]  # of the window, by axis. On other axes the window starts at 0.
    window_shape: Sequence[int]


def _accesses(
    store: ElementStore, equation: JaxprEqn, operands: list[Indices], moved_shape: tuple[int, ...]
) -> Iterator[_Access]:
    """Yield the place of each element of the array that is read from the table, or written."""
    table = operands[0]
    if "dimension_numbers" not in equation.params:  # one window, with a start on every axis
        indices = operands[len(operands) - table.ndim :]
        starts = {axis: store.load(index)[0] for axis, index in enumerate(indices)}
        yield from (_Access(list(at), starts, moved_shape) for at in np.ndindex(moved_shape))
        return
    # `lax.GatherDimensionNumbers` and `lax.ScatterDimensionNumbers` have the same five fields.
    window_axes, dropped, indexed, paired, paired_in_indices = equation.params["dimension_numbers"]
    kept = [axis for axis in range(table.ndim) if axis not in (*dropped, *paired)]
    lengths = {axis: moved_shape[moved] for axis, moved in zip(kept, window_axes, strict=True)}
    window_shape = [lengths.get(axis, 1) for axis in range(table.ndim)]
    for at in np.ndindex(moved_shape):
        window = tuple(i for axis, i in enumerate(at) if axis not in window_axes)
        offsets = {axis: at[moved] for axis, moved in zip(kept, window_axes, strict=True)}
        offsets |= {axis: window[i] for axis, i in zip(paired, paired_in_indices, strict=True)}
        starts = dict(zip(indexed, store.load(operands[1][window]), strict=True))
        yield _Access([offsets.get(axis, 0) for axis in range(table.ndim)], starts, window_shape)


def _clips(equation: JaxprEqn) -> bool:
    """Return whether a window that reaches outside the table is moved inside, or else skipped."""
    mode = equation.params.get("mode", lax.GatherScatterMode.CLIP)
    if equation.primitive.name == "gather":
        return mode != lax.GatherScatterMode.FILL_OR_DROP
    return mode == lax.GatherScatterMode.CLIP


def _possible_places(
    store: ElementStore, shape: tuple[int, ...], access: _Access, clips: bool
) -> Iterator[tuple[int, Array]]:
    """Yield each flat position in the table that an access may reach, and the condition for it."""

    def possible_starts(axis: int) -> list[tuple[int, Array | None]]:
        start, last = access.starts.get(axis), shape[axis] - access.window_shape[axis]
        if start is None or is_known(start):
            value = 0 if start is None else int(start)
            nearest = min(max(value, 0), last)
            return [(nearest, None)] if clips or nearest == value else []
        if last >= _MAX_STARTS:
            raise _too_large(shape)
        if clips:
            start = store.compute(lax.max, start, known_element(0, start.dtype))
            start = store.compute(lax.min, start, known_element(last, start.dtype))
        return [(value, store.equals(start, value)) for value in range(last + 1)]

    by_axis = list(map(possible_starts, range(len(shape))))
    if math.prod(map(len, by_axis)) > _MAX_STARTS:
        raise _too_large(shape)
    for choice in product(*by_axis):
        at = [start + offset for (start, _), offset in zip(choice, access.offsets, strict=True)]
        conditions = [condition for _, condition in choice if condition is not None]
        is_reached = store.fold(lax.bitwise_and, conditions or [known_element(1, np.dtype(bool))])
        yield int(np.ravel_multi_index(at, shape)) if shape else 0, is_reached


def _too_large(shape: tuple[int, ...]) -> InexpressibleError:
    return InexpressibleError(f"a run-time index into a table of {math.prod(shape):,} numbers")


def read(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> Elements:
    """Unroll `dynamic_slice` or `gather`."""
    table, like, clips = store.load(operands[0]), type_of(equation.outvars[0]), _clips(equation)
    elements = []
    for access in _accesses(store, equation, operands, like.shape):
        places = list(_possible_places(store, operands[0].shape, access, clips))
        if clips:
            value = table[places[0][0]]
        else:
            value = known_element(equation.params["fill_value"], like.dtype)
        for position, is_reached in places:
            value = store.where(is_reached, table[position], value)
        elements.append(value)
    return elements


def write(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> Elements:
    """Unroll one of `UPDATES`."""
    name, table, clips = equation.primitive.name, store.load(operands[0]), _clips(equation)
    if name == "scatter" and equation.params["update_jaxpr"] is not None:
        raise InexpressibleError("scatter with a function")
    combine, updates = UPDATES[name], operands[1 if name == "dynamic_update_slice" else 2]
    accesses = _accesses(store, equation, operands, updates.shape)
    for update, access in zip(store.load(updates), accesses, strict=True):
        for position, is_reached in _possible_places(store, operands[0].shape, access, clips):
            value = store.compute(combine, table[position], update) if combine else update
            table[position] = store.where(is_reached, value, table[position])
    return table
