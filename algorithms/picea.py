"""The preference-inspired coevolutionary algorithms, PICEA-g and PICEA-ng."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .generational import generational
from .interface import LARGEST_POPULATION, Algorithm, Population, Task
from .survival import by_rank_and_crowding, distinct_ranks, first_by
from .variation import Genetic


class Memory(NamedTuple):
    """The goals and the archive. Checkpoints store these fields by name."""

    goals: Array  # as [goals, objectives]
    new_goal_draws: Array  # uniform draws, which become goals once the children are scored
    archive: Population  # the best candidates so far, by rank and crowding distance


def picea_g(
    task: Task,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
    mutation_rate: float | None = None,
    goals: int | None = None,
) -> Algorithm:
    """Make PICEA-g (Wang, Purshouse and Fleming 2013), in which candidates and goals coevolve.

    A goal is a vector of objective values. A feasible candidate meets a goal if it is no worse in
    every objective. With N candidates in the population, a generation has these steps:

    1. Parents mate at random, with the crossover and mutation of `nsga2`.
    2. New goals are drawn uniformly, from the best value of each objective to 1.2 spans above it.
    3. Let n be the number of parents and children that meet a goal. A candidate's fitness is the
       sum of 1 / n over the goals that it meets. A goal's fitness is 1 / (1 + a), where a = (n - 1)
       / (2 N - 1), or 1 if n = 0.
    4. Non-dominated candidates survive first, and then the fittest. The fittest goals survive.

    Here the span of the goals is that of the pool's better half, and the result is an archive that
    is kept by rank and crowding distance. The cost grows with the square of the population, so that
    is at most 4,096.

    `goals` is the number of goals, by default N. The other settings are those of `nsga2`.
    """
    genetic = Genetic(
        crossover_rate, crossover_index, mutation_index, mutation_rate, tournament_size=1
    )
    return _picea(task, genetic, goals or task.population, rank_weight=0)


def picea_ng(
    task: Task,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
    mutation_rate: float | None = None,
    goals: int | None = None,
) -> Algorithm:
    """Make PICEA-ng: `picea_g` with 1 / Pareto rank added to a candidate's fitness.

    Candidates that meet the same goals then differ in fitness. This is a reconstruction of the
    algorithm that Song et al. (2019) use, because its defining paper was not available.
    """
    genetic = Genetic(
        crossover_rate, crossover_index, mutation_index, mutation_rate, tournament_size=1
    )
    return _picea(task, genetic, goals or task.population, rank_weight=1)


def _picea(task: Task, genetic: Genetic, goal_count: int, rank_weight: float) -> Algorithm:
    task.require_population(2, LARGEST_POPULATION["picea-g"])
    size, goal_shape = task.population, (goal_count, task.objectives)

    def first_memory(parents: Population) -> Memory:
        unreachable = jnp.full(goal_shape, -jnp.inf, parents.x.dtype)
        return Memory(unreachable, jnp.zeros_like(unreachable), parents)

    def breed(key: Array, parents: Population, memory: Memory) -> tuple[Array, Memory]:
        mating_key, goal_key = jax.random.split(key)
        goal_draws = jax.random.uniform(goal_key, goal_shape, parents.x.dtype)
        children = genetic.children(mating_key, parents.x, task.space)
        return children, memory._replace(new_goal_draws=goal_draws)

    def survive(
        parents: Population, children: Population, memory: Memory
    ) -> tuple[Population, Memory]:
        pool = children.join(parents)
        ranks = distinct_ranks(pool, needed=None if rank_weight else size)
        is_duplicate = ranks >= len(ranks)

        # Goals span the better half of the pool, so that a stray child doesn't scatter them.
        better = ((ranks <= jnp.sort(ranks)[size - 1]) & (pool.violation == 0)) | (ranks == 0)
        lowest = pool.objectives.min(axis=0, where=better[:, None], initial=jnp.inf)
        highest = pool.objectives.max(axis=0, where=better[:, None], initial=-jnp.inf)
        new_goals = lowest + 1.2 * (highest - lowest) * memory.new_goal_draws
        goals = jnp.concatenate([new_goals, memory.goals])

        meets = ((pool.violation == 0) & ~is_duplicate)[:, None]  # becomes [candidates, goals]
        for values, targets in zip(pool.objectives.T, goals.T, strict=True):
            meets &= values[:, None] <= targets
        meets = meets.astype(goals.dtype)
        met_by = meets.sum(axis=0)
        fitness = jnp.matmul(meets, 1 / jnp.maximum(met_by, 1), precision="highest")
        fitness += rank_weight / (ranks + 1).astype(goals.dtype)
        goal_fitness = 1 / (1 + jnp.where(met_by == 0, 1, (met_by - 1) / (2 * size - 1)))

        rows = first_by(size, is_duplicate, pool.violation, ranks > 0, -fitness)
        archive = children.join(memory.archive)
        return pool.take(rows), memory._replace(
            goals=goals[first_by(goal_count, -goal_fitness)],
            archive=archive.take(by_rank_and_crowding(archive, size)[0]),
        )

    return generational(task, breed, survive, first_memory, lambda state: state.memory.archive)
