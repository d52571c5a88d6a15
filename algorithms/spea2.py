"""SPEA2."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .generational import generational
from .interface import LARGEST_POPULATION, Algorithm, Population, Task
from .survival import distinct_ranks, dominates, first_by
from .truncation import truncated
from .variation import Genetic


def spea2(
    task: Task,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
    mutation_rate: float | None = None,
) -> Algorithm:
    """SPEA2 (Zitzler, Laumanns and Thiele 2001). Quadratic: the population is at most 2,048.

    The archive is as large as the population. Distances are in units of the front's extent.
    """
    task.require_population(2, LARGEST_POPULATION["spea2"])
    genetic = Genetic(crossover_rate, crossover_index, mutation_index, mutation_rate, contestants=2)

    def breed(key: Array, archive: Population, memory: Any) -> tuple[Array, Any]:
        return genetic.children(key, archive.x, task.space), memory

    def survive(archive: Population, children: Population, memory: Any) -> tuple[Population, Any]:
        pool = children.join(archive)
        ranks = distinct_ranks(pool, needed=1)
        front, repeats = ranks == 0, ranks >= len(ranks)
        beats = dominates(jax.tree.map(lambda column: column[:, None], pool), pool)
        beats = (beats & ~repeats[:, None]).astype(pool.x.dtype)
        raw = jnp.matmul(beats.sum(axis=1), beats, precision="highest")

        squares = _squared_distances(pool.objectives, front)
        kth = -lax.top_k(-squares, math.isqrt(len(ranks)))[0][:, -1]
        kept = truncated(squares, front, task.population)
        rows = first_by(task.population, repeats, ~kept, raw, 1 / (jnp.sqrt(kth) + 2))
        return pool.take(rows), memory

    return generational(task, breed, survive)


def _squared_distances(objectives: Array, front: Array) -> Array:
    """Between all pairs; infinite from a point to itself."""
    squares = jnp.where(jnp.eye(len(front), dtype=bool), jnp.inf, 0).astype(objectives.dtype)
    for values in objectives.T:
        span = values.max(where=front, initial=-jnp.inf) - values.min(where=front, initial=jnp.inf)
        scaled = (values[:, None] - values) / jnp.where(span > 0, span, 1)
        squares += jnp.minimum(scaled**2, 1e30)
    return squares
