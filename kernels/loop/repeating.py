"""The state with which a record starts, if it follows itself for ever. No physics.

A store that fills or empties at some step forgets how it began, so one lap, or even the record's
last weeks, nearly always ends in that state. For the other stores, two rules keep out free energy:

- The laps that count never leave a store lower than they found it.
- A store that keeps rising starts with at most its first guess, or the gain of one year.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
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
_SECOND_TRIES = 2  # laps after a first year that lost energy, before a store is emptied


class Span(NamedTuple):
    """A level goes from 0 to `most`. Two that differ by no more than `tolerance` are the same."""

    most: Array
    tolerance: Array | float
    stored: bool = False  # energy or water, as against the state of a machine
    seasonal: bool = False

    @property
    def loss_tolerance(self) -> Array | float:
        """The loss allowed in a lap. Less for a seasonal store, whose loss is free energy."""
        return self.tolerance / 64 if self.seasonal else self.tolerance

    def moved(self, gain: Array) -> Array:
        return (gain > self.tolerance) | (gain < -self.loss_tolerance)


class Laps(NamedTuple):
    """The levels and totals between two laps. The laps that count follow one another."""

    start: Levels  # of the next lap
    begun: Levels  # of the last lap
    opening: Levels  # of the first lap that counts
    lowest: Levels  # of each store, at the starts and ends of the laps that count
    ceilings: Levels  # the most that each store may start with
    counted: Array  # laps
    going: Array  # 1 while the lane needs another lap
    totals: dict[str, Array]  # of the laps that count


def _any(conditions: Iterable[Array]) -> Array:
    return reduce(jnp.logical_or, conditions, jnp.asarray(False))


@dataclass(frozen=True)
class Settling:
    """Chooses the start of each lap, and the laps that count.

    Some plants never settle. Their totals are the mean of a year of laps. If a store ends that year
    lower than it began, the year runs again from the store's lowest level, and at last from empty.
    """

    spans: Mapping[str, Span]
    guess: Levels
    repeats: Array  # the laps in a year
    peaks: Collection[str]  # the totals that are the greatest of the laps, and not their mean
    one_lap: Array | bool = False  # the first lap after the lead-in counts, however it ends

    def before(self, totals: dict[str, Array]) -> Laps:
        guess, zero = self.guess, jnp.zeros_like(next(iter(self.guess.values())))
        ceilings = {name: zero + span.most for name, span in self.spans.items() if span.stored}
        lowest = dict.fromkeys(ceilings, zero)
        return Laps(guess, guess, guess, lowest, ceilings, zero, zero + 1, totals)

    def _drift(self, watching: Array, last: Laps, end: Levels) -> tuple[Levels, Levels]:
        """The stores' new ceilings, and whether each has moved the same way in two laps."""
        ceilings, drifting = {}, {}
        for name, ceiling in last.ceilings.items():
            start = last.start[name]
            gain = jnp.minimum(end[name], ceiling) - start
            same_way = gain * (start - last.begun[name]) > 0
            drifting[name] = watching & same_way & self.spans[name].moved(gain)
            filled = jnp.maximum(start + gain * (self.repeats - 1), self.guess[name])
            rising = drifting[name] & (gain > 0)
            ceilings[name] = jnp.where(rising, jnp.minimum(filled, ceiling), ceiling)
        return ceilings, drifting

    def _joined(self, counted: Array, lap: Levels, earlier: Levels) -> dict[str, Array]:
        """The totals of the laps that count, with one lap more."""

        def joined(name: str, new: Array, old: Array) -> Array:
            both = jnp.maximum(old, new) if name in self.peaks else old + (new - old) / counted
            return jnp.where(counted > 1, both, new)

        return {name: joined(name, lap[name], earlier[name]) for name in lap}

    def after(self, lap: Array, last: Laps, end: Levels, totals: dict[str, Array]) -> Laps:
        """Take in one lap. A design that has settled keeps its totals while others go on."""
        spans = self.spans
        seasonal = [span.most for span in spans.values() if span.seasonal]
        settling = _SETTLING + sum(jnp.where(most > 0, 2, 0 * lap) for most in seasonal)
        even = _any(lap == number for number in range(2, _SETTLING + 2 * len(seasonal), 2))
        ceilings, drifting = self._drift(even & (lap < settling), last, end)
        end = {name: jnp.minimum(end[name], ceilings.get(name, spans[name].most)) for name in spans}
        moved = (span.moved(end[name] - last.start[name]) for name, span in spans.items())
        moving = (_any(moved) & jnp.logical_not(self.one_lap)) | (lap == 0)

        averaging = moving & (lap >= settling)
        counted = jnp.where(averaging, last.counted + 1, 1)
        opening, lowest = (
            {name: jnp.where(counted > 1, level, last.start[name]) for name, level in old.items()}
            for old in (last.opening, last.lowest)
        )
        lowest = {name: jnp.minimum(level, end[name]) for name, level in lowest.items()}
        lost = {
            name: opening[name] - end[name] > counted * spans[name].loss_tolerance
            for name in lowest
        }
        year_over = averaging & (counted >= self.repeats)
        again = year_over & _any(lost.values())
        last_try = lap >= settling + self.repeats + _SECOND_TRIES

        def next_start(name: str) -> Array:
            if name not in ceilings:
                return end[name]
            drifted = jnp.where(end[name] < last.start[name], 0, ceilings[name])
            lowered = jnp.where(last_try & lost[name], 0, lowest[name])
            return jnp.where(again, lowered, jnp.where(drifting[name], drifted, end[name]))

        going = moving & (again | ~year_over)
        known = Laps(
            start={name: next_start(name) for name in spans},
            begun=last.start,
            opening=opening,
            lowest=lowest,
            ceilings=ceilings,
            counted=jnp.where(going & (again | ~averaging), 0, counted),
            going=going.astype(counted.dtype),
            totals=self._joined(counted, totals, last.totals),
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
