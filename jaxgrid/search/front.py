"""From an optimiser's last population to a front that can be trusted."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from ..engine import plans
from ..engine.evaluator import Evaluator
from ..errors import InfeasibleError
from ..quantities import Choice
from ..results.goals import Goals, within_bounds
from ..scenario.search import Search
from .decimals import as_written
from .indicators import non_dominated

_CRUMB = 1e-3  # of a range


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


def without_crumbs(
    evaluator: Evaluator,
    paths: tuple[str, ...],
    last: Population,
    score: Callable[[np.ndarray], Any],
) -> Population:
    """A size of next to nothing becomes 0, where that costs next to nothing."""
    x, (low, high) = np.asarray(last.x), np.array([evaluator.variables[p] for p in paths]).T
    space = evaluator.space
    own = [
        space.is_a(p, Choice) and not (space.allowed[p].whole or p in space.listed) for p in paths
    ]
    crumbs = (x > 0) & (x < _CRUMB * high) & (low == 0) & own
    if not crumbs.any():
        return last
    tidy, was = np.where(crumbs, 0, x), np.asarray(last.objectives)
    objectives, violation = map(np.asarray, score(tidy))
    same = objectives.reshape(was.shape) <= was + _CRUMB / 10 * np.abs(was)
    kept: Any = np.where((same.all(axis=1) & (violation == 0))[:, None], tidy, x)
    return last._replace(x=kept)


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


def front_of(
    evaluator: Evaluator, search: Search, paths: tuple[str, ...], last: Population, notes: list[str]
) -> pd.DataFrame:
    """The feasible, non-dominated, distinct members of `last`, with every metric.

    In a random study the metrics come from fresh draws, and `notes` gains what they changed.
    """
    feasible, random = bool(last.violation.min() == 0), evaluator.realisations.random
    rows = np.flatnonzero(last.violation == last.violation.min())[: None if feasible else 1]
    designs = designs_of(evaluator, paths, np.asarray(last.x)[rows])
    goals, metrics = Goals.of(search), measured(evaluator, search, designs, random and feasible)
    metrics[:] = as_written(metrics.to_numpy(), evaluator.dtype)
    if not feasible:
        raise _nearest_miss(
            evaluator, goals, designs.to_dict("records")[0], metrics.iloc[0].to_dict()
        )

    table = designs.join(metrics)
    # Fresh draws, or rounding in other compiled code than the search's, can cross a limit.
    met = within_bounds(table, goals.bounds) & np.isfinite(goals.minimised(table)).all(axis=1)
    if random and not met.any():
        nearest = int(np.argmin(goals.score(table[list(goals.metrics)].to_numpy().T)[1]))
        miss = _nearest_miss(
            evaluator, goals, designs.iloc[nearest].to_dict(), metrics.iloc[nearest].to_dict()
        )
        miss.args = (f"on fresh draws, {miss} Or raise uncertainty.realisations.",)
        raise miss
    if random and not met.all():
        notes.append(
            f"{np.sum(~met)} of {len(met)} designs met the limits in the search but not on fresh "
            "draws, and were dropped; more uncertainty.realisations would make that rarer"
        )
    elif not met.any():
        misses = np.asarray(goals.score(table[list(goals.metrics)].to_numpy().T)[1])
        if not misses.min() < 1e-4:  # more than rounding
            row = int(misses.argmin())
            raise _nearest_miss(
                evaluator, goals, designs.iloc[row].to_dict(), metrics.iloc[row].to_dict()
            )
    table = table[met] if met.any() else table
    return table.iloc[non_dominated(goals.minimised(table))].reset_index(drop=True)


def _nearest_miss(
    evaluator: Evaluator, goals: Goals, design: dict[str, float], metrics: dict[str, float]
) -> InfeasibleError:
    misses = [
        f"{bound.metric} is {metrics[bound.metric]:.6g}, but must be {bound}"
        for bound in goals.bounds
        if not bound.excess(metrics[bound.metric]) <= 0
    ] + [f"{name} is {metrics[name]}" for name in goals.metrics if not np.isfinite(metrics[name])]
    values = (
        ", ".join(
            f"{path} = {value if isinstance(value, str) else format(value, 'g')}"
            for path, value in list(design.items())[:20]
            if not path.startswith("schedule.")
        )
        or "a schedule"
    )
    advise = evaluator.case.advise
    causes = (
        "".join(f" In it, {note}." for note in advise(evaluator.view(design))) if advise else ""
    )
    return InfeasibleError(
        f"no design meets the limits. The nearest miss is {values}: {'; '.join(misses)}. "
        f"Widen the ranges, relax the limits, or search longer.{causes}",
        design,
        metrics,
    )
