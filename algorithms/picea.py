"""Preference-inspired coevolution: candidates and goal vectors evolve against each other."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .generational import generational
from .interface import LARGEST_POPULATION, Algorithm, Population, Task
from .survival import by_rank_and_crowding, distinct_ranks, first_by
from .variation import Genetic


class Memory(NamedTuple):
    goals: Array
    new_goal_draws: Array
    archive: Population


def picea_g(
    task: Task,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
    mutation_rate: float | None = None,
    goals: int | None = None,
) -> Algorithm:
    """PICEA-g (Wang, Purshouse and Fleming 2013). Quadratic: population and goals at most 4,096.

    By default there are as many goals as candidates.
    """
    genetic = Genetic(crossover_rate, crossover_index, mutation_index, mutation_rate, contestants=1)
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
    """`picea_g` with 1 / Pareto rank added to a candidate's score.

    A reconstruction of the algorithm that Song et al. 2019 use; its own paper wasn't available.
    """
    genetic = Genetic(crossover_rate, crossover_index, mutation_index, mutation_rate, contestants=1)
    return _picea(task, genetic, goals or task.population, rank_weight=1)


def _picea(task: Task, genetic: Genetic, goal_count: int, rank_weight: float) -> Algorithm:
    task.require_population(2, LARGEST_POPULATION["picea-g"])
    size, goal_shape = task.population, (goal_count, task.objectives)

    def first_memory(parents: Population) -> Memory:
        unreachable = jnp.full(goal_shape, -jnp.inf, parents.x.dtype)
        return Memory(unreachable, jnp.zeros_like(unreachable), parents)

    def breed(key: Array, parents: Population, memory: Memory) -> tuple[Array, Memory]:
        mating, aiming = jax.random.split(key)
        draws = jax.random.uniform(aiming, goal_shape, parents.x.dtype)
        return genetic.children(mating, parents.x, task.space), memory._replace(
            new_goal_draws=draws
        )

    def survive(
        parents: Population, children: Population, memory: Memory
    ) -> tuple[Population, Memory]:
        pool = children.join(parents)
        ranks = distinct_ranks(pool, None if rank_weight else size)
        repeats = ranks >= len(ranks)

        # Goals span the better half of the pool, so that a stray child doesn't scatter them.
        better = (ranks <= jnp.sort(ranks)[size - 1]) & (pool.violation == 0) | (ranks == 0)
        lowest = pool.objectives.min(axis=0, where=better[:, None], initial=jnp.inf)
        highest = pool.objectives.max(axis=0, where=better[:, None], initial=-jnp.inf)
        new_goals = lowest + 1.2 * (highest - lowest) * memory.new_goal_draws
        goals = jnp.concatenate([new_goals, memory.goals])

        meets = ((pool.violation == 0) & ~repeats)[:, None]
        for values, targets in zip(pool.objectives.T, goals.T, strict=True):
            meets &= values[:, None] <= targets
        shares = meets.astype(goals.dtype)
        met_by = shares.sum(axis=0)
        score = jnp.matmul(shares, 1 / jnp.maximum(met_by, 1), precision="highest")
        score += rank_weight / (ranks + 1).astype(goals.dtype)
        goal_score = 1 / (1 + jnp.where(met_by == 0, 1, (met_by - 1) / (2 * size - 1)))

        rows = first_by(size, repeats, pool.violation, ranks > 0, -score)
        archive = children.join(memory.archive)
        return pool.take(rows), memory._replace(
            goals=goals[first_by(goal_count, -goal_score)],
            archive=archive.take(by_rank_and_crowding(archive, size)[0]),
        )

    return generational(task, breed, survive, first_memory, lambda state: state.memory.archive)
