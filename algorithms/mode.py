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
    """The state that self-adaptation and the leaders need. Checkpoints store it by field name."""

    controls: Array  # each parent's F and CR
    trial_controls: Array  # the F and CR that made each trial
    front_size: Array  # the number of non-dominated parents, which come first


def mode(
    task: Task,
    *,
    strategy: str = "rand/1",
    crossover: str = "binomial",
    differential_weight: float | None = None,
    crossover_rate: float | None = None,
    self_adapt: bool | None = None,
) -> Algorithm:
    """Make multi-objective differential evolution, after DEMO (Robic and Filipic 2005).

    1. Each parent makes one trial, as differential.py describes.
    2. A trial replaces its parent if it dominates the parent. The trial is dropped if the parent
       dominates it. Otherwise both stay.
    3. The population is cut back to its size by rank and crowding distance.

    Departures from the paper: all trials of a generation are made and scored at once, and F and CR
    adapt by default. A whole-number variable is rounded, and a half is rounded away from the
    parent's value.

    Args:
        task: The problem and the budget.
        strategy: The formula of the mutant. "best" is a random non-dominated parent, so "p-best/1"
            is the same as "best/1" here.
        crossover: "binomial" or "exponential".
        differential_weight: The scale factor F (default 0.5).
        crossover_rate: The probability CR that a variable crosses (default 0.3).
        self_adapt: Whether F and CR adapt. By default they do, unless one of the two is given.
    """
    variation = Differential.with_defaults(
        strategy, crossover, differential_weight, crossover_rate, self_adapt
    )
    task.require_population(variation.least_population)
    return _differential_evolution(task, variation, dominates, by_rank_and_crowding)


def gde3(
    task: Task,
    *,
    strategy: str = "rand/1",
    crossover: str = "binomial",
    differential_weight: float | None = None,
    crossover_rate: float | None = None,
    self_adapt: bool | None = None,
) -> Algorithm:
    """Make generalised differential evolution, GDE3 (Kukkonen and Lampinen 2005).

    The steps and settings are those of `mode`, with two differences. A trial also replaces its
    parent in a tie, so infeasible members never pile up. And the last front is pruned one member at
    a time, with the crowding distances updated after each removal. That cost grows with the square
    of the population, so the population is at most 8,192. Unlike in the paper, F and CR adapt by
    default.
    """
    variation = Differential.with_defaults(
        strategy, crossover, differential_weight, crossover_rate, self_adapt
    )
    task.require_population(variation.least_population, LARGEST_POPULATION["gde3"])

    def no_worse(trial: Population, parent: Population) -> Array:
        no_worse_objectives = (trial.objectives <= parent.objectives).all(axis=1)
        return jnp.where(
            parent.violation > 0,
            trial.violation <= parent.violation,
            (trial.violation == 0) & no_worse_objectives,
        )

    return _differential_evolution(task, variation, no_worse, by_pruning)


def _differential_evolution(
    task: Task,
    variation: Differential,
    replaces: Callable[[Population, Population], Array],
    select: Callable[[Population, int], tuple[Array, Array]],
) -> Algorithm:
    """Make MODE or GDE3.

    `replaces(trials, parents)` marks the parents that their trials replace. `select(pool, size)`
    returns the rows of the survivors, best first, and their ranks.
    """

    def first_memory(parents: Population) -> Memory:
        controls = variation.first_controls(parents.x)
        return Memory(controls, controls, jnp.int32(1))

    def breed(key: Array, parents: Population, memory: Memory) -> tuple[Array, Memory]:
        x, controls = variation.trials(
            key, parents.x, memory.controls, parents.x, memory.front_size
        )
        # With F = 0.5, every odd difference of whole numbers ends in a half. Rounding those to the
        # even number would drive odd counts, such as one genset, out of the population.
        is_halfway = task.space.whole & (x - jnp.floor(x) == 0.5)
        x = jnp.where(is_halfway, x + 0.5 * jnp.sign(x - parents.x), x)
        return task.space.repair(x), memory._replace(trial_controls=controls)

    def survive(
        parents: Population, trials: Population, memory: Memory
    ) -> tuple[Population, Memory]:
        pool = trials.join(parents)
        beaten = jnp.concatenate([dominates(parents, trials), replaces(trials, parents)])
        # Beaten candidates rank last. One of each pair is unbeaten, so enough others remain.
        marked = pool._replace(violation=jnp.where(beaten, jnp.inf, pool.violation))
        rows, ranks = select(marked, task.population)
        controls = jnp.concatenate([memory.trial_controls, memory.controls])[rows]
        return pool.take(rows), Memory(controls, controls, jnp.sum(ranks == 0, dtype=jnp.int32))

    return generational(task, breed, survive, first_memory)
