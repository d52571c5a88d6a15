"""From an optimiser's last population to a front that can be trusted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from ..engine import plans
from ..engine.evaluator import Evaluator
from ..results.goals import Goals, within_bounds
from ..scenario.search import Search
from .decimals import as_written
from .indicators import non_dominated
from .nearest import nearest_designs

_ROUNDING = 1e-4  # of a limit
_MOST_INFEASIBLE = 256  # designs that are measured in full


def designs_of(evaluator: Evaluator, paths: tuple[str, ...], x: np.ndarray) -> pd.DataFrame:
    """An optimiser's rows as a table, within the bounds as the scenario writes them."""
    columns = dict(zip(paths, as_written(x, evaluator.dtype).T, strict=True))
    space = evaluator.space
    return pd.DataFrame(
        {
            path: space.shown(path, space.nearest(path, columns[path].clip(*bounds)))
            for path, bounds in evaluator.variables.items()
        }
    )


def measured(evaluator: Evaluator, search: Search, designs: Any, fresh: bool) -> pd.DataFrame:
    """Every metric of a search's designs. On `fresh` draws, also its goals' standard errors."""
    goals = Goals.of(search).metrics

    def and_errors(names: Sequence[str]) -> list[str]:
        return [*names, *(f"{name}_se" for name in names if fresh and not name.endswith("_se"))]

    computed = sorted({*evaluator.metrics, *and_errors(evaluator.with_costs(goals))})
    found = evaluator.evaluate(designs, computed, fresh, out_of=batch_size(evaluator, search))
    return found[list(dict.fromkeys([*evaluator.metrics, *and_errors(goals)]))].copy()


def batch_size(evaluator: Evaluator, search: Search) -> int:
    return plans.batch_of_search(search.designs, evaluator.realisations.count)


class Checked(NamedTuple):
    """The outcome of the check that follows a search."""

    table: pd.DataFrame  # the front, or else the designs that are nearest to the limits
    feasible: bool
    rejected: bool  # whether designs met the limits in the search, and none does in the check
    evaluator: Evaluator  # whose fresh draws gave the table its values
    notes: list[str]


def checked(
    evaluator: Evaluator, search: Search, paths: tuple[str, ...], last: Population
) -> Checked:
    """The feasible, non-dominated, distinct members of `last`, with every metric of every year.

    In a random study the metrics come from fresh draws.
    """
    goals, random = Goals.of(search), evaluator.realisations.random

    def table_of(rows: np.ndarray, judge: Evaluator) -> tuple[pd.DataFrame, np.ndarray]:
        """The designs with their metrics, and which of them are feasible."""
        designs = designs_of(evaluator, paths, np.asarray(last.x)[rows])
        metrics = measured(judge, search, designs, random)
        metrics[:] = as_written(metrics.to_numpy(), evaluator.dtype)
        table = designs.join(metrics)
        finite = np.isfinite(goals.minimised(table)).all(axis=1)
        return table, within_bounds(table, goals.bounds) & finite

    violation = np.asarray(last.violation)
    rows = np.flatnonzero(violation == 0)
    if not len(rows):
        # A design may have missed only the search's margin, or only in its sampled years.
        count = np.clip(np.isfinite(violation).sum(), 1, _MOST_INFEASIBLE)
        rows, sets = np.argsort(violation, kind="stable")[:count], evaluator.draw_sets
        on_search_draws = evaluator.with_draws(sets._replace(fresh=sets.search))
        table, met = table_of(rows, on_search_draws)
        if not met.any():
            return Checked(nearest_designs(goals, table), False, False, on_search_draws, [])
        rows = rows[met]

    table, met = table_of(rows, evaluator)
    if not random and not met.any():
        # Rounding in other compiled code than the search's can cross a limit.
        met = goals.score(table[list(goals.metrics)].to_numpy().T)[1] < _ROUNDING
    if not met.any():
        return Checked(nearest_designs(goals, table), False, True, evaluator, [])
    notes = [
        f"{np.sum(~met)} of {len(met)} designs met the limits in the search but not on fresh "
        "draws, and were dropped; more uncertainty.realisations would make that rarer"
    ] * (random and not met.all())
    table = table[met]
    front = table.iloc[non_dominated(goals.minimised(table))].reset_index(drop=True)
    return Checked(front, True, False, evaluator, notes)
