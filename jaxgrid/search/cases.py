"""`[cases]`: the best design for every combination, by small searches that run side by side."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ..engine.cache import kept
from ..engine.evaluator import Evaluator
from ..errors import InputError, within
from ..results.goals import Goals
from ..scenario.search import Search
from ..scenario.several import reached
from .decimals import as_written
from .engine import Recipe
from .front import designs_of
from .lattice import search_space, values_of
from .tidying import tidied

MOST_CASES = 1000
_GENERATIONS = 50  # in each of two rounds
_SETTINGS = (("strategy", "rand/1"), ("differential_weight", 0.6), ("crossover_rate", 0.9))
_ROUNDING = 1e-4
Score = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Cases(NamedTuple):
    table: pd.DataFrame
    about: dict[str, Any]
    notes: list[str]


def combinations(evaluator: Evaluator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each case: by the paths as they are written, and by all that those stand for."""
    scenario, space = evaluator.scenario, evaluator.space
    assert scenario.cases is not None
    with within("cases"):
        if (count := math.prod(map(len, scenario.cases.values()))) > MOST_CASES:
            raise InputError(f"these make {count:,} cases; the limit is {MOST_CASES:,}")
        grid = pd.MultiIndex.from_product(scenario.cases.values(), names=list(scenario.cases))
        written = grid.to_frame(index=False)
        # What names a component goes before what stands for all of its kind.
        ordered = sorted(written, key=lambda path: path in space.allowed)
        each = {own: written[path] for path in ordered for own in reached(path, scenario.members())}
        for path in each.keys() & evaluator.variables.keys():
            raise InputError(f"{path} is a design variable; fix it, or take it out of the cases")
        columns = space.columns(each)
        scenario.check_order(space.numbers | columns)
    return written, pd.DataFrame(columns)


@lru_cache(maxsize=8)
def _side_by_side(recipe: Recipe) -> tuple[Any, ...]:
    def init(space: Any, seeds: Any, starts: Any) -> Any:
        return jax.vmap(lambda n, own: recipe.make(space, 1, own).init(jax.random.key(n)))(
            seeds, starts
        )

    def ask(space: Any, state: Any) -> Any:
        return jax.vmap(recipe.make(space, 1).ask)(state)

    def tell(space: Any, *given: Any) -> Any:
        return jax.vmap(recipe.make(space, 1).tell)(*given)

    return tuple(kept(own, ("cases", own.__name__, recipe)) for own in (init, ask, tell))


