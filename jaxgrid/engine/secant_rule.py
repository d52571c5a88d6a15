"""The derivative rule of `Study.function` for a plant that switches.

The derivative by a number that reaches the time loop is a secant, from two more simulations in the
same batch. JAX differentiates everything else: prices, a rule's arrays, and time series. The values
do not change.
"""

import math
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from .arrays import expanded_paths
from .evaluator import Evaluator
from .primitive import NO_SECOND_DERIVATIVES
from .program import Program
from .secants import GRADIENT_SHARE, Stepper, method_for, slope, steppers_of, values_read

Arrays: TypeAlias = dict[str, Array]
Model: TypeAlias = Callable[[Arrays, Arrays], Arrays]  # from a design and series to metrics


class ThroughSteps(Protocol):
    """A `Model` that JAX differentiates through the time steps, except by its `constants`."""

    def __call__(
        self, design: Arrays, given: Arrays, constants: Collection[str] = ()
    ) -> Arrays: ...


def with_secants(
    evaluator: Evaluator,
    through_steps: ThroughSteps,
    program_of: Callable[[Iterable[str]], Program],
    batched: bool,
) -> Model:
    """Return a model with the values of `through_steps`, whose derivatives follow the trend.

    Args:
        evaluator: the study.
        through_steps: the model.
        program_of: returns the model's program for a design with these paths.
        batched: whether the model is batched, and so must refuse a second derivative.
    """

    def values(design: Arrays, series: Arrays) -> Arrays:
        return through_steps(design, series)

    model, neighbour = jax.custom_jvp(values), jax.custom_jvp(values)

    @neighbour.defjvp
    def refuse(*_: object) -> tuple[Arrays, Arrays]:
        raise NotImplementedError(NO_SECOND_DERIVATIVES)

    @partial(model.defjvp, symbolic_zeros=True)
    def rule(
        primals: tuple[Arrays, Arrays], tangents: tuple[Arrays, Arrays]
    ) -> tuple[Arrays, Arrays]:
        design, series = primals
        by_path, by_series = (
            {name: tangent for name, tangent in group.items() if type(tangent) is not SymbolicZero}
            for group in tangents
        )
        by_path = {path: by_path[path] for path in by_path if path not in evaluator.space.words}
        largest = dict.fromkeys(design, math.inf)  # JAX hides the values
        stepped = method_for(evaluator, program_of(design), largest).by_secant if by_path else ()
        by_secant = {path: by_path.pop(path) for path in list(by_path) if path in stepped}
        constants = set(expanded_paths(design.keys() - by_path.keys(), evaluator.space.arrays))

        def by_the_rest(numbers: Arrays, given: Arrays) -> Arrays:
            return through_steps(design | numbers, series | given, constants)

        parts = []
        with evaluator.precision():
            if by_secant:
                simulate = neighbour if batched else model
                parts.append(_by_secants(evaluator, simulate, design, series, by_secant))
            if by_path or by_series or not parts:
                rest = {p: design[p] for p in by_path}, {p: series[p] for p in by_series}
                parts.append(jax.jvp(by_the_rest, rest, (by_path, by_series)))
            metrics, changes = zip(*parts, strict=True)
            return metrics[0], jax.tree.map(lambda first, *more: sum(more, first), *changes)

    return model


def _by_secants(
    evaluator: Evaluator, model: Model, design: Arrays, series: Arrays, tangents: Arrays
) -> tuple[Arrays, Arrays]:
    """Return the metrics, and their change along the `tangents` of some of the design's paths."""
    steppers = tuple(steppers_of(evaluator, tangents).values())
    values = values_read(evaluator, steppers, design)
    points = _points(steppers, values)
    metrics = jax.vmap(lambda moved: model(design | moved, series))(points)
    return _along(tuple(tangents), points, metrics, tangents)


@jax.jit(static_argnums=0)
def _points(steppers: tuple[Stepper, ...], values: Arrays) -> Arrays:
    """Return each stepper's number in the design, and then below and above for each in turn."""
    fixed, points = lax.stop_gradient(values), {}
    for index, stepper in enumerate(steppers):
        value = fixed[stepper.path]
        rows = [value] * (1 + 2 * len(steppers))
        rows[1 + 2 * index : 3 + 2 * index] = stepper.ends(fixed, GRADIENT_SHARE)
        # All points move with the design, so that a second derivative is a second difference.
        points[stepper.path] = jnp.stack(jnp.broadcast_arrays(*rows)) + (
            values[stepper.path] - value
        )
    return points


@jax.jit(static_argnums=0)
def _along(
    paths: tuple[str, ...], points: Arrays, metrics: Arrays, tangents: Arrays
) -> tuple[Arrays, Arrays]:
    """Return the design's metrics, and the sum over the paths of each slope times its tangent."""

    def change(metric: Array) -> Array:
        total = jnp.zeros_like(metric[0])
        for index, path in enumerate(paths):
            x, below, above = lax.stop_gradient(points[path]), 1 + 2 * index, 2 + 2 * index
            ends = (x[below], x[0], x[above]), (metric[below], metric[0], metric[above])
            total += slope(*ends) * tangents[path]
        return total

    return jax.tree.map(lambda metric: metric[0], metrics), jax.tree.map(change, metrics)
