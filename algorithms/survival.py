"""Who goes on to the next generation. Repeats come last, so they crowd nothing out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .interface import Population
from .ranking import ranks_and_repeats


def dominates(one: Population, other: Population) -> Array:
    """Constrained domination (Deb et al. 2002), broadcast over all but the objectives' axis."""
    no_worse, better = one.violation == 0, jnp.array(False)
    for k in range(one.objectives.shape[-1]):
        no_worse &= one.objectives[..., k] <= other.objectives[..., k]
        better |= one.objectives[..., k] < other.objectives[..., k]
    return (one.violation < other.violation) | (no_worse & better)


def distinct_ranks(pool: Population) -> Array:
    """Ranks, in which repeats come after all else."""
    ranks, repeats = ranks_and_repeats(pool.objectives, pool.violation)
    return ranks + repeats * len(ranks)


def first_by(count: int, *keys: Array) -> Array:
    """The first `count` rows in the order of `keys`."""
    rows = jnp.arange(len(keys[0]), dtype=jnp.int32)
    return lax.sort((*keys, rows), num_keys=len(keys))[-1][:count]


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


def _chains(objectives: Array, ranks: Array) -> _Chain:
    """A chain for each objective, along the first axis."""
    rows = jnp.arange(len(ranks), dtype=jnp.int32)

    def chain(values: Array) -> _Chain:
        order = first_by(len(rows), ranks, values)
        place = jnp.zeros_like(rows).at[order].set(rows, unique_indices=True)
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
    """Crowding distance within each rank (Deb et al. 2002); infinite at a front's ends."""
    return _crowding_of(_chains(objectives, ranks), jnp.arange(len(ranks), dtype=jnp.int32))


def by_rank_and_crowding(pool: Population, size: int) -> tuple[Array, Array]:
    """The rows of the best `size`, best first, and their ranks."""
    ranks = distinct_ranks(pool)
    rows = first_by(size, ranks, -crowding(pool.objectives, ranks))
    return rows, ranks[rows]


def by_pruning(pool: Population, size: int) -> tuple[Array, Array]:
    """As `by_rank_and_crowding`, but crowding is recomputed after each removal. Quadratic."""
    ranks = distinct_ranks(pool)
    everyone = jnp.arange(len(ranks), dtype=jnp.int32)
    last_rank = jnp.sort(ranks)[size - 1]
    largest = jnp.finfo(pool.objectives.dtype).max

    def remove_most_crowded(_: Array, carry: tuple[_Chain, Array, Array]) -> tuple:
        chains, distance, open_to_removal = carry
        row = jnp.argmin(jnp.where(open_to_removal, jnp.minimum(distance, largest), jnp.inf))
        row = row.astype(jnp.int32)
        neighbours = jnp.concatenate([chains.below[:, row], chains.above[:, row]])
        chains = jax.vmap(_Chain.without, (0, None))(chains, row)
        distance = distance.at[neighbours].set(_crowding_of(chains, neighbours))
        return chains, distance.at[row].set(-1), open_to_removal.at[row].set(False)

    chains = _chains(pool.objectives, ranks)
    start = (chains, _crowding_of(chains, everyone), ranks == last_rank)
    _, distance, _ = lax.fori_loop(size, jnp.sum(ranks <= last_rank), remove_most_crowded, start)
    rows = first_by(size, ranks, -distance)
    return rows, ranks[rows]
