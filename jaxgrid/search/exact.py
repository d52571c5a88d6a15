"""`--algorithm exact`, for the kinds of study that have an integer program."""

import time

import numpy as np

from ..algorithms.interface import Population
from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..kinds.interface import Exact, Question
from ..results.goals import Goals
from ..scenario.numbers import Range
from ..scenario.search import Search
from .history import Milestone


def solve(evaluator: Evaluator, search: Search) -> tuple[Population, list[Milestone], Exact]:
    """The solutions, a row each of the study's variables, as if a search had found them."""
    started, own, goals = time.perf_counter(), evaluator.case.variables, Goals.of(search)
    with within("exact"):
        if evaluator.case.exact is None:
            raise InputError(f"a {evaluator.scenario.kind} study has no exact solver")
        if evaluator.realisations.random:
            raise InputError("it takes no [uncertainty]; remove that, or use another algorithm")
        if others := [path for path in evaluator.variables if path not in own]:
            raise InputError(f"{others[0]} is a range; fix it, or use another algorithm")
        if stepped := list(evaluator.space.listed):
            raise InputError(f"{stepped[0]} has a step or choices; use another algorithm")
        spans = {path: evaluator.space.numbers[path] for path in own}
        question = Question(
            {
                p: float(n)
                for p, n in evaluator.space.numbers.items()
                if p not in own and not isinstance(n, Range)
            },
            {p: (n.min, n.max) if isinstance(n, Range) else (n, n) for p, n in spans.items()},
            search,
        )
        found = evaluator.case.exact(question)
    designs = {path: found.designs[path] for path in evaluator.variables}
    objectives = goals.minimised(evaluator.evaluate(designs, goals.objectives))
    last = Population._make(
        (np.column_stack(list(designs.values())), objectives, np.zeros(len(objectives)))
    )
    return last, [Milestone.of(last, 0, time.perf_counter() - started)], found
