"""NSGA-II."""

from typing import Any

from jax import Array

from .generational import generational
from .interface import Algorithm, Population, Task
from .survival import by_rank_and_crowding
from .variation import Genetic


def nsga2(
    task: Task,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
    mutation_rate: float | None = None,
) -> Algorithm:
    """Tournament, SBX, polynomial mutation; survival by rank, then crowding (Deb et al. 2002)."""
    genetic = Genetic(crossover_rate, crossover_index, mutation_index, mutation_rate, contestants=2)

    def breed(key: Array, parents: Population, memory: Any) -> tuple[Array, Any]:
        return genetic.children(key, parents.x, task.space), memory

    def survive(parents: Population, children: Population, memory: Any) -> tuple[Population, Any]:
        pool = children.join(parents)
        return pool.take(by_rank_and_crowding(pool, task.population)[0]), memory

    return generational(task, breed, survive)
