"""The backward pass of a time loop, as a time loop. No physics.

JAX's own would store every intermediate of every step, and give each a loop of its own. Here a
block's states are recomputed from its first, and one step's pullback is compiled like a step.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from .fusion import as_one_function, fused
from .lanes import is_variable, live
from .lazy import first_row
from .sums import in_blocks, parts

# (state, row) -> (state, (terms to sum, values to keep))
Step = Callable[[Any, Any], tuple[Any, tuple[Any, Any]]]

_BLOCK_STEPS = 128  # a block's states should stay in the cache


class Sweep(NamedTuple):
    """A backward pass to be run.

    advance(state, row) -> state
    retreat(carry, row, state before the step, row of `kept`) -> (carry, slopes by the row)
    """

    advance: Callable[[Any, Any], Any]
    retreat: Callable[[Any, Any, Any, list[Array]], tuple[Any, list[Array]]]
    first: Any
    carry: Any  # after the last step
    series: Any
    kept: list[Array]  # slopes by the values that were kept

    @property
    def block_steps(self) -> int:
        return max(_BLOCK_STEPS, 2 * math.isqrt(len(jax.tree.leaves(self.series)[0]) // 4))


def _replaced(values: list[Any], places: list[int], own: list[Any]) -> list[Any]:
    chosen = dict(zip(places, own, strict=True))
    return [chosen.get(place, value) for place, value in enumerate(values)]


def with_adjoint(
    forward: Callable[[Step, Any, Any], Any],
    backward: Callable[[Sweep], tuple[Any, list[Array]]],
    step: Step,
    state: Any,
    series: Any,
) -> Any:
    """`forward(step, state, series)`, differentiable by whatever has a value for each design.

    Slopes are found only for what is asked, and only from the results that are used.
    """
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(state, first_row(series))

    def step_with(constants: list[Array]) -> Step:
        def bound(state: Any, row: Any) -> Any:
            found = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves((state, row)))
            return jax.tree.unflatten(jax.tree.structure(shapes), found)

        return bound

    def run(constants: list[Array], state: Any, series: Any) -> Any:
        return forward(step_with(constants), state, series)

    def remembering(*given: Any) -> tuple[Any, Any]:
        values = jax.custom_derivatives.custom_vjp_primal_tree_values(given)
        # Which are asked for is told by the structure, which stays known.
        asked = [
            {place: None for place, leaf in enumerate(leaves) if leaf.perturbed}
            for leaves in (given[0], jax.tree.leaves(given[2], _is_primal))
        ]
        return run(*values), (values, asked)

    def pull(saved: Any, wanted: Any) -> Any:
        (constants, first, series), (places, columns) = saved[0], map(sorted, saved[1])
        cells, structure = jax.tree.flatten(series)
        shapes = [constants[p].shape for p in places] + [cells[c].shape[1:] for c in columns]
        if set(shapes) - {jax.tree.leaves(first)[0].shape}:
            raise NotImplementedError("a tuned loop has no slope by what all designs share")
        terms, kept = (
            {p: w for p, w in enumerate(jax.tree.leaves(own)) if not isinstance(w, SymbolicZero)}
            for own in wanted[1]
        )

        def retreat(carry: Any, row: Any, state: Any, by_kept: list[Array]) -> Any:
            given = jax.tree.leaves(row)

            def own_step(own: list[Array], state: Any, own_row: list[Array]) -> Any:
                row = jax.tree.unflatten(structure, _replaced(given, columns, own_row))
                state, outputs = step_with(_replaced(constants, places, own))(state, row)
                added, stored = map(jax.tree.leaves, outputs)
                return state, [added[p] for p in terms], [stored[p] for p in kept]

            at = [constants[p] for p in places], state, [given[c] for c in columns]
            by_constants, by_state, by_row = jax.vjp(own_step, *at)[1](
                (carry[1], list(terms.values()), by_kept)
            )
            return (jax.tree.map(jnp.add, carry[0], by_constants), by_state), by_row

        by_last = jax.tree.map(
            lambda w: jnp.zeros(w.shape, w.dtype) if isinstance(w, SymbolicZero) else w, wanted[0]
        )
        (by_constants, by_state), by_rows = backward(
            Sweep(
                lambda state, row: step_with(constants)(state, row)[0],
                retreat,
                first,
                ([jnp.zeros_like(constants[place]) for place in places], by_last),
                series,
                list(kept.values()),
            )
        )
        return (
            _replaced([None] * len(constants), places, by_constants),
            by_state,
            jax.tree.unflatten(structure, _replaced([None] * len(cells), columns, by_rows)),
        )

    differentiable = jax.custom_vjp(run)
    differentiable.defvjp(remembering, pull, symbolic_zeros=True)
    # A constant that leads to no result would still get a sum of its own in every backward step.
    atoms = [*traced.jaxpr.outvars, *(atom for own in live(traced.jaxpr) for atom in own.invars)]
    used = set(filter(is_variable, atoms))
    pairs = zip(traced.jaxpr.constvars, traced.consts, strict=True)
    return differentiable(
        [c if v in used else lax.stop_gradient(c) for v, c in pairs], state, series
    )


def _is_primal(node: Any) -> bool:
    return isinstance(node, jax.custom_derivatives.CustomVJPPrimal)


def fused_backward(sweep: Sweep, operations_per_pass: int) -> tuple[Any, list[Array]]:
    """A sweep on a CPU, of a loop that keeps nothing and whose series are constants."""

    def step_back(carry: Any, row: Any, state: Any) -> Any:
        carry, by_row = sweep.retreat(carry, row, state, [])
        if by_row:
            raise NotImplementedError("a fused loop has no slope by its series")
        return carry

    # The step back may read a state that the next state doesn't depend on.
    advance, table = fused(
        sweep.advance, sweep.first, sweep.series, operations_per_pass, update_all=True
    )
    retreat, _ = fused(step_back, sweep.carry, sweep.series, operations_per_pass, sweep.first)

    def first_states(state: Any, rows: Any) -> tuple[Any, Any]:
        return lax.scan(lambda s, row: (advance(s, row), None), state, rows)[0], state

    def block_back(carry: Any, block: tuple[Any, Any]) -> tuple[Any, None]:
        rows, state = block
        states = lax.scan(lambda s, row: (advance(s, row), s), state, rows)[1]
        return lax.scan(
            lambda c, given: (retreat(c, *given), None), carry, (rows, states), reverse=True
        )[0], None

    def whole(state: Any, carry: Any) -> Any:
        runs = []
        for part in parts(len(jax.tree.leaves(table)[0]), sweep.block_steps):
            rows = in_blocks(table, *part)
            state, firsts = lax.scan(first_states, state, rows)
            runs.append((rows, firsts))
        for blocks in reversed(runs):
            carry = lax.scan(block_back, carry, blocks, reverse=True)[0]
        return carry

    return as_one_function(whole, sweep.first, sweep.carry), []
