"""The state with which a record starts, if it follows itself for ever. No physics.

A store that fills or empties at some step forgets how it began, so one lap, or even the record's
last weeks, nearly always ends in that state. For the other stores, two rules keep out free energy:

- The laps that count never leave a store lower than they found it.
- A store that keeps rising starts with at most its first guess, or the gain of one year.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Levels = dict[str, Array]

# The laps: a lead-in, then from its end, from that lap's end, from the level that a store drifts
# to, and from that lap's end on. A seasonal store may begin to drift only once another has stopped,
# so each gets the last two laps anew.
_SETTLING = 4
_SECOND_TRIES = 2  # laps after the first year of a plant that never settles; see `after_lap`


class Span(NamedTuple):
    """A level goes from 0 to `most`. Two that differ by no more than `tolerance` are the same."""

    most: Array
    tolerance: Array | float
    stored: bool = False  # energy or water, as against the state of a machine
    seasonal: bool = False


class Laps(NamedTuple):
    """What is known between two laps. The laps that count follow one another."""

    start: Levels  # of the next lap
    begun: Levels  # of the last lap
    opening: Levels  # of the first lap that counts
    ceilings: Levels  # the most that each store may start with
    counted: Array  # laps
    going: Array  # 1 while the lane needs another lap
    sums: Any  # the mean of the laps that count


def before_laps(spans: dict[str, Span], guess: Levels, sums: Any) -> Laps:
    zero = jnp.zeros_like(next(iter(guess.values())))
    ceilings = {name: zero + span.most for name, span in spans.items() if span.stored}
    return Laps(guess, guess, guess, ceilings, zero, zero + 1, sums)


def _any(conditions: Iterable[Array]) -> Array:
    return reduce(jnp.logical_or, conditions, jnp.asarray(False))


def after_lap(
    spans: dict[str, Span],
    guess: Levels,
    repeats: Array,
    lap: Array,
    last: Laps,
    end: Levels,
    sums: Any,
) -> Laps:
    """What is known after a lap. A lane that has its answer keeps it while the others go on.

    Some plants never settle. Their sums are the mean of a year, which has `repeats` laps. If a
    store ends that year lower than it began, the year is run again from the lower level, and in
    the end from an empty store.
    """
    seasonal = [span.most for span in spans.values() if span.seasonal]
    settling = _SETTLING + sum(jnp.where(most > 0, 2, 0 * lap) for most in seasonal)
    watched = range(2, _SETTLING + 2 * len(seasonal), 2)
    watching = _any(lap == number for number in watched) & (lap < settling)
    ceilings, drifting = dict(last.ceilings), {}
    for name, ceiling in last.ceilings.items():
        start = last.start[name]
        gain = jnp.minimum(end[name], ceiling) - start
        again = gain * (start - last.begun[name]) > 0
        drifting[name] = watching & again & (jnp.abs(gain) > spans[name].tolerance)
        filled = jnp.maximum(start + gain * (repeats - 1), guess[name])
        rising = drifting[name] & (gain > 0)
        ceilings[name] = jnp.where(rising, jnp.minimum(filled, ceiling), ceiling)
    end = {name: jnp.minimum(end[name], ceilings.get(name, spans[name].most)) for name in spans}
    moved = (jnp.abs(end[name] - last.start[name]) > spans[name].tolerance for name in spans)
    moving = _any(moved) | (lap == 0)

    averaging = moving & (lap >= settling)
    counted = jnp.where(averaging, last.counted + 1, 1)
    opening = {name: jnp.where(counted > 1, last.opening[name], last.start[name]) for name in spans}
    lower = {name: opening[name] - end[name] > counted * spans[name].tolerance for name in ceilings}
    year_over = averaging & (counted >= repeats)
    again = year_over & _any(lower.values())
    given_up = again & (lap >= settling + repeats + _SECOND_TRIES)

    def next_start(name: str) -> Array:
        if name not in ceilings:
            return end[name]
        drifted = jnp.where(end[name] < last.start[name], 0, ceilings[name])
        level = jnp.where(drifting[name], drifted, end[name])
        level = jnp.where(again, jnp.minimum(level, opening[name]), level)
        return jnp.where(given_up & lower[name], 0, level)

    def mean(new: Array, old: Array) -> Array:
        return jnp.where(counted > 1, old + (new - old) / counted, new)

    going = moving & (again | ~year_over)
    known = Laps(
        {name: next_start(name) for name in spans},
        last.start,
        opening,
        ceilings,
        jnp.where(going & (again | ~averaging), 0, counted),
        going.astype(counted.dtype),
        jax.tree.map(mean, sums, last.sums),
    )
    return jax.tree.map(lambda new, old: jnp.where(last.going > 0, new, old), known, last)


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
