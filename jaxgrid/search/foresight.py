"""Comparisons with perfect foresight: lower bounds under a front, and the best possible dispatch.

The linear and integer programs are in `kinds/sizing/foresight/`. This module decides which of them
to solve, and lays out their results.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..kinds.interface import Bound, Relaxation
from ..results.goals import Goals
from ..results.run_record import BoundRecord
from ..scenario.search import Search

# Where a bounding line is parallel to the front, as fractions of the second objective's span.
LINE_POSITIONS = (0.35, 0.65, 0.85)
# The metrics that a perfect operator minimises, in this order, and the difference that is a tie.
_PRIORITIES = {
    "unmet_kwh": 1e-2,
    "capacity_shortage_share": 1e-6,
    "unmet_heat_kwh": 1e-2,
    "running_cost": 1e-6,
    "fuel_litres": 1e-6,
}


def relaxation(evaluator: Evaluator, search: Search, metrics: list[str]) -> Relaxation:
    """Return the study's linear program. Refuse unless it exists and bounds one of `metrics`."""
    with within("bound"):
        if evaluator.definition.relax is None:
            cure = "; its exact search gives one" if evaluator.definition.exact else ""
            raise InputError(f"only a sizing study has this bound{cure}")
        program = evaluator.definition.relax(search)
        if not set(metrics) & set(program.metrics):
            names = " or ".join(metrics) or "what is maximised"
            raise InputError(
                f"there is none for {names}; minimise one of {', '.join(program.metrics)}"
            )
    return program


def lower_bound(evaluator: Evaluator, metric: str) -> Bound:
    """Return a value of the metric that no design within the scenario's limits can beat."""
    program = relaxation(evaluator, evaluator.scenario.search, [metric])
    with within("bound"):
        return program.least({metric: 1})


def _trade_off_rates(first: np.ndarray, second: np.ndarray) -> list[float]:
    """Estimate how much the first objective rises as the second falls by 1, along a front.

    Returns:
        The positive rates at the `LINE_POSITIONS`, in rising order.
    """
    span, order = np.ptp(second), np.argsort(-second)
    if not span > 0:
        return []
    rates = []
    for position in LINE_POSITIONS:
        second_ends = second.max() - span * (position + np.array([-0.1, 0.1]))
        first_ends = np.interp(-second_ends, -second[order], first[order])
        rates.append(float(np.diff(first_ends)[0] / -np.diff(second_ends)[0]))
    return sorted(rate for rate in rates if rate > 0)


def bounds_under_front(
    program: Relaxation, search: Search, front: pd.DataFrame, report: Callable[[int], None]
) -> tuple[dict[str, float], BoundRecord]:
    """Bound each minimised objective that the program knows, and sums of the first two.

    A bound on first + weight x second is a line that no design lies below. The weights make those
    lines parallel to the front. `report` is called with the number of programs that are solved.

    Returns:
        The bound of each objective, and the lines with a list of what the program relaxes.
    """
    names = [name for name in search.minimize if name in program.metrics]
    weights = []
    if len(names) > 1 and Goals.of(search).objectives[:2] == tuple(names[:2]):
        weights = _trade_off_rates(*(front[name].to_numpy(float) for name in names[:2]))
    solved = 0

    def least(weighted_sum: dict[str, float]) -> Bound:
        nonlocal solved
        with within("bound"):
            bound = program.least(weighted_sum)
        report(solved := solved + 1)
        return bound

    first = least({names[0]: 1.0})
    lines = [[weight, float(least({names[0]: 1.0, names[1]: weight}))] for weight in weights]
    bounds = {names[0]: float(first)} | {name: float(least({name: 1.0})) for name in names[1:]}
    return bounds, BoundRecord(lines=lines, relaxed=first.relaxed)


def totals_by_operator(
    evaluator: Evaluator, design: Mapping[str, ArrayLike], report: Callable[[float], None]
) -> pd.DataFrame:
    """Operate one design by each dispatch rule, and by the programs with perfect foresight.

    `report` is called with the fraction of the programs' work that is done.

    Returns:
        A row of yearly totals for each rule, and the row "foresight". `attrs["rule"]` names the
        rule of the scenario.
    """
    with within("foresight"):
        if (foresee := evaluator.definition.foresee) is None:
            raise InputError("only a sizing study has rules to compare with it")
        columns = evaluator.space.checked(design)
        numbers = evaluator.space.completed(columns)
        foreseen = foresee({path: float(value) for path, value in numbers.items()}, report)
    # All rules run as one batch, in a model in which `dispatch.rule` is the number of a rule.
    names = tuple(foreseen.totals)
    program, shared = evaluator.program(None, ["dispatch.rule"], columns)
    program = replace(program, model=foreseen.model, metrics=names, varied=("dispatch.rule",))
    rule_numbers = np.arange(len(foreseen.rules), dtype=shared.dtype)
    totals = evaluator.run(program, shared, rule_numbers[None]).T.astype(float)
    table = pd.DataFrame(totals, pd.Index(foreseen.rules, name="operator"), list(names))
    table.loc["foresight"] = foreseen.totals
    table.attrs["rule"] = foreseen.design_rule
    return table


def _is_better(first: pd.Series, second: pd.Series) -> bool:
    """Compare two operators' totals by the first of the `_PRIORITIES` in which they differ."""
    for name, tie in _PRIORITIES.items():
        if name in first and not math.isclose(first[name], second[name], rel_tol=1e-5, abs_tol=tie):
            return bool(first[name] < second[name])
    return False


def foresight_table(
    evaluator: Evaluator, design: Mapping[str, ArrayLike], report: Callable[[float], None]
) -> pd.DataFrame:
    """Return the table of `totals_by_operator`, with each one's excess over foresight as a
    fraction.

    The programs stop short of the optimum. If a rule beats them, the perfect operator follows that
    rule, and the two rows are the same.
    """
    table = totals_by_operator(evaluator, design, report)
    for rule in table.index.drop("foresight"):
        if _is_better(table.loc[rule], table.loc["foresight"]):
            table.loc["foresight"] = table.loc[rule]
    fuel = "total_fuel_litres" if "total_fuel_litres" in table else "fuel_litres"
    for name, excess_name in ((fuel, "more_fuel"), ("running_cost", "more_running_cost")):
        best = table.loc["foresight", name]
        table[excess_name] = (table[name] - best) / (abs(best) or np.nan)
    return table
