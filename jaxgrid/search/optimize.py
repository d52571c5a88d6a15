"""Run an optimiser on a study, and reduce what it finds to a front."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from .. import batch
from ..algorithms import SINGLE_OBJECTIVE, Space
from ..algorithms.interface import Population
from ..errors import InfeasibleError, InputError, InputWarning, within
from ..program import Program
from ..results import Result, provenance
from ..scenario.loading import validate
from ..scenario.search import Search
from .engine import Engine, Problem, Recipe, progress_bar
from .goals import Goals, within_bounds
from .history import Checkpoint, history_table
from .indicators import non_dominated
from .picks import MinMax

if TYPE_CHECKING:
    from ..study import Study


class _Inputs(NamedTuple):
    shared: Any
    data: Any
    as_one: MinMax | None


class _StudyEngine(Engine):
    def __init__(self, recipe: Recipe, program: Program, goals: Goals) -> None:
        def scores(inputs: _Inputs, found: Array) -> tuple[Array, Array]:
            objectives, violation = goals.score(found)
            if inputs.as_one is None:
                return objectives, violation
            sound = jnp.isfinite(objectives).all(axis=1)
            return inputs.as_one(objectives)[:, None], jnp.where(sound, violation, jnp.inf)

        def score(inputs: _Inputs, x: Array) -> tuple[Array, Array]:
            return scores(inputs, batch.evaluate_traced(program, inputs.shared, x.T, inputs.data))

        def tell(problem: Problem, state: Any, x: Array, found: Array) -> Any:
            return self._algorithm(problem).tell(state, x, *scores(problem.inputs, found))

        plan = batch.plan_for(recipe.population)
        super().__init__(recipe, score, dict(plan.options))
        # One compiled loop runs on one core, so on several the generations are fed from here.
        self.in_one_loop = batch.workers() == 1 or recipe.population <= plan.tile
        self._program = program
        self._ask = jax.jit(lambda problem, state: self._algorithm(problem).ask(state))
        self._tell = jax.jit(tell)

    def advance(self, problem: Problem, state: Any, generations: int) -> Any:
        if self.in_one_loop:
            return super().advance(problem, state, generations)
        shared, data, _ = problem.inputs
        for _ in range(generations):
            x, state = self._ask(problem, state)
            found = batch.evaluate(self._program, shared, np.asarray(x).T, data)
            state = self._tell(problem, state, x, found)
        return state


_engine = lru_cache(maxsize=32)(_StudyEngine)


class Job:
    """A study's search, checked and ready to run. `changes` replace keys of `[search]`."""

    def __init__(self, study: "Study", changes: Mapping[str, Any]) -> None:
        if not study.variables:
            raise InputError(
                "nothing to optimize: no number is a range; "
                "write one as { min = 0, max = 100 }, or use simulate"
            )
        self.study = study
        given = {key: value for key, value in changes.items() if value is not None}
        with within("search"), study._precision():
            own = study._scenario.search.resolved()
            if given.keys() & {"minimize", "maximize"}:  # new objectives replace all the old
                own |= {"minimize": [], "maximize": [], "preferred": {}, "base": {}, "weights": {}}
            self.search = search = validate(Search, own | given)
            if not search.minimize and not search.maximize:
                raise InputError("name at least one metric to minimize or maximize")
            self.goals = Goals.of(search)
            program, shared = study._program(self.goals.metrics, study.variables, {})
            self.paths = program.varied
            bounds = np.array([study.variables[path] for path in self.paths], study._dtype)
            whole = np.array([study._allowed[path].whole for path in self.paths])
            space = Space(*jax.device_put((*bounds.T, whole)))

            self.as_one, objectives = None, len(self.goals.objectives)
            if search.preferred:
                MinMax.of(self.goals, search.preferred, search.base, search.weights)
            if search.algorithm in SINGLE_OBJECTIVE and objectives > 1:
                with within(search.algorithm):
                    self.as_one = MinMax.of(
                        self.goals, search.preferred, search.base, search.weights
                    )
                objectives = 1
            self.recipe = Recipe.of(search, objectives, space)
            inputs = jax.device_put(_Inputs(shared, study._data, self.as_one))
        self.engine = _engine(self.recipe, program, self.goals)
        self._problem = Problem(space, search.generations, inputs)

    def run(
        self, report: Callable[[int], None] = lambda done: None, **changes: Any
    ) -> tuple[Population, list[Checkpoint]]:
        with self.study._precision():
            return self.engine.search(self._problem, self.search.model_copy(update=changes), report)


def optimize(study: "Study", changes: Mapping[str, Any], progress: bool) -> Result:
    job = Job(study, changes)
    search, goals = job.search, job.goals
    ignored = job.recipe.ignored(search)
    for warning in ignored:
        warnings.warn(warning, InputWarning, stacklevel=3)
    with (
        ThreadPoolExecutor(1) as aside,
        progress_bar("Generations", search.generations, progress) as report,
    ):
        # Most of a short search is compilation, so the simulations compile beside the optimiser.
        corner = {path: [low] for path, (low, _) in study.variables.items()}
        if not job.engine.in_one_loop:
            aside.submit(study.evaluate, corner, goals.metrics)
        aside.submit(study.evaluate, corner)
        last, checkpoints = job.run(report)

    front = front_of(study, goals, job.paths, last)
    history = history_table(checkpoints, search.population, 1 if job.as_one else goals.signs[0])
    record = provenance(study._scenario.model_copy(update={"search": search}), study._hashes)
    record |= {
        "seed": search.seed,
        "evaluations": search.population * checkpoints[-1].generation,
        "seconds": round(checkpoints[-1].seconds, 3),
        "variables": list(job.paths),
        "warnings": [*study._warnings, *ignored],
    }
    return Result(front, history, record)


def _as_written(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The shortest decimals that stand for `values`, so that a front equals its CSV file."""
    return values.astype(dtype).astype(str).astype(float)


def front_of(
    study: "Study", goals: Goals, paths: tuple[str, ...], last: Population
) -> pd.DataFrame:
    """The feasible, non-dominated, distinct members of `last`, with every metric."""
    nearest = last.violation == last.violation.min()
    designs = pd.DataFrame(_as_written(np.asarray(last.x)[nearest], study._dtype), columns=paths)
    for path in paths:
        column = designs[path].clip(*study.variables[path])
        designs[path] = column.astype(int) if study._allowed[path].whole else column
    metrics = study.evaluate(designs)
    metrics[:] = _as_written(metrics.to_numpy(), study._dtype)
    if last.violation.min() > 0:
        raise _nearest_miss(goals, designs.to_dict("records")[0], metrics.iloc[0].to_dict())

    table = designs.join(metrics)
    # This evaluation is other compiled code than the search's, and may round across a limit.
    if (met := within_bounds(table, goals.bounds)).any():
        table = table[met]
    return table.iloc[non_dominated(goals.minimised(table))].reset_index(drop=True)


def _nearest_miss(
    goals: Goals, design: dict[str, float], metrics: dict[str, float]
) -> InfeasibleError:
    misses = [
        f"{bound.metric} is {metrics[bound.metric]:.6g}, but must be {bound}"
        for bound in goals.bounds
        if not bound.excess(metrics[bound.metric]) <= 0
    ] + [f"{name} is {metrics[name]}" for name in goals.metrics if not np.isfinite(metrics[name])]
    values = ", ".join(f"{path} = {value:g}" for path, value in list(design.items())[:20])
    return InfeasibleError(
        f"no design meets the limits. The nearest miss is {values}: {'; '.join(misses)}. "
        "Widen the ranges, relax the limits, or search longer.",
        design,
        metrics,
    )
