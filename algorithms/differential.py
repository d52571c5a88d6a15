"""The mutation and crossover of differential evolution (Storn and Price 1997).

For each member x, a mutant v is made from other members a, b, c, ..., all distinct:

    rand/1             v = a + F (b - c)
    rand/2             v = a + F (b - c) + F (d - e)
    best/1, p-best/1   v = best + F (a - b)
    current-to-best/1  v = x + F (best - x) + F (a - b)

The trial takes one random variable from v, and more with the crossover rate CR. It takes the rest
from x. Binomial crossover decides for each variable. Exponential crossover takes the following
variables for as long as draws stay below CR.

With self-adaptation (Brest et al. 2006), each member has an F and a CR, its "controls". Each is
drawn again with a probability of 0.1, F from [0.1, 1] and CR from [0, 1]. New controls survive with
their trial. This is the default, because no fixed pair suits both a problem with many local fronts
and a problem with linked variables.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .variation import random_index

# The number of other members from which each strategy makes a mutant.
_PARTNERS = {"rand/1": 3, "best/1": 2, "p-best/1": 2, "current-to-best/1": 2, "rand/2": 5}


def _distinct_partners(draws: Array) -> list[Array]:
    """For each member, choose one other member for each column of `draws`, and none twice."""
    size = len(draws)
    excluded = [jnp.arange(size, dtype=jnp.int32)]  # for each member, in rising order
    partners = []
    for draw in draws.T:
        # Draw among the rows that are still free, and then skip over the excluded ones.
        partner = random_index(draw, size - len(excluded))
        for row in excluded:
            partner += partner >= row
        partners.append(partner)
        # Insert the partner, so that `excluded` stays sorted.
        larger = partner
        for position, row in enumerate(excluded):
            excluded[position], larger = jnp.minimum(row, larger), jnp.maximum(row, larger)
        excluded.append(larger)
    return partners


class Differential(NamedTuple):
    """The settings of differential variation, which `mode`, `gde3` and `de` share."""

    strategy: str
    crossover: str  # "binomial" or "exponential"
    differential_weight: float  # F
    crossover_rate: float  # CR
    self_adapt: bool

    @staticmethod
    def with_defaults(
        strategy: str, crossover: str, weight: float | None, rate: float | None, adapt: bool | None
    ) -> "Differential":
        """Fill in the defaults. F and CR adapt, unless one of the two is given."""
        if adapt is None:
            adapt = weight is None and rate is None
        weight = 0.5 if weight is None else weight
        rate = 0.3 if rate is None else rate
        return Differential(strategy, crossover, weight, rate, adapt)

    @property
    def least_population(self) -> int:
        return _PARTNERS[self.strategy] + 1

    def first_controls(self, x: Array) -> Array:
        """Return each member's first F and CR, as [members, 2]."""
        controls = jnp.array([self.differential_weight, self.crossover_rate], x.dtype)
        return jnp.broadcast_to(controls, (len(x), 2))

    def trials(
        self, key: Array, x: Array, controls: Array, leaders: Array, leader_count: Array | int
    ) -> tuple[Array, Array]:
        """Return a trial for each member of `x`, and the controls that made each trial.

        For each trial, "best" is a random one of the first `leader_count` rows of `leaders`.
        A trial may lie outside the bounds.
        """
        size, variables = x.shape
        draws = jax.random.uniform(key, (size, 11 + variables), x.dtype)
        leader_draw, start_draw, renewal_draws, new_controls, partner_draws, crossover_draws = (
            jnp.split(draws, [1, 2, 4, 6, 11], axis=1)
        )
        if self.self_adapt:
            new_controls = new_controls.at[:, 0].set(0.1 + 0.9 * new_controls[:, 0])
            controls = jnp.where(renewal_draws < 0.1, new_controls, controls)
        weight, rate = controls[:, :1], controls[:, 1:]

        partner_rows = _distinct_partners(partner_draws[:, : _PARTNERS[self.strategy]])
        partners = [x[rows] for rows in partner_rows]
        best = leaders[random_index(leader_draw[:, 0], leader_count)]
        if self.strategy in ("best/1", "p-best/1"):
            mutant = best
        elif self.strategy == "current-to-best/1":
            mutant = x + weight * (best - x)
        else:
            mutant = partners.pop()
        for plus, minus in zip(partners[::2], partners[1::2], strict=True):
            mutant += weight * (plus - minus)

        # Each variable's distance after the one that always crosses.
        columns = jnp.arange(variables, dtype=jnp.int32)
        offset = (columns - random_index(start_draw, variables)) % variables
        if self.crossover == "binomial":
            crossed = crossover_draws < rate
        else:  # one draw gives the run its geometric length
            crossed = crossover_draws[:, :1] < rate**offset
        return jnp.where(crossed | (offset == 0), mutant, x), controls
