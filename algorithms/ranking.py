"""Pareto ranks in linear memory: O(N log N) for two objectives, N^2 / 2 vector steps for more."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

_BLOCK = 512


def _as_one_loop(function: Callable[..., Any], *arrays: Any) -> Any:
    """Call `function`, compiled whole: XLA's CPU runtime would dispatch each tiny step apart.

    It must end with its loop: JAX 0.10 fails on a call whose last operation it parallelises.
    """

    @jax.custom_batching.sequential_vmap  # batched, the loop would hold scatters
    def call(*arrays: Any) -> Any:
        result = jax.jit(function)(*arrays)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return lax.platform_dependent(*arrays, cpu=call, default=function)


def _ranks_of_two(second: Array) -> Array:
    """Each point joins the first front whose latest member doesn't beat it (Jensen 2003)."""
    halvings = len(second).bit_length()

    def place(latest: Array, value: Array) -> tuple[Array, Array]:
        def halve(i: Array, rank: Array) -> Array:
            stride = jnp.int32(1 << (halvings - 1)) >> i.astype(jnp.int32)
            beaten = lax.dynamic_index_in_dim(latest, rank + stride - 1, keepdims=False) <= value
            return jnp.where(beaten, rank + stride, rank)

        rank = lax.fori_loop(jnp.int32(0), jnp.int32(halvings), halve, jnp.int32(0))
        return lax.dynamic_update_index_in_dim(latest, value, rank, 0), rank

    # NaN marks a front that has no member yet: unlike infinity, it beats nothing.
    return lax.scan(place, jnp.full(1 << halvings, jnp.nan, second.dtype), second)[1]


def _ranks_of_many(rest: list[Array]) -> Array:
    """A point's rank is one more than the highest among earlier points that beat it."""
    size = len(rest[0])
    columns = [jnp.pad(column, (0, -size % _BLOCK)) for column in rest]
    places = jnp.arange(_BLOCK, dtype=jnp.int32)

    def rank_block(block: Array, ranks: Array) -> Array:
        start = block * _BLOCK
        own = [lax.dynamic_slice_in_dim(column, start, _BLOCK) for column in columns]

        def beaten_by(point: Array) -> Array:
            beaten = jnp.ones(_BLOCK, bool)
            for column, values in zip(columns, own, strict=True):
                beaten &= lax.dynamic_index_in_dim(column, point, keepdims=False) <= values
            return beaten

        def from_earlier(point: Array, found: Array) -> Array:
            rank = lax.dynamic_index_in_dim(ranks, point, keepdims=False)
            return jnp.maximum(found, jnp.where(beaten_by(point), rank + 1, 0))

        def from_own(place: Array, found: Array) -> Array:
            rank = lax.dynamic_index_in_dim(found, place, keepdims=False)
            beaten = beaten_by(start + place) & (places > place)
            return jnp.maximum(found, jnp.where(beaten, rank + 1, 0))

        found = lax.fori_loop(jnp.int32(0), start, from_earlier, jnp.zeros(_BLOCK, jnp.int32))
        found = lax.fori_loop(jnp.int32(0), jnp.int32(_BLOCK), from_own, found)
        return lax.dynamic_update_slice_in_dim(ranks, found, start, 0)

    blocks = jnp.int32(len(columns[0]) // _BLOCK)
    ranks = jnp.zeros(len(columns[0]), jnp.int32)
    return lax.fori_loop(jnp.int32(0), blocks, rank_block, ranks)


def ranks_and_repeats(objectives: Array, violation: Array | None = None) -> tuple[Array, Array]:
    """Each row's rank from 0, and whether it repeats an earlier row.

    With `violation`, domination is constrained (Deb et al. 2002): infeasible rows rank after all
    feasible ones, by violation alone.
    """
    size, count = objectives.shape
    if violation is None:
        violation = jnp.zeros(size, objectives.dtype)
    rows = jnp.arange(size, dtype=jnp.int32)
    *keys, order = lax.sort((violation, *objectives.T, rows), num_keys=count + 1)
    changed = [(rows == 0) | (key != jnp.roll(key, 1)) for key in keys]
    fresh = jnp.any(jnp.stack(changed), axis=0)

    # In this order only earlier rows can dominate, and the first objective is settled.
    # Repeats are moved to the end, where they beat no fresh row.
    fresh_so_far = jnp.cumsum(fresh, dtype=jnp.int32) - 1
    if count == 1:
        ranks = fresh_so_far
    else:
        slot = jnp.where(fresh, fresh_so_far, size - (rows - fresh_so_far))
        rest = [jnp.zeros_like(key).at[slot].set(key, unique_indices=True) for key in keys[2:]]
        if count == 2:
            ranks = _as_one_loop(_ranks_of_two, rest[0])[fresh_so_far]
        else:
            ranks = _as_one_loop(_ranks_of_many, rest)[fresh_so_far]

    infeasible = keys[0] > 0
    last_feasible = jnp.max(jnp.where(infeasible, -1, ranks))
    behind = jnp.cumsum(infeasible & changed[0], dtype=jnp.int32)
    ranks = jnp.where(infeasible, last_feasible + behind, ranks)
    return (
        jnp.zeros_like(ranks).at[order].set(ranks, unique_indices=True),
        jnp.zeros_like(fresh).at[order].set(~fresh, unique_indices=True),
    )
