"""The non-dominated sorting genetic algorithm, NSGA-II (Deb et al. 2002)."""

from jax import Array

from .generational import NoMemory, generational, no_memory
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
    """Make NSGA-II (Deb et al. 2002). Each generation has three steps:

    1. Binary tournaments choose the parents.
    2. Simulated binary crossover and polynomial mutation make the children.
    3. Of the parents and children, those of the lowest ranks survive. Within a rank, those with the
       largest crowding distances survive.

    Departures from the paper, which `spea2` and `picea_g` share: children are clipped to the
    bounds, a child that equals its parent has one more variable mutated, duplicates rank last, and
    the default mutation rate is not 1 / variables.

    Args:
        task: The problem and the budget.
        crossover_rate: The probability that a pair of parents crosses.
        crossover_index: The distribution index of crossover. A higher one keeps children nearer.
        mutation_index: The distribution index of mutation. A higher one makes shorter steps.
        mutation_rate: The probability that a variable mutates. The default is 0.7 / variables, at
            most 0.25. Above 100 variables it is 0.007, at most 2 / variables.
    """
    genetic = Genetic(
        crossover_rate, crossover_index, mutation_index, mutation_rate, tournament_size=2
    )

    def breed(key: Array, parents: Population, memory: NoMemory) -> tuple[Array, NoMemory]:
        return genetic.children(key, parents.x, task.space), memory

    def survive(
        parents: Population, children: Population, memory: NoMemory
    ) -> tuple[Population, NoMemory]:
        pool = children.join(parents)
        rows, _ = by_rank_and_crowding(pool, task.population)
        return pool.take(rows), memory

    return generational(task, breed, survive, no_memory)
