"""Sums over time that stay accurate in float32 over millions of steps.

The steps of one block are added in the ordinary way. The blocks' sums are then added with Kahan's
compensated summation, which carries each addition's rounding error into the next.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Tree = TypeVar("Tree")

BLOCK_STEPS = 1024


def add_compensated(sums: Tree, errors: Tree, block_sums: Tree) -> tuple[Tree, Tree]:
    """Add one block to `sums`. Return the new sums, and the new rounding errors."""
    addends = jax.tree.map(jnp.add, block_sums, errors)
    new_sums = jax.tree.map(jnp.add, sums, addends)
    errors = jax.tree.map(lambda addend, new, old: addend - (new - old), addends, new_sums, sums)
    return new_sums, errors


class Segment(NamedTuple):
    """Consecutive blocks of equal length in a time series."""

    first_step: int
    blocks: int
    block_steps: int

    def of(self, series: Tree) -> Tree:
        """Return this segment of each column of `series`, as [blocks, block_steps, ...]."""
        stop = self.first_step + self.blocks * self.block_steps

        def cut(column: Array) -> Array:
            shape = self.blocks, self.block_steps, *column.shape[1:]
            return column[self.first_step : stop].reshape(shape)

        return jax.tree.map(cut, series)


def split_into_segments(steps: int, max_block_steps: int) -> list[Segment]:
    """Cover `steps` with equal blocks, followed by one shorter block if there is a remainder.

    Each segment compiles a copy of the step, so a length that leaves no remainder is preferred.
    """
    if steps <= max_block_steps:
        return [Segment(0, 1, steps)]
    candidates = range(max_block_steps, max_block_steps // 8, -2)
    block_steps = next((length for length in candidates if steps % length == 0), max_block_steps)
    blocks, remainder = divmod(steps, block_steps)
    segments = [Segment(0, blocks, block_steps)]
    if remainder:
        segments.append(Segment(steps - remainder, 1, remainder))
    return segments
