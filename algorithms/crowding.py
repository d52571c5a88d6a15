"""Crowding distance (Deb et al. 2002), and the pruning of a front by that distance.

For each objective, a point has a neighbour below and one above within its front. The point's
crowding distance is the sum over the objectives of

    (value of the neighbour above - value of the neighbour below) / the front's span.

The ends of a front have an infinite distance. A small distance means a crowded point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .sorting import order_by, positions_in


class _Neighbours(NamedTuple):
    """Each front as a doubly linked list, in the order of one objective."""

    values: Array  # the objective
    span: Array  # the extent of each row's front in this objective
    below: Array  # the row of the neighbour below; the lowest point links to itself
    above: Array  # the row of the neighbour above; the highest point links to itself

    def gaps(self, rows: Array) -> Array:
        """Compute this objective's term of the crowding distance of `rows`."""
        below, above = self.below[rows], self.above[rows]
        gap = (self.values[above] - self.values[below]) / self.span[rows]
        return jnp.where((below == rows) | (above == rows), jnp.inf, gap)

    def without(self, row: Array) -> "_Neighbours":
        """Unlink one row."""
        below, above = self.below[row], self.above[row]
        return self._replace(
            below=self.below.at[above].set(jnp.where(below == row, above, below)),
            above=self.above.at[below].set(jnp.where(above == row, below, above)),
        )

    def without_all(self, removed: Array) -> "_Neighbours":
        """Unlink all rows of the mask `removed`. No two of those rows may be neighbours."""

        def skip_removed(link: Array) -> Array:
            next_but_one = jnp.where(link[link] == link, _row_numbers(link), link[link])
            return jnp.where(removed[link], next_but_one, link)

        return self._replace(below=skip_removed(self.below), above=skip_removed(self.above))


def _row_numbers(column: Array) -> Array:
    return jnp.arange(len(column), dtype=jnp.int32)


def _link(objectives: Array, ranks: Array) -> _Neighbours:
    """Link the points of each rank. The result's first axis is the objective."""
    rows = _row_numbers(ranks)

    def link_by(values: Array) -> _Neighbours:
        order = order_by(ranks, values)
        position = positions_in(order)
        below = order[jnp.maximum(position - 1, 0)]
        above = order[jnp.minimum(position + 1, rows[-1])]
        # Duplicates have ranks up to twice the number of rows; see `survival.distinct_ranks`.
        lowest = jax.ops.segment_min(values, ranks, 2 * len(rows))[ranks]
        highest = jax.ops.segment_max(values, ranks, 2 * len(rows))[ranks]
        return _Neighbours(
            values,
            jnp.where(highest > lowest, highest - lowest, 1),
            jnp.where(ranks[below] == ranks, below, rows),
            jnp.where(ranks[above] == ranks, above, rows),
        )

    return jax.vmap(link_by)(objectives.T)


def _distances(links: _Neighbours, rows: Array) -> Array:
    return jax.vmap(_Neighbours.gaps, (0, None))(links, rows).sum(axis=0)


def crowding(objectives: Array, ranks: Array) -> Array:
    """Compute each point's crowding distance among the points of the same rank."""
    return _distances(_link(objectives, ranks), _row_numbers(ranks))


def crowding_in_order(objectives: Array, ranks: Array) -> Array:
    """Compute `crowding` for two objectives, where the rows are sorted by rank and the first.

    Each front is then also sorted by the second objective, in reverse, so no sort is needed.
    """
    rows = _row_numbers(ranks)
    is_first = (ranks != jnp.roll(ranks, 1)) | (rows == 0)
    is_last = jnp.roll(is_first, -1)
    first_row = lax.cummax(jnp.where(is_first, rows, 0))
    last_row = lax.cummin(jnp.where(is_last, rows, len(rows)), reverse=True)

    def gaps(values: Array) -> Array:
        span = jnp.abs(values[last_row] - values[first_row])
        return jnp.abs(jnp.roll(values, -1) - jnp.roll(values, 1)) / jnp.where(span > 0, span, 1)

    return jnp.where(is_first | is_last, jnp.inf, gaps(objectives[:, 0]) + gaps(objectives[:, 1]))


