"""A step function of one number, tabulated before a time loop so that a step only compares.

No physics. The table's length is known only at run time, so a GPU kernel can't use it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .fusion import as_one_function

_A_ROUND = 16  # thresholds that one round of the look-up compares with


class Thresholds(NamedTuple):
    pieces: Array  # [rounds, pieces of a round, 2]: where each begins, and its value
    rounds: Array  # that hold any piece

    def at(self, x: Array) -> Array:
        def one_round(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            place, found = carry
            for start, value in lax.dynamic_index_in_dim(self.pieces, place, 0, False):
                found = jnp.where(x >= start, value, found)
            return place + 1, found

        first = jnp.int32(0), jnp.zeros_like(x)
        return lax.while_loop(lambda carry: carry[0] < self.rounds, one_round, first)[1]


def tabulated(function: Callable[[Array], Array], corners: Array) -> Thresholds:
    """The pieces of `function`, which takes one number, each to the last bit. Below 0 the
    table has the value at 0.

    Between two neighbouring `corners`, the function must not return to a value that it has left.
    That holds for the lowest of several lines, which is why the table's size has a bound: n line
    segments have a lower envelope of at most 2 n ln n + 3 n pieces (a Davenport-Schinzel sequence).
    """
    corners = jnp.sort(jnp.maximum(corners, 0))
    # Beyond a corner the function may jump. Denormal numbers would be read as zero.
    beyond = jnp.maximum(jnp.nextafter(corners, jnp.inf), jnp.finfo(corners.dtype).tiny)
    probes = jnp.stack([corners, beyond], axis=1).ravel()
    segments = len(corners) + 1
    rounds = math.ceil(segments * (2 * math.log(segments) + 3) / _A_ROUND)

    def next_start(start: Array, value: Array, values: Array) -> Array:
        """The lowest number above `start` that has another value; infinite if there is none."""
        high = jnp.where((probes > start) & (values != value), probes, jnp.inf).min()
        low = jnp.maximum(jnp.where(probes < high, probes, -jnp.inf).max(), start)

        def middle(span: tuple[Array, Array]) -> Array:
            return span[0] + (span[1] - span[0]) / 2

        def halved(span: tuple[Array, Array]) -> tuple[Array, Array]:
            same = function(x := middle(span)) == value
            return jnp.where(same, x, span[0]), jnp.where(same, span[1], x)

        return lax.while_loop(
            lambda s: (s[0] < middle(s)) & (middle(s) < s[1]), halved, (low, high)
        )[1]

    def walk() -> tuple[Array, Array]:
        values = lax.map(function, probes)

        def add_piece(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            count, start, pieces = carry
            x = jnp.maximum(start, 0)
            value = function(x)
            pieces = lax.dynamic_update_index_in_dim(pieces, jnp.stack([start, value]), count, 0)
            return count + 1, next_start(x, value, values), pieces

        pieces = jnp.full((rounds * _A_ROUND, 2), jnp.inf, corners.dtype)
        first = jnp.int32(0), jnp.array(-jnp.inf, corners.dtype), pieces
        count, _, pieces = lax.while_loop(lambda carry: carry[1] < jnp.inf, add_piece, first)
        return pieces, count

    pieces, count = as_one_function(walk)
    return Thresholds(pieces.reshape(rounds, _A_ROUND, 2), (count + _A_ROUND - 1) // _A_ROUND)
