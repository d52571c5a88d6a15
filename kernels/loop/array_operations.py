"""Operations on whole arrays, such as sums and matrix products, written out element by element."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, product
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import indexing
from .elements import (
    Elements,
    ElementStore,
    Indices,
    InexpressibleError,
    is_known_zero,
    known_element,
)
from .jaxprs import evaluate_equation, type_of

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn

# Computes the elements of an equation's only result.
_Operation: TypeAlias = "Callable[[ElementStore, JaxprEqn, list[Indices]], Elements]"

# Each reduction's binary operation, and its result for an empty axis.
_REDUCTIONS: dict[str, tuple[Callable[[Array, Array], Array], float]] = {
    "reduce_sum": (lax.add, 0),
    "reduce_prod": (lax.mul, 1),
    "reduce_min": (lax.min, np.inf),
    "reduce_max": (lax.max, -np.inf),
    "reduce_and": (lax.bitwise_and, 1),
    "reduce_or": (lax.bitwise_or, 0),
}
_CUMULATIVE = {"cumsum": lax.add, "cumprod": lax.mul, "cummin": lax.min, "cummax": lax.max}
# Operations that only rearrange elements, with the operands that they rearrange. Their other
# operands are indices. The last two are Equinox's, and occur in diffrax's loop over the stages.
_MOVED_OPERANDS = {
    "dynamic_slice": slice(0, 1),
    "dynamic_update_slice": slice(0, 2),
    "maybe_set": slice(1, 3),
    "select_if_vmap": slice(1, 3),
}
# More of those, for arrays without the batch axis.
_UNBATCHED_MOVES = ("pad", "reshape", "rev", "split", "tile", "transpose")


def _rows(operand: Indices, *groups_of_axes: Sequence[int]) -> Indices:
    """Reshape to three or two axes: one for all other axes, and then one for each group."""
    axes = [axis for group in groups_of_axes for axis in group]
    others = [axis for axis in range(operand.ndim) if axis not in axes]
    lengths = (math.prod(operand.shape[a] for a in group) for group in (others, *groups_of_axes))
    return operand.transpose(others + axes).reshape(*lengths)


def _reduce(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> Elements:
    operation, if_empty = _REDUCTIONS[equation.primitive.name]
    dtype = type_of(equation.outvars[0]).dtype
    return [
        store.fold(operation, store.load(row) or [known_element(if_empty, dtype)])
        for row in _rows(operands[0], equation.params["axes"])
    ]


def _dot(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> Elements:
    contracted_axes, paired_axes = equation.params["dimension_numbers"]
    dtype = type_of(equation.outvars[0]).dtype
    if paired_axes[0] and store.batch.is_in(type_of(equation.outvars[0]).shape):
        raise InexpressibleError("dot_general")
    if dtype == np.bool_:
        raise InexpressibleError("a matrix product of Booleans")

    def multiply(x: Array, y: Array) -> Array:
        return lax.mul(x.astype(dtype), y.astype(dtype))

    left, right = map(_rows, operands, paired_axes, contracted_axes)
    elements = []
    for pair in range(left.shape[1]):
        for xs, ys in product(map(store.load, left[:, pair]), map(store.load, right[:, pair])):
            terms = [
                store.compute(multiply, x, y, name=("multiply", dtype))
                for x, y in zip(xs, ys, strict=True)
                if not is_known_zero(x)  # as are most of an ODE solver's coefficients
            ]
            elements.append(store.fold(lax.add, terms or [known_element(0, dtype)]))
    return elements


def _cumulative(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> Elements:
    operation, axis = _CUMULATIVE[equation.primitive.name], equation.params["axis"]
    positions = np.arange(operands[0].size).reshape(operands[0].shape)
    elements = store.load(operands[0])
    for row in _rows(np.flip(positions, axis) if equation.params["reverse"] else positions, [axis]):
        totals = accumulate((elements[i] for i in row), lambda x, y: store.compute(operation, x, y))
        for position, total in zip(row, totals, strict=True):
            elements[position] = total
    return elements


def _index_of_best(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> Elements:
    """Unroll `argmax` or `argmin`. As in NumPy, the first NaN wins, or else the first best."""
    is_no_better = lax.le if equation.primitive.name == "argmax" else lax.ge
    dtype, elements = equation.params["index_dtype"], []
    for row in _rows(operands[0], equation.params["axes"]):
        (best, *others), index = store.load(row), known_element(0, dtype)
        for position, value in enumerate(others, 1):
            reasons = store.compute(is_no_better, value, best), store.compute(lax.ne, best, best)
            stays = store.compute(lax.bitwise_or, *reasons)
            best = store.where(stays, best, value)
            index = store.where(stays, index, known_element(position, dtype))
        elements.append(index)
    return elements


_OPERATIONS: dict[str, _Operation] = {"dot_general": _dot, **dict.fromkeys(_REDUCTIONS, _reduce)}
# These could mix the designs, and so take only arrays without the batch axis.
_UNBATCHED_OPERATIONS: dict[str, _Operation] = {
    **dict.fromkeys(_CUMULATIVE, _cumulative),
    **dict.fromkeys(("argmax", "argmin"), _index_of_best),
    **dict.fromkeys(("dynamic_slice", "gather"), indexing.read),
    **dict.fromkeys(indexing.UPDATES, indexing.write),
}


def _rearrange(
    store: ElementStore, equation: JaxprEqn, operands: list[Indices], is_batched: bool
) -> list[Indices] | None:
    """If an operation only moves elements in a known way, apply it to their indices instead."""
    name, params = equation.primitive.name, equation.params
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return operands[:1]
    if name == "concatenate":
        return [np.concatenate(operands, params["dimension"])]
    if name == "stack":
        return [np.stack(operands, params["axis"])]
    if name == "slice":
        strides = params["strides"] or [1] * operands[0].ndim
        slices = map(slice, params["start_indices"], params["limit_indices"], strides)
        return [operands[0][tuple(slices)]]
    moved = slice(None) if name in _UNBATCHED_MOVES and not is_batched else None
    if not (moved := _MOVED_OPERANDS.get(name, moved)):
        return None
    inputs = list(map(store.known_value, operands))
    inputs[moved] = operands[moved]
    if any(value is None for value in inputs):
        return None
    changed = {}
    if "slice_sizes" in params:
        changed["slice_sizes"] = store.batch.collapse(params["slice_sizes"])
    with jax.ensure_compile_time_eval():
        results = evaluate_equation(equation, list(map(jnp.asarray, inputs)), **changed)
        return list(map(np.asarray, results))


def unroll(store: ElementStore, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
    """Return the results of an operation that is not elementwise, or raise `InexpressibleError`."""
    name, shapes = equation.primitive.name, [type_of(result).shape for result in equation.outvars]
    is_batched = store.batch.is_in(shapes[0])
    if results := _rearrange(store, equation, operands, is_batched):
        return list(map(np.reshape, results, map(store.batch.collapse, shapes)))
    if operation := _OPERATIONS.get(name, None if is_batched else _UNBATCHED_OPERATIONS.get(name)):
        return [store.add(operation(store, equation, operands), shapes[0])]
    if name in _MOVED_OPERANDS:
        raise InexpressibleError(f"{name} at an index that is decided at run time")
    raise InexpressibleError(name)
