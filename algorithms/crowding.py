"""Crowding distance (Deb et al. 2002), and pruning by it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .sorting import order_by, places_in


class _Chain(NamedTuple):
    """Each front in order of one objective. An end is its own neighbour."""

    values: Array
    span: Array
    below: Array
    above: Array

    def gaps(self, rows: Array) -> Array:
        below, above = self.below[rows], self.above[rows]
        gap = (self.values[above] - self.values[below]) / self.span[rows]
        return jnp.where((below == rows) | (above == rows), jnp.inf, gap)

    def without(self, row: Array) -> "_Chain":
        below, above = self.below[row], self.above[row]
        return self._replace(
            below=self.below.at[above].set(jnp.where(below == row, above, below)),
            above=self.above.at[below].set(jnp.where(above == row, below, above)),
        )

    def without_all(self, gone: Array) -> "_Chain":
        """No two of `gone` may be neighbours."""

        def relinked(link: Array) -> Array:
            beyond = jnp.where(link[link] == link, _rows(link), link[link])
            return jnp.where(gone[link], beyond, link)

        return self._replace(below=relinked(self.below), above=relinked(self.above))


def _rows(column: Array) -> Array:
    return jnp.arange(len(column), dtype=jnp.int32)


def _chains(objectives: Array, ranks: Array) -> _Chain:
    """A chain for each objective, along the first axis."""
    rows = _rows(ranks)

    def chain(values: Array) -> _Chain:
        order = order_by(ranks, values)
        place = places_in(order)
        below, above = order[jnp.maximum(place - 1, 0)], order[jnp.minimum(place + 1, rows[-1])]
        lowest = jax.ops.segment_min(values, ranks, 2 * len(rows))[ranks]
        highest = jax.ops.segment_max(values, ranks, 2 * len(rows))[ranks]
        return _Chain(
            values,
            jnp.where(highest > lowest, highest - lowest, 1),
            jnp.where(ranks[below] == ranks, below, rows),
            jnp.where(ranks[above] == ranks, above, rows),
        )

    return jax.vmap(chain)(objectives.T)


def _crowding_of(chains: _Chain, rows: Array) -> Array:
    return jax.vmap(_Chain.gaps, (0, None))(chains, rows).sum(axis=0)


def crowding(objectives: Array, ranks: Array) -> Array:
    """Crowding distance within each rank; infinite at a front's ends."""
    return _crowding_of(_chains(objectives, ranks), _rows(ranks))


def crowding_in_order(objectives: Array, ranks: Array) -> Array:
    """`crowding` of rows that are sorted by rank and then by the first of two objectives.

    A front's second objective is then sorted too, backwards, so no further sort is needed.
    """
    rows = _rows(ranks)
    first = (ranks != jnp.roll(ranks, 1)) | (rows == 0)
    last = jnp.roll(first, -1)
    start = lax.cummax(jnp.where(first, rows, 0))
    end = lax.cummin(jnp.where(last, rows, len(rows)), reverse=True)

    def gaps(values: Array) -> Array:
        span = jnp.abs(values[end] - values[start])
        return jnp.abs(jnp.roll(values, -1) - jnp.roll(values, 1)) / jnp.where(span > 0, span, 1)

    return jnp.where(first | last, jnp.inf, gaps(objectives[:, 0]) + gaps(objectives[:, 1]))


def pruned_crowding(objectives: Array, ranks: Array, size: int) -> Array:
    """`crowding`, once the front that overfills `size` has lost its most crowded, one at a time.

    Those get -1. Of equally crowded rows, the earliest goes.
    """
    last_rank = jnp.sort(ranks)[size - 1]
    front, excess = ranks == last_rank, jnp.sum(ranks <= last_rank, dtype=jnp.int32) - size
    return lax.platform_dependent(
        objectives, ranks, front, excess, cpu=_pruned_in_turn, default=_pruned_in_rounds
    )


def _pruned_in_turn(objectives: Array, ranks: Array, front: Array, excess: Array) -> Array:
    chains, largest = _chains(objectives, ranks), jnp.finfo(objectives.dtype).max

    def remove_most_crowded(_: Array, carry: tuple[_Chain, Array, Array]) -> tuple:
        chains, distance, left = carry
        row = jnp.argmin(jnp.where(left, jnp.minimum(distance, largest), jnp.inf))
        row = row.astype(jnp.int32)
        neighbours = jnp.concatenate([chains.below[:, row], chains.above[:, row]])
        chains = jax.vmap(_Chain.without, (0, None))(chains, row)
        distance = distance.at[neighbours].set(_crowding_of(chains, neighbours))
        return chains, distance.at[row].set(-1), left.at[row].set(False)

    start = (chains, _crowding_of(chains, _rows(front)), front)
    return lax.fori_loop(0, excess, remove_most_crowded, start)[1]


def _pruned_in_rounds(objectives: Array, ranks: Array, front: Array, excess: Array) -> Array:
    """The same removals, many at once.

    A removal only widens distances. So a row that is more crowded than all its neighbours goes
    before them, at its present distance, and rows go in the order of the distances they go at.
    """
    chains, rows = _chains(objectives, ranks), _rows(ranks)

    def turns(chains: _Chain) -> Array:
        return jnp.nan_to_num(_crowding_of(chains, rows), nan=-1)

    def before(turn: Array, other: Array) -> Array:
        return (turn < turn[other]) | ((turn == turn[other]) & (rows <= other))

    def remove(carry: tuple[_Chain, Array, Array]) -> tuple[_Chain, Array, Array]:
        chains, turn, left = carry
        gone = left & before(turn, jnp.vstack([chains.below, chains.above])).all(axis=0)
        chains, left = jax.vmap(_Chain.without_all, (0, None))(chains, gone), left & ~gone
        return chains, jnp.where(left, turns(chains), turn), left

    def unfinished(carry: tuple[_Chain, Array, Array]) -> Array:
        _, turn, left = carry
        settled = before(turn, jnp.argmin(jnp.where(left, turn, jnp.inf)))
        return left.any() & (jnp.sum(front & ~left & settled) < excess)

    _, turn, left = lax.while_loop(unfinished, remove, (chains, turns(chains), front))
    gone = places_in(order_by(left | ~front, turn)) < excess
    # The last rounds may have removed too many, so the survivors are linked anew.
    relinked = _chains(objectives, jnp.where(gone, -1, ranks))._replace(span=chains.span)
    return jnp.where(gone, -1, _crowding_of(relinked, rows))
