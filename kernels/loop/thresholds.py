"""A step function of one number, tabulated before a time loop so that a step only compares.

The table's length is known only at run time, so a GPU kernel can't use the table. This module has
no physics.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .fusion import as_one_function

_PIECES_PER_BLOCK = 16  # one iteration of the look-up compares with so many thresholds


class Thresholds(NamedTuple):
    """The constant pieces of a step function, in rising order."""

    pieces: Array  # [blocks, pieces of a block, 2]: where each piece begins, and its value
    used_blocks: Array

    def at(self, x: Array) -> Array:
        """The function's value at `x`."""

        def compare_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            block, result = carry
            for start, value in lax.dynamic_index_in_dim(self.pieces, block, 0, False):
                result = jnp.where(x >= start, value, result)
            return block + 1, result

        initial = jnp.int32(0), jnp.zeros_like(x)
        return lax.while_loop(lambda carry: carry[0] < self.used_blocks, compare_block, initial)[1]


def tabulated(function: Callable[[Array], Array], corners: Array) -> Thresholds:
    """Find where each piece of a step function of one number begins, exact to the last bit.

    Below 0 the table has the value at 0. Between two neighbouring `corners`, the function must not
    return to a value that it has left. That holds for the index of the lowest of several lines, and
    so the table's size has a bound: n line segments have a lower envelope of at most
    2 n ln n + 3 n pieces (a Davenport-Schinzel sequence).
    """
    corners = jnp.sort(jnp.maximum(corners, 0))
    # Just above a corner the function may jump. Denormal numbers would be read as zero.
    above = jnp.maximum(jnp.nextafter(corners, jnp.inf), jnp.finfo(corners.dtype).tiny)
    probes = jnp.stack([corners, above], axis=1).ravel()
    segments = len(corners) + 1
    blocks = math.ceil(segments * (2 * math.log(segments) + 3) / _PIECES_PER_BLOCK)

    def next_start(start: Array, value: Array, probe_values: Array) -> Array:
        """The lowest number above `start` that has another value; infinite if there is none."""
        high = jnp.where((probes > start) & (probe_values != value), probes, jnp.inf).min()
        low = jnp.maximum(jnp.where(probes < high, probes, -jnp.inf).max(), start)

        def middle(interval: tuple[Array, Array]) -> Array:
            return interval[0] + (interval[1] - interval[0]) / 2

        def can_bisect(interval: tuple[Array, Array]) -> Array:
            return (interval[0] < middle(interval)) & (middle(interval) < interval[1])

        def bisect(interval: tuple[Array, Array]) -> tuple[Array, Array]:
            x = middle(interval)
            same = function(x) == value
            return jnp.where(same, x, interval[0]), jnp.where(same, interval[1], x)

        return lax.while_loop(can_bisect, bisect, (low, high))[1]

    def find_pieces() -> tuple[Array, Array]:
        probe_values = lax.map(function, probes)

        def add_piece(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            count, start, pieces = carry
            x = jnp.maximum(start, 0)
            value = function(x)
            pieces = lax.dynamic_update_index_in_dim(pieces, jnp.stack([start, value]), count, 0)
            return count + 1, next_start(x, value, probe_values), pieces

        pieces = jnp.full((blocks * _PIECES_PER_BLOCK, 2), jnp.inf, corners.dtype)
        initial = jnp.int32(0), jnp.array(-jnp.inf, corners.dtype), pieces
        count, _, pieces = lax.while_loop(lambda carry: carry[1] < jnp.inf, add_piece, initial)
        return pieces, count

    pieces, count = as_one_function(find_pieces)
    return Thresholds(
        pieces.reshape(blocks, _PIECES_PER_BLOCK, 2),
        (count + _PIECES_PER_BLOCK - 1) // _PIECES_PER_BLOCK,
    )
