"""An algorithm compiled together with its score function, and the loop that runs the two."""

import time
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .. import devices
from ..algorithms import ALGORITHMS, Algorithm, Space, Task, evolve, settings_of
from ..algorithms.interface import Population, UnsuitableError
from ..cache import cached_jit
from ..engine.plans import OPTIMISATION_LEVEL, QUICK_COMPILER
from ..errors import InputError, Notice, unknown
from ..kernels.loop.types import PyTree
from ..scenario.search import Budget, Tuning
from .history import Milestone, Rounds, StallDetector
from .population import MOST_VALUES

_LARGE_POPULATION = 8192  # from this size on, an optimiser's steps repay XLA's full optimisation
_MILESTONES = 50  # about this many are recorded in a search
_CALL_S = 0.5  # the time of one compiled call, for which Ctrl-C and the progress bar must wait


class Recipe(NamedTuple):
    """All that an algorithm's compiled code depends on. Equal recipes share that code."""

    name: str
    population: int
    objectives: int
    settings: tuple[tuple[str, float | str], ...]

    @staticmethod
    def of(search: Budget, objectives: int, space: Space) -> "Recipe":
        """Make the recipe of a search. Raise `InputError` if the algorithm can't do the task."""
        name = search.algorithm
        if name not in ALGORITHMS:
            hint = " (exact is for optimize alone)" if name == "exact" else ""
            raise InputError(unknown("algorithm", name, ALGORITHMS) + hint)
        if (values := search.designs * len(space.lower)) > MOST_VALUES:
            raise InputError(
                f"population x variables is {values:,}; the limit is {MOST_VALUES:,}. "
                "Lower the population"
            )
        keys = search.to_dict()
        settings = tuple((key, keys[key]) for key in settings_of(name) if key in keys)
        recipe = Recipe(name, search.designs, objectives, settings)
        try:
            recipe.make(space, search.generations)
        except UnsuitableError as error:
            raise InputError(f"{name}: {error}") from None
        return recipe

    def on_unused_settings(self, search: Budget) -> list[Notice]:
        """Warn of each setting of the search that this algorithm doesn't take."""
        tuning_keys = search.to_dict().keys() & Tuning.model_fields.keys()
        unused = sorted(tuning_keys - dict(self.settings).keys())
        return [Notice(f"search.{key} has no effect on {self.name}") for key in unused]

    def make(
        self, space: Space, generations: int | Array, starts: Array | None = None
    ) -> Algorithm:
        """Make the algorithm. The arguments are those of `Task`, and may be traced."""
        task = Task(space, self.population, self.objectives, generations, starts)
        return ALGORITHMS[self.name](task, **dict(self.settings))


class Problem(NamedTuple):
    """The values of a search. They are arguments of compiled code, so new ones compile nothing."""

    space: Space
    generations: int
    inputs: PyTree = ()  # the first argument of the score function
    starts: Array | None = None


class Snapshot(NamedTuple):
    """All that a search needs in order to go on."""

    state: PyTree  # the algorithm's
    generation: int  # the generations that are done
    seconds: float
    milestones: list[Milestone]
    earlier_rounds: Rounds = ()


class Hooks(NamedTuple):
    """The callbacks by which a search is resumed, saved and stopped.

    Attributes:
        restore: A function from the state of a new search to the snapshot to go on from.
        save: `save(snapshot, at_once)` may store the snapshot, and must if `at_once` is true.
        interrupted: A function that tells whether the search should stop early.
        earlier_rounds: The rounds that had ended before the one that `restore` resumes.
    """

    restore: Callable[[PyTree], Snapshot] | None = None
    save: Callable[[Snapshot, bool], None] = lambda snapshot, at_once: None
    interrupted: Callable[[], bool] = lambda: False
    earlier_rounds: Rounds = ()


NO_HOOKS = Hooks()


class Evolved(NamedTuple):
    """The outcome of one run of an algorithm."""

    best: Population  # in NumPy arrays
    milestones: list[Milestone]
    finished: bool = True  # False if the run was interrupted


