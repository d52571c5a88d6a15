"""A whole time loop in terms of elements, which is the form that the GPU kernel takes."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .adjoint import LoopResult, Step
from .elements import BatchAxis, Elements, InexpressibleError
from .jaxprs import ArrayType
from .lazy import count_steps
from .types import PyTree
from .unrolling import Unroller

# (state, row) -> (next state, (terms to sum, values to record))
UnrolledStep: TypeAlias = Callable[[Elements, Elements], tuple[Elements, tuple[Elements, Elements]]]


class UnrolledLoop(NamedTuple):
    """A time loop whose state, rows and outputs are flat lists of elements."""

    step: UnrolledStep
    state: Elements
    series: Elements  # each with time on a first axis
    restore: Callable[[LoopResult], LoopResult]  # gives the loop's result the original structure


def unroll_loop(step: Step, state: PyTree, series: PyTree, batch: BatchAxis) -> UnrolledLoop:
    """Rewrite a time loop in terms of elements. Every element of its results is batched."""
    row = jax.tree.map(lambda column: jax.ShapeDtypeStruct(column.shape[1:], column.dtype), series)
    traced, result_types = jax.make_jaxpr(step, return_shape=True)(state, row)
    if not all(jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in jax.tree.leaves(result_types)):
        raise InexpressibleError("a state or an output that isn't a float")
    constants = [
        batch.split(value if isinstance(value, jax.core.Tracer) else np.asarray(value))
        for value in traced.consts
    ]
    state_types = jax.tree.leaves(result_types[0])
    term_types, recorded_types = map(jax.tree.leaves, result_types[1])

    def group_by_array(elements: Elements, arrays: list[ArrayType]) -> list[Elements]:
        ends = np.cumsum([0, *(batch.count_elements(array.shape) for array in arrays)])
        return [elements[start:stop] for start, stop in pairwise(ends)]

    def batched(elements: Elements) -> Elements:
        return [jnp.broadcast_to(element, batch.shape) for element in elements]

    def unrolled_step(
        state: Elements, row_elements: Elements
    ) -> tuple[Elements, tuple[Elements, Elements]]:
        inputs = group_by_array(state + row_elements, state_types + jax.tree.leaves(row))
        results = iter(Unroller(batch).run(traced.jaxpr, constants + inputs))
        state, terms, recorded = (
            [element for _ in arrays for element in batched(next(results))]
            for arrays in (state_types, term_types, recorded_types)
        )
        return state, (terms, recorded)

    def join(elements: Elements, arrays: list[ArrayType], *leading_shape: int) -> list[Array]:
        groups = zip(group_by_array(elements, arrays), arrays, strict=True)
        return [batch.join(group, like, leading_shape) for group, like in groups]

    def restore(result: LoopResult) -> LoopResult:
        last_state, (sums, recorded) = result
        leaves = join(last_state, state_types) + join(sums, term_types)
        leaves += join(recorded, recorded_types, count_steps(series))
        return jax.tree.unflatten(jax.tree.structure(result_types), leaves)

    first_state = [x for leaf in jax.tree.leaves(state) for x in batched(batch.split(leaf))]
    columns = [x for leaf in jax.tree.leaves(series) for x in batch.split(leaf, leading_axes=1)]
    return UnrolledLoop(unrolled_step, first_state, columns, restore)
