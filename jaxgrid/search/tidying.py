"""After a search, sizes that are of no use become 0.

An optimiser leaves a tiny size where it has not quite converged. It leaves any size at all where
that size costs nothing, as with a spare genset for which a grant pays.
"""

from collections.abc import Callable

import numpy as np

from ..engine.evaluator import Evaluator
from ..quantities import Choice, Extent
from ..results.goals import Goals

_TINY = 1e-3  # the fraction of its range below which a value is tiny
_MOST_LOSS = 1e-4  # the fraction of an objective that removing the tiny values may cost
_ROUNDING = 1e-5  # the relative change of a metric that counts as none

# A function from [designs, variables] to the goals' metrics, as [metrics, designs].
Simulate = Callable[[np.ndarray], np.ndarray]


def zero_useless_sizes(
    evaluator: Evaluator, paths: tuple[str, ...], x: np.ndarray, goals: Goals, simulate: Simulate
) -> np.ndarray:
    """Return the decoded designs `x` with 0 in place of their useless values.

    Only a variable whose range starts at 0 can change. A tiny value becomes 0 if that costs almost
    nothing. Any size becomes 0 if the design is then no worse in any objective or limited metric.
    """
    space = evaluator.space
    low, high = np.array([evaluator.variables[path] for path in paths]).T
    is_continuous_choice = [
        space.is_a(path, Choice) and not (space.allowed[path].whole or path in space.listed)
        for path in paths
    ]
    is_tiny = (x > 0) & (x < _TINY * high) & (low == 0) & is_continuous_choice
    if is_tiny.any():
        x = _without_tiny_values(x, is_tiny, goals, simulate)
    may_be_spare = x.any(axis=0) & (low == 0) & [space.is_a(path, Extent) for path in paths]
    if may_be_spare.any():
        x = _without_spares(x, np.flatnonzero(may_be_spare), goals, simulate)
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
    x: np.ndarray, columns: np.ndarray, goals: Goals, simulate: Simulate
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
    for column in columns:
        zeroed = x.copy()
        zeroed[:, column] = 0
        after, violation = criteria(zeroed)
        is_spare = _no_worse(after, before, _ROUNDING) & (violation <= violation_before)
        x = np.where(is_spare[:, None], zeroed, x)
    return x
