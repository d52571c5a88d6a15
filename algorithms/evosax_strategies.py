"""Single-objective strategies from evosax, which is slow to import and so imported on use."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .differential import Differential
from .interface import Algorithm, Task
from .scalar import Strategy, fittest, scalar


def _evosax(name: str, task: Task, **settings: Any) -> tuple[Any, Any]:
    import evosax.algorithms

    made = getattr(evosax.algorithms, name)(task.population, task.space.lower)
    return made, made.default_params.replace(**settings)


def de(
    task: Task,
    *,
    strategy: str = "best/1",
    crossover: str = "binomial",
    differential_weight: float = 0.8,
    crossover_rate: float = 0.9,
    self_adapt: bool = False,
) -> Algorithm:
    """Differential evolution (Storn and Price 1997), with the defaults and selection of evosax.

    Trials are those of `mode`: evosax lacks some strategies, and its draw of partners is quadratic.
    """
    variation = Differential(strategy, crossover, differential_weight, crossover_rate, self_adapt)
    task.require_population(max(variation.least_population, 4))
    made, params = _evosax("DifferentialEvolution", task)

    def start(key: Array, unit: Array, fitness: Array) -> Any:
        controls = variation.first_controls(unit)
        return made.init(key, unit, fitness, params), controls, controls

    def ask(key: Array, state: Any, progress: Array) -> tuple[Array, Any]:
        own, controls, _ = state
        unit, tried = variation.trials(key, own.population, controls, own.best_solution[None], 1)
        return unit, (own, controls, tried)

    def tell(key: Array, state: Any, unit: Array, fitness: Array) -> Any:
        own, controls, tried = state
        controls = jnp.where((fitness <= own.fitness)[:, None], tried, controls)
        return made.tell(key, unit, fitness, own, params)[0], controls, controls

    return scalar(task, Strategy(start, ask, tell))


def pso(task: Task, *, inertia: float = 0.75) -> Algorithm:
    """Particle swarm (Kennedy and Eberhart 1995). A particle stops at a bound."""
    made, params = _evosax("PSO", task, inertia_coeff=inertia)
    return scalar(
        task,
        Strategy(
            lambda key, unit, fitness: made.init(key, unit, fitness, params),
            lambda key, state, progress: made.ask(key, state, params),
            lambda key, state, unit, fitness: made.tell(
                key, unit, fitness, state.replace(velocity=unit - state.population), params
            )[0],
        ),
    )


def ga(task: Task, *, crossover_rate: float = 0.5, step_size: float = 0.2) -> Algorithm:
    """A genetic algorithm: uniform crossover in the better half, then Gaussian mutation.

    Parents compete with their children, and mutation falls to a hundredth of `step_size`.
    """
    made, params = _evosax("SimpleGA", task, crossover_rate=crossover_rate)

    def ask(key: Array, state: Any, progress: Array) -> tuple[Array, Any]:
        return made.ask(key, state.replace(std=step_size * 0.01**progress), params)

    def tell(key: Array, state: Any, unit: Array, fitness: Array) -> Any:
        survivors = fittest(task.population, (unit, fitness), (state.population, state.fitness))
        return made.tell(key, *survivors, state, params)[0]

    return scalar(
        task, Strategy(lambda key, unit, fitness: made.init(key, unit, fitness, params), ask, tell)
    )


def cma_es(task: Task, *, step_size: float = 0.2) -> Algorithm:
    """CMA-ES (Hansen 2016), started again from a random point when it has collapsed."""
    task.require_population(4)
    made, params = _evosax("CMA_ES", task, std_init=jnp.asarray(step_size), std_max=1.0)

    def start(key: Array, unit: Array, fitness: Array) -> Any:
        return made.init(key, unit[jnp.argmin(fitness)], params), unit

    def ask(key: Array, state: Any, progress: Array) -> tuple[Array, Any]:
        free, own = made.ask(key, state[0], params)
        # The strategy roams a mirrored space without bounds. The rim lets it land exactly on one.
        return 1.02 * (1 - jnp.abs(free % 2 - 1)) - 0.01, (own, free)

    def tell(key: Array, state: Any, unit: Array, fitness: Array) -> Any:
        own, free = state
        own = made.tell(key, free, fitness, own, params)[0]
        reach = own.std * jnp.sqrt(jnp.diag(own.C).max())
        alive = (reach > 10 * jnp.finfo(unit.dtype).eps) & jnp.isfinite(own.C).all()
        anew = made.init(key, jax.random.uniform(key, unit.shape[1:], unit.dtype), params)
        return jax.tree.map(lambda old, new: jnp.where(alive, old, new), own, anew), free

    return scalar(task, Strategy(start, ask, tell))
