"""What perfect foresight leaves to gain: under a front, and beside each dispatch rule."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..kinds.interface import Bound, Relaxation
from ..results.goals import Goals
from ..scenario.search import Search

_ALONG = (0.35, 0.65, 0.85)  # of the front's span in its second objective
# What a perfect operator minimises, in this order, each with a difference that doesn't count.
_PRIORITIES = {
    "unmet_kwh": 1e-2,
    "capacity_shortage_share": 1e-6,
    "running_cost": 1e-6,
    "fuel_litres": 1e-6,
}


def relaxation(evaluator: Evaluator, search: Search, metrics: list[str]) -> Relaxation:
    """It refuses now what it can't bound, or if it can bound none of `metrics`."""
    with within("bound"):
        if evaluator.case.relax is None:
            cure = "; its exact search gives one" * bool(evaluator.case.exact)
            raise InputError(f"only a sizing study has this bound{cure}")
        found = evaluator.case.relax(search)
        if not set(metrics) & set(found.metrics):
            named = " or ".join(metrics) or "what is maximised"
            raise InputError(
                f"there is none for {named}; minimise one of {', '.join(found.metrics)}"
            )
    return found


def bound(evaluator: Evaluator, metric: str) -> Bound:
    program = relaxation(evaluator, evaluator.scenario.search, [metric])
    with within("bound"):
        return program.least({metric: 1})


def under_front(
    program: Relaxation, search: Search, front: pd.DataFrame, report: Callable[[int], None]
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each objective's bound; and for the first two, lines first + weight x second = value."""
    names = [name for name in search.minimize if name in program.metrics]
    weights = list[float]()
    if len(names) > 1 and Goals.of(search).objectives[:2] == tuple(names[:2]):
        first, second = (front[name].to_numpy(float) for name in names[:2])
        order = np.argsort(-second)
        for along in _ALONG if np.ptp(second) > 0 else ():
            ends = second.max() - np.ptp(second) * (along + np.array([-0.1, 0.1]))
            costs = np.interp(-ends, -second[order], first[order])
            slope = float(np.diff(costs)[0] / -np.diff(ends)[0])
            weights += [slope] * (slope > 0)
    asked = [{names[0]: 1.0}, *({names[0]: 1.0, names[1]: own} for own in sorted(weights))]
    found = []
    for done, sum_of in enumerate(asked + [{name: 1.0} for name in names[1:]], 1):
        with within("bound"):
            found.append(program.least(sum_of))
        report(done)
    singles = [found[0], *found[len(asked) :]]
    lines = [[weight, float(own)] for weight, own in zip(sorted(weights), found[1:], strict=False)]
    return dict(zip(names, map(float, singles), strict=True)), {
        "lines": lines,
        "relaxed": found[0].relaxed,
    }


def operators(
    evaluator: Evaluator, design: Mapping[str, Any], report: Callable[[float], None]
) -> pd.DataFrame:
    """A row for each dispatch rule, and the row "foresight" for the programs' dispatch."""
    with within("foresight"):
        if (foresee := evaluator.case.foresee) is None:
            raise InputError("only a sizing study has rules to compare with it")
        values = evaluator.space.completed(evaluator.space.checked(design))
        found = foresee({path: float(value) for path, value in values.items()}, report)
    names = list(found.totals)
    program, shared = evaluator.program(None, ["dispatch.rule"], evaluator.space.checked(design))
    program = replace(program, model=found.model, metrics=tuple(names), varied=("dispatch.rule",))
    rows = evaluator.run(program, shared, np.arange(len(found.rules), dtype=shared.dtype)[None])
    table = pd.DataFrame(rows.T.astype(float), pd.Index(found.rules, name="operator"), names)
    table.loc["foresight"] = found.totals
    table.attrs["rule"] = found.own_rule
    return table


def _is_ahead(one: pd.Series, other: pd.Series) -> bool:
    """In the first of the priorities in which the two differ."""
    for name, rounding in _PRIORITIES.items():
        if name in one and not math.isclose(one[name], other[name], rel_tol=1e-5, abs_tol=rounding):
            return bool(one[name] < other[name])
    return False


def beside_rules(
    evaluator: Evaluator, design: Mapping[str, Any], report: Callable[[float], None]
) -> pd.DataFrame:
    """The `operators`, with what each uses beyond foresight.

    The programs stop short of the optimum. Where a rule beats them, a perfect operator follows it.
    """
    table = operators(evaluator, design, report)
    for rule in table.index.drop("foresight"):
        if _is_ahead(table.loc[rule], table.loc["foresight"]):
            table.loc["foresight"] = table.loc[rule]
    for name in ("fuel_litres", "running_cost"):
        best = table.loc["foresight", name]
        table[f"more_{name.removesuffix('_litres')}"] = (table[name] - best) / (abs(best) or np.nan)
    return table
