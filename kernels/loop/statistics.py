"""Statistics over realisations, which lie along the first axis."""

import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_NAME = re.compile(r"(.+?)(?:_(mean|worst|p(?=\d)|cvar(?=\d))(\d\d?(?:\.\d+)?)?)?(_se)?")
_RESAMPLES = 200


class Statistic(NamedTuple):
    """Named as `lcoe`, `lcoe_p95`, `lcoe_cvar90` or `lcoe_worst`; `_se` adds its standard error."""

    metric: str
    kind: str
    level: float
    error: bool

    @staticmethod
    def named(name: str) -> "Statistic":
        parts = _NAME.fullmatch(name)
        if not parts or (parts[2] in ("mean", "worst") and parts[3]):
            return Statistic(name, "mean", 0, False)
        return Statistic(parts[1], parts[2] or "mean", float(parts[3] or 0) / 100, bool(parts[4]))

    def _weights(self, count: int, high_is_bad: bool) -> np.ndarray:
        """Each statistic is a weighted sum of the sorted values."""
        places = np.arange(count)
        if self.kind == "p":  # linear between neighbours, as NumPy's default
            return np.maximum(1 - np.abs(places - self.level * (count - 1)), 0)
        tail = 1 if self.kind == "worst" else (1 - self.level) * count
        weights = np.clip(tail - places, 0, 1) / tail
        return weights[::-1] if high_is_bad else weights

    def of(self, values: Array, high_is_bad: bool) -> Array:
        count = len(values)
        if self.error and count < 2:
            return jnp.full_like(values[0], jnp.inf)
        if self.kind == "mean" and not self.error:
            return values.mean(axis=0)
        endless = jnp.isinf(values).sum(axis=0)
        values = jnp.where(jnp.isinf(values), jnp.finfo(values.dtype).max, values)
        if self.kind == "mean":
            found = (values - values[0]).std(axis=0, ddof=1) / count**0.5
            return jnp.where(endless > 0, jnp.inf, found)

        ordered, weights = jnp.sort(values, axis=0), self._weights(count, high_is_bad)
        if not self.error:
            found = jnp.tensordot(weights.astype(values.dtype), ordered, 1)
            return jnp.where(endless >= count - int(np.flatnonzero(weights)[-1]), jnp.inf, found)
        # The bootstrap: a resample's sorted values are the sorted values at its sorted places.
        places = np.sort(np.random.default_rng(0).integers(0, count, (_RESAMPLES, count)))
        resampled = np.array([np.bincount(row, weights, count) for row in places], values.dtype)
        found = jnp.tensordot(resampled, ordered - ordered[0], 1).std(axis=0, ddof=1)
        return jnp.where(endless > 0, jnp.inf, found)
