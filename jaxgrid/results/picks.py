"""Choosing designs from a Pareto front. A design that is chosen and named is a "pick"."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InfeasibleError, InputError, unknown
from ..scenario.search import Objectives
from .goals import Constraint, Goals, HostOrDeviceArray, constraints_of, meets_constraints


def nash_point(objectives: np.ndarray) -> int:
    """Return the row of the Nash bargaining point among [designs, objectives] to minimise.

    That design has the largest product of its gains over each objective's worst value.
    """
    span = np.ptp(objectives, axis=0)
    gains = (objectives.max(axis=0) - objectives) / np.where(span > 0, span, 1)
    # Without the floor, one objective in which nothing is gained would hide all the others.
    return int(np.log(np.maximum(gains, 1e-9)).sum(axis=1).argmax())


class MinMax(NamedTuple):
    """Several objectives as one: the largest weighted miss of the preferred values.

        Z = max over the objectives of weight x (value - preferred) / base

    The sign is turned for an objective that is maximised. With M objectives, the default weight is
    |1 - preferred / base| / M. Without a base, the base is the preferred value and the weight is
    1 / M. Source: Hong et al. 2018, eq. 19-21.
    """

    preferred: np.ndarray  # signed, so that less is better
    factors: np.ndarray  # weight / base

    @staticmethod
    def of(
        goals: Goals,
        preferred: Mapping[str, float],
        base: Mapping[str, float],
        weights: Mapping[str, float],
    ) -> "MinMax":
        """Build Z from the `[search]` keys of the same names, and check those keys."""
        for key, values in (("preferred", preferred), ("base", base), ("weights", weights)):
            for name in values:
                if name not in goals.objectives:
                    raise InputError(f"{key}: {unknown('objective', name, goals.objectives)}")
        if missing := [name for name in goals.objectives if name not in preferred]:
            example = ", ".join(f"{name} = ..." for name in goals.objectives)
            raise InputError(
                f"to weigh several objectives as one, give the value that you would like for "
                f"each: preferred = {{ {example} }} (missing: {', '.join(missing)})"
            )
        factors = []
        for name in goals.objectives:
            scale = abs(base.get(name, preferred[name]))
            if scale == 0:
                raise InputError(f"base: give {name} a value other than 0, to measure misses by")
            improvement = abs(1 - preferred[name] / base[name]) if name in base else 1
            weight = weights.get(name, improvement / len(goals.objectives))
            if weight <= 0:
                raise InputError(
                    f"{name} has no weight; give it one, or a base apart from preferred"
                )
            factors.append(weight / scale)
        targets = np.array([preferred[name] for name in goals.objectives], float)
        return MinMax(targets * goals.signs, np.array(factors))

    def __call__(self, objectives: HostOrDeviceArray) -> HostOrDeviceArray:
        """Return Z for each row of [designs, objectives] to minimise."""
        return ((objectives - self.preferred) * self.factors).max(axis=1)


def _nearest_miss_error(
    front: pd.DataFrame, constraints: tuple[Constraint, ...], variables: list[str]
) -> InfeasibleError:
    violation = sum(limit.excess(front[limit.metric]).clip(0) for limit in constraints)
    nearest = front.iloc[int(np.argmin(violation))]
    values = "; ".join(
        f"{limit.metric} {nearest[limit.metric]:.6g}, to be {limit}" for limit in constraints
    )
    return InfeasibleError(
        f"no design on the front meets the limits. The nearest has {values}.",
        nearest[variables].to_dict(),
        nearest.drop(variables).to_dict(),
    )


def choose_design(
    front: pd.DataFrame, criteria: Objectives, search_goals: Goals, variables: list[str]
) -> pd.Series:
    """Return the row of `front` that is best by `criteria`, as `Result.pick` describes.

    Args:
        front: the designs, with a column for each variable and metric.
        criteria: the limits, objectives and preferred values to choose by.
        search_goals: the search's objectives, which count if `criteria` names none.
        variables: the columns that are design variables.
    """
    for name in (*criteria.minimize, *criteria.maximize, *criteria.limits):
        if name not in front:
            raise InputError(unknown("column", name, front))
    constraints = constraints_of(criteria.limits)
    feasible = front[meets_constraints(front, constraints)]
    if feasible.empty:
        raise _nearest_miss_error(front, constraints, variables)
    goals = Goals.of(criteria) if criteria.minimize or criteria.maximize else search_goals
    objectives = goals.minimised(feasible)
    if criteria.preferred or criteria.base or criteria.weights:
        weighted_miss = MinMax.of(goals, criteria.preferred, criteria.base, criteria.weights)
        return feasible.iloc[int(weighted_miss(objectives).argmin())]
    if objectives.shape[1] > 1:
        return feasible.iloc[nash_point(objectives)]
    return feasible.iloc[int(objectives.argmin())]


def standard_picks(search: Objectives, cost_metric: str | None) -> dict[str, dict[str, Any]]:
    """Return the picks that a search reports, by name, each as the arguments of `Result.pick`."""
    picks: dict[str, dict[str, Any]] = {}
    picks |= {f"lowest {name}": {"minimize": name} for name in search.minimize}
    picks |= {f"highest {name}": {"maximize": name} for name in search.maximize}
    if len(picks) > 1:
        picks["compromise"] = {}
    if cost_metric and cost_metric not in search.maximize:
        picks[f"lowest {cost_metric}"] = {"minimize": cost_metric}
    if search.preferred:
        picks["preferred"] = search.model_dump(include={"preferred", "base", "weights"})
    return picks
