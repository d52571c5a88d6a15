"""The frame of every single-objective algorithm.

A strategy sees only the unit cube and one finite fitness. Bounds, whole numbers, constraints and
the best candidate so far are dealt with here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .interface import Algorithm, Population, Task, UnsuitableError
from .sorting import order_by


class Strategy(NamedTuple):
    """
    start(key, unit, fitness) -> state, from the first generation
    ask(key, state, progress) -> (unit, state); progress goes from 0 to 1 over the search
    tell(key, state, unit, fitness) -> state
    """

    start: Callable[[Array, Array, Array], Any]
    ask: Callable[[Array, Any, Array], tuple[Array, Any]]
    tell: Callable[[Array, Any, Array, Array], Any]
    first: Callable[..., Array] = jax.random.uniform  # (key, shape, dtype) -> the first generation


class State(NamedTuple):
    key: Array
    generation: Array
    unit: Array  # the candidates that are out for scoring, before rounding
    best: Population
    inner: Any


def _fitness(scored: Population) -> Array:
    """One number that orders as constraint domination does. Scaling by 2^n rounds nothing."""
    objective = jnp.clip(scored.objectives[:, 0], -(2.0**127), 2.0**127) * 2.0**-64
    penalty = 2.0**64 + 2.0**84 * jnp.minimum(scored.violation, 2.0**42)
    return jnp.where(scored.violation > 0, penalty, objective)


def scalar(task: Task, strategy: Strategy) -> Algorithm:
    if task.objectives != 1:
        raise UnsuitableError(f"it takes one objective, not {task.objectives}")
    dtype = task.space.lower.dtype

    def started(key: Array, unit: Array, fitness: Array) -> Any:
        # A scan's carry must keep its types, so none is left weak or wider than the space's.
        def settled(leaf: Any) -> Array:
            floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
            return jnp.asarray(leaf).astype(dtype if floating else jnp.result_type(leaf))

        return jax.tree.map(settled, strategy.start(key, unit, fitness))

    def init(key: Array) -> State:
        key, draw = jax.random.split(key)
        unit = task.with_starts(strategy.first(draw, task.shape, dtype))
        best = Population.unscored(task.space.at(unit[:1]), 1)
        shapes = jax.eval_shape(started, draw, unit, unit[:, 0])
        inner = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return State(key, jnp.int32(0), unit, best, inner)

    def like(state: State, inner: Any) -> Any:
        return jax.tree.map(lambda new, old: jnp.asarray(new).astype(old.dtype), inner, state.inner)

    def ask(state: State) -> tuple[Array, State]:
        key, draw = jax.random.split(state.key)
        progress = jnp.minimum(state.generation / task.generations, 1).astype(dtype)
        unit, inner = strategy.ask(draw, state.inner, progress)
        unit = jnp.where(state.generation > 0, jnp.clip(unit, 0, 1).astype(dtype), state.unit)
        return task.space.at(unit), state._replace(key=key, unit=unit, inner=like(state, inner))

    def tell(state: State, x: Array, objectives: Array, violation: Array) -> State:
        key, draw = jax.random.split(state.key)
        scored = Population.scored(x, objectives, violation)
        fitness = _fitness(scored)
        inner = lax.cond(
            state.generation > 0,
            lambda: like(state, strategy.tell(draw, state.inner, state.unit, fitness)),
            lambda: started(draw, state.unit, fitness),
        )
        pool = state.best.join(scored)
        best = pool.take(jnp.argmin(_fitness(pool))[None])
        return State(key, state.generation + 1, state.unit, best, inner)

    return Algorithm(init, ask, tell, lambda state: state.best)


def fittest(count: int, *groups: tuple[Array, Array]) -> tuple[Array, Array]:
    """The best `count` of several groups of (unit, fitness), best first; ties go to the earlier."""
    unit, fitness = (jnp.concatenate(column) for column in zip(*groups, strict=True))
    rows = order_by(fitness)[:count]
    return unit[rows], fitness[rows]
