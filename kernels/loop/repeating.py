"""The state with which a record starts, if it follows itself for ever. No physics.

A store that fills or empties at some step forgets how it began, so one pass, or even the record's
last weeks, nearly always ends in that state. One that never does drifts to one of its bounds.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Levels = dict[str, Array]

# The laps: a lead-in, then from its end, from that lap's end, from the bound that a level drifts
# to, and from that lap's end on. A seasonal level may begin to drift only once another has stopped,
# so each gets the last two laps anew.
_SETTLING = 4


class Span(NamedTuple):
    """A level goes from 0 to `most`. Two that differ by no more than `tolerance` are the same."""

    most: Array
    tolerance: Array | float
    seasonal: bool = False


class Laps(NamedTuple):
    start: Levels  # of the next lap
    begun: Levels  # of the last
    sums: Any


def after_lap(
    spans: dict[str, Span], repeats: Array, lap: Array, last: Laps, end: Levels, sums: Any
) -> tuple[Laps, Array]:
    """What is known after a lap, and which lanes need another. One that doesn't would repeat it.

    Some rules never settle. Their sums are the mean of so many `repeats`.
    """
    settling = _SETTLING + 2 * sum(span.seasonal for span in spans.values())
    watching = reduce(jnp.logical_or, (lap == own for own in range(2, settling, 2)))
    end = {name: jnp.minimum(end[name], span.most) for name, span in spans.items()}
    gains = {name: end[name] - last.start[name] for name in spans}
    moved = {name: jnp.abs(gains[name]) > spans[name].tolerance for name in spans}
    moving = jax.tree.reduce(jnp.logical_or, moved) | (lap == 0)

    def next_start(name: str) -> Array:
        again = gains[name] * (last.start[name] - last.begun[name]) > 0
        drifting = watching & moved[name] & again
        bound = jnp.where(gains[name] > 0, spans[name].most, 0)
        return jnp.where(moving, jnp.where(drifting, bound, end[name]), last.start[name])

    def mean(new: Array, old: Array) -> Array:
        share = 1 / jnp.maximum(lap - settling + 1, 1)
        return jnp.where(moving & (lap > settling), old + share * (new - old), new)

    starts = {name: next_start(name) for name in spans}
    known = Laps(starts, last.start, jax.tree.map(mean, sums, last.sums))
    return known, moving & (lap + 1 < settling + repeats)


def without_slopes(function: Callable[[], Any]) -> Any:
    """`function()`, with all that it closes over taken for constants."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    found = jax.core.eval_jaxpr(traced.jaxpr, lax.stop_gradient(traced.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


@jax.custom_jvp
def sloped_as(value: Any, model: Any) -> Any:
    """`value`, with the slopes of `model`, which is computed only if they are asked for."""
    return value


sloped_as.defjvp(lambda given, slopes: (given[0], slopes[1]))
