"""Run an optimiser on a study, and reduce what it finds to a front."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from . import batch
from .algorithms import ALGORITHMS
from .algorithms.interface import Algorithm, Population, Space
from .algorithms.loop import evolve
from .errors import InfeasibleError, InputError, unknown, within
from .goals import Goals, within_bounds
from .program import Program
from .results import Result, provenance
from .scenario.loading import validate
from .scenario.tables import Search

if TYPE_CHECKING:
    from .study import Study


class _Engine:
    """The compiled parts of a search. Bounds, seed, prices and series are their arguments."""

    def __init__(self, program: Program, goals: Goals, name: str, population: int) -> None:
        self.program = program
        # One compiled loop runs on one core, so on several the generations are fed from here.
        plan = batch.plan_for(population)
        self.in_one_loop = batch.workers() == 1 or population <= plan.tile

        def algorithm(space: Space) -> Algorithm:
            return ALGORITHMS[name](space, population, len(goals.objectives))

        def run(space: Space, state: Any, generations: Array, shared: Array, data: Any) -> Any:
            def score(x: Array) -> tuple[Array, Array]:
                return goals.score(batch.evaluate_traced(program, shared, x.T, data))

            return evolve(algorithm(space), score, state, generations)

        def tell(space: Space, state: Any, x: Array, found: Array) -> Any:
            return algorithm(space).tell(state, x, *goals.score(found))

        self.init = jax.jit(lambda space, seed: algorithm(space).init(jax.random.key(seed)))
        self.best = jax.jit(lambda space, state: algorithm(space).best(state))
        self._ask = jax.jit(lambda space, state: algorithm(space).ask(state))
        self._tell = jax.jit(tell)
        self._run = jax.jit(run, compiler_options=dict(plan.options))

    def advance(
        self, space: Space, state: Any, generations: int, shared: np.ndarray, data: Any
    ) -> Any:
        if self.in_one_loop:
            return jax.block_until_ready(self._run(space, state, generations, shared, data))
        for _ in range(generations):
            x, state = self._ask(space, state)
            found = batch.evaluate(self.program, shared, np.asarray(x).T, data)
            state = self._tell(space, state, x, found)
        return state


_engine = lru_cache(maxsize=32)(_Engine)


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task("Generations", total=total)
        yield lambda done: bar.update(task, completed=done)


def settings_for(study: "Study", changes: Mapping[str, Any]) -> Search:
    with within("search"):
        search = validate(Search, study._scenario.search.resolved() | dict(changes))
        if search.algorithm not in ALGORITHMS:
            raise InputError(unknown("algorithm", search.algorithm, ALGORITHMS))
    return search


def optimize(study: "Study", changes: Mapping[str, Any], progress: bool) -> Result:
    search = settings_for(study, changes)
    if not study.variables:
        raise InputError(
            "nothing to optimize: no number is a range; "
            "write one as { min = 0, max = 100 }, or use simulate"
        )
    started = time.perf_counter()
    goals = Goals.of(search)
    program, shared = study._program(goals.metrics, study.variables, {})
    engine = _engine(program, goals, search.algorithm, search.population)
    lower, upper = np.array([study.variables[path] for path in program.varied], study._dtype).T
    whole = np.array([study._allowed[path].whole for path in program.varied])

    with (
        ThreadPoolExecutor(1) as aside,
        study._precision(),
        _progress_bar(search.generations, progress) as report,
    ):
        # Most of a short search is compilation, so the simulations compile beside the optimiser.
        corner = {path: [low] for path, (low, _) in study.variables.items()}
        if not engine.in_one_loop:
            aside.submit(study.evaluate, corner, goals.metrics)
        aside.submit(study.evaluate, corner)
        space = Space(*map(jnp.asarray, (lower, upper, whole)))
        state = engine.init(space, search.seed)
        stride = max(1, min(search.generations // 50, 2**16 // search.population))
        for done in range(0, search.generations, stride):
            generations = min(stride, search.generations - done)
            state = engine.advance(space, state, generations, shared, study._data)
            report(done + generations)
        last = jax.device_get(engine.best(space, state))

    front = _front(study, goals, program.varied, last)
    record = provenance(study._scenario.model_copy(update={"search": search}), study._hashes)
    record |= {
        "seed": search.seed,
        "evaluations": search.population * search.generations,
        "seconds": round(time.perf_counter() - started, 3),
        "variables": list(program.varied),
        "warnings": list(study._warnings),
    }
    return Result(front, record)


def _as_written(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The shortest decimals that stand for `values`, so that a front equals its CSV file."""
    return values.astype(dtype).astype(str).astype(float)


def _front(study: "Study", goals: Goals, paths: tuple[str, ...], last: Population) -> pd.DataFrame:
    """The feasible, non-dominated, distinct members of `last`, with every metric."""
    import moocore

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
    minimised = goals.minimised(table)
    if minimised.shape[1] == 1:
        return table.iloc[[minimised.argmin()]].reset_index(drop=True)
    order = np.lexsort(minimised.T[::-1])
    return table.iloc[order[moocore.is_nondominated(minimised[order])]].reset_index(drop=True)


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
