"""The search of the live page, which starts from the last front and ends when nothing improves.

Two algorithms share each batch of simulations. The first follows the whole front, and takes in the
designs of both. The second, differential evolution, looks only for the recommended design, at the
end of the front that the first reaches last. The rounds and the check are those of `optimize`.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from ..results.goals import Constraint, Goals
from ..search import rounds
from ..search.engine import Recipe
from ..search.front import batch_size, check_front, design_table
from ..search.history import Milestone, Rounds, StallDetector
from ..search.indicators import non_dominated
from ..search.lattice import decode, encode, space_of_ranges
from ..search.result import SearchOutcome, cost_metric
from ..search.stepwise import Stepwise
from ..search.tidying import Sizes, zero_useless_sizes
from .assumptions import BUDGET_METRIC
from .cancelling import raise_if_cancelled
from .variants import MOST_GENERATIONS, POPULATION, Variant

HEADLINE_METRICS = ("lcoe", BUDGET_METRIC, "total_fuel_litres", "fuel_litres", "unmet_share")
_HALF = POPULATION // 2
_DIFFERENTIAL = (("strategy", "p-best/1"), ("differential_weight", 0.6), ("crossover_rate", 0.9))
_DIFFERENTIAL_STARTS = 16  # its other designs are random, so that it can leave a former optimum
_GENERATIONS_PER_MILESTONE = 5
# The search has settled when it has gained less than these fractions in so many generations.
_STALL_GENERATIONS, _FRONT_TOLERANCE, _LEAD_TOLERANCE = 20, 2e-3, 2e-4
_LEAST_GENERATIONS = 40  # differential evolution needs many to catch up with its best start
_RESERVE_SPAN = 0.05  # the fraction by which a reserve design may be worse than the best
_OVER_BUDGET = 1000  # more than the logarithm of any violation


class Settled(NamedTuple):
    """The end of a search."""

    outcome: SearchOutcome
    best: Population  # the last population and the reserves, decoded and before the check
    paths: tuple[str, ...]  # of its columns
    within_budget: pd.Series | None  # if nothing is feasible: the nearest design in the budget

    @property
    def next_starts(self) -> np.ndarray:
        """The last population without the reserves."""
        return np.asarray(self.best.x)[:_HALF]


def lead_metric(variant: Variant) -> str:
    """Return the metric in which the recommended design is the best on the front."""
    goals = Goals.of(variant.search)
    cost = cost_metric(variant.evaluator, goals)
    return cost if cost and len(goals.objectives) > 1 else goals.objectives[0]


def lead_row(variant: Variant, front: pd.DataFrame) -> int:
    """Return the position of the recommended design in a feasible front."""
    name = lead_metric(variant)
    return int((front[name] * (-1 if name in variant.search.maximize else 1)).argmin())


def _front_recipe(objectives: int) -> Recipe:
    """NSGA-II's crowding distance spreads a front of more than two objectives badly."""
    return Recipe("nsga2" if objectives <= 2 else "spea2", _HALF, objectives, ())


