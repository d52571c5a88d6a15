"""The single-objective algorithms that are built on evosax: DE, PSO, a GA and CMA-ES.

evosax is slow to import, so it is imported only when one of these algorithms is made. Their states
are plain tuples where they have several parts, because checkpoints store those by position.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from .differential import Differential
from .interface import Algorithm, Task
from .scalar import Strategy, fittest, scalar
from .sorting import order_by
from .variation import polynomial_step, random_index

if TYPE_CHECKING:
    from evosax.algorithms.base import EvolutionaryAlgorithm, Params, State

    # evosax's state, the members' F and CR, and the F and CR of their trials.
    DEState = tuple[State, Array, Array]
    # evosax's state, and the latest samples before they were folded into the unit cube.
    CMAState = tuple[State, Array]


def _from_evosax(
    name: str, task: Task, **settings: float | Array
) -> tuple[EvolutionaryAlgorithm, Params]:
    """Make evosax's algorithm of that name, and its parameters."""
    import evosax.algorithms

    optimiser = getattr(evosax.algorithms, name)(task.population, task.space.lower)
    return optimiser, optimiser.default_params.replace(**settings)


def de(
    task: Task,
    *,
    strategy: str = "p-best/1",
    crossover: str = "binomial",
    differential_weight: float | None = None,
    crossover_rate: float | None = None,
    self_adapt: bool | None = None,
) -> Algorithm:
    """Make differential evolution (Storn and Price 1997).

    Each member makes one trial, as differential.py describes. The trial replaces the member if it
    is no worse. Only that selection comes from evosax, which lacks some strategies and takes
    quadratic time to draw partners. Unlike in the paper, F and CR adapt by default.

    Args:
        task: The problem and the budget.
        strategy: The formula of the mutant. "best" is the best member so far, but for "p-best/1"
            it is a random one of the best tenth.
        crossover: "binomial" or "exponential".
        differential_weight: The scale factor F (default 0.5).
        crossover_rate: The probability CR that a variable crosses (default 0.3).
        self_adapt: Whether F and CR adapt. By default they do, unless one of the two is given.
    """
    variation = Differential.with_defaults(
        strategy, crossover, differential_weight, crossover_rate, self_adapt
    )
    task.require_population(max(variation.least_population, 4))
    optimiser, params = _from_evosax("DifferentialEvolution", task)

    def start(key: Array, unit: Array, fitness: Array) -> DEState:
        controls = variation.first_controls(unit)
        return optimiser.init(key, unit, fitness, params), controls, controls

    def ask(key: Array, state: DEState, progress: Array) -> tuple[Array, DEState]:
        members, controls, _ = state
        leaders = members.best_solution[None]
        if strategy == "p-best/1":
            best_tenth = max(task.population // 10, 2)
            leaders, _ = fittest(best_tenth, (members.population, members.fitness))
        trials, trial_controls = variation.trials(
            key, members.population, controls, leaders, len(leaders)
        )
        return trials, (members, controls, trial_controls)

    def tell(key: Array, state: DEState, unit: Array, fitness: Array) -> DEState:
        members, controls, trial_controls = state
        controls = jnp.where((fitness <= members.fitness)[:, None], trial_controls, controls)
        return optimiser.tell(key, unit, fitness, members, params)[0], controls, controls

    return scalar(task, Strategy(start, ask, tell))


def pso(
    task: Task, *, inertia: float = 0.729, cognitive: float = 1.494, social: float = 1.494
) -> Algorithm:
    """Make particle swarm optimisation (Kennedy and Eberhart 1995).

    In each generation, a particle at x moves by its new velocity

        v = inertia v + cognitive r1 (personal best - x) + social r2 (leader - x),

    where r1 and r2 are uniform draws for each variable. evosax only keeps the swarm. Its step draws
    one r1 and one r2 for a whole particle, which confines the particle to a plane.

    The paper's swarm gathers too soon, so there are three departures:

    - The speed limit falls from 20% to 1% of each range.
    - The leader is a random personal best among the best fifth. That group shrinks to the single
      best by the middle of the search.
    - A variable sometimes mutates: 0.3 variables of a particle at first, and none at the end.

    Args:
        task: The problem and the budget.
        inertia: The fraction of its velocity that a particle keeps.
        cognitive: The pull towards the particle's best position so far.
        social: The pull towards the leader.
    """
    optimiser, params = _from_evosax("PSO", task)
    size, variables = task.shape

    def start(key: Array, unit: Array, fitness: Array) -> State:
        return optimiser.init(key, unit, fitness, params)

    def ask(key: Array, swarm: State, progress: Array) -> tuple[Array, State]:
        x, personal_bests = swarm.population, swarm.population_best
        r1, r2, mutation_draws, step_draws = jax.random.uniform(key, (4, *x.shape), x.dtype)
        leader_count = jnp.maximum(0.2 * size * (1 - 2 * progress), 1).astype(jnp.int32)
        ranking = order_by(swarm.fitness_best)
        # Mutations are rare, so a column of their draws can also choose the leaders.
        leaders = personal_bests[ranking[random_index(step_draws[:, 0], leader_count)]]
        pull = cognitive * r1 * (personal_bests - x) + social * r2 * (leaders - x)
        speed_limit = 0.2 * 0.05**progress
        moved = x + jnp.clip(inertia * swarm.velocity + pull, -speed_limit, speed_limit)
        mutates = mutation_draws < 0.3 * (1 - progress) ** 2 / variables
        return moved + jnp.where(mutates, polynomial_step(step_draws, 20.0), 0), swarm

    def tell(key: Array, swarm: State, unit: Array, fitness: Array) -> State:
        # The velocity is the move that was really made, so a particle stops at a bound.
        moved = swarm.replace(velocity=unit - swarm.population)
        return optimiser.tell(key, unit, fitness, moved, params)[0]

    return scalar(task, Strategy(start, ask, tell))


def ga(task: Task, *, crossover_rate: float = 0.5, step_size: float = 0.1) -> Algorithm:
    """Make a genetic algorithm, on evosax's `SimpleGA`. Each generation has three steps:

    1. Each child gets two random parents from the better half, by uniform crossover.
    2. Three children in four have one variable mutated, by polynomial mutation. The fourth takes a
       Gaussian step in all variables.
    3. The fittest of the parents and children survive.

    In evosax every child takes the Gaussian step, and the children replace the parents. But a step
    in all variables at once rarely gains where there are hundreds.

    Args:
        task: The problem and the budget.
        crossover_rate: The probability that a variable comes from the second parent.
        step_size: The first standard deviation of the Gaussian step, as a fraction of each range.
            It falls to a thousandth of that over the search.
    """
    optimiser, params = _from_evosax("SimpleGA", task, crossover_rate=crossover_rate)
    size, variables = task.shape

    def start(key: Array, unit: Array, fitness: Array) -> State:
        return optimiser.init(key, unit, fitness, params)

    def ask(key: Array, state: State, progress: Array) -> tuple[Array, State]:
        crossover_key, gaussian_key, mutation_key = jax.random.split(key, 3)
        without_mutation = state.replace(std=jnp.zeros_like(state.std))
        x, _ = optimiser.ask(crossover_key, without_mutation, params)
        variable_draw, step_draw = jax.random.uniform(mutation_key, (2, size, 1), x.dtype)
        is_chosen = jnp.arange(variables) == random_index(variable_draw, variables)
        step_in_one = jnp.where(is_chosen, polynomial_step(step_draw, 10.0), 0)
        deviation = step_size * 0.001**progress
        step_in_all = deviation * jax.random.normal(gaussian_key, x.shape, x.dtype)
        return x + jnp.where(jnp.arange(size)[:, None] % 4 > 0, step_in_one, step_in_all), state

    def tell(key: Array, state: State, unit: Array, fitness: Array) -> State:
        survivors = fittest(size, (unit, fitness), (state.population, state.fitness))
        return optimiser.tell(key, *survivors, state, params)[0]

    return scalar(task, Strategy(start, ask, tell))


def cma_es(task: Task, *, step_size: float = 0.1) -> Algorithm:
    """Make the covariance matrix adaptation evolution strategy, CMA-ES (Hansen 2016).

    Each generation is drawn from a normal distribution. The distribution's mean, covariance and
    step size then adapt to the better half of the samples. evosax does those steps.

    Departures from the source:

    - The mean starts at the weighted mean of the first, uniform generation.
    - Samples are mirrored at the bounds.
    - Where the variables outnumber both the population and 50, the step size adapts up to six
      times as fast. At the standard rate the steps stay far too long.
    - When the distribution has collapsed, it starts again from a random point.

    Args:
        task: The problem and the budget.
        step_size: The first standard deviation, as a fraction of each range.
    """
    task.require_population(4)
    optimiser, params = _from_evosax("CMA_ES", task, std_init=jnp.asarray(step_size), std_max=1.0)
    size, variables = task.shape
    if variables > max(size, 50):
        params = params.replace(c_std=jnp.minimum(3 * params.c_std, 0.5), d_std=params.d_std / 2)

    def start(key: Array, unit: Array, fitness: Array) -> CMAState:
        weights = jnp.maximum(params.weights, 0).astype(unit.dtype)
        return optimiser.init(key, weights @ unit[order_by(fitness)], params), unit

    def ask(key: Array, state: CMAState, progress: Array) -> tuple[Array, CMAState]:
        samples, distribution = optimiser.ask(key, state[0], params)
        mirrored = 1 - jnp.abs(samples % 2 - 1)
        # A margin of 1% is clipped later, which lets a variable land exactly on its bound.
        return 1.02 * mirrored - 0.01, (distribution, samples)

    def tell(key: Array, state: CMAState, unit: Array, fitness: Array) -> CMAState:
        distribution, samples = state
        distribution, _ = optimiser.tell(key, samples, fitness, distribution, params)
        largest_deviation = distribution.std * jnp.sqrt(jnp.diag(distribution.C).max())
        usable = largest_deviation > 10 * jnp.finfo(unit.dtype).eps
        usable &= jnp.isfinite(distribution.C).all()
        restarted = optimiser.init(key, jax.random.uniform(key, (variables,), unit.dtype), params)
        chosen = jax.tree.map(lambda old, new: jnp.where(usable, old, new), distribution, restarted)
        return chosen, samples

    return scalar(task, Strategy(start, ask, tell))
