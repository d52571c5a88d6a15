"""Choosing one point of a front."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown
from .goals import Goals


def nash(points: np.ndarray) -> int:
    """The row with the largest product of gains over the worst values of `points`, minimised."""
    span = np.ptp(points, axis=0)
    gains = (points.max(axis=0) - points) / np.where(span > 0, span, 1)
    # The floor keeps an objective in which nothing is gained from hiding the others.
    return int(np.log(np.maximum(gains, 1e-9)).sum(axis=1).argmax())


class MinMax(NamedTuple):
    """The largest weighted, normalised miss of preferred values: Hong et al. 2018, eq. 19-21."""

    preferred: Any  # signed, so that less is better
    slopes: Any  # weight / base

    @staticmethod
    def of(
        goals: Goals,
        preferred: Mapping[str, float],
        base: Mapping[str, float],
        weights: Mapping[str, float],
    ) -> "MinMax":
        for key, given in (("preferred", preferred), ("base", base), ("weights", weights)):
            for name in given:
                if name not in goals.objectives:
                    raise InputError(f"{key}: {unknown('objective', name, goals.objectives)}")
        if missing := [name for name in goals.objectives if name not in preferred]:
            example = ", ".join(f"{name} = ..." for name in goals.objectives)
            raise InputError(
                f"to weigh several objectives as one, give the value that you would like for "
                f"each: preferred = {{ {example} }} (missing: {', '.join(missing)})"
            )
        slopes = []
        for name in goals.objectives:
            unit = abs(base.get(name, preferred[name]))
            if unit == 0:
                raise InputError(f"base: give {name} a value other than 0, to measure misses by")
            room = abs(1 - preferred[name] / base[name]) if name in base else 1
            weight = weights.get(name, room / len(goals.objectives))
            if weight <= 0:
                raise InputError(
                    f"{name} has no weight; give it one, or a base apart from preferred"
                )
            slopes.append(weight / unit)
        values = np.array([preferred[name] for name in goals.objectives], float)
        return MinMax(values * goals.signs, np.array(slopes))

    def __call__(self, points: Any) -> Any:
        """Z for each row of objectives to minimise, in NumPy or JAX."""
        return ((points - self.preferred) * self.slopes).max(axis=1)
