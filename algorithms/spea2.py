"""The strength Pareto evolutionary algorithm, SPEA2 (Zitzler, Laumanns and Thiele 2001)."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from .generational import NoMemory, generational, no_memory
from .interface import LARGEST_POPULATION, Algorithm, Population, Task
from .survival import distinct_ranks, dominates, first_by
from .truncation import truncate
from .variation import Genetic


def spea2(
    task: Task,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
    mutation_rate: float | None = None,
) -> Algorithm:
    """Make SPEA2 (Zitzler, Laumanns and Thiele 2001). The settings are those of `nsga2`.

    The archive breeds as the parents of `nsga2` do. The archive and the children are then pooled:

    1. A candidate's strength is the number of candidates that it dominates.
    2. Its raw fitness is the sum of the strengths of the candidates that dominate it.
    3. Its density is 1 / (distance to its k-th nearest neighbour + 2), with k = sqrt(pool size).
    4. The non-dominated candidates form the next archive. If they are too many, truncation.py thins
       them. If they are too few, the lowest raw fitness and then the lowest density fill it up.

    Here the archive is as large as the population, and distances are in units of the front's
    extent. The cost grows with the square of the population, so that is at most 2,048.
    """
    task.require_population(2, LARGEST_POPULATION["spea2"])
    genetic = Genetic(
        crossover_rate, crossover_index, mutation_index, mutation_rate, tournament_size=2
    )

    def breed(key: Array, archive: Population, memory: NoMemory) -> tuple[Array, NoMemory]:
        return genetic.children(key, archive.x, task.space), memory

    def survive(
        archive: Population, children: Population, memory: NoMemory
    ) -> tuple[Population, NoMemory]:
        pool = children.join(archive)
        ranks = distinct_ranks(pool, needed=1)
        in_front, is_duplicate = ranks == 0, ranks >= len(ranks)
        # Row i marks the candidates that candidate i dominates.
        beats = dominates(jax.tree.map(lambda column: column[:, None], pool), pool)
        beats = (beats & ~is_duplicate[:, None]).astype(pool.x.dtype)
        strength = beats.sum(axis=1)
        raw_fitness = jnp.matmul(strength, beats, precision="highest")

        distances = squared_distances(pool.objectives, in_front)
        kth_nearest = -lax.top_k(-distances, math.isqrt(len(ranks)))[0][:, -1]
        density = 1 / (jnp.sqrt(kth_nearest) + 2)
        kept = truncate(distances, in_front, task.population)
        rows = first_by(task.population, is_duplicate, ~kept, raw_fitness, density)
        return pool.take(rows), memory

    return generational(task, breed, survive, no_memory)


def squared_distances(objectives: Array, in_front: Array) -> Array:
    """Compute the squared distances between all points, in units of the front's extent.

    The distance from a point to itself is infinite.
    """
    distances = jnp.where(jnp.eye(len(in_front), dtype=bool), jnp.inf, 0).astype(objectives.dtype)
    for values in objectives.T:
        highest = values.max(where=in_front, initial=-jnp.inf)
        span = highest - values.min(where=in_front, initial=jnp.inf)
        scaled = (values[:, None] - values) / jnp.where(span > 0, span, 1)
        distances += jnp.minimum(scaled**2, 1e30)
    return distances
