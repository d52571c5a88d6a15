"""Non-dominated sorting in linear memory.

A point's rank is 0 if no point dominates it. Otherwise it is one more than the highest rank among
the points that dominate it. The points of one rank are a front. A CPU ranks one point after
another, and a GPU peels off whole fronts. Both give the same ranks.
"""

from functools import partial, reduce

import jax.numpy as jnp
from jax import Array, lax

from .loops import as_one_loop, for_range, get_at, set_at
from .sorting import order_by, positions_in

_BLOCK = 512  # the points that a CPU compares with an earlier point in one vector operation


def ranks_and_duplicates(
    objectives: Array, violation: Array | None = None, needed: int | None = None
) -> tuple[Array, Array]:
    """Return each point's rank, and whether the point equals an earlier one.

    Args:
        objectives: The values to minimise, as [points, objectives].
        violation: Each point's violation, for constrained domination (Deb et al. 2002). Infeasible
            points rank after all feasible ones, by their violation alone.
        needed: The number of distinct points whose ranks must be exact. Once the first fronts hold
            that many, all feasible points behind them may get one rank.
    """
    order, ranks, is_duplicate = sorted_ranks(objectives, violation, needed)
    positions = positions_in(order)
    return ranks[positions], is_duplicate[positions]


def sorted_ranks(
    objectives: Array, violation: Array | None, needed: int | None
) -> tuple[Array, Array, Array]:
    """Sort the points by violation and then by each objective, and rank them.

    Returns:
        The sorted rows, and the two results of `ranks_and_duplicates` in that order.
    """
    size, objective_count = objectives.shape
    if violation is None:
        violation = jnp.zeros(size, objectives.dtype)
    order = order_by(violation, *objectives.T)
    keys = [key[order] for key in (violation, *objectives.T)]
    changed = [(jnp.arange(size) == 0) | (key != jnp.roll(key, 1)) for key in keys]
    is_distinct, infeasible = reduce(jnp.logical_or, changed), keys[0] > 0

    # Equal points form one group. So do infeasible points of equal violation, which come last.
    group = jnp.cumsum(jnp.where(infeasible, changed[0], is_distinct), dtype=jnp.int32) - 1
    if objective_count == 1 or size == 1:
        return order, group, ~is_distinct

    # In this order only an earlier point can dominate, and it is no worse in the first objective.
    later_objectives = [jnp.zeros_like(key).at[group].set(key) for key in keys[2:]]
    feasible_count = jnp.sum(is_distinct & ~infeasible, dtype=jnp.int32)
    on_cpu = _rank_by_bisection if objective_count == 2 else _rank_by_blocks
    ranks = lax.platform_dependent(
        later_objectives,
        feasible_count,
        cpu=lambda *arguments: as_one_loop(on_cpu, *arguments)[:size],
        default=partial(_rank_by_peeling, needed=needed or size),
    )[group]
    front_count = jnp.max(jnp.where(infeasible, -1, ranks)) + 1
    return order, jnp.where(infeasible, front_count + group - feasible_count, ranks), ~is_distinct


# Each of the three methods ranks the first `count` points, which are distinct and sorted.
# `later_objectives` has an array for each objective but the first.


def _rank_by_peeling(later_objectives: list[Array], count: Array, needed: int) -> Array:
    """Remove one front in each round. Every point that is still dominated falls back one rank."""

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        remaining, ranks = carry
        remaining &= _dominated(later_objectives, remaining)
        return remaining, ranks + remaining

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return carry[0].sum() > jnp.maximum(count - needed, 0)

    rows = jnp.arange(len(later_objectives[0]), dtype=jnp.int32)
    return lax.while_loop(unfinished, peel, (rows < count, jnp.zeros_like(rows)))[1]


def _dominated(later_objectives: list[Array], rivals: Array) -> Array:
    """For each point, tell whether an earlier point of the mask `rivals` dominates it."""
    rows = jnp.arange(len(rivals), dtype=jnp.int32)
    if len(later_objectives) == 1:
        (second,) = later_objectives
        lowest = lax.cummin(jnp.where(rivals, second, jnp.inf))
        return (rows > jnp.argmax(rivals)) & (jnp.roll(lowest, 1) <= second)
    # XLA fuses the comparisons into the reduction, so the pairs are never stored.
    dominates = rivals & (rows < rows[:, None])
    for values in later_objectives:
        dominates &= values <= values[:, None]
    return dominates.any(axis=1)


def _rank_by_bisection(later_objectives: list[Array], count: Array) -> Array:
    """Rank points of two objectives (Jensen 2003).

    Each point joins the first front whose latest member does not dominate it. The second objectives
    of those latest members rise with the rank, so a binary search finds that front.
    """
    (second,) = later_objectives

    def add_point(point: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        latest, ranks, front_count = carry
        value, halvings = get_at(second, point), 32 - lax.clz(front_count)

        def halve(halving: Array, rank: Array) -> Array:
            higher = rank + (1 << (halvings - 1 - halving))
            return jnp.where(get_at(latest, higher - 1) <= value, higher, rank)

        rank = for_range(halvings, halve, jnp.int32(0))
        front_count = jnp.maximum(front_count, rank + 1)
        return set_at(latest, rank, value), set_at(ranks, point, rank), front_count

    # NaN marks a front that has no member yet. Unlike infinity, NaN dominates nothing.
    latest = jnp.full(1 << len(second).bit_length(), jnp.nan, second.dtype)
    return for_range(count, add_point, (latest, jnp.zeros(len(second), jnp.int32), jnp.int32(0)))[1]


def _rank_by_blocks(later_objectives: list[Array], count: Array) -> Array:
    """Rank points of three or more objectives, by comparing each block with all earlier points."""
    columns = [jnp.pad(column, (0, -len(column) % _BLOCK)) for column in later_objectives]
    positions = jnp.arange(_BLOCK, dtype=jnp.int32)

    def rank_block(block: Array, ranks: Array) -> Array:
        start = block * _BLOCK
        block_columns = [lax.dynamic_slice_in_dim(column, start, _BLOCK) for column in columns]

        def dominated_by(point: Array) -> Array:
            dominated = jnp.ones(_BLOCK, bool)
            for column, values in zip(columns, block_columns, strict=True):
                dominated &= get_at(column, point) <= values
            return dominated

        def against_earlier_point(point: Array, block_ranks: Array) -> Array:
            behind = jnp.where(dominated_by(point), get_at(ranks, point) + 1, 0)
            return jnp.maximum(block_ranks, behind)

        def against_point_in_block(position: Array, block_ranks: Array) -> Array:
            dominated = dominated_by(start + position) & (positions > position)
            behind = jnp.where(dominated, get_at(block_ranks, position) + 1, 0)
            return jnp.maximum(block_ranks, behind)

        block_ranks = for_range(start, against_earlier_point, jnp.zeros(_BLOCK, jnp.int32))
        block_ranks = for_range(_BLOCK, against_point_in_block, block_ranks)
        return lax.dynamic_update_slice_in_dim(ranks, block_ranks, start, 0)

    block_count = (count + _BLOCK - 1) // _BLOCK
    return for_range(block_count, rank_block, jnp.zeros(len(columns[0]), jnp.int32))