def pruned_crowding(objectives: Array, ranks: Array, size: int) -> Array:
    """Compute `crowding` after pruning the front that does not fit into `size` places.

    That front loses its most crowded point, again and again, and the distances are updated after
    each removal. Of equally crowded points, the earliest is removed. Removed points get -1.
    """
    last_rank = jnp.sort(ranks)[size - 1]
    in_front = ranks == last_rank
    excess = jnp.sum(ranks <= last_rank, dtype=jnp.int32) - size
    return lax.platform_dependent(
        objectives, ranks, in_front, excess, cpu=_prune_one_by_one, default=_prune_in_rounds
    )


# The state of a pruning loop: the links, each row's distance, and a mask of the front's rest.
_Pruning = tuple[_Neighbours, Array, Array]


def _prune_one_by_one(objectives: Array, ranks: Array, in_front: Array, excess: Array) -> Array:
    """Prune as the definition says. A CPU uses this method."""
    links, largest = _link(objectives, ranks), jnp.finfo(objectives.dtype).max

    def remove_most_crowded(_: Array, carry: _Pruning) -> _Pruning:
        links, distance, remaining = carry
        row = jnp.argmin(jnp.where(remaining, jnp.minimum(distance, largest), jnp.inf))
        row = row.astype(jnp.int32)
        neighbours = jnp.concatenate([links.below[:, row], links.above[:, row]])
        links = jax.vmap(_Neighbours.without, (0, None))(links, row)
        distance = distance.at[neighbours].set(_distances(links, neighbours))
        return links, distance.at[row].set(-1), remaining.at[row].set(False)

    start = (links, _distances(links, _row_numbers(in_front)), in_front)
    return lax.fori_loop(0, excess, remove_most_crowded, start)[1]


def _prune_in_rounds(objectives: Array, ranks: Array, in_front: Array, excess: Array) -> Array:
    """Make the same removals as `_prune_one_by_one`, but many at once. A GPU uses this method.

    A removal only widens distances. So a point that is more crowded than all its neighbours is
    removed before them, at its present distance. Each round removes all such points, and keeps
    their distances. Sorting by those distances gives the order of removal one by one.
    """
    links, rows = _link(objectives, ranks), _row_numbers(ranks)

    def all_distances(links: _Neighbours) -> Array:
        return jnp.nan_to_num(_distances(links, rows), nan=-1)

    def goes_before(distance: Array, other: Array) -> Array:
        return (distance < distance[other]) | ((distance == distance[other]) & (rows <= other))

    def remove_local_minima(carry: _Pruning) -> _Pruning:
        links, distance, remaining = carry
        neighbours = jnp.vstack([links.below, links.above])
        removed = remaining & goes_before(distance, neighbours).all(axis=0)
        links = jax.vmap(_Neighbours.without_all, (0, None))(links, removed)
        remaining = remaining & ~removed
        return links, jnp.where(remaining, all_distances(links), distance), remaining

    def unfinished(carry: _Pruning) -> Array:
        _, distance, remaining = carry
        # A removal is certain once it comes before that of every remaining point.
        certain = goes_before(distance, jnp.argmin(jnp.where(remaining, distance, jnp.inf)))
        return remaining.any() & (jnp.sum(in_front & ~remaining & certain) < excess)

    start = (links, all_distances(links), in_front)
    _, distance, remaining = lax.while_loop(unfinished, remove_local_minima, start)
    removed = positions_in(order_by(remaining | ~in_front, distance)) < excess
    # The last rounds may have removed too many points, so the survivors are linked again.
    relinked = _link(objectives, jnp.where(removed, -1, ranks))._replace(span=links.span)
    return jnp.where(removed, -1, _distances(relinked, rows))
