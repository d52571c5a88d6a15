"""Resuming a search that an earlier version began, whose defaults or model may differ."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..algorithms import scalar
from ..algorithms.interface import Population
from ..engine.draw_sets import DrawSets
from ..engine.evaluator import Evaluator
from ..kernels.loop.types import PyTree
from ..results.record import identity
from ..results.runs import Result
from ..scenario.tables import flattened
from .job import Job

# The oldest runs don't list the keys that were at their defaults. These are the defaults of that
# time which have changed since.
_FIRST_DEFAULTS = {"shiftable.fill_initial": 1.0, "wind.rotor.air_kg_m3": 1.225}
# Limits that a kind of study now adds by itself. In a scenario they look like the user's limits.
_ADDED_LIMITS = {"search.limits.unsettled.max": 0.0}
_ROUNDING = 1e-3  # the relative change of a score that counts as none


def left_to_defaults(
    evaluator: Evaluator, earlier: Mapping[str, Any], **changes: object
) -> set[str]:
    """Return the paths of the keys that neither run set. Their values may differ between versions.

    Args:
        evaluator: The study.
        earlier: The record of the earlier run, or the header of its checkpoint.
        **changes: Tables that replace the scenario's, as in `search=...`.
    """
    stored = dict(flattened(earlier["scenario"], lists=True))
    at_first_default = [path for path, old in _FIRST_DEFAULTS.items() if stored.get(path) == old]
    set_earlier = stored.keys() - set(earlier.get("defaults", at_first_default))

    inputs = identity(evaluator, **changes)
    current = dict(flattened(inputs["scenario"], lists=True))
    added_limits = {path for path, value in _ADDED_LIMITS.items() if current.get(path) == value}
    not_set_now = (stored.keys() - current.keys()) | set(inputs["defaults"]) | added_limits
    return not_set_now - set_earlier


def _differ(stored: ArrayLike, current: ArrayLike, least_scale: float = 0) -> bool:
    """Tell whether values differ by more than rounding, at the scale of each stored column."""
    stored, current = np.asarray(stored), np.asarray(current)
    scale = np.abs(np.nan_to_num(stored, posinf=0, neginf=0)).max(axis=0, initial=least_scale)
    return not np.isclose(current, stored, rtol=0, atol=_ROUNDING * scale).all()


def rescore_state(job: Job, state: PyTree) -> PyTree | None:
    """Score the designs in an algorithm's state again, with the current model.

    Returns:
        The state with the new scores, or None if no score has changed.
    """
    changed = False

    def rescore(old: Population) -> Population:
        nonlocal changed
        metrics = job.simulate(job.decode(old.x))
        objectives, violation = job.goals.score(jnp.asarray(metrics))
        if job.scalariser:
            objectives = job.scalariser(objectives)[:, None]
        new = Population.scored(old.x, objectives, violation)
        occupied = np.isfinite(np.asarray(old.violation))  # the other rows are placeholders
        before, after = jax.tree.map(lambda column: np.asarray(column)[occupied], (old, new))
        changed |= _differ(before.objectives, after.objectives)
        changed |= _differ(before.violation, after.violation, least_scale=1)
        return new._replace(violation=jnp.where(occupied, new.violation, old.violation))

    def is_population(node: object) -> bool:
        return isinstance(node, Population)

    state = jax.tree.map(
        lambda node: rescore(node) if is_population(node) else node, state, is_leaf=is_population
    )
    if isinstance(state, scalar.State):
        # A strategy also has old scores in its inner state, so it restarts from its last designs.
        state = state._replace(generation=jnp.zeros_like(state.generation))
    return state if changed else None


def outdated_metrics(evaluator: Evaluator, result: Result) -> list[str]:
    """Return the metrics of a stored front for which the current model gives other values."""
    front = result.front
    names = [name for name in evaluator.metrics if name in front]
    designs = {
        path: front[path] if path in evaluator.space.words else front[path].clip(*bounds)
        for path, bounds in evaluator.variables.items()
    }
    on_same_draws = evaluator.with_draws(DrawSets(fresh=result._record.get("draw_set", 1)))
    current = on_same_draws.evaluate(designs, fresh=evaluator.realisations.random)
    return [name for name in names if _differ(front[name], current[name], _ROUNDING)]
