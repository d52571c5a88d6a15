"""The optimisers on a user's own JAX function."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from ..algorithms import Space
from ..errors import InfeasibleError, InputError, InputWarning
from ..scenario.loading import validate
from ..scenario.search import Budget
from .engine import Engine, Problem, Recipe, progress_bar
from .history import history_table
from .indicators import non_dominated
from .population import with_population


@dataclass(frozen=True, eq=False)
class Minima:
    """Feasible, non-dominated, distinct points, a row each, sorted by the first objective."""

    x: np.ndarray
    objectives: np.ndarray
    history: pd.DataFrame


def _space(lower: ArrayLike, upper: ArrayLike, whole: ArrayLike) -> Space:
    try:
        low, high, flags = np.broadcast_arrays(
            np.atleast_1d(np.asarray(lower, float)), np.asarray(upper, float), np.asarray(whole)
        )
    except (TypeError, ValueError):
        raise InputError(
            "lower, upper and whole must be equally long lists, or one value"
        ) from None
    if low.ndim != 1 or not len(low) or flags.dtype != bool:
        raise InputError("lower and upper need a number for each variable, and whole a bool")
    low, high = np.where(flags, np.ceil(low), low), np.where(flags, np.floor(high), high)
    bad = ~(np.isfinite(low) & np.isfinite(high) & (low <= high))
    if bad.any():
        raise InputError(
            f"variable {bad.argmax()}: bounds must be finite, with a value between them"
        )
    return Space(jnp.asarray(low), jnp.asarray(high), jnp.asarray(flags))


def minimize(
    function: Callable[[Array], Any],
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    whole: ArrayLike = False,
    constraints: Callable[[Array], Any] | None = None,
    progress: bool = False,
    **search: Any,
) -> Minima:
    """Minimise `function`, which takes one vector to one or several objectives, within bounds.

    `whole` marks whole-number variables. `constraints(x)` gives values that must be at most 0.
    Other arguments are keys of a scenario's `[search]`: `algorithm`, `population`, `generations`,
    `seed`, `stall_generations`, and the algorithm's settings.
    """
    budget = validate(Budget, search)
    space = _space(lower, upper, whole)
    budget = with_population(budget, len(space.lower), realisations=1, hosts=1)

    def score_one(x: Array) -> tuple[Array, Array]:
        misses = jnp.asarray(constraints(x) if constraints else 0, x.dtype)
        return jnp.asarray(function(x), x.dtype).ravel(), jnp.maximum(misses, 0).sum()

    recipe = Recipe.of(budget, jax.eval_shape(score_one, space.lower)[0].size, space)
    for warning in recipe.ignored(budget):
        warnings.warn(warning, InputWarning, stacklevel=2)
    engine = Engine(recipe, lambda inputs, x: jax.vmap(score_one)(x))
    with progress_bar("Generations", budget.generations, progress) as report:
        last, milestones, _ = engine.search(Problem(space, budget.generations), budget, report)

    x, objectives, violation = map(np.asarray, last)
    if violation.min() > 0:
        row = violation.argmin()
        raise InfeasibleError(
            "no point that was tried has finite objectives and meets the constraints; "
            f"the nearest, {x[row]}, misses by {violation[row]:g}",
            {f"x{i}": float(value) for i, value in enumerate(x[row])},
            {"violation": float(violation[row])},
        )
    rows = np.flatnonzero(violation == 0)
    rows = rows[non_dominated(objectives[rows])]
    return Minima(x[rows], objectives[rows], history_table(milestones, budget.designs))
