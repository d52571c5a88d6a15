"""An algorithm, compiled, and the loop that runs it."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..algorithms import ALGORITHMS, Algorithm, Space, Task, evolve, settings_of
from ..algorithms.interface import Population, UnsuitableError
from ..engine import devices
from ..engine.cache import kept
from ..engine.plans import QUICK_COMPILER
from ..errors import InputError, unknown
from ..scenario.search import Budget, Tuning
from .history import Milestone, Rounds, Stall
from .population import MOST_VALUES

_LARGE_POPULATION = 8192  # from which an optimiser's steps repay XLA's full effort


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
        if (values := search.designs * len(space.lower)) > MOST_VALUES:
            raise InputError(
                f"population x variables is {values:,}; the limit is {MOST_VALUES:,}. "
                "Lower the population"
            )
        given = search.resolved()
        settings = tuple((key, given[key]) for key in settings_of(name) if key in given)
        recipe = Recipe(name, search.designs, objectives, settings)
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


class Progress(NamedTuple):
    """All that a search needs to go on."""

    state: Any
    generation: int
    seconds: float
    milestones: list[Milestone]
    earlier_rounds: Rounds = ()


class Watch(NamedTuple):
    """How a search is resumed, kept (if due, or at once) and stopped."""

    restore: Callable[[Progress], Progress] | None = None
    keep: Callable[[Progress, bool], None] = lambda now, at_once: None
    interrupted: Callable[[], bool] = lambda: False
    earlier_rounds: Rounds = ()  # those that had ended before the round that `restore` resumes


UNWATCHED = Watch()


class Outcome(NamedTuple):
    best: Population
    milestones: list[Milestone]
    finished: bool = True


class Engine:
    """`score(inputs, x)` gives the objectives and violations of candidates, a row each.

    `identity` is all that `score` depends on, if that is known.
    """

    def __init__(
        self,
        recipe: Recipe,
        score: Callable[[Any, Array], tuple[Array, Array]],
        options: dict[str, Any] | None = None,
        identity: Hashable = None,
    ) -> None:
        def algorithm(problem: Problem) -> Algorithm:
            return recipe.make(problem.space, problem.generations, problem.starts)

        def run(problem: Problem, state: Any, generations: Array) -> Any:
            return evolve(
                algorithm(problem), lambda x: score(problem.inputs, x), state, generations
            )

        def init(problem: Problem, seed: Array) -> Any:
            return algorithm(problem).init(jax.random.key(seed))

        self._algorithm = algorithm
        small = devices.platform() == "cpu" and recipe.population < _LARGE_POPULATION
        self._quickly = QUICK_COMPILER if small else {}
        self._init = kept(init, ("init", recipe), self._quickly)
        self._best = kept(
            lambda problem, state: algorithm(problem).best(state), ("best", recipe), self._quickly
        )
        self._run = kept(run, identity and ("run", recipe, identity), options)

    def advance(self, problem: Problem, state: Any, generations: int) -> Any:
        return self._run(problem, state, generations)

    def search(
        self,
        problem: Problem,
        search: Budget,
        report: Callable[[int], None] = lambda done: None,
        watch: Watch = UNWATCHED,
        advance: Callable[[Problem, Any, int], Any] | None = None,
    ) -> Outcome:
        """The result doesn't depend on how the generations are cut into calls of `advance`."""
        now = Progress(self._init(problem, search.seed), 0, 0.0, [])
        now = watch.restore(now) if watch.restore else now
        started, stride = time.perf_counter() - now.seconds, 1
        interval = max(search.generations // 50, 1)  # for about fifty milestones
        if search.stall_generations:
            interval = min(interval, max(search.stall_generations // 2, 1))
        stall = Stall(search.stall_generations, search.stall_tolerance)
        stalled = any([stall.reached(milestone) for milestone in now.milestones])

        def best() -> Population:
            return jax.tree.map(np.asarray, self._best(problem, now.state))

        def milestone() -> Milestone:
            return Milestone.of(best(), now.generation, now.seconds)

        def finished() -> bool:
            return stalled or now.generation == search.generations

        try:
            while not finished() and not (now.generation and watch.interrupted()):
                goal = min((now.generation // interval + 1) * interval, search.generations)
                count = min(stride, goal - now.generation)
                state = jax.block_until_ready((advance or self.advance)(problem, now.state, count))
                seconds = time.perf_counter() - started
                # Calls take about half a second, so that Ctrl-C and the progress bar needn't wait.
                stride = max(
                    min(int(count * 0.5 / (seconds - now.seconds + 1e-9)), 8 * stride, interval), 1
                )
                now = Progress(state, now.generation + count, seconds, now.milestones)
                if now.generation == goal:
                    now = now._replace(milestones=[*now.milestones, milestone()])
                    stalled = stall.reached(now.milestones[-1])
                report(now.generation)
                watch.keep(now, False)
        finally:
            if now.generation:
                watch.keep(now, True)
        reached = now.milestones and now.milestones[-1].generation == now.generation
        return Outcome(best(), now.milestones + ([] if reached else [milestone()]), finished())


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn
    from rich.progress import Progress as Bar

    columns = (*Bar.get_default_columns(), MofNCompleteColumn())
    with Bar(*columns, console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)
