"""Who goes on to the next generation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .interface import Population
from .ranking import ranks_and_repeats


def crowding(objectives: Array, ranks: Array) -> Array:
    """Crowding distance within each rank (Deb et al. 2002); infinite at a front's ends."""
    size = len(ranks)
    rows = jnp.arange(size, dtype=jnp.int32)

    def along(values: Array) -> Array:
        rank, value, order = lax.sort((ranks, values, rows), num_keys=2)
        first = (rows == 0) | (rank != jnp.roll(rank, 1))
        last = jnp.roll(first, -1)
        lowest = value[lax.cummax(jnp.where(first, rows, 0))]
        highest = value[lax.cummin(jnp.where(last, rows, size), reverse=True)]
        span = jnp.where(highest > lowest, highest - lowest, 1)
        gap = jnp.where(first | last, jnp.inf, (jnp.roll(value, -1) - jnp.roll(value, 1)) / span)
        return jnp.zeros_like(gap).at[order].set(gap, unique_indices=True)

    return jax.vmap(along)(objectives.T).sum(axis=0)


def by_rank_and_crowding(pool: Population, size: int) -> Population:
    """The best `size` of the pool, best first. Repeats come last, so they crowd nothing out."""
    ranks, repeats = ranks_and_repeats(pool.objectives, pool.violation)
    ranks += repeats * len(ranks)
    rows = jnp.arange(len(ranks), dtype=jnp.int32)
    order = lax.sort((ranks, -crowding(pool.objectives, ranks), rows), num_keys=2)[-1]
    return pool.take(order[:size])
