"""A scenario's objectives and limits, as an optimiser wants them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..scenario.search import Limit, Wishes

# A key of a run's record, and a column of its front, where no design meets the limits.
MISSED_LIMITS = "missed_limits"


class Bound(NamedTuple):
    """One side of a limit: `sign * metric <= sign * value`."""

    metric: str
    sign: int
    value: float

    def excess(self, metric: Any) -> Any:
        """By how much `metric` misses, relative to the bound. Not positive if it is met."""
        return self.sign * (metric - self.value) / (abs(self.value) or 1)

    def __str__(self) -> str:
        return f"at {'most' if self.sign > 0 else 'least'} {self.value:g}"


def bounds_of(limits: Mapping[str, Limit]) -> tuple[Bound, ...]:
    return tuple(
        Bound(name, sign, value)
        for name, limit in limits.items()
        for sign, value in ((1, limit.max), (-1, limit.min))
        if value is not None
    )


def within_bounds(table: pd.DataFrame, bounds: tuple[Bound, ...]) -> np.ndarray:
    met = np.ones(len(table), bool)
    for bound in bounds:
        met &= bound.excess(table[bound.metric].to_numpy()) <= 0
    return met


@dataclass(frozen=True)
class Goals:
    objectives: tuple[str, ...]
    signs: tuple[int, ...]  # -1 for a metric to maximise
    bounds: tuple[Bound, ...]
    margin: float = 0  # the standard errors by which a metric must stay inside its limit

    @staticmethod
    def of(search: Wishes) -> "Goals":
        signs = (1,) * len(search.minimize) + (-1,) * len(search.maximize)
        return Goals((*search.minimize, *search.maximize), signs, bounds_of(search.limits))

    @property
    def metrics(self) -> tuple[str, ...]:
        limited = [bound.metric for bound in self.bounds]
        errors = [f"{name}_se" for name in limited if self._has_margin(name)]
        return tuple(dict.fromkeys((*self.objectives, *limited, *errors)))

    def _has_margin(self, metric: str) -> bool:
        return bool(self.margin) and not metric.endswith("_se")

    def score(self, found: Any) -> tuple[Any, Any]:
        """From `metrics` as [metrics, designs] to objectives to minimise, and violations.

        NumPy's arrays stay on the host, where nothing has to be compiled for them.
        """
        xp: Any = np if isinstance(found, np.ndarray) else jnp
        violation = xp.zeros_like(found[0])
        with np.errstate(all="ignore"):
            for bound in self.bounds:
                value = found[self.metrics.index(bound.metric)]
                if self._has_margin(bound.metric):
                    error = found[self.metrics.index(f"{bound.metric}_se")]
                    value = value + bound.sign * self.margin * error
                violation += xp.maximum(bound.excess(value), 0)
        return found[: len(self.signs)].T * xp.array(self.signs, found.dtype), violation

    def minimised(self, table: pd.DataFrame) -> np.ndarray:
        return table[list(self.objectives)].to_numpy(float) * self.signs
