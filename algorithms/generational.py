"""The frame of every multi-objective algorithm: parents breed, and some of all survive."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Algorithm, Population, Task


class State(NamedTuple):
    key: Array
    started: Array
    parents: Population
    memory: Any  # whatever else the algorithm keeps


def generational(
    task: Task,
    breed: Callable[[Array, Population, Any], tuple[Array, Any]],
    survive: Callable[[Population, Population, Any], tuple[Population, Any]],
    first_memory: Callable[[Population], Any] = lambda parents: (),
    best: Callable[[State], Population] = lambda state: state.parents,
) -> Algorithm:
    """The first generation is uniformly random.

    breed(key, parents, memory) -> (x, memory)
    survive(parents, children, memory) -> (parents, memory)
    """

    def init(key: Array) -> State:
        parents = Population.unscored(
            jnp.broadcast_to(task.space.lower, task.shape), task.objectives
        )
        return State(key, jnp.array(False), parents, first_memory(parents))

    def ask(state: State) -> tuple[Array, State]:
        key, draw = jax.random.split(state.key)
        bred, memory = breed(draw, state.parents, state.memory)
        x = jax.lax.cond(
            state.started,
            lambda: bred,
            lambda: task.space.at(
                task.with_starts(jax.random.uniform(draw, task.shape, bred.dtype))
            ),
        )
        return x, state._replace(key=key, memory=memory)

    def tell(state: State, x: Array, objectives: Array, violation: Array) -> State:
        children = Population.scored(x, objectives, violation)
        return State(state.key, jnp.array(True), *survive(state.parents, children, state.memory))

    return Algorithm(init, ask, tell, best)
