"""The chaos clonal evolutionary algorithm."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .interface import Algorithm, Task
from .scalar import Strategy, fittest, scalar

# The constants of eq. 25, which aren't printed.
_C2, _C3, _C4 = 1.0, 0.002, 2.0


def _logistic_sequence(key: Array, shape: tuple[int, int], dtype: Any) -> Array:
    """Eq. 22, from a random start: the printed start, 0, is the map's fixed point."""

    def next_value(value: Array, _: None) -> tuple[Array, Array]:
        # Just below 4, so that rounding never reaches 1 and then 0.
        return 3.9999 * value * (1 - value), value

    def sequence(start: Array, unroll: int = 1) -> Array:
        return lax.scan(next_value, start, length=shape[0], unroll=unroll)[1]

    start = jax.random.uniform(key, shape[1:], dtype, 0.01, 0.99)
    # A chaotic map has no shortcut, so a GPU can only take more steps in a launch.
    return lax.platform_dependent(start, cpu=sequence, default=partial(sequence, unroll=128))


def clonal(task: Task, *, antibodies: int = 20) -> Algorithm:
    """Hong et al. 2018, eq. 22-28. A generation's `population` is its budget of clones.

    An antibody's rank stands for its Z in eq. 24 and in the roulette, because Z may be zero or
    negative. Constraint domination stands for the penalty of eq. 28, and the best always survives.
    Eq. 25 draws every variable towards 0.4 of its range, which among hundreds swamps any gain. So
    a clone mutates only a share of them, from one to all.
    """
    size = task.population
    count = max(min(antibodies, size // 2), 2)

    def start(key: Array, unit: Array, fitness: Array) -> tuple[Array, Array]:
        return fittest(count, (unit, fitness))

    def ask(key: Array, state: tuple[Array, Array], progress: Array) -> tuple[Array, Any]:
        unit = state[0]
        apart = jnp.where(jnp.eye(count, dtype=bool)[..., None], jnp.inf, unit[:, None] - unit)
        loneliness = jnp.exp(jnp.linalg.norm(apart, axis=2).min(axis=1))  # eq. 23
        claims = jnp.cumsum(loneliness / jnp.arange(1, count + 1))  # eq. 24
        place = (jnp.arange(size, dtype=unit.dtype) + 0.5) / size
        owners = jnp.minimum(jnp.searchsorted(claims / claims[-1], place), count - 1)

        chaos = 3.5 + jnp.clip(jnp.abs(apart).min(axis=1), 0.07, 0.5)  # eq. 26, 27
        side, seed, chance = jax.random.uniform(key, (3, *task.shape), unit.dtype)
        pace = (_C2 * jnp.exp(-_C4 * progress) + _C3) / (_C2 + _C3)
        # As printed, eq. 25 multiplies by the chaos parameter itself and leaves [0, 1].
        strength = place[:, None] * pace * chaos[owners] * seed * (1 - seed)
        clones = unit[owners]
        chance = jnp.where(chance == chance.min(axis=1, keepdims=True), 0, chance)
        strength *= chance <= task.shape[1] ** -seed[:, :1]
        return clones + strength * jnp.where(side >= 0.6, 1 - clones, -clones), state

    def tell(key: Array, state: tuple[Array, Array], unit: Array, fitness: Array) -> Any:
        unit, fitness = fittest(size, (unit, fitness), state)
        # A roulette without replacement (Gumbel's trick), with chances of 1 / rank^2.
        luck = jax.random.gumbel(key, (size,), unit.dtype) - 2 * jnp.log(jnp.arange(1, size + 1))
        rows = jnp.sort(lax.top_k(luck.at[0].set(jnp.inf), count)[1])
        return unit[rows], fitness[rows]

    return scalar(task, Strategy(start, ask, tell, _logistic_sequence))
