"""Genetic variation: tournament selection, simulated binary crossover and polynomial mutation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Space


def random_index(draws: Array, count: int | Array) -> Array:
    """Convert uniform draws from [0, 1) to whole numbers from 0 to `count` - 1."""
    return jnp.minimum(draws * count, count - 1).astype(jnp.int32)


class Genetic(NamedTuple):
    """The settings of genetic variation, which NSGA-II, SPEA2 and PICEA share.

    Attributes:
        crossover_rate: The probability that a pair of parents crosses.
        crossover_index: The distribution index of crossover. A higher index keeps the children
            nearer to their parents.
        mutation_index: The distribution index of mutation. A higher index makes shorter steps.
        mutation_rate: The probability that a variable mutates, or None for the default.
        tournament_size: 2 for binary tournaments, or 1 for mating at random.
    """

    crossover_rate: float
    crossover_index: float
    mutation_index: float
    mutation_rate: float | None
    tournament_size: int

    def children(self, key: Array, parents: Array, space: Space) -> Array:
        """Breed as many children as there are parents. The parents must be sorted best first."""
        size, variables = parents.shape
        pairs = (size + 1) // 2
        # All draws come from one call, because each call takes long to compile.
        draws = jax.random.uniform(key, (2, pairs, 3 * variables + 3), parents.dtype)
        crossover_draws, step_draws, mutation_draws, pair_draws = jnp.split(
            draws, [variables, 2 * variables, 3 * variables], axis=2
        )
        # The parents are sorted, so the lowest draw of a tournament picks its winner.
        winners = random_index(pair_draws[..., : self.tournament_size].min(axis=2), size)
        mothers, fathers = parents[winners]
        x = self._cross(
            mothers, fathers, crossover_draws[0], crossover_draws[1], pair_draws[0, :, 2:]
        )
        # A copy of a parent would waste an evaluation, so its variable of the lowest draw mutates.
        is_copy = (x == jnp.stack([mothers, fathers])).all(axis=2, keepdims=True)
        lowest_draw = mutation_draws.min(axis=2, keepdims=True)
        mutation_draws = jnp.where(is_copy, mutation_draws - lowest_draw, mutation_draws)
        return self._mutate(x, step_draws, mutation_draws, space).reshape(-1, variables)[:size]

    def _cross(
        self,
        mothers: Array,
        fathers: Array,
        spread_draws: Array,
        variable_draws: Array,
        pair_draws: Array,
    ) -> Array:
        """Make two children of each pair, by simulated binary crossover (Deb and Agrawal 1995).

            children = (mother + father) / 2 +- beta (mother - father) / 2
            beta = (2 u)^(1 / (index + 1)) for u < 0.5, else (0.5 / (1 - u))^(1 / (index + 1))

        The children may lie outside the bounds, and are clipped later. The common variant squeezes
        them inside, but clipping lets a variable land exactly on its bound. That matters, because a
        size of zero is often the best one.
        """
        base = jnp.where(spread_draws < 0.5, 2 * spread_draws, 0.5 / (1 - spread_draws))
        beta = _root(base, self.crossover_index)
        # Half of the variables cross, and half of those change sides.
        crossed = (variable_draws < 0.5) & (pair_draws < self.crossover_rate)
        middle = (mothers + fathers) / 2
        offset = jnp.where(variable_draws < 0.25, -beta, beta) * (mothers - fathers) / 2
        children = jnp.stack([middle + offset, middle - offset])
        return jnp.where(crossed, children, jnp.stack([mothers, fathers]))

    def _mutate(self, x: Array, step_draws: Array, mutation_draws: Array, space: Space) -> Array:
        """Apply polynomial mutation, and repair the children."""
        rate = self.mutation_rate
        if rate is None:
            rate = _default_mutation_rate(x.shape[-1])
        step = jnp.abs(polynomial_step(step_draws, self.mutation_index)) * space.width
        # Rounding would undo most steps of a whole number with a narrow range.
        step = jnp.where(space.whole & (mutation_draws < rate / 2), jnp.maximum(step, 1), step)
        mutates = mutation_draws < rate
        return space.repair(jnp.where(mutates, x + jnp.where(step_draws < 0.5, -step, step), x))


def _default_mutation_rate(variables: int) -> float:
    """Mutate 0.7 variables of a child, or up to 2 among hundreds. Deb et al. (2002) mutate 1."""
    mutations_per_child = max(0.7, min(0.007 * variables, 2))
    return min(mutations_per_child / variables, 0.25)


def polynomial_step(draws: Array, index: float) -> Array:
    """Convert uniform draws u to steps of polynomial mutation (Deb and Goyal 1996).

    A step is a fraction of the range: sign(u - 0.5) (1 - |2 u - 1|^(1 / (index + 1))).
    """
    return jnp.where(draws < 0.5, -1, 1) * (1 - _root(jnp.abs(2 * draws - 1), index))


def _root(value: Array, index: float) -> Array:
    """Compute value ** (1 / (index + 1)), in a form that XLA vectorises."""
    return jnp.exp(jnp.log(value) / (index + 1))
