"""Refinement: gradient descent from each design, of which only confirmed gains are kept.

With f the objectives to minimise, each design follows the gradient of

    merit = max over the objectives of (f - best f so far) / scale + 0.1 log(1 + violation).

The maximum is smoothed. It falls only where all objectives improve. The steps are those of Adam.
A point on the way replaces the best design so far only if its exact metrics dominate that design.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from ..algorithms.interface import Population
from ..algorithms.survival import dominates
from ..cache import cached_jit
from ..engine import batch
from ..engine.evaluator import Evaluator
from ..engine.program import Inputs, Program
from ..errors import InputError
from ..kernels.loop.timeloop import Layout
from ..results.goals import Goals
from .front import design_table
from .not_a_number import refuse_nan_of_user_code
from .settings import with_implied_limits

STEPS = 60
_SHARPNESS = 1e3  # of the smooth maximum


@dataclass(frozen=True)
class _MeritGradient:
    """A task for the batch driver: a program's metrics, and the gradient of the merit.

    The input rows are the variables, the best objectives so far, and the objectives' scales. The
    output rows are the metrics, and then the merit's derivative with respect to each variable.
    """

    program: Program
    goals: Goals

    backward: ClassVar = True

    @property
    def outputs(self) -> int:
        return self.program.outputs + len(self.program.varied)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        variables = len(self.program.varied)
        best_objectives, scales = jnp.split(rows[variables:], 2)

        def total_merit(x: Array) -> tuple[Array, Array]:
            metrics = self.program(shared, x, inputs, layout.for_gradients())
            objectives, violation = self.goals.score(metrics)
            losses = (objectives.T - best_objectives) / scales
            worst_loss = jax.nn.logsumexp(losses * _SHARPNESS, axis=0) / _SHARPNESS
            # The logarithm keeps a limit's steep gradient near the objectives' scale. Otherwise
            # that gradient would stall the descent.
            return (worst_loss + 0.1 * jnp.log1p(violation)).sum(), metrics

        gradient, metrics = jax.grad(total_merit, has_aux=True)(rows[:variables])
        return jnp.concatenate([metrics, gradient])


def refine(
    evaluator: Evaluator,
    goals: Goals,
    starts: np.ndarray,
    steps: int = STEPS,
    interrupted: Callable[[], bool] = lambda: False,
) -> Population:
    """Return a design for each start that either dominates the start or equals it.

    Args:
        evaluator: The study.
        goals: The objectives and limits.
        starts: The designs, as [designs, variables]. Whole numbers and listed values don't move.
        steps: The number of steps of Adam.
        interrupted: A function that tells whether to stop early.
    """
    import optax

    program, shared = evaluator.program(goals.metrics, evaluator.variables, {}, smooth=True)
    task, space = _MeritGradient(program, goals), evaluator.space
    lower, upper = np.array([evaluator.variables[p] for p in program.varied], evaluator.dtype).T
    is_discrete = [space.allowed[path].whole or path in space.listed for path in program.varied]
    widths = np.where(is_discrete, 0, upper - lower)
    # Steps shrink from 2% of each range to almost nothing, so a design can come to rest at a limit.
    adam = optax.adam(optax.exponential_decay(0.02, steps, 0.005), b1=0.6, b2=0.9)

    def metrics_and_gradient(
        x: np.ndarray, best_objectives: np.ndarray, scales: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        scales = np.broadcast_to(scales, best_objectives.shape)
        rows = np.vstack([x.T, best_objectives.T, scales.T], dtype=x.dtype)
        outputs = batch.evaluate(task, shared, rows, evaluator.inputs)
        refuse_nan_of_user_code(evaluator, program, x.T, outputs[: program.outputs])
        return outputs[: program.outputs], outputs[program.outputs :].T

    def adam_step(
        best: Population,
        x: Array,
        metrics: Array,
        gradient: Array,
        adam_state: optax.OptState,
        ranges: tuple[Array, Array, Array],
    ) -> tuple[Population, Array, optax.OptState]:
        lower, upper, widths = ranges
        current = Population.scored(x, *goals.score(metrics))
        rows = jnp.arange(len(x)) + jnp.where(dominates(current, best), len(x), 0)
        unit_gradient = jnp.nan_to_num(gradient * widths, posinf=0, neginf=0)
        unit_step, adam_state = adam.update(unit_gradient, adam_state)
        moved = jnp.clip(x + unit_step * widths, lower, upper)
        return best.join(current).take(rows), moved, adam_state

    def adam_start(x: Array, metrics: Array) -> tuple[Population, optax.OptState]:
        return Population.scored(x, *goals.score(metrics)), adam.init(x)

    step, ranges = cached_jit(adam_step, ("refine", goals, steps)), (lower, upper, widths)
    with evaluator.precision():
        x = np.asarray(starts, evaluator.dtype)
        ones = np.ones((len(x), len(goals.objectives)))
        metrics, _ = metrics_and_gradient(x, ones, ones)
        best, adam_state = cached_jit(adam_start, ("refine's start", goals, steps))(x, metrics)
        # An objective's scale is its span over the designs, but at least 1% of its size.
        objectives = np.asarray(best.objectives)
        span, size = np.ptp(objectives, axis=0), np.abs(objectives).max(axis=0)
        scales = np.where(size == 0, 1, np.maximum(span, 0.01 * size))
        for _ in range(steps):
            if interrupted():
                break
            best_objectives = np.asarray(best.objectives)
            metrics, gradient = metrics_and_gradient(x, best_objectives, scales)
            best, moved, adam_state = step(best, x, metrics, gradient, adam_state, ranges)
            x = np.asarray(moved)
        return jax.tree.map(np.asarray, best)


def refine_table(
    evaluator: Evaluator, starts: Mapping[str, ArrayLike] | pd.DataFrame, steps: int
) -> pd.DataFrame:
    """Refine a user's designs under the scenario's `[search]`, and return them as a table."""
    space, paths = evaluator.space, tuple(evaluator.variables)
    columns = space.checked(space.without_metrics(starts))
    for path, column in columns.items():
        low, high = evaluator.variables.get(path, (np.inf, -np.inf))
        if ((column < low) | (column > high)).any():
            raise InputError(f"{path}: refine takes design variables only, within their ranges")
    values = space.completed(columns)
    x = np.column_stack(np.broadcast_arrays(*(space.nearest(p, values[p]) for p in paths)))
    search = with_implied_limits(evaluator, evaluator.scenario.search)
    best = refine(evaluator, Goals.of(search), x, steps)
    return design_table(evaluator, paths, np.asarray(best.x))
