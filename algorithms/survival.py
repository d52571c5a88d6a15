"""Who goes on to the next generation. Repeats come last, so they crowd nothing out."""

import jax.numpy as jnp
from jax import Array

from .crowding import crowding, crowding_in_order, pruned_crowding
from .interface import Population
from .ranking import ranks_and_repeats, sorted_ranks
from .sorting import order_by, places_in


def dominates(one: Population, other: Population) -> Array:
    """Constrained domination (Deb et al. 2002), broadcast over all but the objectives' axis."""
    no_worse, better = one.violation == 0, jnp.array(False)
    for k in range(one.objectives.shape[-1]):
        no_worse &= one.objectives[..., k] <= other.objectives[..., k]
        better |= one.objectives[..., k] < other.objectives[..., k]
    return (one.violation < other.violation) | (no_worse & better)


def distinct_ranks(pool: Population, needed: int | None = None) -> Array:
    """Ranks, in which repeats come after all else. For `needed`, see `ranks_and_repeats`."""
    ranks, repeats = ranks_and_repeats(pool.objectives, pool.violation, needed)
    return ranks + repeats * len(ranks)


def first_by(count: int, *keys: Array) -> Array:
    """The first `count` rows in the order of `keys`."""
    return order_by(*keys)[:count]


def by_rank_and_crowding(pool: Population, size: int) -> tuple[Array, Array]:
    """The rows of the best `size`, best first, and their ranks."""
    if pool.objectives.shape[1] == 2:
        order, ranks, repeats = sorted_ranks(pool.objectives, pool.violation, size)
        by_rank = order_by(ranks := ranks + repeats * len(ranks))
        order, ranks = order[by_rank], ranks[by_rank]
        places = places_in(order)
        ranks, distances = ranks[places], crowding_in_order(pool.objectives[order], ranks)[places]
    else:
        ranks = distinct_ranks(pool, size)
        distances = crowding(pool.objectives, ranks)
    rows = first_by(size, ranks, -distances)
    return rows, ranks[rows]


def by_pruning(pool: Population, size: int) -> tuple[Array, Array]:
    """As `by_rank_and_crowding`, but crowding is recomputed after each removal. Quadratic."""
    ranks = distinct_ranks(pool, size)
    rows = first_by(size, ranks, -pruned_crowding(pool.objectives, ranks, size))
    return rows, ranks[rows]
