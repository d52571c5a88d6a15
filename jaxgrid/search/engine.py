"""An algorithm, compiled, and the loop that runs it between checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..algorithms import ALGORITHMS, Algorithm, Space, Task, evolve, settings_of
from ..algorithms.interface import Population, UnsuitableError
from ..errors import InputError, unknown
from ..scenario.search import Budget, Tuning
from .history import Checkpoint, Stall


class Recipe(NamedTuple):
    """What an algorithm's compiled code depends on."""

    name: str
    population: int
    objectives: int
    settings: tuple[tuple[str, Any], ...]

    @staticmethod
    def of(search: Budget, objectives: int, space: Space) -> "Recipe":
        """Refuses at once what the algorithm can't do."""
        name = search.algorithm
        if name not in ALGORITHMS:
            raise InputError(
                unknown("algorithm", name, ALGORITHMS)
                + " (exact is for optimize alone)" * (name == "exact")
            )
        given = search.resolved()
        settings = tuple((key, given[key]) for key in settings_of(name) if key in given)
        recipe = Recipe(name, search.population, objectives, settings)
        try:
            recipe.make(space, search.generations)
        except UnsuitableError as error:
            raise InputError(f"{name}: {error}") from None
        return recipe

    def ignored(self, search: Budget) -> list[str]:
        """A warning for each setting that the algorithm doesn't take."""
        given = search.resolved().keys() & Tuning.model_fields.keys()
        strangers = sorted(given - dict(self.settings).keys())
        return [f"search.{key} has no effect on {self.name}" for key in strangers]

    def make(
        self, space: Space, generations: int | Array, starts: Array | None = None
    ) -> Algorithm:
        task = Task(space, self.population, self.objectives, generations, starts)
        return ALGORITHMS[self.name](task, **dict(self.settings))


class Problem(NamedTuple):
    """The values of a search. They are arguments of compiled code, so new ones compile nothing."""

    space: Space
    generations: int
    inputs: Any = ()
    starts: Array | None = None


class Engine:
    """`score(inputs, x)` gives the objectives and violations of candidates, a row each."""

    def __init__(
        self,
        recipe: Recipe,
        score: Callable[[Any, Array], tuple[Array, Array]],
        options: dict[str, Any] | None = None,
    ) -> None:
        def algorithm(problem: Problem) -> Algorithm:
            return recipe.make(problem.space, problem.generations, problem.starts)

        def run(problem: Problem, state: Any, generations: Array) -> Any:
            return evolve(
                algorithm(problem), lambda x: score(problem.inputs, x), state, generations
            )

        self._algorithm = algorithm
        self._init = jax.jit(lambda problem, seed: algorithm(problem).init(jax.random.key(seed)))
        self._best = jax.jit(lambda problem, state: algorithm(problem).best(state))
        self._run = jax.jit(run, compiler_options=options)

    def advance(self, problem: Problem, state: Any, generations: int) -> Any:
        return self._run(problem, state, generations)

    def search(
        self, problem: Problem, search: Budget, report: Callable[[int], None] = lambda done: None
    ) -> tuple[Population, list[Checkpoint]]:
        """The best that is found, and how the search went."""
        started = time.perf_counter()
        # About fifty checkpoints. Between them the progress bar moves every 65,536 designs or less.
        interval = max(search.generations // 50, 1)
        if search.stall_generations:
            interval = min(interval, max(search.stall_generations // 2, 1))
        stride = max(2**16 // search.population, 1)
        stall = Stall(search.stall_generations, search.stall_tolerance)
        state, done, checkpoints = self._init(problem, search.seed), 0, []
        while True:
            goal = min(done + interval, search.generations)
            while done < goal:
                generations = min(stride, goal - done)
                state = jax.block_until_ready(self.advance(problem, state, generations))
                done += generations
                report(done)
            best = jax.tree.map(np.asarray, self._best(problem, state))
            checkpoints.append(Checkpoint.of(best, done, time.perf_counter() - started))
            if done == search.generations or stall.reached(checkpoints[-1]):
                return best, checkpoints


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)
