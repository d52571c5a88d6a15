"""The backward pass of a fused time loop, as a fused time loop. No physics.

JAX's own would store every intermediate of every step, and give each a loop of its own. Here a
block's states are recomputed from its first, and one step's pullback is fused like a step.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .fusion import as_one_function, fused

Step = Callable[[Any, Any], tuple[Any, dict[str, Array]]]


def with_adjoint(
    forward: Callable[[Step, Any, Any], tuple[Any, dict[str, Array]]],
    step: Step,
    state: Any,
    series: Any,
    parts: list[tuple[int, int, int]],
    operations_per_pass: int,
) -> tuple[Any, dict[str, Array]]:
    """`forward(step, state, series)`, differentiable by the state and what `step` closes over.

    The series count as constants. `parts` covers them in runs of (start, blocks, steps in each).
    """
    row = jax.tree.map(lambda column: column[0], series)
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(state, row)

    def step_with(constants: list[Array]) -> Step:
        def bound(state: Any, row: Any) -> Any:
            found = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves((state, row)))
            return jax.tree.unflatten(jax.tree.structure(shapes), found)

        return bound

    def run(constants: list[Array], state: Any, series: Any) -> Any:
        return forward(step_with(constants), state, series)

    def backward(saved: Any, wanted: Any) -> Any:
        constants, first, series = saved
        # Only what differs by design has a slope to find: a shared number is never asked for.
        shape = jax.tree.leaves(first)[0].shape
        places = [place for place, constant in enumerate(constants) if constant.shape == shape]

        def step_back(carry: Any, row: Any, state: Any) -> Any:
            def own_step(own: list[Array], state: Any) -> Any:
                chosen = dict(zip(places, own, strict=True))
                return step_with([chosen.get(p, c) for p, c in enumerate(constants)])(state, row)

            pull = jax.vjp(own_step, [constants[place] for place in places], state)[1]
            by_constants, by_state = pull((carry[1], wanted[1]))
            return jax.tree.map(jnp.add, carry[0], by_constants), by_state

        carry = ([jnp.zeros_like(constants[place]) for place in places], wanted[0])
        advance, table = fused(
            lambda s, r: step_with(constants)(s, r)[0], first, series, operations_per_pass
        )
        retreat, _ = fused(step_back, carry, series, operations_per_pass, first)

        def first_states(state: Any, rows: Array) -> tuple[Any, Any]:
            return lax.scan(lambda s, row: (advance(s, row), None), state, rows)[0], state

        def block_back(carry: Any, block: tuple[Array, Any]) -> tuple[Any, None]:
            rows, state = block
            states = lax.scan(lambda s, row: (advance(s, row), s), state, rows)[1]
            return lax.scan(
                lambda c, given: (retreat(c, *given), None), carry, (rows, states), reverse=True
            )[0], None

        def sweep(state: Any, carry: Any) -> Any:
            runs = []
            for start, blocks, size in parts:
                rows = table[start : start + blocks * size].reshape(blocks, size, -1)
                state, firsts = lax.scan(first_states, state, rows)
                runs.append((rows, firsts))
            for blocks in reversed(runs):
                carry = lax.scan(block_back, carry, blocks, reverse=True)[0]
            return carry

        slopes, by_state = as_one_function(sweep, first, carry)
        by_place = dict(zip(places, slopes, strict=True))
        return [by_place.get(place) for place in range(len(constants))], by_state, None

    differentiable = jax.custom_vjp(run)
    differentiable.defvjp(lambda *given: (run(*given), given), backward)
    return differentiable(list(traced.consts), state, series)
