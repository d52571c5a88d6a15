"""A search that an earlier version began: its defaults and its model may not be today's."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..algorithms import scalar
from ..algorithms.interface import Population
from ..engine.draw_sets import DrawSets
from ..engine.evaluator import Evaluator
from ..results.record import identity
from ..results.runs import Result
from ..scenario.tables import flattened
from .optimize import Job

# Records from before `defaults` was stored: those of their defaults that have changed since.
_FIRST_DEFAULTS = {"shiftable.fill_initial": 1.0, "wind.rotor.air_kg_m3": 1.225}
# Limits that a kind of study has since come to set by itself. They look like the user's own.
_ADDED_LIMITS = {"search.limits.unsettled.max": 0.0}
_ROUNDING = 1e-3


def left_to_defaults(evaluator: Evaluator, earlier: Mapping[str, Any], **changes: Any) -> set[str]:
    """The keys that neither run chose. They may differ, as a version may add or change one."""
    ours = identity(evaluator, **changes)
    stored = dict(flattened(earlier["scenario"], lists=True))
    first = [path for path, value in _FIRST_DEFAULTS.items() if stored.get(path) == value]
    chosen = stored.keys() - set(earlier.get("defaults", first))
    own = dict(flattened(ours["scenario"], lists=True))
    added = [path for path, value in _ADDED_LIMITS.items() if own.get(path) == value]
    return (stored.keys() - own.keys() | {*ours["defaults"], *added}) - chosen


def _differ(stored: Any, today: Any, least_scale: float = 0) -> bool:
    scale = np.abs(np.nan_to_num(stored, posinf=0, neginf=0)).max(axis=0, initial=least_scale)
    return not np.isclose(today, stored, rtol=0, atol=_ROUNDING * scale).all()


def rescored(job: Job, state: Any) -> Any | None:
    """`state` with its designs scored by today's model, or None if that changes nothing."""
    changed = False

    def anew(old: Any) -> Any:
        nonlocal changed
        if not isinstance(old, Population):
            return old
        found = job.simulated(job.values(old.x))
        objectives, violation = job.goals.score(jnp.asarray(found))
        objectives = job.as_one(objectives)[:, None] if job.as_one else objectives
        new = Population.scored(old.x, objectives, violation)
        held = np.isfinite(np.asarray(old.violation))  # other places are empty
        was, now = (jax.tree.map(lambda own: np.asarray(own)[held], one) for one in (old, new))
        changed |= _differ(was.objectives, now.objectives) or _differ(
            was.violation, now.violation, 1
        )
        return new._replace(violation=jnp.where(held, new.violation, old.violation))

    state = jax.tree.map(anew, state, is_leaf=lambda node: isinstance(node, Population))
    if isinstance(state, scalar.State):
        # A strategy hides old scores in its own state, so it starts again from its last designs.
        state = state._replace(generation=jnp.zeros_like(state.generation))
    return state if changed else None


def outdated_metrics(evaluator: Evaluator, result: Result) -> list[str]:
    """Those of a stored front that today's model doesn't give again."""
    front = result.front
    names = [name for name in evaluator.metrics if name in front]
    designs = {
        path: front[path] if path in evaluator.space.words else front[path].clip(*ends)
        for path, ends in evaluator.variables.items()
    }
    judge = evaluator.with_draws(DrawSets(fresh=result._record.get("draw_set", 1)))
    today = judge.evaluate(designs, fresh=evaluator.realisations.random)
    return [name for name in names if _differ(front[name], today[name], _ROUNDING)]
