"""The loop that all multi-objective algorithms share: parents breed, and the best survive."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Algorithm, Population, Task

MemoryT = TypeVar("MemoryT")
NoMemory = tuple[()]


class State(NamedTuple, Generic[MemoryT]):
    """The state of a multi-objective algorithm. Checkpoints store these fields by name."""

    key: Array
    started: Array  # whether the first generation has been scored
    parents: Population  # best first
    memory: MemoryT  # whatever else the algorithm keeps between generations


def no_memory(parents: Population) -> NoMemory:
    """The first memory of an algorithm that keeps nothing but its parents."""
    return ()


def generational(
    task: Task,
    breed: Callable[[Array, Population, MemoryT], tuple[Array, MemoryT]],
    survive: Callable[[Population, Population, MemoryT], tuple[Population, MemoryT]],
    first_memory: Callable[[Population], MemoryT],
    best: Callable[[State[MemoryT]], Population] = lambda state: state.parents,
) -> Algorithm[State[MemoryT]]:
    """Make an algorithm from its variation and its selection. The first generation is uniform.

    Args:
        task: The problem and the budget.
        breed: `breed(key, parents, memory)` returns the children and the new memory.
        survive: `survive(parents, children, memory)` returns the next parents and the new memory.
        first_memory: `first_memory(parents)` returns the memory before the first generation.
        best: `best(state)` returns the candidates that the algorithm offers as its result.
    """

    def init(key: Array) -> State[MemoryT]:
        placeholders = jnp.broadcast_to(task.space.lower, task.shape)
        parents = Population.unscored(placeholders, task.objectives)
        return State(key, jnp.array(False), parents, first_memory(parents))

    def ask(state: State[MemoryT]) -> tuple[Array, State[MemoryT]]:
        key, subkey = jax.random.split(state.key)
        children, memory = breed(subkey, state.parents, state.memory)

        def first_generation() -> Array:
            unit = jax.random.uniform(subkey, task.shape, children.dtype)
            return task.space.at(task.with_starts(unit))

        x = jax.lax.cond(state.started, lambda: children, first_generation)
        return x, state._replace(key=key, memory=memory)

    def tell(
        state: State[MemoryT], x: Array, objectives: Array, violation: Array
    ) -> State[MemoryT]:
        children = Population.scored(x, objectives, violation)
        parents, memory = survive(state.parents, children, state.memory)
        return State(state.key, jnp.array(True), parents, memory)

    return Algorithm(init, ask, tell, best)
