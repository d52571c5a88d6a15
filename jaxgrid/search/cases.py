"""The search over `[cases]`: the best design for every combination of some numbers.

Each case has a small search by differential evolution, for the first objective within the limits.
All cases run in one batch; see side_by_side.py. There are three stages:

1. Each case searches from its best designs on the main search's front.
2. Each case searches again, from its best designs among all that any case has found.
3. One search finds the design of least regret. A design's regret in a case is how much worse it is
   than that case's best design, and the worst regret over the cases is minimised.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..results.goals import Goals
from ..scenario.search import Search
from .case_table import CaseResults, combinations, tabulate_cases
from .front import design_table
from .lattice import decode, encode, search_space
from .not_a_number import refuse_nan_of_user_code
from .side_by_side import Scores, SideBySide
from .tidying import Sizes, zero_useless_sizes

STAGES = 3
_GENERATIONS = 50  # the least, in each stage
_MOST_FROM_FRONT = 32  # the designs of the main front that are tried in every case
_FIRST_STARTS, _LATER_STARTS = 2, 12  # the known designs in a search's first generation


def _best_designs(x: np.ndarray, scores: Scores, count: int) -> np.ndarray:
    """For each row of scores, return the best `count` of the designs `x`, best first.

    The result is [rows, count, variables]. If there are too few designs, they repeat.
    """
    objective, violation = scores
    finite = np.isfinite(objective) & np.isfinite(violation)
    order = np.lexsort((np.where(finite, objective, np.inf), np.where(finite, violation, np.inf)))
    return x[order[:, np.arange(count) % len(x)]]


class _CaseSearches:
    """Scores and evolves designs in all cases at once.

    `x` is designs as the optimiser encodes them, and `values` is decoded designs; see lattice.py.
    """

    def __init__(self, evaluator: Evaluator, search: Search, case_values: pd.DataFrame) -> None:
        all_goals = Goals.of(search)
        self.goals = Goals(all_goals.objectives[:1], all_goals.signs[:1], all_goals.constraints)
        self.paths = tuple(evaluator.variables)
        self._evaluator, self._seed = evaluator, search.seed
        columns = [*self.paths, *case_values]
        self._program, self._shared = evaluator.program(
            self.goals.metrics, columns, {}, sample_years=search.sample_years
        )
        self._program_order = [columns.index(path) for path in self._program.varied]
        self._case_values = case_values.to_numpy(evaluator.dtype)
        self._space, self.lattice = search_space(evaluator, self.paths)
        self._population = min(max(10 * len(self.paths), 48), 256)
        self.generations = max(_GENERATIONS, min(10 * len(self.paths), search.generations))

    def simulate(self, values: np.ndarray) -> np.ndarray:
        """Compute the goals' metrics, as [metrics, designs].

        `values` has equally many designs for each case: first all of case 0, and so on.
        """
        case_values = np.repeat(self._case_values, len(values) // len(self._case_values), axis=0)
        varied = np.hstack([values, case_values], dtype=self._evaluator.dtype).T
        varied = varied[self._program_order]
        metrics = self._evaluator.run(self._program, self._shared, varied)
        refuse_nan_of_user_code(self._evaluator, self._program, varied, metrics)
        return metrics

    def score_by_case(self, x: np.ndarray) -> Scores:
        """Score each case's designs in that case. `x` is [cases, designs, variables]."""
        metrics = self.simulate(decode(self.lattice, x.reshape(-1, x.shape[-1])))
        objectives, violation = self.goals.score(metrics)
        return objectives[:, 0].reshape(x.shape[:2]), violation.reshape(x.shape[:2])

    def score_in_every_case(self, x: np.ndarray) -> Scores:
        """Score the same designs in all cases. `x` is [designs, variables]."""
        return self.score_by_case(np.broadcast_to(x, (len(self._case_values), *x.shape)))

    def best_for_each_case(self, x: np.ndarray, count: int) -> np.ndarray:
        """Return each case's best designs among `x`, as [cases, count, variables]."""
        return _best_designs(x, self.score_in_every_case(x), count)

    def evolve(
        self, starts: np.ndarray, score: Callable[[np.ndarray], Scores], generations: int
    ) -> np.ndarray:
        """Run searches side by side, each with a new seed, and return each one's best design.

        `starts` is [searches, designs, variables], and so is the argument of `score`.
        """
        self._seed += len(starts)
        seeds = np.arange(len(starts), dtype="u4") + np.uint32(self._seed)
        searches = SideBySide(self._population, self._space, seeds, starts)
        for _ in range(generations):
            searches.advance(score)
        return searches.best


def _search_least_regret(searches: _CaseSearches, known: np.ndarray) -> np.ndarray:
    """Search for the design whose worst regret is least, and return it as [1, variables]."""
    best_objective, best_violation = searches.score_by_case(searches.best_for_each_case(known, 1))
    # A case in which no design is feasible doesn't count, unless that is so in all cases.
    counts = best_violation == 0
    if not counts.any():
        counts = ~np.isnan(best_violation)

    def worst_regret(x: np.ndarray) -> Scores:
        objective, violation = searches.score_in_every_case(x[0])
        regret = np.where(counts, objective - best_objective, -np.inf)
        violation = np.where(counts, violation, -np.inf)
        return regret.max(axis=0, keepdims=True), violation.max(axis=0, keepdims=True)

    starts = _best_designs(known, worst_regret(known[None]), _LATER_STARTS)
    return searches.evolve(starts, worst_regret, _GENERATIONS)


def search_cases(
    evaluator: Evaluator,
    search: Search,
    front: pd.DataFrame,
    recommended: pd.Series,
    report: Callable[[int], None],
) -> CaseResults:
    """Find each case's best design, and the design of least regret.

    Args:
        evaluator: The study.
        search: The settings of the main search.
        front: The front of the main search.
        recommended: The design that the main search recommends.
        report: Called with the number of stages that are done.
    """
    cases = combinations(evaluator)
    with evaluator.precision():
        searches = _CaseSearches(evaluator, search, cases.by_component)
        rows = np.linspace(0, len(front) - 1, min(len(front), _MOST_FROM_FRONT)).astype(int)
        columns = evaluator.space.columns(front.iloc[rows][list(searches.paths)])
        front_values = np.column_stack(list(columns.values())).astype(evaluator.dtype)
        known = encode(searches.lattice, front_values)
        for stage, start_count in enumerate((_FIRST_STARTS, _LATER_STARTS), 1):
            starts = searches.best_for_each_case(known, start_count)
            winners = searches.evolve(starts, searches.score_by_case, searches.generations)
            known = np.unique(np.vstack([known, winners]), axis=0)
            report(stage)
        robust = _search_least_regret(searches, known)
        best = searches.best_for_each_case(np.vstack([known, robust]), 1)[:, 0]
        best_values = zero_useless_sizes(
            Sizes.of(evaluator, searches.paths),
            decode(searches.lattice, best),
            searches.goals,
            searches.simulate,
        )
        report(STAGES)
    values = np.vstack([best_values, decode(searches.lattice, robust)])
    designs = design_table(evaluator, searches.paths, values)
    return tabulate_cases(evaluator, searches.goals, cases, designs, recommended)
