"""After a search, sizes that are of no use become 0.

An optimiser leaves a tiny size where it hasn't quite converged, and any size at all where that
costs nothing, as with a spare genset for which a grant pays.
"""

from collections.abc import Callable

import numpy as np

from ..engine.evaluator import Evaluator
from ..quantities import Choice, Extent
from ..results.goals import Goals

_CRUMB = 1e-3  # of a range
_CRUMBS_WORTH = 1e-4  # of an objective
_ROUNDING = 1e-5  # of a metric

Measure = Callable[[np.ndarray], np.ndarray]  # designs, a row each, to [goals' metrics, designs]


def _no_worse(after: np.ndarray, before: np.ndarray, tolerance: float) -> np.ndarray:
    """For each row of values to minimise."""
    return ((after <= before) | np.isclose(after, before, rtol=tolerance, atol=0)).all(axis=1)


def _without_crumbs(
    x: np.ndarray, crumbs: np.ndarray, goals: Goals, measure: Measure
) -> np.ndarray:
    tidy = np.where(crumbs, 0, x)
    (before, _), (after, violation) = (goals.score(measure(rows)) for rows in (x, tidy))
    return np.where((_no_worse(after, before, _CRUMBS_WORTH) & (violation == 0))[:, None], tidy, x)


def _without_spares(x: np.ndarray, sizes: np.ndarray, goals: Goals, measure: Measure) -> np.ndarray:
    """One size at a time, as either of two gensets may be the spare."""

    def judged(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        objectives, violation = goals.score(found := measure(rows))
        limited = [bound.sign * found[goals.metrics.index(bound.metric)] for bound in goals.bounds]
        return np.column_stack([objectives, *limited]), violation

    before, violation_before = judged(x)
    for column in np.flatnonzero(sizes):
        without = x.copy()
        without[:, column] = 0
        after, violation = judged(without)
        spare = _no_worse(after, before, _ROUNDING) & (violation <= violation_before)
        x = np.where(spare[:, None], without, x)
    return x


def tidied(
    evaluator: Evaluator, paths: tuple[str, ...], x: np.ndarray, goals: Goals, measure: Measure
) -> np.ndarray:
    """The designs `x`, with 0 for next to nothing where that costs next to nothing, and for any
    size without which a design is no worse in every objective and limited metric."""
    space, (low, high) = evaluator.space, np.array([evaluator.variables[p] for p in paths]).T
    continuous = [
        space.is_a(p, Choice) and not (space.allowed[p].whole or p in space.listed) for p in paths
    ]
    if (crumbs := (x > 0) & (x < _CRUMB * high) & (low == 0) & continuous).any():
        x = _without_crumbs(x, crumbs, goals, measure)
    if (sizes := x.any(axis=0) & (low == 0) & [space.is_a(p, Extent) for p in paths]).any():
        x = _without_spares(x, sizes, goals, measure)
    return x
