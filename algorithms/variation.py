"""How children are made from parents."""

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Space


def tournament(key: Array, size: int, winners: int) -> Array:
    """Winners of binary tournaments in a population that is sorted best first."""
    return jax.random.randint(key, (2, winners), 0, size, jnp.int32).min(axis=0)


def simulated_binary_crossover(
    key: Array, mothers: Array, fathers: Array, rate: float, index: float
) -> Array:
    """Two children a pair (Deb and Agrawal 1995). They may lie beyond the bounds.

    Clipping them, where the usual variant squeezes them inside, lets a variable land exactly on
    its bound: a size of zero is often the best one.
    """
    spread, choice, pair = jax.random.uniform(key, (3, *mothers.shape), mothers.dtype)
    beta = jnp.where(spread < 0.5, 2 * spread, 0.5 / (1 - spread)) ** (1 / (index + 1))
    # Half of the variables cross, and half of those change sides.
    crossed = (choice < 0.5) & (pair[:, :1] < rate)
    middle = (mothers + fathers) / 2
    offset = jnp.where(choice < 0.25, -beta, beta) * (mothers - fathers) / 2
    return jnp.concatenate(
        [jnp.where(crossed, middle + offset, mothers), jnp.where(crossed, middle - offset, fathers)]
    )


def polynomial_mutation(key: Array, x: Array, space: Space, rate: float, index: float) -> Array:
    """Mutate each variable with probability `rate` (Deb and Goyal 1996), then repair."""
    size, choice = jax.random.uniform(key, (2, *x.shape), x.dtype)
    step = (1 - jnp.abs(2 * size - 1) ** (1 / (index + 1))) * space.width
    # Rounding would undo most steps of a whole number with a narrow range.
    step = jnp.where(space.whole & (choice < rate / 2), jnp.maximum(step, 1), step)
    return space.repair(jnp.where(choice < rate, x + jnp.where(size < 0.5, -step, step), x))
