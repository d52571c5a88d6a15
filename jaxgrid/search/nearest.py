"""The nearest designs of a search in which none meets the limits, and the limits they miss."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..quantities import number
from ..results.goals import MISSED_LIMITS, Goals
from .indicators import non_dominated

_MOST_DESIGNS = 10
_MOST_VALUES_IN_MESSAGE = 20


def nearest_designs(goals: Goals, table: pd.DataFrame) -> pd.DataFrame:
    """Return the designs that miss the limits least, the nearest first.

    A design is left out if a nearer one is as good in every objective. A new column names the
    metrics in which each design misses.
    """
    objectives, violation = goals.score_table(table)
    points = np.nan_to_num(np.column_stack([violation, objectives]))
    nearest = table.iloc[non_dominated(points)[:_MOST_DESIGNS]].reset_index(drop=True)
    names = [" and ".join(dict(misses(goals, row))) for _, row in nearest.iterrows()]
    return nearest.assign(**{MISSED_LIMITS: names})


def misses(goals: Goals, design: pd.Series) -> Iterator[tuple[str, str]]:
    """Yield each metric that makes the design infeasible, with a sentence about it."""
    for bound in goals.constraints:
        value = design[bound.metric]
        if not bound.excess(value) <= 0:  # a NaN misses too
            error = design.get(f"{bound.metric}_se", 0)
            error_text = ""
            if 0 < error < np.inf:
                error_text = f", with a standard error of {number(error, 3)}"
            yield (
                bound.metric,
                f"{bound.metric} is {number(value, 6)}, but must be {bound}: "
                f"the nearest design misses by {number(abs(value - bound.value), 3)}{error_text}",
            )
    for name in goals.objectives:
        if not np.isfinite(design[name]):
            yield name, f"{name} is {design[name]}, but an objective must be finite"


def missed_limits(goals: Goals, nearest: pd.DataFrame) -> list[str]:
    """Return a sentence for each limit that the first of the `nearest` designs misses."""
    return [sentence for _, sentence in misses(goals, nearest.iloc[0])]


def error_message(
    evaluator: Evaluator, goals: Goals, nearest: pd.DataFrame, on_fresh_draws: bool
) -> str:
    """Write the message of an `InfeasibleError`: the nearest design, its misses and the cures."""
    design = nearest[list(evaluator.variables)].to_dict("records")[0]
    values = ", ".join(
        f"{path} = {value if isinstance(value, str) else format(value, 'g')}"
        for path, value in list(design.items())[:_MOST_VALUES_IN_MESSAGE]
        if not path.startswith("schedule.")
    )
    message = (
        f"no design meets the limits. The nearest miss is {values or 'a schedule'}: "
        f"{'; '.join(missed_limits(goals, nearest))}. "
        "Widen the ranges, relax the limits, or search longer."
    )
    if evaluator.definition.audit:  # the audit may know why the design misses
        message += "".join(f" In it, {note}." for note in evaluator.view(design).audit().notes)
    if on_fresh_draws:
        message = f"on fresh draws, {message} Or raise uncertainty.realisations."
    return message
