"""The table of `[cases]`: the combinations to search, and the results for each."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..errors import InputError, Notice, within
from ..results.goals import Goals
from ..results.run_record import CasesRecord
from ..scenario.several import expand_path
from .decimals import as_written
from .front import LIMIT_ROUNDING

MOST_CASES = 1000


class Combinations(NamedTuple):
    """The values of the cases. Both tables have a row for each case."""

    as_written: pd.DataFrame  # by the paths in `[cases]`
    by_component: pd.DataFrame  # with "diesel.fuel_price", say, spelled out for each named genset


class CaseResults(NamedTuple):
    """The outcome of the searches over `[cases]`."""

    table: pd.DataFrame  # the content of cases.csv
    record: CasesRecord  # the entry in run.json
    notices: list[Notice]


def combinations(evaluator: Evaluator) -> Combinations:
    """List every combination of the values in `[cases]`, and refuse any that is not allowed."""
    scenario, space = evaluator.scenario, evaluator.space
    assert scenario.cases is not None
    with within("cases"):
        if (count := math.prod(map(len, scenario.cases.values()))) > MOST_CASES:
            raise InputError(f"these make {count:,} cases; the limit is {MOST_CASES:,}")
        grid = pd.MultiIndex.from_product(scenario.cases.values(), names=list(scenario.cases))
        written = grid.to_frame(index=False)
        # A path that names one component comes last, so it overrides a path for all of that kind.
        general_first = sorted(written, key=lambda path: path in space.allowed)
        by_component = {
            full_path: written[path]
            for path in general_first
            for full_path in expand_path(path, scenario.members())
        }
        for path in by_component:
            if path in evaluator.variables:
                raise InputError(
                    f"{path} is a design variable; fix it, or take it out of the cases"
                )
        columns = space.columns(by_component)
        scenario.check_order(space.numbers | columns)
    return Combinations(written, pd.DataFrame(columns))


def tabulate_cases(
    evaluator: Evaluator,
    goals: Goals,
    cases: Combinations,
    designs: pd.DataFrame,
    recommended: pd.Series,
) -> CaseResults:
    """Evaluate the designs that the searches found, and lay out the results.

    Args:
        evaluator: The study.
        goals: The one objective of the cases, and the limits.
        cases: The values of the cases.
        designs: The best design of each case, and in one more row the design of least regret.
        recommended: The design that the main search recommends.
    """
    case_count = len(cases.by_component)

    def evaluate_by_case(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the metrics of row i in case i, and whether the row meets the limits there."""
        inputs = rows.reset_index(drop=True).join(cases.by_component)
        metrics = evaluator.evaluate(inputs, [*evaluator.metrics, *goals.metrics])
        metrics[:] = as_written(metrics.to_numpy(), evaluator.dtype)
        excesses = [bound.excess(metrics[bound.metric]) for bound in goals.constraints]
        return metrics, np.max([np.zeros(case_count), *excesses], axis=0) <= LIMIT_ROUNDING

    best_designs = designs[:-1]
    metrics, feasible = evaluate_by_case(best_designs)
    robust_metrics, robust_feasible = evaluate_by_case(designs.iloc[[-1] * case_count])
    regret = goals.minimised(robust_metrics)[:, 0] - goals.minimised(metrics)[:, 0]

    table = cases.as_written.join(best_designs).assign(within_limits=feasible.astype(int))
    if equipment := evaluator.definition.equipment:
        rows = best_designs.join(cases.by_component).to_dict("records")
        systems = (equipment(evaluator.space.completed(row)) for row in rows)
        table["system"] = [" + ".join(kinds) or "nothing" for kinds in systems]
    table = table.join(metrics).assign(regret=regret.clip(0))

    record = CasesRecord(
        paths=list(cases.as_written),
        objective=goals.objectives[0],
        least_regret=designs.to_dict("records")[-1],
        always_within_limits=bool(robust_feasible[feasible].all()),
    )
    if "saving" in metrics:
        repeated = pd.DataFrame([recommended[list(designs)].to_dict()] * case_count)
        record["saving_of_the_lead"] = evaluate_by_case(repeated)[0]["saving"].tolist()
    return CaseResults(table, record, _notices(evaluator, best_designs, feasible))


def _notices(evaluator: Evaluator, designs: pd.DataFrame, feasible: np.ndarray) -> list[Notice]:
    """Warn of cases without a feasible design, and of designs at the top of a range."""
    notices = []
    if not feasible.all():
        cause = (
            f"in {np.sum(~feasible):,} of {len(feasible):,} cases no design was found within the "
            "limits, and cases.csv has the nearest miss"
        )
        notices.append(Notice(cause, "widen the ranges"))
    already_named = set()  # of an array's many elements, only the first is named
    for path, (low, high) in evaluator.variables.items():
        count, subject = int((designs[path] == high).sum()), path.partition("[")[0]
        if subject in already_named:
            continue
        if count and low < high and evaluator.space.can_widen(path, high):
            already_named.add(subject)
            cause = (
                f"{path} is at its max in {count:,} of the cases, so a better design may lie beyond"
            )
            notices.append(Notice(cause, f"raise {path}.max, unless that is a real limit"))
    return notices
