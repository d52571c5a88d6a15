"""Selection of the candidates that survive to the next generation.

A candidate with the same scores as an earlier one is a duplicate. Duplicates rank last, so that
they push no distinct candidate out.
"""

import jax.numpy as jnp
from jax import Array

from .crowding import crowding, crowding_in_order, pruned_crowding
from .interface import Population
from .ranking import ranks_and_duplicates, sorted_ranks
from .sorting import order_by, positions_in


def dominates(first: Population, second: Population) -> Array:
    """Tell whether `first` dominates `second`, by constrained domination (Deb et al. 2002).

    The smaller violation wins. Of two feasible candidates, one wins if it is no worse in every
    objective and better in at least one. All axes but the objectives' are broadcast.
    """
    no_worse, better = first.violation == 0, jnp.array(False)
    for k in range(first.objectives.shape[-1]):
        no_worse &= first.objectives[..., k] <= second.objectives[..., k]
        better |= first.objectives[..., k] < second.objectives[..., k]
    return (first.violation < second.violation) | (no_worse & better)


def distinct_ranks(pool: Population, needed: int | None = None) -> Array:
    """Return the ranks of `ranks_and_duplicates`, with the pool's size added for a duplicate."""
    ranks, is_duplicate = ranks_and_duplicates(pool.objectives, pool.violation, needed)
    return _with_duplicates_last(ranks, is_duplicate)


def _with_duplicates_last(ranks: Array, is_duplicate: Array) -> Array:
    return ranks + jnp.where(is_duplicate, len(ranks), 0)


def first_by(count: int, *keys: Array) -> Array:
    """Return the first `count` rows in the order of `keys`."""
    return order_by(*keys)[:count]


def by_rank_and_crowding(pool: Population, size: int) -> tuple[Array, Array]:
    """Select `size` candidates by rank, and within a rank by the largest crowding distance.

    Returns:
        Their rows, best first, and their ranks.
    """
    if pool.objectives.shape[1] == 2:  # the sort for the ranks also serves the distances
        order, ranks, is_duplicate = sorted_ranks(pool.objectives, pool.violation, size)
        ranks = _with_duplicates_last(ranks, is_duplicate)
        by_rank = order_by(ranks)
        order, ranks = order[by_rank], ranks[by_rank]
        positions = positions_in(order)
        distances = crowding_in_order(pool.objectives[order], ranks)[positions]
        ranks = ranks[positions]
    else:
        ranks = distinct_ranks(pool, size)
        distances = crowding(pool.objectives, ranks)
    rows = first_by(size, ranks, -distances)
    return rows, ranks[rows]


def by_pruning(pool: Population, size: int) -> tuple[Array, Array]:
    """Select as `by_rank_and_crowding` does, but update the distances after each removal.

    The time grows with the square of the pool's size.
    """
    ranks = distinct_ranks(pool, size)
    rows = first_by(size, ranks, -pruned_crowding(pool.objectives, ranks, size))
    return rows, ranks[rows]
