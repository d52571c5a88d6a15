"""Find the cyclic state: the state at which a time series that repeats for ever starts and ends.

A store that becomes full or empty at some step forgets its initial level. So one pass over the time
series, or even over its last weeks, nearly always ends in the cyclic state. For the other stores,
two rules keep free energy out of the results:

- The passes that count never leave a store lower than they found it.
- A store that keeps rising starts with at most its first guess, or with the gain of one year.

This module has no physics.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .types import Batch

State = dict[str, Array]  # state variables by name
Result = TypeVar("Result")

# The passes of the search are: a warm-up over the last steps; a pass from the end of the warm-up;
# one from that pass's end; one from the level that a store drifts to; and one from that pass's end.
# A seasonal store may begin to drift only after another store has stopped, so the last two passes
# are repeated for each seasonal store.
_SEARCH_PASSES = 4
_RETRY_PASSES = 2  # after a first year that lost energy, before a store is emptied


class StateKind(Enum):
    """The physical meaning of a state variable."""

    STORAGE = auto()  # the energy or water in a store
    SEASONAL_STORAGE = auto()  # the same, if it may take months to fill; costs two more passes
    MACHINE = auto()  # the units that run, or the time for which they must still run
    OTHER = auto()


class CyclicVariable(NamedTuple):
    """A state variable that starts with the value at which the time series ends.

    The variable goes from 0 to `maximum`. Two values within `tolerance` count as equal.
    """

    kind: StateKind
    maximum: Array
    tolerance: Batch

    @property
    def is_storage(self) -> bool:
        return self.kind in (StateKind.STORAGE, StateKind.SEASONAL_STORAGE)

    @property
    def loss_tolerance(self) -> Batch:
        """The loss allowed in a pass. Less for a seasonal store, whose loss is free energy."""
        return self.tolerance / 64 if self.kind is StateKind.SEASONAL_STORAGE else self.tolerance

    def has_moved(self, gain: Array) -> Array:
        return (gain > self.tolerance) | (gain < -self.loss_tolerance)


class Progress(NamedTuple):
    """How far the search is, between two passes. The passes that count follow one another."""

    next_start: State
    last_start: State
    counted_start: State  # of the first pass that counts
    lowest: State  # each store's lowest level at the starts and ends of the passes that count
    ceilings: State  # the most that each store may start with
    counted_passes: Array
    unfinished: Array  # 1 while the design needs another pass
    totals: dict[str, Array]  # of the passes that count


def _any(conditions: Iterable[Array]) -> Array:
    return reduce(jnp.logical_or, conditions, jnp.asarray(False))


@dataclass(frozen=True)
class CyclicSearch:
    """Chooses the initial state of each pass, and the passes that count.

    Some plants never reach a cyclic state. Their totals are the mean of a year of passes. If a
    store ends that year lower than it began, the year runs again from the store's lowest level,
    and finally from empty.
    """

    variables: Mapping[str, CyclicVariable]
    guess: State
    passes_per_year: Array
    peaks: Collection[str]  # the totals that are the greatest of the passes, and not their mean
    single_pass: Array | bool = False  # the first pass after the warm-up counts, however it ends

    def start(self, zero_totals: dict[str, Array]) -> Progress:
        """The progress before the first pass."""
        guess, zero = self.guess, jnp.zeros_like(next(iter(self.guess.values())))
        ceilings = {
            name: zero + variable.maximum
            for name, variable in self.variables.items()
            if variable.is_storage
        }
        lowest = dict.fromkeys(ceilings, zero)
        return Progress(guess, guess, guess, lowest, ceilings, zero, zero + 1, zero_totals)

    def _drift(self, checking: Array, before: Progress, end: State) -> tuple[State, State]:
        """The stores' new ceilings, and whether each store has moved the same way in two passes."""
        ceilings, drifting = {}, {}
        for name, ceiling in before.ceilings.items():
            start = before.next_start[name]
            gain = jnp.minimum(end[name], ceiling) - start
            same_way = gain * (start - before.last_start[name]) > 0
            drifting[name] = checking & same_way & self.variables[name].has_moved(gain)
            after_a_year = jnp.maximum(start + gain * (self.passes_per_year - 1), self.guess[name])
            rising = drifting[name] & (gain > 0)
            ceilings[name] = jnp.where(rising, jnp.minimum(after_a_year, ceiling), ceiling)
        return ceilings, drifting

    def _merged_totals(
        self, counted: Array, latest: dict[str, Array], earlier: dict[str, Array]
    ) -> dict[str, Array]:
        """The totals of the `counted` passes, from the latest pass and all before it."""

        def merged(name: str, new: Array, old: Array) -> Array:
            both = jnp.maximum(old, new) if name in self.peaks else old + (new - old) / counted
            return jnp.where(counted > 1, both, new)

        return {name: merged(name, latest[name], earlier[name]) for name in latest}

    def update(
        self, pass_number: Array, before: Progress, end: State, totals: dict[str, Array]
    ) -> Progress:
        """Take in one pass. A design that is finished keeps its totals while the others go on."""
        variables, start = self.variables, before.next_start
        seasonal = [v.maximum for v in variables.values() if v.kind is StateKind.SEASONAL_STORAGE]
        search_passes = _SEARCH_PASSES + sum(
            jnp.where(capacity > 0, 2, 0 * pass_number) for capacity in seasonal
        )
        is_even = _any(pass_number == n for n in range(2, _SEARCH_PASSES + 2 * len(seasonal), 2))
        ceilings, drifting = self._drift(is_even & (pass_number < search_passes), before, end)
        end = {
            name: jnp.minimum(end[name], ceilings.get(name, variable.maximum))
            for name, variable in variables.items()
        }
        moved = (
            variable.has_moved(end[name] - start[name]) for name, variable in variables.items()
        )
        not_cyclic = (_any(moved) & jnp.logical_not(self.single_pass)) | (pass_number == 0)

        # If the search has failed, a year of passes is averaged.
        averaging = not_cyclic & (pass_number >= search_passes)
        counted = jnp.where(averaging, before.counted_passes + 1, 1)
        counted_start, lowest = (
            {name: jnp.where(counted > 1, level, start[name]) for name, level in levels.items()}
            for levels in (before.counted_start, before.lowest)
        )
        lowest = {name: jnp.minimum(level, end[name]) for name, level in lowest.items()}
        has_lost = {
            name: counted_start[name] - end[name] > counted * variables[name].loss_tolerance
            for name in lowest
        }
        year_is_over = averaging & (counted >= self.passes_per_year)
        retry = year_is_over & _any(has_lost.values())
        is_last_try = pass_number >= search_passes + self.passes_per_year + _RETRY_PASSES

        def next_start(name: str) -> Array:
            if name not in ceilings:
                return end[name]
            after_drift = jnp.where(end[name] < start[name], 0, ceilings[name])
            lowered = jnp.where(is_last_try & has_lost[name], 0, lowest[name])
            return jnp.where(retry, lowered, jnp.where(drifting[name], after_drift, end[name]))

        unfinished = not_cyclic & (retry | ~year_is_over)
        after = Progress(
            next_start={name: next_start(name) for name in variables},
            last_start=start,
            counted_start=counted_start,
            lowest=lowest,
            ceilings=ceilings,
            counted_passes=jnp.where(unfinished & (retry | ~averaging), 0, counted),
            unfinished=unfinished.astype(counted.dtype),
            totals=self._merged_totals(counted, totals, before.totals),
        )
        return jax.tree.map(
            lambda new, old: jnp.where(before.unfinished > 0, new, old), after, before
        )


def without_gradients(function: Callable[[], Result]) -> Result:
    """Call `function`, and treat all that it closes over as constants."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    leaves = jax.core.eval_jaxpr(traced.jaxpr, lax.stop_gradient(traced.consts))
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


@jax.custom_jvp
def with_gradient_of(values: State, stand_in: State) -> State:
    """Return `values` with the derivatives of `stand_in`, which is computed only for those."""
    return values


with_gradient_of.defjvp(lambda primals, tangents: (primals[0], tangents[1]))
