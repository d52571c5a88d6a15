"""Statistics of a metric over random realisations, which lie along an array's first axis."""

import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_NAME = re.compile(
    r"(?P<metric>.+?)"
    r"(?:_(?P<kind>mean|worst|p(?=\d)|cvar(?=\d))(?P<percent>\d\d?(?:\.\d+)?)?)?"
    r"(?P<error>_se)?"
)
_BOOTSTRAP_RESAMPLES = 200


class Statistic(NamedTuple):
    """One statistic of a metric, as the ending of a name asks for it.

    `lcoe` and `lcoe_mean` are the mean, and `lcoe_p95` is the 95th percentile. `lcoe_cvar90` is the
    conditional value at risk: the mean of the worst 10%. `lcoe_worst` is the worst realisation.
    A further `_se` asks for the standard error of any of these.
    """

    metric: str
    kind: str  # "mean", "p", "cvar" or "worst"
    level: float  # the share that "p" or "cvar" names, from 0 to 1
    error: bool  # whether the standard error is wanted, and not the statistic itself

    @staticmethod
    def named(name: str) -> "Statistic":
        """Parse a name. A name without a known ending is the mean of the metric of that name."""
        match = _NAME.fullmatch(name)
        if not match or (match["kind"] in ("mean", "worst") and match["percent"]):
            return Statistic(name, "mean", 0, False)
        level = float(match["percent"] or 0) / 100
        return Statistic(match["metric"], match["kind"] or "mean", level, bool(match["error"]))

    def _weights(self, count: int, high_is_bad: bool) -> np.ndarray:
        """Return the weights that make this statistic a weighted sum of the sorted values."""
        ranks = np.arange(count)
        if self.kind == "p":  # linear between neighbours, as NumPy's default
            return np.maximum(1 - np.abs(ranks - self.level * (count - 1)), 0)
        tail_count = 1 if self.kind == "worst" else (1 - self.level) * count
        weights = np.clip(tail_count - ranks, 0, 1) / tail_count
        return weights[::-1] if high_is_bad else weights

    def of(self, values: Array, high_is_bad: bool) -> Array:
        """Compute the statistic along the first axis. `high_is_bad` says which end is the worst.

        A result that depends on an infinite value is infinite, and never NaN.
        """
        count = len(values)
        if self.error and count < 2:
            return jnp.full_like(values[0], jnp.inf)
        if self.kind == "mean" and not self.error:
            return values.mean(axis=0)
        infinite_count = jnp.isinf(values).sum(axis=0)
        values = jnp.where(jnp.isinf(values), jnp.finfo(values.dtype).max, values)
        if self.kind == "mean":
            error = (values - values[0]).std(axis=0, ddof=1) / count**0.5
            return jnp.where(infinite_count > 0, jnp.inf, error)

        ordered, weights = jnp.sort(values, axis=0), self._weights(count, high_is_bad)
        if self.error:
            error = _bootstrap_error(ordered, weights)
            return jnp.where(infinite_count > 0, jnp.inf, error)
        statistic = jnp.tensordot(weights.astype(values.dtype), ordered, 1)
        highest_rank_used = int(np.flatnonzero(weights)[-1])
        return jnp.where(infinite_count >= count - highest_rank_used, jnp.inf, statistic)


def _bootstrap_error(ordered: Array, weights: np.ndarray) -> Array:
    """Estimate the standard error of a weighted sum of sorted values, by the bootstrap.

    A resample's sorted values are the values at its sorted ranks. So each resample is one more set
    of weights, and nothing is sorted again on the device.
    """
    count = len(ordered)
    ranks = np.sort(np.random.default_rng(0).integers(0, count, (_BOOTSTRAP_RESAMPLES, count)))
    resampled_weights = np.array([np.bincount(row, weights, count) for row in ranks], ordered.dtype)
    return jnp.tensordot(resampled_weights, ordered - ordered[0], 1).std(axis=0, ddof=1)
