"""Differential variation (Storn and Price 1997), for one objective or several."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .variation import pick

# For each strategy, the other members that a trial draws on.
STRATEGIES = {"rand/1": 3, "best/1": 2, "p-best/1": 2, "current-to-best/1": 2, "rand/2": 5}


def _distinct_others(draws: Array) -> list[Array]:
    """For each member, one other per column of `draws`, none twice."""
    size = len(draws)
    taken, others = [jnp.arange(size, dtype=jnp.int32)], []
    for draw in draws.T:
        other = pick(draw, size - len(taken))
        for earlier in taken:  # in rising order
            other += other >= earlier
        others.append(other)
        for place, earlier in enumerate(taken):
            taken[place], other = jnp.minimum(earlier, other), jnp.maximum(earlier, other)
        taken.append(other)
    return others


class Differential(NamedTuple):
    strategy: str
    crossover: str
    differential_weight: float
    crossover_rate: float
    self_adapt: bool

    @staticmethod
    def of(
        strategy: str, crossover: str, weight: float | None, rate: float | None, adapt: bool | None
    ) -> "Differential":
        """F and CR adapt by default, unless one of them is given."""
        adapt = weight is None and rate is None if adapt is None else adapt
        weight, rate = 0.5 if weight is None else weight, 0.3 if rate is None else rate
        return Differential(strategy, crossover, weight, rate, adapt)

    @property
    def least_population(self) -> int:
        return STRATEGIES[self.strategy] + 1

    def first_controls(self, x: Array) -> Array:
        """Each member's F and CR."""
        controls = jnp.array([self.differential_weight, self.crossover_rate], x.dtype)
        return jnp.broadcast_to(controls, (len(x), 2))

    def trials(
        self, key: Array, x: Array, controls: Array, leaders: Array, leader_count: Array | int
    ) -> tuple[Array, Array]:
        """A trial for each member, maybe beyond the bounds, and the controls that made it.

        "best" is a random one of the first `leader_count` rows of `leaders`.
        """
        size, variables = x.shape
        draws = jax.random.uniform(key, (size, 11 + variables), x.dtype)
        lead, begin, renew, fresh, mates, genes = jnp.split(draws, [1, 2, 4, 6, 11], axis=1)
        if self.self_adapt:  # Brest et al. 2006
            fresh = fresh.at[:, 0].set(0.1 + 0.9 * fresh[:, 0])
            controls = jnp.where(renew < 0.1, fresh, controls)
        weight, rate = controls[:, :1], controls[:, 1:]

        others = [x[rows] for rows in _distinct_others(mates[:, : STRATEGIES[self.strategy]])]
        best = leaders[pick(lead[:, 0], leader_count)]
        if self.strategy in ("best/1", "p-best/1"):
            mutant = best
        elif self.strategy == "current-to-best/1":
            mutant = x + weight * (best - x)
        else:
            mutant = others.pop()
        for plus, minus in zip(others[::2], others[1::2], strict=True):
            mutant += weight * (plus - minus)

        # One variable always crosses; the exponential kind goes on from it for a geometric run.
        along = (jnp.arange(variables, dtype=jnp.int32) - pick(begin, variables)) % variables
        crossed = genes < rate if self.crossover == "binomial" else genes[:, :1] < rate**along
        return jnp.where(crossed | (along == 0), mutant, x), controls
