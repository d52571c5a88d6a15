"""Differential evolution for several objectives: MODE and GDE3."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .differential import Differential
from .generational import generational
from .interface import LARGEST_POPULATION, Algorithm, Population, Task
from .survival import by_pruning, by_rank_and_crowding, dominates


class Memory(NamedTuple):
    controls: Array
    trial_controls: Array
    front_size: Array


def mode(
    task: Task,
    *,
    strategy: str = "rand/1",
    crossover: str = "binomial",
    differential_weight: float | None = None,
    crossover_rate: float | None = None,
    self_adapt: bool | None = None,
) -> Algorithm:
    """DEMO (Robic and Filipic 2005), a generation at a time.

    A trial replaces a parent that it dominates and is dropped if dominated; otherwise both stay,
    and the population is cut by rank and crowding.
    """
    variation = Differential.of(
        strategy, crossover, differential_weight, crossover_rate, self_adapt
    )
    task.require_population(variation.least_population)
    return _differential(task, variation, dominates, by_rank_and_crowding)


def gde3(
    task: Task,
    *,
    strategy: str = "rand/1",
    crossover: str = "binomial",
    differential_weight: float | None = None,
    crossover_rate: float | None = None,
    self_adapt: bool | None = None,
) -> Algorithm:
    """GDE3 (Kukkonen and Lampinen 2005). Quadratic: the population is at most 8,192.

    As `mode`, but a trial also wins a tie, so infeasible members never pile up, and the last front
    is pruned one member at a time.
    """
    variation = Differential.of(
        strategy, crossover, differential_weight, crossover_rate, self_adapt
    )
    task.require_population(variation.least_population, LARGEST_POPULATION["gde3"])

    def no_worse(trial: Population, parent: Population) -> Array:
        matched = (trial.objectives <= parent.objectives).all(axis=1)
        return jnp.where(
            parent.violation > 0,
            trial.violation <= parent.violation,
            (trial.violation == 0) & matched,
        )

    return _differential(task, variation, no_worse, by_pruning)


def _differential(
    task: Task,
    variation: Differential,
    replaces: Callable[[Population, Population], Array],
    cut: Callable[[Population, int], tuple[Array, Array]],
) -> Algorithm:
    def first_memory(parents: Population) -> Memory:
        controls = variation.first_controls(parents.x)
        return Memory(controls, controls, jnp.int32(1))

    def breed(key: Array, parents: Population, memory: Memory) -> tuple[Array, Memory]:
        x, controls = variation.trials(
            key, parents.x, memory.controls, parents.x, memory.front_size
        )
        return task.space.repair(x), memory._replace(trial_controls=controls)

    def survive(
        parents: Population, trials: Population, memory: Memory
    ) -> tuple[Population, Memory]:
        pool = trials.join(parents)
        beaten = jnp.concatenate([dominates(parents, trials), replaces(trials, parents)])
        # The beaten rank behind all others, of whom there are always enough.
        ranked = pool._replace(violation=jnp.where(beaten, jnp.inf, pool.violation))
        rows, ranks = cut(ranked, task.population)
        controls = jnp.concatenate([memory.trial_controls, memory.controls])[rows]
        return pool.take(rows), Memory(controls, controls, jnp.sum(ranks == 0, dtype=jnp.int32))

    return generational(task, breed, survive, first_memory)