class _Reserves:
    """Designs that cost little more than the best one, and stay further inside the limits.

    The best design lies on a limit, so the check on every year or on fresh draws often rejects it.
    One of these then takes its place. The next design of the front could be much dearer.
    """

    def __init__(self, goals: Goals, lead: int) -> None:
        self._goals, self._lead = goals, lead
        self._limits = [limit for limit in goals.constraints if limit.metric != BUDGET_METRIC]
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []

    def offer(self, values: np.ndarray, metrics: np.ndarray) -> None:
        objectives, violation = self._goals.score(metrics)
        feasible = (violation == 0) & np.isfinite(objectives).all(axis=1)
        self._kept.append((values[feasible], metrics.T[feasible]))

    def joined_to(self, best: Population) -> Population:
        """Return a population with the reserves after its own designs."""
        values, metrics = map(np.vstack, zip(*self._kept, strict=True))
        if not (len(values) and self._limits):
            return best
        objectives, violation = self._goals.score(metrics.T)
        by_name = dict(zip(self._goals.metrics, metrics.T, strict=True))
        excess = np.max([limit.excess(by_name[limit.metric]) for limit in self._limits], axis=0)
        cost = objectives[:, self._lead]
        rows = non_dominated(np.column_stack([cost, excess]))
        rows = rows[cost[rows] <= cost.min() + _RESERVE_SPAN * abs(cost.min())]
        rows = rows[:: len(rows) // _HALF + 1]
        reserves = values[rows], objectives[rows], violation[rows]
        return Population._make(map(np.concatenate, zip(best, reserves, strict=True)))


class Round:
    """The search on one set of draws; see search/rounds.py. Designs are [designs, variables]."""

    def __init__(self, variant: Variant, number: int = 0) -> None:
        self.evaluator = evaluator = variant.evaluator.with_draws(rounds.draw_sets_of(number))
        self._search, is_random = variant.search, evaluator.realisations.random
        self.goals = replace(Goals.of(self._search), margin=rounds.margin_of(is_random, number))
        names = list(self.goals.metrics)
        if is_random:  # the page's figures must be means, and a margin must need no new code
            limited = [BUDGET_METRIC, *self._search.limits]
            names += [f"{name}_se" for name in limited if not name.endswith("_se")]
            names += [name for name in HEADLINE_METRICS if name in evaluator.metrics]
        self._metrics = evaluator.with_costs(names)
        self._sample_years = rounds.sample_years_of(is_random, self._search, number)
        samples_years = self._sample_years and evaluator.definition.with_sampled_years
        self._check_differs = bool(is_random or samples_years)  # in its draws or in its years
        name, objectives = lead_metric(variant), self.goals.objectives
        self._lead = objectives.index(name) if name in objectives else 0
        self._program, self._shared = evaluator.program(
            self._metrics, evaluator.variables, {}, sample_years=self._sample_years
        )
        self.paths = self._program.varied

    def evaluate(self, designs: pd.DataFrame) -> pd.DataFrame:
        """Return a table of designs with the metrics that the search computes."""
        raise_if_cancelled()
        size = batch_size(self.evaluator, self._search)
        metrics = self.evaluator.evaluate(designs, self._metrics, False, self._sample_years, size)
        return designs.join(metrics)

    def table(self, values: np.ndarray) -> pd.DataFrame:
        """Evaluate designs, and sort them: feasible ones by the first objective, then the rest."""
        table = self.evaluate(design_table(self.evaluator, self.paths, values))
        objectives, violation = self.goals.score_table(table)
        return table.iloc[np.lexsort((objectives[:, 0], violation))].reset_index(drop=True)

    def front_of(self, table: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        """Return the front of a sorted table, or else its nearest design; and which it is."""
        objectives, violation = self.goals.score_table(table)
        if not (count := int(np.sum(violation == 0))):
            return table[:1], False
        return table.iloc[non_dominated(objectives[:count])].reset_index(drop=True), True

    def values_of(self, table: pd.DataFrame) -> np.ndarray:
        columns = self.evaluator.space.columns(table[list(self.paths)])
        values = np.array(list(columns.values()), self.evaluator.dtype)
        return values.reshape(len(self.paths), len(table)).T

    def known_designs(self, front: pd.DataFrame) -> np.ndarray:
        """Return as many designs of a stored front as a search can start from, evenly spread."""
        rows = np.linspace(0, len(front) - 1, min(len(front), _HALF)).astype(int)
        return self.values_of(front.iloc[rows])

    def random_designs(self) -> np.ndarray:
        columns = self.evaluator.space.random(_HALF, self._search.seed)
        return self.values_of(pd.DataFrame(columns, range(_HALF if columns else 1)))

    def _simulate(self, values: np.ndarray) -> np.ndarray:
        """Compute the goals' metrics, as [metrics, designs]."""
        raise_if_cancelled()
        size = batch_size(self.evaluator, self._search)
        metrics = self.evaluator.run(self._program, self._shared, values.T, out_of=size)
        return metrics[[self._metrics.index(name) for name in self.goals.metrics]]

    def _budget_first(self, metrics: np.ndarray, violation: np.ndarray) -> np.ndarray:
        """Return a violation by which any design within the budget beats any beyond it."""
        limit = self._search.limits.get(BUDGET_METRIC)
        if limit is None or limit.max is None:
            return violation
        capex = metrics[self.goals.metrics.index(BUDGET_METRIC)]
        excess = Constraint(BUDGET_METRIC, 1, limit.max).excess(capex)
        return np.where(excess > 0, _OVER_BUDGET * (1 + excess), np.log1p(violation))

    def run(
        self,
        starts: np.ndarray,
        report: Callable[[np.ndarray], None],
        generations: int = MOST_GENERATIONS,
    ) -> tuple[Population, list[Milestone], np.ndarray]:
        """Evolve designs until the search stalls.

        Args:
            starts: The designs to start from, the best first.
            report: Called at each milestone, with the best designs so far.
            generations: The most generations to run.

        Returns:
            The best designs, the milestones, and the best design of differential evolution.
        """
        evaluator, goals, lead = self.evaluator, self.goals, self._lead
        if not self.paths:
            only = Population._make((starts, *goals.score(self._simulate(starts))))
            return only, [Milestone.of(only, 1, 0.0)], starts
        space, lattice = space_of_ranges(
            [evaluator.space.ranges[path] for path in self.paths],
            [evaluator.space.allowed[path].whole for path in self.paths],
            evaluator.dtype,
        )
        known = encode(lattice, np.vstack([starts, self.random_designs()])[:_HALF])
        known = known.clip(space.lower, space.upper)
        # Half of them are the best, and the others are spread along the front.
        spread = np.linspace(0, _HALF - 1, _DIFFERENTIAL_STARTS // 2).astype(int)
        lead_starts = known[[*range(1, _DIFFERENTIAL_STARTS // 2 + 1), *spread]]
        detectors = [
            StallDetector(_STALL_GENERATIONS, tolerance)
            for tolerance in (_FRONT_TOLERANCE, _LEAD_TOLERANCE)
        ]
        reserves = _Reserves(goals, lead) if self._check_differs else None
        milestones, started_s, seed = [], time.perf_counter(), self._search.seed
        with evaluator.precision():
            whole = Stepwise(_front_recipe(len(goals.objectives)), space, seed, known)
            single = Stepwise(Recipe("de", _HALF, 1, _DIFFERENTIAL), space, seed, lead_starts)
            for generation in range(1, generations + 1):
                x = np.vstack([whole.ask(), single.ask()])
                metrics = self._simulate(values := decode(lattice, x))
                if reserves:
                    reserves.offer(values, metrics)
                objectives, violation = goals.score(metrics)
                whole.tell(x, objectives, violation)
                ranked = self._budget_first(metrics, violation)
                single.tell(x[_HALF:], objectives[_HALF:, [lead]], ranked[_HALF:])
                if generation % _GENERATIONS_PER_MILESTONE and generation < generations:
                    continue
                seconds, best, leader = time.perf_counter() - started_s, whole.best(), single.best()
                latest = [Milestone.of(each, generation, seconds) for each in (best, leader)]
                milestones.append(latest[0])
                stalled = list(map(StallDetector.has_stalled, detectors, latest))
                if all(stalled) and generation >= _LEAST_GENERATIONS:
                    break
                report(decode(lattice, np.asarray(best.x)))
            best = Population._make((decode(lattice, np.asarray(best.x)), *best[1:]))
            if reserves:
                best = reserves.joined_to(best)
            sizes = Sizes.of(evaluator, self.paths)
            values = zero_useless_sizes(sizes, np.asarray(best.x), goals, self._simulate)
        leader_values = decode(lattice, np.asarray(leader.x))
        return Population._make((values, *best[1:])), milestones, leader_values


def search_from(
    variant: Variant, starts: np.ndarray, report: Callable[[Round, np.ndarray], None]
) -> Settled:
    """Search from these designs, the best first. `report` gets the best designs now and then."""
    evaluator, search = variant.evaluator, variant.search
    ended: Rounds = ()
    while True:
        job = Round(variant, len(ended))
        best, milestones, leader = job.run(starts, partial(report, job))
        raise_if_cancelled()
        front = check_front(job.evaluator, search, job.paths, best)
        another_may_help = job.paths and rounds.another_may_help(
            evaluator.realisations.random,
            bool(evaluator.definition.with_sampled_years),
            search,
            len(ended),
        )
        ended = (*ended, milestones)
        if not (front.rejected and another_may_help):
            break
        starts = np.asarray(best.x)
    notices = rounds.on_further_rounds(evaluator, len(ended) - 1)
    within_budget, limit = None, search.limits.get(BUDGET_METRIC)
    if limit and limit.max is not None and front.table[BUDGET_METRIC][0] > limit.max:
        candidate = job.table(leader).iloc[0]
        within_budget = candidate if candidate[BUDGET_METRIC] <= limit.max else None
    return Settled(SearchOutcome(front, ended, True, notices, {}), best, job.paths, within_budget)
