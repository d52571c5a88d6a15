"""`jaxgrid.minimize`: the optimisers, for a user's JAX function."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from ..algorithms import Space
from ..errors import InfeasibleError, InputError, InputWarning
from ..kinds.user.tracing import label_of
from ..scenario.loading import validate
from ..scenario.search import Budget
from .engine import Engine, Problem, Recipe
from .history import history_table
from .indicators import non_dominated
from .population import resolve_population
from .progress import progress_bar
from .traced_function import Constants, TracedFunction, VectorFunction


@dataclass(frozen=True, eq=False)
class Minima:
    """The result of `minimize`: the feasible, non-dominated and distinct points.

    Attributes:
        x: The points, as [points, variables], sorted by the first objective. With one objective
            there is one point.
        objectives: The objectives of those points, as [points, objectives].
        history: A DataFrame with a row for each of about fifty generations. Its columns are
            `generation`, `evaluations`, `seconds`, the least `violation`, `front_size`, and either
            `hypervolume` or, with one objective, `best`.
    """

    x: np.ndarray
    objectives: np.ndarray
    history: pd.DataFrame


def _checked_space(lower: ArrayLike, upper: ArrayLike, whole: ArrayLike) -> Space:
    """Check a user's bounds. Those of a whole number are rounded inwards."""
    try:
        low, high, is_whole = np.broadcast_arrays(
            np.atleast_1d(np.asarray(lower, float)), np.asarray(upper, float), np.asarray(whole)
        )
    except (TypeError, ValueError):
        raise InputError(
            "lower, upper and whole must be equally long lists, or one value"
        ) from None
    if low.ndim != 1 or not len(low) or is_whole.dtype != bool:
        raise InputError("lower and upper need a number for each variable, and whole a bool")
    low, high = np.where(is_whole, np.ceil(low), low), np.where(is_whole, np.floor(high), high)
    bad = ~(np.isfinite(low) & np.isfinite(high) & (low <= high))
    if bad.any():
        raise InputError(
            f"variable {bad.argmax()}: bounds must be finite, with a value between them"
        )
    return Space(jnp.asarray(low), jnp.asarray(high), jnp.asarray(is_whole))


@lru_cache(maxsize=16)  # so that a second search of the same function compiles nothing
def _engine(recipe: Recipe, objectives: TracedFunction, constraints: TracedFunction) -> Engine:
    def score(constants: tuple[Constants, Constants], x: Array) -> tuple[Array, Array]:
        violation = jnp.maximum(constraints.for_rows(constants[1], x), 0).sum(axis=1)
        return objectives.for_rows(constants[0], x), violation

    return Engine(recipe, score)


def minimize(
    function: VectorFunction,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    whole: ArrayLike = False,
    constraints: VectorFunction | None = None,
    progress: bool = False,
    **search: object,
) -> Minima:
    """Minimise your own JAX function of one or several objectives, within bounds.

    A point whose objectives or constraints are not finite counts as worse than any other.

    Each call traces the functions, and so sees any change to their code or to what they close over.
    It compiles nothing if only the bounds, the seed, the generations or the values in their arrays
    have changed.

    Args:
        function: A function from one vector of variables to one objective, or to a sequence of
            objectives. It must work under `jax.jit` and `jax.vmap`.
        lower: The least value of each variable. One number stands for all variables.
        upper: The greatest value of each variable. One number stands for all variables.
        whole: For each variable, whether it is a whole number. One bool stands for all variables.
        constraints: A function from the same vector to values that must all be at most 0.
        progress: Whether to show a progress bar, on stderr.
        algorithm: The name of an algorithm, as for `Study.optimize` (default "nsga2"). A
            single-objective algorithm takes only one objective here.
        population: The number of points in a generation, at least 4 (default 256), or "auto".
        generations: The number of generations, with the first, random one (default 100).
        seed: The seed of the algorithm's random numbers (default 0).
        stall_generations: Stop after this many generations without a gain. The default is never.
        stall_tolerance: The relative gain that counts as none, as a fraction (default 1e-4).
        **search: The algorithm's settings, such as `crossover_rate`. `Study.optimize` lists them.

    Returns:
        A `Minima`, with the points `x`, their `objectives`, and the search's `history`.

    Raises:
        InputError: If the bounds or a setting are wrong, the algorithm does not suit the task, or
            a function fails or can't be batched. The message then names the function.
        InfeasibleError: If no point that was tried has finite objectives and meets the constraints.

    Example:
        >>> import jaxgrid as jg
        >>> minima = jg.minimize(
        ...     lambda x: (x[0] ** 2, (x[0] - 2) ** 2 + x[1]),
        ...     lower=[-5, 0],
        ...     upper=[5, 3],
        ...     whole=[False, True],
        ...     constraints=lambda x: 0.5 - x[0],
        ...     population=32,
        ...     generations=20,
        ... )
        >>> float(minima.x[:, 0].min()) >= 0.5
        True
    """
    budget = validate(Budget, search)
    space = _checked_space(lower, upper, whole)
    budget = resolve_population(budget, len(space.lower), realisations=1, hosts=1)

    label = label_of(function, "the function")
    objective, objective_constants = TracedFunction.of(function, space.lower, label)
    if not objective.size:
        raise InputError(f"{label} returns no value, but must return at least one objective")
    constraint, constraint_constants = TracedFunction.of(
        constraints or (lambda x: 0), space.lower, label_of(constraints, "the constraints")
    )
    recipe = Recipe.of(budget, objective.size, space)
    for notice in recipe.on_unused_settings(budget):
        warnings.warn(notice, InputWarning, stacklevel=2)
    engine = _engine(recipe, objective, constraint)
    problem = Problem(space, budget.generations, (objective_constants, constraint_constants))
    with progress_bar("Generations", budget.generations, progress) as report:
        best, milestones, _ = engine.search(problem, budget, report)

    x, objectives, violation = map(np.asarray, best)
    if violation.min() > 0:
        row = violation.argmin()
        fault = f"the nearest, {x[row]}, misses by {violation[row]:g}"
        if np.isinf(violation[row]):
            values = objective.for_rows(objective_constants, jnp.asarray(x[row, None]))
            culprit = constraint if np.isfinite(values).all() else objective
            fault = f"at {x[row]}, a value of {culprit.label} is not finite"
        raise InfeasibleError(
            f"no point that was tried has finite objectives and meets the constraints; {fault}",
            {f"x{i}": float(value) for i, value in enumerate(x[row])},
            {"violation": float(violation[row])},
        )
    rows = np.flatnonzero(violation == 0)
    rows = rows[non_dominated(objectives[rows])]
    return Minima(x[rows], objectives[rows], history_table(milestones, budget.designs))
