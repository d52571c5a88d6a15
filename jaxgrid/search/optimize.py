"""Run an optimiser on a study, and reduce what it finds to a front."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import batch
from ..algorithms import SINGLE_OBJECTIVE, Space
from ..algorithms.interface import Population
from ..errors import InputError, InputWarning, within
from ..folder import Sheets
from ..program import Program
from ..results import Result
from ..scenario.loading import validate
from ..scenario.search import Search
from . import exact
from .engine import Engine, Problem, Recipe, progress_bar
from .front import front_of
from .goals import Goals
from .history import Checkpoint, history_table
from .picks import MinMax
from .refine import refine

if TYPE_CHECKING:
    from ..study import Study


class _Inputs(NamedTuple):
    shared: Any
    data: Any
    as_one: MinMax | None


class _StudyEngine(Engine):
    def __init__(self, recipe: Recipe, program: Program, goals: Goals, plan: batch.Plan) -> None:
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


def _settings(study: "Study", changes: Mapping[str, Any]) -> Search:
    if not study.variables:
        raise InputError(
            "nothing to optimize: no number is a range; "
            "write one as { min = 0, max = 100 }, or use simulate"
        )
    own = study._scenario.search.resolved()
    given = {key: value for key, value in changes.items() if value is not None}
    if given.keys() & {"minimize", "maximize"}:  # new objectives replace all the old
        own |= {"minimize": [], "maximize": [], "preferred": {}, "base": {}, "weights": {}}
    if isinstance(given.get("limits"), Mapping):  # a kind's own limits must not get lost
        given["limits"] = own["limits"] | dict(given["limits"])
    with within("search"):
        search = validate(Search, own | given)
        if not search.minimize and not search.maximize:
            raise InputError("name at least one metric to minimize or maximize")
        study._check_metrics(Goals.of(search).metrics)
    return search


class Job:
    """A study's search, checked and ready to run. `changes` replace keys of `[search]`."""

    def __init__(self, study: "Study", changes: Mapping[str, Any]) -> None:
        self.study, self.search = study, (search := _settings(study, changes))
        with within("search"), study._precision():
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
            rows = [
                [start.get(p, study.variables[p][0]) for p in self.paths]
                for start in study._case.starts
            ]
            starts = jax.device_put(np.array(rows, study._dtype)) if rows else None
            inputs = jax.device_put(_Inputs(shared, study._inputs, self.as_one))
        self.engine = _engine(
            self.recipe, program, self.goals, batch.plan_for(search.population, study._inputs)
        )
        self._problem = Problem(space, search.generations, inputs, starts)

    def run(
        self, report: Callable[[int], None] = lambda done: None, **changes: Any
    ) -> tuple[Population, list[Checkpoint]]:
        with self.study._precision():
            return self.engine.search(self._problem, self.search.model_copy(update=changes), report)


def _evolve(job: Job, progress: bool) -> tuple[Population, list[Checkpoint]]:
    study = job.study
    with (
        ThreadPoolExecutor(1) as aside,
        progress_bar("Generations", job.search.generations, progress) as report,
    ):
        # Most of a short search is compilation, so the simulations compile beside the optimiser.
        corner = {path: [low] for path, (low, _) in study.variables.items()}
        if not job.engine.in_one_loop:
            aside.submit(study.evaluate, corner, job.goals.metrics)
        if not study._realisations.random:
            aside.submit(study.evaluate, corner)
        return job.run(report)


def optimize(study: "Study", changes: Mapping[str, Any], progress: bool) -> Result:
    search = _settings(study, changes)
    goals, paths, bounds = Goals.of(search), tuple(study.variables), {}
    sign = goals.signs[0]
    if search.algorithm == "exact":
        last, checkpoints, found = exact.solve(study, search)
        bounds = found.bounds
        notes = [] if found.proven else ["HiGHS ran out of time; the bound shows what may be left"]
    else:
        job = Job(study, changes)
        last, checkpoints = _evolve(job, progress)
        notes, sign = job.recipe.ignored(search), 1 if job.as_one else sign
    if search.refine:
        last = refine(study, goals, np.asarray(last.x))

    front = front_of(study, goals, paths, last, notes)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=3)
    tables = {}
    if metric := study._case.schedule_by:
        tables = dict(study.simulate(front.loc[front[metric].idxmin()]).tables)
        tables["schedule"] = tables.pop("series")
    record = study._record("optimize", search=search)
    record |= {
        "seed": search.seed,
        "evaluations": search.population * checkpoints[-1].generation,
        "seconds": round(checkpoints[-1].seconds, 3),
        "variables": list(paths),
        "schedule_by": study._case.schedule_by,
        "bounds": bounds,
        "warnings": [*study._warnings, *notes],
    }
    history = history_table(checkpoints, search.population, sign)
    return Result(front, history, record, tables, partial(_sheets, study))


def _sheets(study: "Study", result: Result) -> Sheets:
    designs = result.picks[list(study.variables)].to_dict("index")
    return {name: study._sheet(study._view(design)) for name, design in designs.items()}
