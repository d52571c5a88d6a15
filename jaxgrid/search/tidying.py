"""After a search, sizes that are of no use become 0.

An optimiser leaves a tiny size where it has not quite converged. It leaves any size at all where
that size costs nothing, as with a spare genset for which a grant pays.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.evaluator import Evaluator
from ..quantities import Choice, Extent, Quantity
from ..results.goals import Goals
from ..scenario.numbers import Range

_TINY = 1e-3  # the fraction of its range below which a value is tiny
_MOST_LOSS = 1e-4  # the fraction of an objective that removing the tiny values may cost
_ROUNDING = 1e-5  # the relative change of a metric that counts as none

# A function from [designs, variables] to the goals' metrics, as [metrics, designs].
Simulate = Callable[[np.ndarray], np.ndarray]


class Sizes(NamedTuple):
    """The variables that may become 0. Both are [variables], or else [designs, variables]."""

    tiny_below: np.ndarray  # 0 for a variable that is never tiny
    may_be_spare: np.ndarray

    @staticmethod
    def of_ranges(
        ranges: Sequence[Range], keys: Sequence[Quantity | None], whole: Sequence[bool]
    ) -> "Sizes":
        """Judge variables by their ranges, their declarations, and whether they are counts."""
        tiny_below, may_be_spare = [], []
        for span, key, is_whole in zip(ranges, keys, whole, strict=True):
            is_continuous = not (is_whole or span.step or span.choices)
            may_be_tiny = span.min == 0 and is_continuous and isinstance(key, Choice)
            tiny_below.append(_TINY * span.max if may_be_tiny else 0.0)
            may_be_spare.append(span.min == 0 and isinstance(key, Extent))
        return Sizes(np.array(tiny_below), np.array(may_be_spare, bool))

    @staticmethod
    def of(evaluator: Evaluator, paths: tuple[str, ...]) -> "Sizes":
        space = evaluator.space
        return Sizes.of_ranges(
            [space.ranges[path] for path in paths],
            list(map(type(evaluator.scenario).declaration, paths)),
            [space.allowed[path].whole for path in paths],
        )


def zero_useless_sizes(sizes: Sizes, x: np.ndarray, goals: Goals, simulate: Simulate) -> np.ndarray:
    """Return the decoded designs `x` with 0 in place of their useless values.

    Only a variable whose range starts at 0 can change. A tiny value becomes 0 if that costs almost
    nothing. Any size becomes 0 if the design is then no worse in any objective or limited metric.
    """
    is_tiny = (x > 0) & (x < sizes.tiny_below)
    if is_tiny.any():
        x = _without_tiny_values(x, is_tiny, goals, simulate)
    if (may_be_spare := (x != 0) & sizes.may_be_spare).any():
        x = _without_spares(x, may_be_spare, goals, simulate)
    return x


def _no_worse(after: np.ndarray, before: np.ndarray, tolerance: float) -> np.ndarray:
    """For each row of values to minimise, tell whether none rose by more than a relative amount."""
    return ((after <= before) | np.isclose(after, before, rtol=tolerance, atol=0)).all(axis=1)


def _without_tiny_values(
    x: np.ndarray, is_tiny: np.ndarray, goals: Goals, simulate: Simulate
) -> np.ndarray:
    """Remove all of a design's tiny values at once, or none of them."""
    zeroed = np.where(is_tiny, 0, x)
    before, _ = goals.score(simulate(x))
    after, violation = goals.score(simulate(zeroed))
    accepted = _no_worse(after, before, _MOST_LOSS) & (violation == 0)
    return np.where(accepted[:, None], zeroed, x)


def _without_spares(
    x: np.ndarray, may_be_spare: np.ndarray, goals: Goals, simulate: Simulate
) -> np.ndarray:
    """Try to remove one size at a time, because either of two gensets may be the spare."""

    def criteria(designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the objectives and limited metrics, signed to be minimised, and the violation."""
        metrics = simulate(designs)
        objectives, violation = goals.score(metrics)
        limited = [
            bound.sign * metrics[goals.metrics.index(bound.metric)] for bound in goals.constraints
        ]
        return np.column_stack([objectives, *limited]), violation

    before, violation_before = criteria(x)
    for column in np.flatnonzero(may_be_spare.any(axis=0)):
        zeroed = x.copy()
        zeroed[may_be_spare[:, column], column] = 0
        after, violation = criteria(zeroed)
        is_spare = _no_worse(after, before, _ROUNDING) & (violation <= violation_before)
        x = np.where(is_spare[:, None], zeroed, x)
    return x