class Engine:
    """An algorithm, compiled together with the function that scores its candidates.

    Args:
        recipe: The algorithm and its settings.
        score: `score(inputs, x)` returns the objectives and violations of the candidates `x`.
        options: XLA's options for the loop over generations.
        identity: All that `score` depends on, so that its compiled code can be kept on disk.
            None if that is unknown, as for a user's function.
    """

    def __init__(
        self,
        recipe: Recipe,
        score: Callable[[PyTree, Array], tuple[Array, Array]],
        options: Mapping[str, object] | None = None,
        identity: Hashable = None,
    ) -> None:
        def algorithm(problem: Problem) -> Algorithm:
            return recipe.make(problem.space, problem.generations, problem.starts)

        def init(problem: Problem, seed: Array) -> PyTree:
            return algorithm(problem).init(jax.random.key(seed))

        def run(problem: Problem, state: PyTree, generations: Array) -> PyTree:
            return evolve(
                algorithm(problem), lambda x: score(problem.inputs, x), state, generations
            )

        def best(problem: Problem, state: PyTree) -> Population:
            return algorithm(problem).best(state)

        self._algorithm = algorithm
        is_small = devices.platform() == "cpu" and recipe.population < _LARGE_POPULATION
        # Code without the model is optimised no more than the model is.
        is_unoptimised = (options or {}).get(OPTIMISATION_LEVEL) == 0
        level = {OPTIMISATION_LEVEL: 0} if is_unoptimised else {}
        self._step_options = QUICK_COMPILER | level if is_small else {}
        self._init = cached_jit(init, ("init", recipe), self._step_options)
        self._best = cached_jit(best, ("best", recipe), self._step_options)
        self._run = cached_jit(run, ("run", recipe, identity) if identity else None, options)

    def advance(self, problem: Problem, state: PyTree, generations: int) -> PyTree:
        """Run generations in one compiled loop on the device, and return the new state."""
        return self._run(problem, state, generations)

    def search(
        self,
        problem: Problem,
        search: Budget,
        report: Callable[[int], None] = lambda done: None,
        hooks: Hooks = NO_HOOKS,
        advance: Callable[[Problem, PyTree, int], PyTree] | None = None,
    ) -> Evolved:
        """Run a search until its last generation, or until it stalls or is interrupted.

        The generations are cut into calls of `advance` by the clock, which changes no result.

        Args:
            problem: The bounds, and the inputs of the score function.
            search: The seed, the number of generations, and the rule for stalling.
            report: Called with the number of generations that are done.
            hooks: The callbacks for checkpoints and Ctrl-C.
            advance: A replacement for the method `advance`.
        """
        advance = advance or self.advance
        state = self._init(problem, search.seed)
        now = hooks.restore(state) if hooks.restore else Snapshot(state, 0, 0.0, [])
        started_s = time.perf_counter() - now.seconds
        interval, per_call = _milestone_interval(search), 1
        detector = StallDetector(search.stall_generations, search.stall_tolerance)
        stalled = False
        for milestone in now.milestones:
            stalled |= detector.has_stalled(milestone)

        def best() -> Population:
            return jax.tree.map(np.asarray, self._best(problem, now.state))

        def with_new_milestone() -> list[Milestone]:
            return [*now.milestones, Milestone.of(best(), now.generation, now.seconds)]

        def finished() -> bool:
            return stalled or now.generation == search.generations

        try:
            # The first generation always runs, so that there is a result to show.
            while not finished() and not (now.generation and hooks.interrupted()):
                next_milestone = (now.generation // interval + 1) * interval
                next_milestone = min(next_milestone, search.generations)
                count = min(per_call, next_milestone - now.generation)
                state = jax.block_until_ready(advance(problem, now.state, count))
                seconds = time.perf_counter() - started_s
                that_fit = int(count * _CALL_S / (seconds - now.seconds + 1e-9))
                per_call = max(min(that_fit, 8 * per_call, interval), 1)
                now = Snapshot(state, now.generation + count, seconds, now.milestones)
                if now.generation == next_milestone:
                    now = now._replace(milestones=with_new_milestone())
                    stalled = detector.has_stalled(now.milestones[-1])
                report(now.generation)
                hooks.save(now, False)
        finally:
            if now.generation:
                hooks.save(now, True)
        at_milestone = now.milestones and now.milestones[-1].generation == now.generation
        return Evolved(best(), now.milestones if at_milestone else with_new_milestone(), finished())


def _milestone_interval(search: Budget) -> int:
    """Return the generations between two milestones. A stall is noticed only at a milestone."""
    interval = max(search.generations // _MILESTONES, 1)
    if search.stall_generations:
        interval = min(interval, max(search.stall_generations // 2, 1))
    return interval
