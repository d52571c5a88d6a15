"""NSGA-II."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Algorithm, Population, Space
from .survival import by_rank_and_crowding
from .variation import polynomial_mutation, simulated_binary_crossover, tournament


class State(NamedTuple):
    key: Array
    started: Array
    parents: Population


def nsga2(
    space: Space,
    population: int,
    objectives: int,
    *,
    crossover_rate: float = 0.9,
    crossover_index: float = 15.0,
    mutation_index: float = 20.0,
) -> Algorithm:
    """Tournament, SBX, polynomial mutation; survival by rank, then crowding (Deb et al. 2002)."""
    variables = len(space.lower)
    pairs = -(-population // 2)

    def init(key: Array) -> State:
        key, draw = jax.random.split(key)
        x = space.at(jax.random.uniform(draw, (population, variables), space.lower.dtype))
        return State(key, jnp.array(False), Population.unscored(x, objectives))

    def ask(state: State) -> tuple[Array, State]:
        key, mating, crossing, mutating = jax.random.split(state.key, 4)
        mates = state.parents.x[tournament(mating, population, 2 * pairs)]
        x = simulated_binary_crossover(
            crossing, mates[:pairs], mates[pairs:], crossover_rate, crossover_index
        )
        rate = min(1 / variables, 0.5)
        x = polynomial_mutation(mutating, x[:population], space, rate, mutation_index)
        return jnp.where(state.started, x, state.parents.x), state._replace(key=key)

    def tell(state: State, x: Array, objectives: Array, violation: Array) -> State:
        pool = Population.scored(x, objectives, violation).join(state.parents)
        return State(state.key, jnp.array(True), by_rank_and_crowding(pool, population))

    return Algorithm(init, ask, tell, lambda state: state.parents)
