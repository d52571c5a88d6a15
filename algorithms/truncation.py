"""SPEA2's thinning of a front: of the closest pair, the one with the nearer next goes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .sorting import order_by, places_in


def truncated(squares: Array, front: Array, size: int) -> Array:
    """Which rows of `front` stay, `size` at most. `squares` is infinite on its diagonal."""
    return lax.platform_dependent(squares, front, size, cpu=_in_turn, default=_in_rounds)


def _in_turn(squares: Array, front: Array, size: Array) -> Array:
    """A stored nearest distance may be out of date, and so too low; it is renewed in its turn."""

    def two_nearest(row: Array, kept: Array) -> tuple[Array, Array, Array]:
        distances = jnp.where(kept, squares[row], jnp.inf)
        neighbour = jnp.argmin(distances)
        return neighbour, distances[neighbour], distances.at[neighbour].set(jnp.inf).min()

    def thin(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        kept, nearest = carry
        row = jnp.argmin(jnp.where(kept, nearest, jnp.inf))
        neighbour, first, second = two_nearest(row, kept)
        loser = jnp.where(second <= two_nearest(neighbour, kept)[2], row, neighbour)
        return kept.at[loser].set(first > nearest[row]), nearest.at[row].set(first)

    nearest = squares.min(axis=1, where=front, initial=jnp.inf)
    return lax.while_loop(lambda carry: carry[0].sum() > size, thin, (front, nearest))[0]


class _Turn(NamedTuple):
    """When a pair comes up: by its distance, then by its rows."""

    square: Array
    pair: Array

    def at(self, rows: Array) -> "_Turn":
        return _Turn(self.square[rows], self.pair[rows])

    def before(self, other: "_Turn") -> Array:
        tied = self.square == other.square
        return jnp.where(tied, self.pair < other.pair, self.square < other.square)


def _in_rounds(squares: Array, front: Array, size: Array) -> Array:
    """The same removals, many at once.

    Two rows that are each other's nearest both last until their turn. Their contest is decided
    once the loser's next is sure to last as long, because the winner's next can only recede.
    A row that has lost keeps its turn, and still counts as a neighbour in earlier contests.
    """
    rows, excess = jnp.arange(len(front), dtype=jnp.int32), front.sum() - size

    def nearest(among: Array) -> tuple[Array, Array]:
        distances = jnp.where(among, squares, jnp.inf)
        return distances.min(axis=1), distances.argmin(axis=1).astype(jnp.int32)

    def paired(left: Array, turn: _Turn) -> tuple[Array, _Turn, Array]:
        square, other = nearest(left)
        pair = jnp.minimum(rows, other) * len(rows) + jnp.maximum(rows, other)
        turn = _Turn(jnp.where(left, square, turn.square), jnp.where(left, pair, turn.pair))
        return left, turn, other

    def remove(carry: tuple[Array, _Turn, Array]) -> tuple[Array, _Turn, Array]:
        left, turn, other = carry
        present = left | (front & turn.at(rows[:, None]).before(turn))
        second, next_one = nearest(present & (rows != other[:, None]))
        loses = jnp.where(rows < other, second <= second[other], second < second[other])
        sure = turn.before(turn.at(next_one))
        return paired(left & ~((other[other] == rows) & loses & sure), turn)

    def unfinished(carry: tuple[Array, _Turn, Array]) -> Array:
        left, turn, _ = carry
        soonest = turn.at(jnp.argmin(jnp.where(left, turn.square, jnp.inf)))
        return jnp.sum(front & ~left & turn.before(soonest)) < excess

    start = paired(front, _Turn(jnp.zeros_like(squares[0]), rows))
    left, turn, _ = lax.while_loop(unfinished, remove, start)
    return front & (places_in(order_by(left | ~front, *turn)) >= excess)
