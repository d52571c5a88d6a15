"""An algorithm whose candidates are designs of a study, scored by the study's model.

There are two ways to run a generation. On one GPU, the algorithm and the model are one compiled
loop (`Engine.advance`). Elsewhere the host passes each generation to the batch driver, whose
compiled model serves every population, algorithm and device (`StudyEngine.advance_via_host`).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..cache import cached_jit
from ..engine import plans
from ..engine.program import Inputs, Program
from ..kernels.loop.types import PyTree
from ..results.goals import Goals
from ..results.picks import MinMax
from .engine import Engine, Problem, Recipe
from .lattice import Lattice, decode_traced


class StudyInputs(NamedTuple):
    """The arrays that scoring needs. Where the host simulates, only `scalariser` is passed."""

    scalariser: MinMax | None  # combines several objectives for a single-objective algorithm
    shared: Array | np.ndarray | None = None  # the numbers that all designs share
    data: Inputs | None = None  # the time series and the random draws
    lattice: Lattice | None = None


class Suspect(NamedTuple):
    """The first design for which a metric was NaN, or any design if there was none."""

    values: Array  # of the design variables
    metrics: Array


class StudyEngine(Engine):
    """An algorithm, compiled for one program of a study and for its objectives and limits."""

    def __init__(self, recipe: Recipe, program: Program, goals: Goals, plan: plans.Plan) -> None:
        goal_rows = np.array([program.metrics.index(name) for name in goals.metrics])

        def score_metrics(inputs: StudyInputs, metrics: Array) -> tuple[Array, Array]:
            objectives, violation = goals.score(metrics)
            if inputs.scalariser is None:
                return objectives, violation
            finite = jnp.isfinite(objectives).all(axis=1)
            return inputs.scalariser(objectives)[:, None], jnp.where(finite, violation, jnp.inf)

        def simulate(inputs: StudyInputs, x: Array) -> tuple[Array, Array]:
            """Return the designs as [variables, designs], and their [metrics, designs]."""
            assert inputs.shared is not None and inputs.data is not None
            shared, varied = jnp.asarray(inputs.shared), decode_traced(inputs.lattice, x).T
            return varied, plans.evaluate_traced(program, plan, shared, varied, inputs.data)

        def score(inputs: StudyInputs, x: Array) -> tuple[Array, Array]:
            return score_metrics(inputs, simulate(inputs, x)[1][goal_rows])

        def ask(problem: Problem, state: PyTree) -> tuple[Array, PyTree]:
            return self._algorithm(problem).ask(state)

        def tell(problem: Problem, state: PyTree, x: Array, metrics: Array) -> PyTree:
            return self._algorithm(problem).tell(state, x, *score_metrics(problem.inputs, metrics))

        def watch(problem: Problem, state: PyTree, generations: Array) -> tuple[PyTree, Suspect]:
            def generation(_: Array, carry: tuple[PyTree, Suspect]) -> tuple[PyTree, Suspect]:
                state, suspect = carry
                x, state = ask(problem, state)
                varied, metrics = simulate(problem.inputs, x)
                column = jnp.isnan(metrics).any(axis=0).argmax()
                is_found = jnp.isnan(suspect.metrics).any()
                suspect = Suspect(
                    jnp.where(is_found, suspect.values, varied[:, column]),
                    jnp.where(is_found, suspect.metrics, metrics[:, column]),
                )
                return tell(problem, state, x, metrics[goal_rows]), suspect

            lower = problem.space.lower
            nothing = Suspect(lower, jnp.zeros(program.outputs, lower.dtype))
            return lax.fori_loop(0, generations, generation, (state, nothing))

        super().__init__(recipe, score, dict(plan.options), (program, goals, plan))
        self._ask = cached_jit(ask, ("ask", recipe), self._step_options)
        self._tell = cached_jit(tell, ("tell", recipe, goals), self._step_options)
        self._watch = cached_jit(watch, None, dict(plan.options))

    def advance_watching_for_nan(
        self, problem: Problem, state: PyTree, generations: int
    ) -> tuple[PyTree, Suspect]:
        """Do as `advance`, and also return the first design with a NaN among its metrics."""
        return self._watch(problem, state, generations)

    def advance_via_host(
        self,
        simulate: Callable[[Array], np.ndarray],
        problem: Problem,
        state: PyTree,
        generations: int,
    ) -> PyTree:
        """Do as `advance`, but let `simulate` compute each generation's [metrics, designs]."""
        problem = problem._replace(inputs=StudyInputs(problem.inputs.scalariser))
        for _ in range(generations):
            x, state = self._ask(problem, state)
            state = self._tell(problem, state, x, simulate(x))
        return state

    def compile_steps(self, problem: Problem, metric_count: int) -> None:
        """Compile the steps of `advance_via_host`, by one generation with metrics of zero."""

        def zeros(x: Array) -> np.ndarray:
            return np.zeros((metric_count, len(x)), x.dtype)

        self.advance_via_host(zeros, problem, self._init(problem, 0), 1)
