"""A scenario's objectives and limits, in the form that an optimiser needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Final, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ..scenario.search import Limit, Objectives

# If no design meets the limits, this is a key of the run's record and a column of its front.
MISSED_LIMITS: Final = "missed_limits"

HostOrDeviceArray = TypeVar("HostOrDeviceArray", np.ndarray, Array)
MetricValues = TypeVar("MetricValues", float, np.ndarray, Array, pd.Series)


class Constraint(NamedTuple):
    """One side of a limit: `sign * metric <= sign * value`."""

    metric: str
    sign: int  # 1 for a max, and -1 for a min
    value: float

    def excess(self, metric: MetricValues) -> MetricValues:
        """Return the violation relative to the limit, which is 0 or less where the limit is met."""
        return self.sign * (metric - self.value) / (abs(self.value) or 1)

    def __str__(self) -> str:
        return f"at {'most' if self.sign > 0 else 'least'} {self.value:g}"


def constraints_of(limits: Mapping[str, Limit]) -> tuple[Constraint, ...]:
    return tuple(
        Constraint(name, sign, value)
        for name, limit in limits.items()
        for sign, value in ((1, limit.max), (-1, limit.min))
        if value is not None
    )


def meets_constraints(table: pd.DataFrame, bounds: tuple[Constraint, ...]) -> np.ndarray:
    """Return for each row of `table` whether it meets all the constraints."""
    feasible = np.ones(len(table), bool)
    for constraint in bounds:
        feasible &= constraint.excess(table[constraint.metric].to_numpy()) <= 0
    return feasible


@dataclass(frozen=True)
class Goals:
    """The objectives and constraints of a search."""

    objectives: tuple[str, ...]
    signs: tuple[int, ...]  # 1 for an objective to minimise, and -1 for one to maximise
    constraints: tuple[Constraint, ...]
    margin: float = 0  # the standard errors by which a metric must stay inside its limit

    @staticmethod
    def of(search: Objectives) -> "Goals":
        signs = (1,) * len(search.minimize) + (-1,) * len(search.maximize)
        return Goals((*search.minimize, *search.maximize), signs, constraints_of(search.limits))

    @property
    def metrics(self) -> tuple[str, ...]:
        """The metrics that `score` needs, with the objectives first."""
        limited = [constraint.metric for constraint in self.constraints]
        errors = [f"{name}_se" for name in limited if self._has_margin(name)]
        return tuple(dict.fromkeys((*self.objectives, *limited, *errors)))

    def _has_margin(self, metric: str) -> bool:
        return bool(self.margin) and not metric.endswith("_se")

    def score(self, values: HostOrDeviceArray) -> tuple[HostOrDeviceArray, HostOrDeviceArray]:
        """Turn the values of metrics into objectives to minimise and a constraint violation.

        NumPy's arrays stay on the host, so that nothing has to be compiled for them.

        Args:
            values: the values of `self.metrics`, as [metrics, designs].

        Returns:
            The objectives as [designs, objectives], and each design's sum of relative violations.
        """
        xp: ModuleType = np if isinstance(values, np.ndarray) else jnp
        violation = xp.zeros_like(values[0])
        with np.errstate(all="ignore"):
            for constraint in self.constraints:
                value = values[self.metrics.index(constraint.metric)]
                if self._has_margin(constraint.metric):
                    error = values[self.metrics.index(f"{constraint.metric}_se")]
                    value = value + constraint.sign * self.margin * error
                violation += xp.maximum(constraint.excess(value), 0)
        return values[: len(self.signs)].T * xp.array(self.signs, values.dtype), violation

    def score_table(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Do as `score` for a table. A design without finite objectives is the most infeasible."""
        objectives, violation = self.score(table[list(self.metrics)].to_numpy(float).T)
        return objectives, np.where(np.isfinite(objectives).all(axis=1), violation, np.inf)

    def minimised(self, table: pd.DataFrame) -> np.ndarray:
        """Return a table's objectives as [designs, objectives], signed so that less is better."""
        return table[list(self.objectives)].to_numpy(float) * self.signs
