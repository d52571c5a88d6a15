"""`--algorithm exact`, for the kinds of study that have an integer program."""

import time
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.interface import Population
from ..errors import InputError, within
from ..kinds.interface import Exact, Question
from ..scenario.numbers import Range
from ..scenario.search import Search
from .goals import Goals
from .history import Checkpoint

if TYPE_CHECKING:
    from ..study import Study


def solve(study: "Study", search: Search) -> tuple[Population, list[Checkpoint], Exact]:
    """The solutions, a row each of the study's variables, as if a search had found them."""
    started, own, goals = time.perf_counter(), study._case.variables, Goals.of(search)
    with within("exact"):
        if study._case.exact is None:
            raise InputError(f"a {study._scenario.kind} study has no exact solver")
        if study._realisations.random:
            raise InputError("it takes no [uncertainty]; remove that, or use another algorithm")
        if others := [path for path in study.variables if path not in own]:
            raise InputError(f"{others[0]} is a range; fix it, or use another algorithm")
        spans = {path: study._numbers[path] for path in own}
        question = Question(
            {
                p: float(n)
                for p, n in study._numbers.items()
                if p not in own and not isinstance(n, Range)
            },
            {p: (n.min, n.max) if isinstance(n, Range) else (n, n) for p, n in spans.items()},
            search,
        )
        found = study._case.exact(question)
    designs = {path: found.designs[path] for path in study.variables}
    objectives = goals.minimised(study.evaluate(designs, goals.objectives))
    last = Population._make(
        (np.column_stack(list(designs.values())), objectives, np.zeros(len(objectives)))
    )
    return last, [Checkpoint.of(last, 0, time.perf_counter() - started)], found
