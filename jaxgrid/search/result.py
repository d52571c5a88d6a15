"""From the designs that a search has found to its `Result`: tables, record and warnings."""

from functools import partial
from typing import NamedTuple

from ..engine.evaluator import Evaluator
from ..errors import Notice
from ..kernels.loop.statistics import Statistic
from ..kinds import kind_module
from ..results.goals import MISSED_LIMITS, Goals
from ..results.record import add_audit, record_of
from ..results.report.sheets import pick_sheet
from ..results.runs import ReportContent, Result, table_names
from ..scenario.search import Search
from . import advice, nearest, rounds
from .front import CheckedFront
from .history import Rounds, history_of_rounds, history_table


class SearchOutcome(NamedTuple):
    """The designs that an optimiser or an exact solver has found, and how the search went."""

    front: CheckedFront
    rounds: Rounds
    finished: bool  # False after Ctrl-C
    notices: list[Notice]
    bounds: dict[str, float]  # from an exact solver: by metric, a value that no design can beat
    scalarised: bool = False  # whether several objectives were combined into one


def make_result(evaluator: Evaluator, search: Search, outcome: SearchOutcome) -> Result:
    """Lay out a search's outcome, audit its picks, and collect all warnings."""
    goals, paths, front = Goals.of(search), list(evaluator.variables), outcome.front.table
    notices = [*evaluator.warnings, *advice.on_ranges(evaluator), *outcome.notices]
    if outcome.front.feasible:
        notices += _on_front(evaluator, search, outcome)
    sign = 1 if outcome.scalarised else goals.signs[0]
    history = history_of_rounds(outcome.rounds, search.designs, sign)
    tables = {}
    if metric := evaluator.definition.schedule_by:
        tables = dict(evaluator.view(front.loc[front[metric].idxmin(), paths]).tables)
        tables["schedule"] = tables.pop("series")

    record = record_of(evaluator, "optimize", search=search)
    record |= {
        "finished": outcome.finished,
        "seed": search.seed,
        "evaluations": int(history["evaluations"].iloc[-1]),
        "seconds": round(float(history["seconds"].iloc[-1]), 3),
        "draw_set": evaluator.draw_sets.fresh,
        "variables": paths,
        "schedule_by": evaluator.definition.schedule_by,
        "cheapest_by": cost_metric(evaluator, goals),
        "bounds": outcome.bounds,
        "warnings": [*notices],
    }
    if not outcome.front.feasible:
        on_fresh_draws = outcome.front.rejected and evaluator.realisations.random
        record[MISSED_LIMITS] = nearest.missed_limits(goals, front)
        record["error"] = nearest.error_message(evaluator, goals, front, on_fresh_draws)

    # The result chooses the picks, so their audit and warnings join its record afterwards.
    result = Result(front, history, record, tables, partial(_show_picks, evaluator))
    audit = advice.audit_of_picks(evaluator, result.picks)
    add_audit(record, audit)
    record["warnings"] += [*advice.on_picks(evaluator, search, result.picks), *audit.warnings]
    return result


def _on_front(evaluator: Evaluator, search: Search, outcome: SearchOutcome) -> list[Notice]:
    """Collect the warnings about how far a feasible front can be trusted."""
    front, notices = outcome.front.table, list(outcome.front.notices)
    last_round = len(outcome.rounds) - 1
    if evaluator.definition.with_sampled_years and rounds.sample_years_of(
        evaluator.realisations.random, search, last_round
    ):
        notices += advice.on_sampled_years(evaluator, search, front)
    notices += advice.on_realisations(evaluator, search, front)
    if outcome.finished and search.algorithm != "exact":
        history = history_table(outcome.rounds[last_round], search.designs)
        notices += advice.on_convergence(evaluator, history, outcome.scalarised)
    return notices


def cost_metric(evaluator: Evaluator, goals: Goals) -> str | None:
    """Return the metric by which a design is the cheapest, or None if nothing has a price."""
    if evaluator.definition.schedule_by:
        return evaluator.definition.schedule_by
    costs = kind_module(evaluator.scenario.kind).COSTS
    cost_objectives = [name for name in goals.objectives if Statistic.named(name).metric in costs]
    return next(iter([*cost_objectives, *costs]), None)


def _show_picks(evaluator: Evaluator, result: Result) -> ReportContent:
    """Simulate each pick for the report. Picks that are the same design are simulated once."""
    designs = result.picks[list(evaluator.variables)].to_dict("index")
    by_row = {}
    shown = ReportContent({}, {})
    for pick, row in result._pick_rows.items():
        if row not in by_row:
            by_row[row] = pick_sheet(evaluator, designs[pick], result.front.iloc[row].to_dict())
        shown.sheets[pick], tables = by_row[row]
        for name, stored_name in table_names(pick).items():
            if name in tables:
                shown.tables[stored_name] = tables[name]
    return shown
