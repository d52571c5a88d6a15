"""The chaos clonal evolutionary algorithm (Hong et al. 2018)."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from .interface import Algorithm, Task
from .scalar import Members, Strategy, fittest, scalar

# The constants of eq. 25. The paper does not print their values.
_C2, _C3, _C4 = 1.0, 0.002, 2.0


def _logistic_sequence(key: Array, shape: tuple[int, int], dtype: DTypeLike) -> Array:
    """Draw the first generation from the logistic map, a' = 4 a (1 - a) (eq. 22)."""

    def next_value(value: Array, _: None) -> tuple[Array, Array]:
        # The factor is just below 4, so that rounding never reaches 1 and then 0.
        return 3.9999 * value * (1 - value), value

    def sequence(start: Array, unroll: int = 1) -> Array:
        return lax.scan(next_value, start, length=shape[0], unroll=unroll)[1]

    start = jax.random.uniform(key, shape[1:], dtype, 0.01, 0.99)
    # A chaotic map is sequential, so a GPU can only take more steps in each launch.
    return lax.platform_dependent(start, cpu=sequence, default=partial(sequence, unroll=128))


def clonal(task: Task, *, antibodies: int = 20) -> Algorithm:
    """Make the chaos clonal evolutionary algorithm of Hong et al. (2018), eq. 22-28.

    The antibodies are the best few candidates. Each generation has three steps:

    1. Clone. The antibodies share `task.population` clones, in proportion to
       exp(distance to the nearest other antibody) / rank (eq. 23, 24).
    2. Mutate. A variable of a clone moves a random share of the way to one of its bounds. The
       share is larger for later clones, and shrinks as the search goes on (eq. 25-27).
    3. Select. A roulette draws the next antibodies from the clones and the old antibodies, with
       chances of 1 / rank^2. The best always survives.

    Departures from the paper:

    - An antibody's rank replaces its objective Z in eq. 24 and in the roulette, because Z may be
      zero or negative. Constrained domination replaces the penalty of eq. 28.
    - A clone mutates a random number of its variables, from one to all. Eq. 25 draws every
      variable towards 0.4 of its range, which swamps any gain where there are hundreds.
    - The logistic map starts at random, because the printed start, 0, is its fixed point.
    - Eq. 25 takes a value of the map. As printed it takes the map's parameter, and leaves [0, 1].

    Args:
        task: The problem and the budget.
        antibodies: The number of antibodies. At most half of the population is used.
    """
    clone_count, variables = task.shape
    antibody_count = max(min(antibodies, clone_count // 2), 2)

    def start(key: Array, unit: Array, fitness: Array) -> Members:
        return fittest(antibody_count, (unit, fitness))

    def ask(key: Array, members: Members, progress: Array) -> tuple[Array, Members]:
        unit = members[0]
        is_self = jnp.eye(antibody_count, dtype=bool)[..., None]
        differences = jnp.where(is_self, jnp.inf, unit[:, None] - unit)
        affinity = jnp.exp(jnp.linalg.norm(differences, axis=2).min(axis=1))  # eq. 23
        cumulative = jnp.cumsum(affinity / jnp.arange(1, antibody_count + 1))  # eq. 24
        position = (jnp.arange(clone_count, dtype=unit.dtype) + 0.5) / clone_count  # i / NC
        parent = jnp.searchsorted(cumulative / cumulative[-1], position)
        parent = jnp.minimum(parent, antibody_count - 1)

        chaos = 3.5 + jnp.clip(jnp.abs(differences).min(axis=1), 0.07, 0.5)  # eq. 26, 27
        side_draw, map_input, mutation_draw = jax.random.uniform(key, (3, *task.shape), unit.dtype)
        decay = (_C2 * jnp.exp(-_C4 * progress) + _C3) / (_C2 + _C3)
        strength = position[:, None] * decay * chaos[parent] * map_input * (1 - map_input)  # eq. 25
        clones = unit[parent]
        # The variable with the lowest draw always mutates.
        is_lowest = mutation_draw == mutation_draw.min(axis=1, keepdims=True)
        mutation_draw = jnp.where(is_lowest, 0, mutation_draw)
        mutation_rate = variables ** -map_input[:, :1]  # log-uniform, from 1 / variables to 1
        strength = jnp.where(mutation_draw <= mutation_rate, strength, 0)
        return clones + strength * jnp.where(side_draw >= 0.6, 1 - clones, -clones), members

    def tell(key: Array, members: Members, unit: Array, fitness: Array) -> Members:
        unit, fitness = fittest(clone_count, (unit, fitness), members)
        # The largest of log(chance) + Gumbel noise are a roulette's draws without replacement.
        noise = jax.random.gumbel(key, (clone_count,), unit.dtype)
        priority = noise - 2 * jnp.log(jnp.arange(1, clone_count + 1))
        rows = jnp.sort(lax.top_k(priority.at[0].set(jnp.inf), antibody_count)[1])
        return unit[rows], fitness[rows]

    return scalar(task, Strategy(start, ask, tell, _logistic_sequence))
