"""Genetic variation: tournament, simulated binary crossover and polynomial mutation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Space


def pick(unit: Array, choices: int | Array) -> Array:
    """Whole numbers below `choices`, from uniform draws."""
    return jnp.minimum(unit * choices, choices - 1).astype(jnp.int32)


class Genetic(NamedTuple):
    crossover_rate: float
    crossover_index: float
    mutation_index: float
    mutation_rate: float | None  # the chance for each variable of a child
    contestants: int  # 2 for binary tournaments, 1 for mating at random

    def children(self, key: Array, parents: Array, space: Space) -> Array:
        """As many children as there are parents, which are sorted best first."""
        size, variables = parents.shape
        pairs = -(-size // 2)
        # One draw for everything: each takes long to compile.
        draws = jax.random.uniform(key, (2, pairs, 3 * variables + 3), parents.dtype)
        crossing, steps, chances, extra = jnp.split(draws, [variables * i for i in (1, 2, 3)], 2)
        mothers, fathers = parents[pick(extra[..., : self.contestants].min(axis=2), size)]
        x = self._cross(mothers, fathers, crossing[0], crossing[1], extra[0, :, 2:])
        # A copy of a parent would waste an evaluation, so its likeliest mutation takes place.
        copied = (x == jnp.stack([mothers, fathers])).all(axis=2, keepdims=True)
        chances = jnp.where(copied, chances - chances.min(axis=2, keepdims=True), chances)
        return self._mutate(x, steps, chances, space).reshape(-1, variables)[:size]

    def _cross(
        self, mothers: Array, fathers: Array, spread: Array, choice: Array, pair: Array
    ) -> Array:
        """Two children a pair (Deb and Agrawal 1995). They may lie beyond the bounds.

        Clipping them, where the usual variant squeezes them inside, lets a variable land exactly
        on its bound: a size of zero is often the best one.
        """
        beta = _root(jnp.where(spread < 0.5, 2 * spread, 0.5 / (1 - spread)), self.crossover_index)
        # Half of the variables cross, and half of those change sides.
        crossed = (choice < 0.5) & (pair < self.crossover_rate)
        middle = (mothers + fathers) / 2
        offset = jnp.where(choice < 0.25, -beta, beta) * (mothers - fathers) / 2
        children = jnp.stack([middle + offset, middle - offset])
        return jnp.where(crossed, children, jnp.stack([mothers, fathers]))

    def _mutate(self, x: Array, size: Array, chance: Array, space: Space) -> Array:
        """Deb and Goyal 1996. By default 0.7 variables a child, or up to 2 among hundreds."""
        usual = min(max(0.7, min(0.007 * x.shape[-1], 2)) / x.shape[-1], 0.25)
        rate = usual if self.mutation_rate is None else self.mutation_rate
        step = jnp.abs(polynomial_step(size, self.mutation_index)) * space.width
        # Rounding would undo most steps of a whole number with a narrow range.
        step = jnp.where(space.whole & (chance < rate / 2), jnp.maximum(step, 1), step)
        return space.repair(jnp.where(chance < rate, x + jnp.where(size < 0.5, -step, step), x))


def polynomial_step(unit: Array, index: float) -> Array:
    """Between -1 and 1, from uniform draws (Deb and Goyal 1996)."""
    return jnp.where(unit < 0.5, -1, 1) * (1 - _root(jnp.abs(2 * unit - 1), index))


def _root(value: Array, index: float) -> Array:
    """value ** (1 / (index + 1)), in a form that vectorises."""
    return jnp.exp(jnp.log(value) / (index + 1))
