"""The truncation of a front in SPEA2 (Zitzler, Laumanns and Thiele 2001).

While the front is too large, one point of its closest pair is removed: the one whose second nearest
neighbour is nearer. All distances here are squared.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .sorting import order_by, positions_in


def truncate(distances: Array, in_front: Array, size: int) -> Array:
    """Return a mask of the points of the front that stay, at most `size` of them.

    Args:
        distances: The squared distances between all points, with infinity on the diagonal.
        in_front: A mask of the points that belong to the front.
        size: The number of points that may stay.
    """
    return lax.platform_dependent(
        distances, in_front, size, cpu=_truncate_one_by_one, default=_truncate_in_rounds
    )


def _truncate_one_by_one(distances: Array, in_front: Array, size: Array) -> Array:
    """Truncate as the definition says. A CPU uses this method.

    Each point's distance to its nearest neighbour is stored. A removal can leave a stored distance
    too low. It is then corrected when it becomes the lowest, and that step removes nothing.
    """

    def two_nearest(row: Array, kept: Array) -> tuple[Array, Array, Array]:
        """Return the nearest neighbour, its distance, and the second nearest one's distance."""
        to_kept = jnp.where(kept, distances[row], jnp.inf)
        neighbour = jnp.argmin(to_kept)
        return neighbour, to_kept[neighbour], to_kept.at[neighbour].set(jnp.inf).min()

    def remove_one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        kept, stored = carry
        row = jnp.argmin(jnp.where(kept, stored, jnp.inf))
        neighbour, nearest, second = two_nearest(row, kept)
        loser = jnp.where(second <= two_nearest(neighbour, kept)[2], row, neighbour)
        was_outdated = nearest > stored[row]
        return kept.at[loser].set(was_outdated), stored.at[row].set(nearest)

    stored = distances.min(axis=1, where=in_front, initial=jnp.inf)
    return lax.while_loop(lambda carry: carry[0].sum() > size, remove_one, (in_front, stored))[0]


class _Priority(NamedTuple):
    """The order in which pairs become the closest: by their distance, and then by their rows."""

    distance: Array
    pair: Array  # one number for the two rows

    def at(self, rows: Array) -> "_Priority":
        return _Priority(self.distance[rows], self.pair[rows])

    def before(self, other: "_Priority") -> Array:
        tied = self.distance == other.distance
        return jnp.where(tied, self.pair < other.pair, self.distance < other.distance)


# A mask of the remaining points, the priority of each point's pair, and its nearest neighbour.
_Round = tuple[Array, _Priority, Array]


def _truncate_in_rounds(distances: Array, in_front: Array, size: Array) -> Array:
    """Make the same removals as `_truncate_one_by_one`, but many at once. A GPU uses this method.

    Two points that are each other's nearest neighbours both stay until their pair is the closest.
    The loser of that pair is known once its second nearest neighbour is sure to stay as long,
    because the winner's second distance can only grow. A removed point keeps its priority, and
    still counts as a neighbour for the pairs that come before it.
    """
    rows, excess = jnp.arange(len(in_front), dtype=jnp.int32), in_front.sum() - size

    def nearest_among(mask: Array) -> tuple[Array, Array]:
        masked = jnp.where(mask, distances, jnp.inf)
        return masked.min(axis=1), masked.argmin(axis=1).astype(jnp.int32)

    def pair_up(remaining: Array, priority: _Priority) -> _Round:
        distance, partner = nearest_among(remaining)
        pair = jnp.minimum(rows, partner) * len(rows) + jnp.maximum(rows, partner)
        priority = _Priority(
            jnp.where(remaining, distance, priority.distance),
            jnp.where(remaining, pair, priority.pair),
        )
        return remaining, priority, partner

    def remove_sure_losers(carry: _Round) -> _Round:
        remaining, priority, partner = carry
        # Row i marks the points that are still there when the pair of point i is the closest.
        present = remaining | (in_front & priority.at(rows[:, None]).before(priority))
        second, second_neighbour = nearest_among(present & (rows != partner[:, None]))
        loses = jnp.where(rows < partner, second <= second[partner], second < second[partner])
        is_sure = priority.before(priority.at(second_neighbour))
        is_mutual = partner[partner] == rows
        return pair_up(remaining & ~(is_mutual & loses & is_sure), priority)

    def unfinished(carry: _Round) -> Array:
        remaining, priority, _ = carry
        closest = priority.at(jnp.argmin(jnp.where(remaining, priority.distance, jnp.inf)))
        return jnp.sum(in_front & ~remaining & priority.before(closest)) < excess

    start = pair_up(in_front, _Priority(jnp.zeros_like(distances[0]), rows))
    remaining, priority, _ = lax.while_loop(unfinished, remove_sure_losers, start)
    return in_front & (positions_in(order_by(remaining | ~in_front, *priority)) >= excess)
