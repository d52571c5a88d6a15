"""Sums over time that stay accurate in float32 over millions of steps."""

from typing import Any

import jax
import jax.numpy as jnp

BLOCK_STEPS = 1024  # added plainly


def compensated(sums: Any, lost: Any, block: Any) -> tuple[Any, Any]:
    """Kahan's addition of a block's sums: the new sums, and what rounding took from them."""
    block = jax.tree.map(jnp.add, block, lost)
    added = jax.tree.map(jnp.add, sums, block)
    return added, jax.tree.map(lambda own, new, old: own - (new - old), block, added, sums)


def parts(steps: int, most: int) -> list[tuple[int, int, int]]:
    """Runs of (start, blocks, steps in each): one if a length fits, to compile less."""
    even = range(most, most // 8, -2)
    size = steps if steps <= most else next((size for size in even if steps % size == 0), most)
    rest = steps % size
    return [(0, steps // size, size)] + [(steps - rest, 1, rest)] * (rest > 0)


def in_blocks(series: Any, start: int, blocks: int, size: int) -> Any:
    """One of those runs of `series`, as [blocks, size, ...]."""
    return jax.tree.map(
        lambda c: c[start : start + blocks * size].reshape(blocks, size, *c.shape[1:]), series
    )
