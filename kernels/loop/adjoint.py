"""The gradient of a time loop, computed by a second time loop that runs backwards (the adjoint).

JAX's own reverse mode would store every intermediate value of every step, and compute each in a
separate loop over the designs. Here the backward pass stores only the state at the start of each
block of steps. It takes the blocks from last to first, computes a block's states again, and then
steps back through them. One step back is the `jax.vjp` of one step, and is compiled like a step.

As in JAX, the cotangent of a value is the derivative of the final result with respect to it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import CustomVJPPrimal, SymbolicZero, custom_vjp_primal_tree_values

from .jaxprs import used_variables
from .lazy import first_row
from .types import PyTree

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr

Item = TypeVar("Item")
Other = TypeVar("Other")

# A step returns (next state, (terms to sum, values to record)), and a whole loop returns
# (last state, (sums, recorded values of every step)).
LoopResult: TypeAlias = tuple[PyTree, tuple[PyTree, PyTree]]
Step: TypeAlias = Callable[[PyTree, PyTree], LoopResult]  # of the state and a row


class Cotangents(NamedTuple):
    """The values that the backward pass carries from each step to the step before."""

    constants: list[Array]  # of the step's differentiated constants, summed over the later steps
    state: PyTree


class BackwardPass(NamedTuple):
    """Everything that a device needs to run the backward pass of one time loop."""

    # (state, row) -> next state
    step_forward: Callable[[PyTree, PyTree], PyTree]
    # (cotangents after the step, row, state before the step, this step's `recorded_cotangents`)
    # -> (cotangents before the step, cotangents of the row's differentiated columns)
    step_back: Callable[[Cotangents, PyTree, PyTree, list[Array]], tuple[Cotangents, list[Array]]]
    first_state: PyTree
    last_cotangents: Cotangents
    series: PyTree
    recorded_cotangents: list[Array]  # of the recorded values, with time on the first axis
    sum_cotangents: list[Array]
    checkpoints: PyTree  # the state at the start of each block, if the forward pass has kept it


class _Residuals(NamedTuple):
    """The values that the forward pass leaves for the backward pass."""

    constants: list[Array]
    first_state: PyTree
    series: PyTree
    checkpoints: PyTree
    # The indices of the differentiated constants and columns. They are the keys of dicts, because
    # JAX traces a pytree's leaves but leaves its structure as it is.
    constant_indices: dict[int, None]
    column_indices: dict[int, None]


def _replace_at(
    items: Sequence[Item], indices: Sequence[int], replacements: Sequence[Other]
) -> list[Item | Other]:
    by_index = dict(zip(indices, replacements, strict=True))
    return [by_index.get(index, item) for index, item in enumerate(items)]


def _differentiated(primals: PyTree) -> dict[int, None]:
    """Return the indices of the leaves with respect to which JAX is differentiating."""
    leaves = jax.tree.leaves(primals, lambda node: isinstance(node, CustomVJPPrimal))
    return {index: None for index, leaf in enumerate(leaves) if leaf.perturbed}


def _nonzero(cotangents: PyTree) -> dict[int, Array]:
    """Return the cotangents of the results that are used, by the index of their leaf."""
    leaves = enumerate(jax.tree.leaves(cotangents))
    return {index: leaf for index, leaf in leaves if not isinstance(leaf, SymbolicZero)}


def _as_array(cotangent: Array | SymbolicZero) -> Array:
    if isinstance(cotangent, SymbolicZero):
        return jnp.zeros(cotangent.shape, cotangent.dtype)
    return cotangent


def _backward_pass(
    step_with: Callable[[list[Array]], Step], residuals: _Residuals, result_cotangents: LoopResult
) -> BackwardPass:
    """Set up the backward pass. `step_with(constants)` is the step with those constants."""
    constants, first_state, series = residuals.constants, residuals.first_state, residuals.series
    constant_indices = sorted(residuals.constant_indices)
    column_indices = sorted(residuals.column_indices)
    columns, row_structure = jax.tree.flatten(series)
    shapes = {constants[index].shape for index in constant_indices}
    shapes |= {columns[index].shape[1:] for index in column_indices}
    if shapes - {jax.tree.leaves(first_state)[0].shape}:
        raise NotImplementedError("a tuned loop has no gradient for a value that all designs share")
    last_state_cotangent = result_cotangents[0]
    sum_cotangents, recorded_cotangents = map(_nonzero, result_cotangents[1])

    def step_back(
        after: Cotangents, row: PyTree, state: PyTree, recorded_cotangent_row: list[Array]
    ) -> tuple[Cotangents, list[Array]]:
        row_values = jax.tree.leaves(row)

        def differentiated_step(
            chosen_constants: list[Array], state: PyTree, chosen_row_values: list[Array]
        ) -> tuple[PyTree, list[Array], list[Array]]:
            """Run the step from its differentiated inputs to its used outputs."""
            step = step_with(_replace_at(constants, constant_indices, chosen_constants))
            leaves = _replace_at(row_values, column_indices, chosen_row_values)
            state, outputs = step(state, jax.tree.unflatten(row_structure, leaves))
            terms, recorded = map(jax.tree.leaves, outputs)
            used_terms = [terms[index] for index in sum_cotangents]
            return state, used_terms, [recorded[index] for index in recorded_cotangents]

        _, pullback = jax.vjp(
            differentiated_step,
            [constants[index] for index in constant_indices],
            state,
            [row_values[index] for index in column_indices],
        )
        # Each term of a sum has the sum's cotangent.
        constant_cotangents, state_cotangent, row_cotangents = pullback(
            (after.state, list(sum_cotangents.values()), recorded_cotangent_row)
        )
        summed = jax.tree.map(jnp.add, after.constants, constant_cotangents)
        return Cotangents(summed, state_cotangent), row_cotangents

    last_state_cotangent = jax.tree.map(_as_array, last_state_cotangent)
    zeros = [jnp.zeros_like(constants[index]) for index in constant_indices]
    return BackwardPass(
        step_forward=lambda state, row: step_with(constants)(state, row)[0],
        step_back=step_back,
        first_state=first_state,
        last_cotangents=Cotangents(zeros, last_state_cotangent),
        series=series,
        recorded_cotangents=list(recorded_cotangents.values()),
        sum_cotangents=list(sum_cotangents.values()),
        checkpoints=residuals.checkpoints,
    )


def _without_unused_gradients(traced: ClosedJaxpr) -> list[Array]:
    """Return a step's constants, with the gradient stopped for those that lead to no result.

    Each of those would otherwise add a sum to every backward step.
    """
    jaxpr, used = traced.jaxpr, used_variables(traced.jaxpr)
    return [
        constant if variable in used else lax.stop_gradient(constant)
        for variable, constant in zip(jaxpr.constvars, traced.consts, strict=True)
    ]


def with_adjoint(
    forward: Callable[[Step, PyTree, PyTree], LoopResult],
    backward: Callable[[BackwardPass], tuple[Cotangents, list[Array]]],
    step: Step,
    state: PyTree,
    series: PyTree,
    with_checkpoints: Callable[[Step, PyTree, PyTree], tuple[LoopResult, PyTree]] | None = None,
) -> LoopResult:
    """Return `forward(step, state, series)`, with `backward` as its reverse-mode derivative.

    The loop can be differentiated with respect to the first state, and to every batched column and
    batched value that the step closes over (its constants). Only the gradients that are asked for
    are computed, and only from the results that are used.

    Args:
        forward: runs the loop on some device.
        backward: runs a backward pass on that device. It returns the cotangents before the first
            step, and those of the differentiated columns.
        step: the loop's step.
        state: the state before the first step.
        series: the columns to loop over.
        with_checkpoints: `forward` for when a backward pass follows. It also returns checkpoints.
    """
    traced, result_types = jax.make_jaxpr(step, return_shape=True)(state, first_row(series))

    def step_with(constants: list[Array]) -> Step:
        def bound_step(state: PyTree, row: PyTree) -> LoopResult:
            results = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves((state, row)))
            return jax.tree.unflatten(jax.tree.structure(result_types), results)

        return bound_step

    def loop(constants: list[Array], state: PyTree, series: PyTree) -> LoopResult:
        return forward(step_with(constants), state, series)

    def loop_fwd(constants: PyTree, state: PyTree, series: PyTree) -> tuple[LoopResult, _Residuals]:
        indices = _differentiated(constants), _differentiated(series)
        constants, state, series = custom_vjp_primal_tree_values((constants, state, series))
        if with_checkpoints:
            result, checkpoints = with_checkpoints(step_with(constants), state, series)
        else:
            result, checkpoints = loop(constants, state, series), None
        return result, _Residuals(constants, state, series, checkpoints, *indices)

    def loop_bwd(residuals: _Residuals, result_cotangents: LoopResult) -> tuple[PyTree, ...]:
        first, column_cotangents = backward(_backward_pass(step_with, residuals, result_cotangents))
        columns, structure = jax.tree.flatten(residuals.series)
        # None is the cotangent of an input that is not differentiated.
        of_constants = _replace_at(
            [None] * len(residuals.constants), sorted(residuals.constant_indices), first.constants
        )
        of_columns = _replace_at(
            [None] * len(columns), sorted(residuals.column_indices), column_cotangents
        )
        return of_constants, first.state, jax.tree.unflatten(structure, of_columns)

    differentiable_loop = jax.custom_vjp(loop)
    differentiable_loop.defvjp(loop_fwd, loop_bwd, symbolic_zeros=True)
    return differentiable_loop(_without_unused_gradients(traced), state, series)
