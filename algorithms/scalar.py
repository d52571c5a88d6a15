"""The loop that all single-objective algorithms share.

Each algorithm is a `Strategy`, which sees only unit coordinates and one finite fitness to minimise.
This module deals with bounds, whole numbers, constraints and the best candidate so far.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from .interface import Algorithm, Population, Task, UnsuitableError
from .sorting import order_by

InnerT = TypeVar("InnerT")
# Points in unit coordinates, and the fitness of each.
Members = tuple[Array, Array]


class Strategy(NamedTuple, Generic[InnerT]):
    """A single-objective algorithm on the unit cube, with a state of its choice.

    Attributes:
        start: `start(key, unit, fitness)` returns the state after the first generation.
        ask: `ask(key, state, progress)` returns new points and the state. `progress` goes from 0 to
            1 over the search. Points outside the cube are clipped afterwards.
        tell: `tell(key, state, unit, fitness)` returns the state after a later generation.
        first_generation: `first_generation(key, shape, dtype)` returns the first points.
    """

    start: Callable[[Array, Array, Array], InnerT]
    ask: Callable[[Array, InnerT, Array], tuple[Array, InnerT]]
    tell: Callable[[Array, InnerT, Array, Array], InnerT]
    first_generation: Callable[[Array, tuple[int, int], DTypeLike], Array] = jax.random.uniform


class State(NamedTuple, Generic[InnerT]):
    """The state of a single-objective algorithm. Checkpoints store these fields by name."""

    key: Array
    generation: Array  # the number of generations that have been scored
    unit: Array  # the latest candidates, in unit coordinates and before rounding
    best: Population  # the one best candidate so far
    inner: InnerT  # the strategy's state


def _fitness(scored: Population) -> Array:
    """Combine the objective and the violation into one number to minimise.

    Feasible candidates get values below 2^64, in the order of their objective. Infeasible ones get
    values from 2^64 on, in the order of their violation. Scaling by a power of two rounds nothing.
    """
    objective = jnp.clip(scored.objectives[:, 0], -(2.0**127), 2.0**127) * 2.0**-64
    penalty = 2.0**64 + 2.0**84 * jnp.minimum(scored.violation, 2.0**42)
    return jnp.where(scored.violation > 0, penalty, objective)


def scalar(task: Task, strategy: Strategy[InnerT]) -> Algorithm[State[InnerT]]:
    """Make an algorithm for a bounded, constrained task from a strategy on the unit cube."""
    if task.objectives != 1:
        raise UnsuitableError(f"it takes one objective, not {task.objectives}")
    dtype = task.space.lower.dtype

    # A loop's state must keep its types, so no array may be weakly typed or wider than the space.
    def with_fixed_dtype(leaf: ArrayLike) -> Array:
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return jnp.asarray(leaf).astype(dtype if floating else jnp.result_type(leaf))

    def with_dtypes_of(old: InnerT, new: InnerT) -> InnerT:
        return jax.tree.map(lambda leaf, model: jnp.asarray(leaf).astype(model.dtype), new, old)

    def start_strategy(key: Array, unit: Array, fitness: Array) -> InnerT:
        return jax.tree.map(with_fixed_dtype, strategy.start(key, unit, fitness))

    def init(key: Array) -> State[InnerT]:
        key, subkey = jax.random.split(key)
        unit = task.with_starts(strategy.first_generation(subkey, task.shape, dtype))
        best = Population.unscored(task.space.at(unit[:1]), 1)
        # The strategy starts only when the first scores are known. Until then its state is zeros.
        shapes = jax.eval_shape(start_strategy, subkey, unit, unit[:, 0])
        inner = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return State(key, jnp.int32(0), unit, best, inner)

    def ask(state: State[InnerT]) -> tuple[Array, State[InnerT]]:
        key, subkey = jax.random.split(state.key)
        progress = jnp.minimum(state.generation / task.generations, 1).astype(dtype)
        unit, inner = strategy.ask(subkey, state.inner, progress)
        unit = jnp.where(state.generation > 0, jnp.clip(unit, 0, 1).astype(dtype), state.unit)
        x = task.space.at(unit)
        return x, state._replace(key=key, unit=unit, inner=with_dtypes_of(state.inner, inner))

    def tell(state: State[InnerT], x: Array, objectives: Array, violation: Array) -> State[InnerT]:
        key, subkey = jax.random.split(state.key)
        scored = Population.scored(x, objectives, violation)
        fitness = _fitness(scored)

        def update_strategy() -> InnerT:
            updated = strategy.tell(subkey, state.inner, state.unit, fitness)
            return with_dtypes_of(state.inner, updated)

        inner = lax.cond(
            state.generation > 0,
            update_strategy,
            lambda: start_strategy(subkey, state.unit, fitness),
        )
        pool = state.best.join(scored)
        best = pool.take(jnp.argmin(_fitness(pool))[None])
        return State(key, state.generation + 1, state.unit, best, inner)

    return Algorithm(init, ask, tell, lambda state: state.best)


def fittest(count: int, *groups: Members) -> Members:
    """Select the best `count` members of all groups, best first. The earlier one wins a tie."""
    unit, fitness = (jnp.concatenate(column) for column in zip(*groups, strict=True))
    rows = order_by(fitness)[:count]
    return unit[rows], fitness[rows]
