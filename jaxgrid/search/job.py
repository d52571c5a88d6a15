"""One run of an optimiser on a study. pipeline.py makes a whole search of one or more such runs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import jax
import numpy as np
from jax import Array

from .. import devices
from ..algorithms import SINGLE_OBJECTIVE
from ..algorithms.interface import Population
from ..engine import batch, plans
from ..engine.evaluator import Evaluator
from ..errors import within
from ..kernels.loop.types import PyTree
from ..results.goals import Goals
from ..results.picks import MinMax
from ..scenario.search import Search
from . import rounds
from .engine import NO_HOOKS, Evolved, Hooks, Problem, Recipe
from .front import batch_size
from .lattice import decode, encode, search_space
from .not_a_number import refuse_nan_of_user_code
from .settings import settings
from .study_engine import StudyEngine, StudyInputs
from .tidying import Sizes, zero_useless_sizes

_engine = lru_cache(maxsize=32)(StudyEngine)  # so that a second search compiles nothing


class Job:
    """One round of a study's search, checked and ready to run.

    Args:
        evaluator: The study.
        changes: Values that replace keys of the scenario's `[search]`.
        round_number: The round, counted from 0; see rounds.py.
        previous: The last population of the round before, if there was one.

    Attributes:
        evaluator: The study, on this round's random draws.
        paths: The design variables, in the order of a design's columns.
        scalariser: For a single-objective algorithm, the function that combines several objectives.
        fed: Whether the host simulates each generation; see study_engine.py.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        changes: Mapping[str, object],
        round_number: int = 0,
        previous: Population | None = None,
    ) -> None:
        self.search = search = settings(evaluator, changes)
        self.evaluator = evaluator = evaluator.with_draws(rounds.draw_sets_of(round_number))
        self.round_number = round_number
        with within("search"), evaluator.precision():
            is_random = evaluator.realisations.random
            self.goals = replace(Goals.of(search), margin=rounds.margin_of(is_random, round_number))
            metrics = evaluator.with_costs(self.goals.metrics)
            sample_years = rounds.sample_years_of(is_random, search, round_number)
            self._program, self._shared = evaluator.program(
                metrics, evaluator.variables, {}, sample_years=sample_years
            )
            self._goal_rows = [metrics.index(name) for name in self.goals.metrics]
            self.paths = self._program.varied
            space, lattice = search_space(evaluator, self.paths)
            self._lattice = jax.device_get(lattice)

            self.scalariser = _scalariser(search, self.goals)
            objective_count = 1 if self.scalariser else len(self.goals.objectives)
            self.recipe = Recipe.of(search, objective_count, space)
            inputs = StudyInputs(self.scalariser, self._shared, evaluator.inputs, lattice)
            starts = self._starts(previous)
            self._problem = Problem(space, search.generations, jax.device_put(inputs), starts)
            plan, self.host_simulates = self._choose_plan()
        self.engine = _engine(self.recipe, self._program, self.goals, plan)

    def _starts(self, previous: Population | None) -> Array | None:
        """Return the designs that the first generation includes, as the optimiser encodes them."""
        variables = self.evaluator.variables
        rows = [
            [start.get(path, variables[path][0]) for path in self.paths]
            for start in self.evaluator.definition.initial_designs
        ]
        if previous is not None:  # only every second design, so that half stay random
            rows += np.asarray(previous.x)[::2].tolist()
        if not rows:
            return None
        return jax.device_put(encode(self._lattice, np.array(rows, self.evaluator.dtype)))

    def _choose_plan(self) -> tuple[plans.Plan, bool]:
        """Return how the model is compiled, and whether the host simulates each generation."""
        platform = devices.platform()
        if platform == "cpu" or len(devices.local()) > 1 or self.evaluator.hosts is not None:
            return plans.of_platform(platform), True
        shape = len(self.paths), self.search.designs
        data = self._problem.inputs.data
        plan, _, on_cpu = batch.path_for(self._program, self._shared, shape, data, fixed=True)
        return plan, on_cpu

    def decode(self, x: Array | np.ndarray) -> np.ndarray:
        """Convert the optimiser's candidates to the values of the design variables."""
        return decode(self._lattice, np.asarray(x))

    def simulate(self, values: np.ndarray) -> np.ndarray:
        """Compute the goals' metrics, as [metrics, designs], from [designs, variables]."""
        size = batch_size(self.evaluator, self.search)
        metrics = self.evaluator.run(self._program, self._shared, values.T, out_of=size)
        refuse_nan_of_user_code(self.evaluator, self._program, values.T, metrics)
        return metrics[self._goal_rows]

    def compile_optimiser(self) -> None:
        """Compile the optimiser's steps, if they are compiled apart from the model."""
        if self.host_simulates:
            with self.evaluator.precision():
                self.engine.compile_steps(self._problem, len(self._goal_rows))

    def run(
        self,
        report: Callable[[int], None] = lambda done: None,
        hooks: Hooks = NO_HOOKS,
        **changes: int | None,
    ) -> Evolved:
        """Run the optimiser, and return its best designs, decoded.

        `changes` may replace `seed`, `generations` or `stall_generations` for this run.
        """
        advance: Callable[[Problem, PyTree, int], PyTree] | None = None
        if self.host_simulates:
            advance = partial(self.engine.advance_via_host, lambda x: self.simulate(self.decode(x)))
        elif self.evaluator.definition.user_code.functions:
            advance = self._advance_or_refuse_nan
        with self.evaluator.precision():
            search = self.search.model_copy(update=changes)
            evolved = self.engine.search(self._problem, search, report, hooks, advance)
            return evolved._replace(best=_with_designs(evolved.best, self.decode(evolved.best.x)))

    def _advance_or_refuse_nan(self, problem: Problem, state: PyTree, generations: int) -> PyTree:
        state, suspect = self.engine.advance_watching_for_nan(problem, state, generations)
        values, metrics = jax.device_get(suspect)
        refuse_nan_of_user_code(self.evaluator, self._program, values[:, None], metrics[:, None])
        return state

    def tidy(self, best: Population) -> Population:
        """Set the useless sizes of decoded designs to 0. The scores stay those of the search."""
        with self.evaluator.precision():
            values = zero_useless_sizes(
                Sizes.of(self.evaluator, self.paths), np.asarray(best.x), self.goals, self.simulate
            )
        return _with_designs(best, values)


def _with_designs(population: Population, values: np.ndarray) -> Population:
    return Population._make((values, population.objectives, population.violation))


def _scalariser(search: Search, goals: Goals) -> MinMax | None:
    """Return the function that combines the objectives, if the algorithm needs one."""
    make = partial(MinMax.of, goals, search.preferred, search.base, search.weights)
    if search.preferred:
        make()  # the pick "preferred" needs these values, so a mistake is refused before the wait
    if search.algorithm not in SINGLE_OBJECTIVE or len(goals.objectives) == 1:
        return None
    with within(search.algorithm):
        return make()
