"""Improve designs along their gradients, keeping only what the exact model confirms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algorithms.interface import Population
from ..algorithms.survival import dominates
from ..engine import batch
from ..engine.evaluator import Evaluator
from ..engine.program import Inputs, Program
from ..kernels.loop.timeloop import Layout
from ..results.goals import Goals

STEPS = 60


@dataclass(frozen=True)
class _Descent:
    """A program's metrics, then the slope of a merit by each variable.

    Below the variables, a design's rows hold its objectives so far and the unit of each. The merit
    is the least gain over them, softened, so it falls only where all improve.
    """

    program: Program
    goals: Goals

    backward: ClassVar = True

    @property
    def outputs(self) -> int:
        return self.program.outputs + len(self.program.varied)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        count = len(self.program.varied)
        anchors, units = jnp.split(rows[count:], 2)

        def merit(x: Array) -> tuple[Array, Array]:
            found = self.program(shared, x, inputs, layout.for_slopes())
            objectives, violation = self.goals.score(found)
            losses = (objectives.T - anchors) / units
            worst = jax.nn.logsumexp(losses * 1e3, axis=0) / 1e3
            # Kept near the objectives' scale, a limit's steep slope doesn't stall the walk.
            return (worst + 0.1 * jnp.log1p(violation)).sum(), found

        slopes, found = jax.grad(merit, has_aux=True)(rows[:count])
        return jnp.concatenate([found, slopes])


def refine(
    evaluator: Evaluator,
    goals: Goals,
    x: np.ndarray,
    steps: int = STEPS,
    interrupted: Callable[[], bool] = lambda: False,
) -> Population:
    """Designs, a row each of the study's variables, that dominate `x` or else are `x`.

    A walker starts at each and takes Adam steps; whole numbers and listed values stay as they are.
    """
    import optax

    program, shared = evaluator.program(goals.metrics, evaluator.variables, {}, smooth=True)
    space = evaluator.space
    descent = _Descent(program, goals)
    lower, upper = np.array([evaluator.variables[p] for p in program.varied], evaluator.dtype).T
    free = np.array([not (space.allowed[p].whole or p in space.listed) for p in program.varied]) * (
        upper - lower
    )
    # From 2% of each range down to next to nothing, so that walkers settle against their limits.
    adam = optax.adam(optax.exponential_decay(0.02, steps, 0.005), b1=0.6, b2=0.9)

    def scored(x: np.ndarray, anchors: np.ndarray, units: np.ndarray) -> tuple[Array, Array]:
        rows = np.vstack([x.T, anchors.T, np.broadcast_to(units, anchors.shape).T], dtype=x.dtype)
        found = batch.evaluate(descent, shared, rows, evaluator.inputs)
        return jnp.asarray(found[: program.outputs]), jnp.asarray(found[program.outputs :].T)

    @jax.jit
    def step(
        best: Population, x: Array, found: Array, slopes: Array, state: optax.OptState
    ) -> tuple:
        tried = Population.scored(x, *goals.score(found))
        rows = jnp.arange(len(x)) + len(x) * dominates(tried, best)
        moves, state = adam.update(jnp.nan_to_num(slopes * free, posinf=0, neginf=0), state)
        return best.join(tried).take(rows), jnp.clip(x + moves * free, lower, upper), state

    with evaluator.precision():
        x = np.asarray(x, evaluator.dtype)
        ones = np.ones((len(x), len(goals.objectives)))
        best = Population.scored(jnp.asarray(x), *goals.score(scored(x, ones, ones)[0]))
        spread, size = np.ptp(best.objectives, axis=0), np.abs(best.objectives).max(axis=0)
        units, state = np.maximum(spread, 0.01 * size) + (size == 0), adam.init(best.x)
        for _ in range(steps):
            if interrupted():
                break
            best, x, state = step(
                best, x, *scored(np.asarray(x), np.asarray(best.objectives), units), state
            )
        return jax.tree.map(np.asarray, best)