def _ranked(objective: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Along the last axis, the best first."""
    sound = np.isfinite(objective) & np.isfinite(violation)
    return np.lexsort((np.where(sound, objective, np.inf), np.where(sound, violation, np.inf)))


class _Searches:
    """Designs are rows in the optimiser's terms, and cases are known by their number."""

    def __init__(self, evaluator: Evaluator, search: Search, facts: pd.DataFrame) -> None:
        whole = Goals.of(search)
        self.goals = Goals(whole.objectives[:1], whole.signs[:1], whole.bounds)
        self._evaluator, self._seed, self.paths = evaluator, search.seed, tuple(evaluator.variables)
        self._program, self._shared = evaluator.program(
            self.goals.metrics, [*self.paths, *facts], {}, sample_years=search.sample_years
        )
        self._order = [[*self.paths, *facts].index(path) for path in self._program.varied]
        self._facts, self.cases = facts.to_numpy(evaluator.dtype), np.arange(len(facts))
        self._space, self.lattice = search_space(evaluator, self.paths)
        self._recipe = Recipe("de", min(max(10 * len(self.paths), 48), 256), 1, _SETTINGS)
        self._generations = max(_GENERATIONS, min(10 * len(self.paths), search.generations))

    def measured(self, values: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """The goals' metrics, as [metrics, designs]."""
        rows = np.hstack([values, self._facts[cases]], dtype=self._evaluator.dtype).T[self._order]
        return self._evaluator.run(self._program, self._shared, rows)

    def scores(self, values: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        objectives, violation = self.goals.score(self.measured(values, cases))
        return objectives[:, 0], violation

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(values_of(self.lattice, x))

    def each_its_own(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of [cases, designs, variables]."""
        found = self.scores(self.values(np.vstack(list(x))), np.repeat(self.cases, x.shape[1]))
        return found[0].reshape(x.shape[:2]), found[1].reshape(x.shape[:2])

    def in_every_case(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.each_its_own(np.broadcast_to(x, (len(self.cases), *x.shape)))

    def best_for_each(self, x: np.ndarray, count: int) -> np.ndarray:
        return x[_ranked(*self.in_every_case(x))[:, np.arange(count) % len(x)]]

    def evolved(self, starts: np.ndarray, score: Score, generations: int = 0) -> np.ndarray:
        """The best design of a search from each row of `starts`."""
        init, ask, tell = _side_by_side(self._recipe)
        self._seed += len(starts)
        state = init(
            self._space, np.arange(len(starts), dtype="u4") + np.uint32(self._seed), starts
        )
        for _ in range(generations or self._generations):
            x, state = ask(self._space, state)
            objective, violation = score(np.asarray(x))
            state = tell(self._space, state, x, objective[..., None], violation)
        return np.asarray(state.best.x[:, 0])


def search_cases(
    evaluator: Evaluator,
    search: Search,
    front: pd.DataFrame,
    lead: pd.Series,
    report: Callable[[int], None],
) -> Cases:
    """After a first round, each case starts again from its best of all that was found."""
    written, facts = combinations(evaluator)
    with evaluator.precision():
        own = _Searches(evaluator, search, facts)
        known = front.iloc[np.linspace(0, len(front) - 1, min(len(front), 32)).astype(int)]
        columns = evaluator.space.columns(known[list(own.paths)])
        x = np.column_stack(list(columns.values())).astype(evaluator.dtype)
        x = own.lattice.places(x) if own.lattice else x
        for done, count in enumerate((2, 12), 1):
            x = np.unique(
                np.vstack([x, own.evolved(own.best_for_each(x, count), own.each_its_own)]), axis=0
            )
            report(done)
        least, missing = (found[:, 0] for found in own.each_its_own(own.best_for_each(x, 1)))
        counted = (missing == 0 if (missing == 0).any() else missing == missing)[:, None]

        def worst_regret(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            objective, violation = own.in_every_case(rows[0])
            worst = np.where(counted, [objective - least[:, None], violation], -np.inf).max(axis=1)
            return worst[:1], worst[1:]

        starts = x[_ranked(*worst_regret(x[None]))[:, np.arange(12) % len(x)]]
        robust = own.evolved(starts, worst_regret, _GENERATIONS)
        best = own.values(own.best_for_each(np.vstack([x, robust]), 1)[:, 0])
        best = tidied(evaluator, own.paths, best, own.goals, lambda x: own.measured(x, own.cases))
        report(3)
    designs = designs_of(evaluator, own.paths, np.vstack([best, own.values(robust)]))
    return _told(evaluator, own.goals, written, facts, designs, lead)


def _told(
    evaluator: Evaluator,
    goals: Goals,
    written: pd.DataFrame,
    facts: pd.DataFrame,
    designs: pd.DataFrame,
    lead: pd.Series,
) -> Cases:
    """`designs` has the cases' own, and then the one of least regret."""

    def measured(rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        names = [*evaluator.metrics, *goals.metrics]
        found = evaluator.evaluate(rows.reset_index(drop=True).join(facts), names)
        found[:] = as_written(found.to_numpy(), evaluator.dtype)
        excess = [bound.excess(found[bound.metric]) for bound in goals.bounds]
        return found, np.max([np.zeros(len(found)), *excess], axis=0) <= _ROUNDING

    metrics, met = measured(designs[:-1])
    robust, robust_met = measured(designs.iloc[[-1] * len(facts)])
    regret = goals.minimised(robust)[:, 0] - goals.minimised(metrics)[:, 0]
    table = written.join(designs[:-1]).assign(within_limits=met * 1)
    if equipment := evaluator.case.equipment:
        rows = designs[:-1].join(facts).to_dict("records")
        kinds = (equipment(evaluator.space.completed(own)) for own in rows)
        table["system"] = [" + ".join(own) or "nothing" for own in kinds]
    table = table.join(metrics).assign(regret=regret.clip(0))
    about = {
        "paths": list(written),
        "objective": goals.objectives[0],
        "least_regret": designs.to_dict("records")[-1],
        "always_within_limits": bool(robust_met[met].all()),
    }
    if "saving" in metrics:
        same = pd.DataFrame([lead[list(designs)].to_dict()] * len(facts))
        about["saving_of_the_lead"] = measured(same)[0]["saving"].tolist()
    notes = [
        f"in {np.sum(~met):,} of {len(met):,} cases no design was found within the limits, and "
        "cases.csv has the nearest miss; widen the ranges"
    ] * (not met.all())
    for path, (low, high) in evaluator.variables.items():
        if count := int(
            (table[path] == high).sum() * evaluator.space.can_widen(path, high) * (low < high)
        ):
            notes.append(
                f"{path} is at its max in {count:,} of the cases, so a better design may lie "
                "beyond; "
                f"raise {path}.max, unless that is a real limit"
            )
    return Cases(table, about, notes)
