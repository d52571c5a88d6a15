"""Pareto ranks in linear memory. A CPU places one point after another; a GPU peels whole fronts."""

from functools import partial, reduce

import jax.numpy as jnp
from jax import Array, lax

from .loops import as_one_loop, read, repeated, written
from .sorting import order_by, places_in

_BLOCK = 512


def ranks_and_repeats(
    objectives: Array, violation: Array | None = None, needed: int | None = None
) -> tuple[Array, Array]:
    """Each row's rank from 0, and whether it repeats an earlier row.

    With `violation`, domination is constrained (Deb et al. 2002): infeasible rows rank after all
    feasible ones, by violation alone. Once the first fronts hold `needed` distinct rows, the
    feasible rows behind them may be given one rank.
    """
    order, ranks, repeats = sorted_ranks(objectives, violation, needed)
    places = places_in(order)
    return ranks[places], repeats[places]


def sorted_ranks(
    objectives: Array, violation: Array | None, needed: int | None
) -> tuple[Array, Array, Array]:
    """The rows by violation and then by each objective, and `ranks_and_repeats` in that order."""
    size, count = objectives.shape
    if violation is None:
        violation = jnp.zeros(size, objectives.dtype)
    order = order_by(violation, *objectives.T)
    keys = [key[order] for key in (violation, *objectives.T)]
    changed = [(jnp.arange(size) == 0) | (key != jnp.roll(key, 1)) for key in keys]
    fresh, infeasible = reduce(jnp.logical_or, changed), keys[0] > 0

    # Equal rows share a slot, as do infeasible ones of equal violation, which come last.
    slots = jnp.cumsum(jnp.where(infeasible, changed[0], fresh), dtype=jnp.int32) - 1
    if count == 1 or size == 1:
        ranks = slots
    else:
        # In this order only earlier rows can dominate, and the first objective is settled.
        rest = [jnp.zeros_like(key).at[slots].set(key) for key in keys[2:]]
        feasible = jnp.sum(fresh & ~infeasible, dtype=jnp.int32)
        placed = _placed_of_two if count == 2 else _placed_of_many
        ranks = lax.platform_dependent(
            rest,
            feasible,
            cpu=lambda *own: as_one_loop(placed, *own)[:size],
            default=partial(_peeled, needed=needed or size),
        )[slots]
        fronts = jnp.max(jnp.where(infeasible, -1, ranks)) + 1
        ranks = jnp.where(infeasible, fronts + slots - feasible, ranks)

    return order, ranks, ~fresh


# Each method ranks the first `count` of distinct, sorted points; `rest` lacks the first objective.


def _peeled(rest: list[Array], count: Array, needed: int) -> Array:
    """A round for each front: whoever is still beaten falls back a rank."""

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        left, ranks = carry
        left &= _beaten(rest, left)
        return left, ranks + left

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return carry[0].sum() > jnp.maximum(count - needed, 0)

    rows = jnp.arange(len(rest[0]), dtype=jnp.int32)
    return lax.while_loop(unfinished, peel, (rows < count, jnp.zeros_like(rows)))[1]


def _beaten(rest: list[Array], rivals: Array) -> Array:
    """Whether an earlier one of `rivals` is no worse in all of `rest`."""
    rows = jnp.arange(len(rivals), dtype=jnp.int32)
    if len(rest) == 1:
        lowest = lax.cummin(jnp.where(rivals, rest[0], jnp.inf))
        return (rows > jnp.argmax(rivals)) & (jnp.roll(lowest, 1) <= rest[0])
    # XLA fuses the comparisons into the reduction, so the pairs are never stored.
    beats = rivals & (rows < rows[:, None])
    for values in rest:
        beats &= values <= values[:, None]
    return beats.any(axis=1)


def _placed_of_two(rest: list[Array], count: Array) -> Array:
    """Each point joins the first front whose latest member doesn't beat it (Jensen 2003)."""
    (second,) = rest

    def place(point: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        latest, ranks, fronts = carry
        value, halvings = read(second, point), 32 - lax.clz(fronts)

        def halve(i: Array, rank: Array) -> Array:
            further = rank + (1 << (halvings - 1 - i))
            return jnp.where(read(latest, further - 1) <= value, further, rank)

        rank = repeated(halvings, halve, jnp.int32(0))
        fronts = jnp.maximum(fronts, rank + 1)
        return written(latest, rank, value), written(ranks, point, rank), fronts

    # NaN marks a front that has no member yet: unlike infinity, it beats nothing.
    latest = jnp.full(1 << len(second).bit_length(), jnp.nan, second.dtype)
    return repeated(count, place, (latest, jnp.zeros(len(second), jnp.int32), jnp.int32(0)))[1]


def _placed_of_many(rest: list[Array], count: Array) -> Array:
    """A point's rank is one more than the highest among earlier points that beat it."""
    columns = [jnp.pad(column, (0, -len(column) % _BLOCK)) for column in rest]
    places = jnp.arange(_BLOCK, dtype=jnp.int32)

    def rank_block(block: Array, ranks: Array) -> Array:
        start = block * _BLOCK
        own = [lax.dynamic_slice_in_dim(column, start, _BLOCK) for column in columns]

        def beaten_by(point: Array) -> Array:
            beaten = jnp.ones(_BLOCK, bool)
            for column, values in zip(columns, own, strict=True):
                beaten &= read(column, point) <= values
            return beaten

        def from_earlier(point: Array, found: Array) -> Array:
            return jnp.maximum(found, jnp.where(beaten_by(point), read(ranks, point) + 1, 0))

        def from_own(place: Array, found: Array) -> Array:
            beaten = beaten_by(start + place) & (places > place)
            return jnp.maximum(found, jnp.where(beaten, read(found, place) + 1, 0))

        found = repeated(start, from_earlier, jnp.zeros(_BLOCK, jnp.int32))
        found = repeated(_BLOCK, from_own, found)
        return lax.dynamic_update_slice_in_dim(ranks, found, start, 0)

    blocks = (count + _BLOCK - 1) // _BLOCK
    return repeated(blocks, rank_block, jnp.zeros(len(columns[0]), jnp.int32))
