"""`algorithm = "exact"`: a search by integer programming, for the kinds of study that offer one."""

import time

import numpy as np

from ..algorithms.interface import Population
from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..kinds.interface import ExactProblem, ExactSolution
from ..results.goals import Goals
from ..scenario.numbers import Range
from ..scenario.search import Search
from .history import Milestone


def solve(
    evaluator: Evaluator, search: Search
) -> tuple[Population, list[Milestone], ExactSolution]:
    """Run the study's exact solver.

    Returns:
        The solutions as an optimiser's last population, a history of one milestone, and the
        solver's answer with its bounds.
    """
    started_s, goals = time.perf_counter(), Goals.of(search)
    with within("exact"):
        if evaluator.definition.exact is None:
            raise InputError(f"a {evaluator.scenario.kind} study has no exact solver")
        solution = evaluator.definition.exact(_question(evaluator, search))
    designs = {path: solution.designs[path] for path in evaluator.variables}
    objectives = goals.minimised(evaluator.evaluate(designs, goals.objectives))
    x = np.column_stack(list(designs.values()))
    best = Population._make((x, objectives, np.zeros(len(x))))
    return best, [Milestone.of(best, 0, time.perf_counter() - started_s)], solution


def _question(evaluator: Evaluator, search: Search) -> ExactProblem:
    """State the problem for the solver, which chooses only the variables that its kind adds."""
    solver_variables = evaluator.definition.variables
    if evaluator.realisations.random:
        raise InputError("it takes no [uncertainty]; remove that, or use another algorithm")
    if others := [path for path in evaluator.variables if path not in solver_variables]:
        raise InputError(f"{others[0]} is a range; fix it, or use another algorithm")
    if listed := list(evaluator.space.listed):
        raise InputError(f"{listed[0]} has a step or choices; use another algorithm")
    fixed = {
        path: float(value)
        for path, value in evaluator.space.numbers.items()
        if path not in solver_variables and not isinstance(value, Range)
    }
    bounds = {}
    for path in solver_variables:
        value = evaluator.space.numbers[path]
        bounds[path] = (value.min, value.max) if isinstance(value, Range) else (value, value)
    return ExactProblem(fixed, bounds, search)
