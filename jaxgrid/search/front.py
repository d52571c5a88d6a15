"""The check that turns an optimiser's last population into a front that can be trusted.

A search may have simulated only some of the years, and it favours designs that were lucky in its
random draws. So its designs are evaluated again, in every year and on fresh draws.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..algorithms.interface import Population
from ..engine import plans
from ..engine.evaluator import Evaluator
from ..errors import Notice
from ..results.goals import Goals, meets_constraints
from ..scenario.search import Search
from .decimals import as_written
from .indicators import non_dominated
from .nearest import nearest_designs

LIMIT_ROUNDING = 1e-4  # the fraction of a limit by which rounding may take a metric beyond it
_MOST_INFEASIBLE = 256  # the designs that are evaluated again if the search found none feasible


def design_table(evaluator: Evaluator, paths: tuple[str, ...], values: np.ndarray) -> pd.DataFrame:
    """Convert [designs, paths] to a table of values as a user writes them.

    Rounding to float32 can move a value off its step or out of its range, which is undone here.
    """
    columns = dict(zip(paths, as_written(values, evaluator.dtype).T, strict=True))
    space = evaluator.space
    return pd.DataFrame(
        {
            path: space.for_display(path, space.nearest(path, columns[path].clip(*bounds)))
            for path, bounds in evaluator.variables.items()
        },
        range(len(values)),
    )


def batch_size(evaluator: Evaluator, search: Search) -> int:
    """Return the batch size for all evaluations of a search, so that they share compiled code."""
    return plans.batch_of_search(search.designs, evaluator.realisations.count)


def evaluate_in_full(
    evaluator: Evaluator,
    search: Search,
    designs: Mapping[str, ArrayLike] | pd.DataFrame,
    fresh: bool,
) -> pd.DataFrame:
    """Compute every metric. On `fresh` draws, add the standard errors of objectives and limits."""
    searched = Goals.of(search).metrics

    def with_errors(names: Sequence[str]) -> list[str]:
        return [*names, *(f"{name}_se" for name in names if fresh and not name.endswith("_se"))]

    # More is computed than is returned, so that a new limit on a cost compiles nothing.
    computed = sorted({*evaluator.metrics, *with_errors(evaluator.with_costs(searched))})
    table = evaluator.evaluate(designs, computed, fresh, out_of=batch_size(evaluator, search))
    return table[list(dict.fromkeys([*evaluator.metrics, *with_errors(searched)]))].copy()


class CheckedFront(NamedTuple):
    """The outcome of the check that follows a search."""

    table: pd.DataFrame  # the front, or else the designs that are nearest to the limits
    evaluator: Evaluator  # the study on the fresh draws that gave the table its values
    feasible: bool
    rejected: bool = False  # whether designs met the limits in the search, but none in the check
    notices: tuple[Notice, ...] = ()


def check_front(
    evaluator: Evaluator, search: Search, paths: tuple[str, ...], best: Population
) -> CheckedFront:
    """Evaluate decoded designs again, and keep the feasible, non-dominated and distinct ones."""
    goals, is_random = Goals.of(search), evaluator.realisations.random

    def evaluate_rows(rows: np.ndarray, study: Evaluator) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the designs with their metrics, and a mask of those that are feasible."""
        designs = design_table(evaluator, paths, np.asarray(best.x)[rows])
        metrics = evaluate_in_full(study, search, designs, is_random)
        metrics[:] = as_written(metrics.to_numpy(), evaluator.dtype)
        table = designs.join(metrics)
        finite = np.isfinite(goals.minimised(table)).all(axis=1)
        return table, meets_constraints(table, goals.constraints) & finite

    violation = np.asarray(best.violation)
    rows = np.flatnonzero(violation == 0)
    if not len(rows):
        # A design may have missed only the search's margin, or only in the sampled years.
        count = np.clip(np.isfinite(violation).sum(), 1, _MOST_INFEASIBLE)
        rows = np.argsort(violation, kind="stable")[:count]
        draw_sets = evaluator.draw_sets
        on_search_draws = evaluator.with_draws(draw_sets._replace(fresh=draw_sets.search))
        table, feasible = evaluate_rows(rows, on_search_draws)
        if not feasible.any():
            return CheckedFront(nearest_designs(goals, table), on_search_draws, feasible=False)
        rows = rows[feasible]

    table, feasible = evaluate_rows(rows, evaluator)
    if not is_random and not feasible.any():
        # This compiled code rounds differently from the search's, which can cross a limit.
        _, violation = goals.score(table[list(goals.metrics)].to_numpy().T)
        feasible = violation < LIMIT_ROUNDING
    if not feasible.any():
        return CheckedFront(nearest_designs(goals, table), evaluator, feasible=False, rejected=True)
    notices = []
    if is_random and not feasible.all():
        cause = (
            f"{np.sum(~feasible)} of {len(feasible)} designs met the limits in the search but not "
            "on fresh draws, and were dropped"
        )
        notices.append(Notice(cause, "more uncertainty.realisations would make that rarer"))
    table = table[feasible]
    front = table.iloc[non_dominated(goals.minimised(table))].reset_index(drop=True)
    return CheckedFront(front, evaluator, feasible=True, notices=tuple(notices))
