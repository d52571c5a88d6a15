"""Single-objective strategies from evosax, which is slow to import and so imported on use."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .differential import Differential
from .interface import Algorithm, Task
from .scalar import Strategy, fittest, scalar
from .sorting import order_by
from .variation import pick, polynomial_step


def _evosax(name: str, task: Task, **settings: Any) -> tuple[Any, Any]:
    import evosax.algorithms

    made = getattr(evosax.algorithms, name)(task.population, task.space.lower)
    return made, made.default_params.replace(**settings)


def de(
    task: Task,
    *,
    strategy: str = "p-best/1",
    crossover: str = "binomial",
    differential_weight: float | None = None,
    crossover_rate: float | None = None,
    self_adapt: bool | None = None,
) -> Algorithm:
    """Differential evolution (Storn and Price 1997), with the selection of evosax.

    Trials are those of `mode`: evosax lacks some strategies, and its draw of partners is quadratic.
    """
    variation = Differential.of(
        strategy, crossover, differential_weight, crossover_rate, self_adapt
    )
    task.require_population(max(variation.least_population, 4))
    made, params = _evosax("DifferentialEvolution", task)

    def start(key: Array, unit: Array, fitness: Array) -> Any:
        controls = variation.first_controls(unit)
        return made.init(key, unit, fitness, params), controls, controls

    def ask(key: Array, state: Any, progress: Array) -> tuple[Array, Any]:
        own, controls, _ = state
        leaders = own.best_solution[None]
        if strategy == "p-best/1":
            leaders = fittest(max(task.population // 10, 2), (own.population, own.fitness))[0]
        unit, tried = variation.trials(key, own.population, controls, leaders, len(leaders))
        return unit, (own, controls, tried)

    def tell(key: Array, state: Any, unit: Array, fitness: Array) -> Any:
        own, controls, tried = state
        controls = jnp.where((fitness <= own.fitness)[:, None], tried, controls)
        return made.tell(key, unit, fitness, own, params)[0], controls, controls

    return scalar(task, Strategy(start, ask, tell))


def pso(
    task: Task, *, inertia: float = 0.729, cognitive: float = 1.494, social: float = 1.494
) -> Algorithm:
    """Particle swarm (Kennedy and Eberhart 1995), with factors drawn for each variable.

    evosax only keeps the swarm: its own step draws one pair of factors for a whole particle.
    docs/search.md has the departures.
    """
    made, params = _evosax("PSO", task)

    def ask(key: Array, swarm: Any, progress: Array) -> tuple[Array, Any]:
        x, bests = swarm.population, swarm.population_best
        own, shared, chance, size = jax.random.uniform(key, (4, *x.shape), x.dtype)
        leading = jnp.maximum(0.2 * len(x) * (1 - 2 * progress), 1).astype(jnp.int32)
        leaders = bests[order_by(swarm.fitness_best)[pick(size[:, 0], leading)]]
        pull = cognitive * own * (bests - x) + social * shared * (leaders - x)
        fastest = 0.2 * 0.05**progress
        moved = x + jnp.clip(inertia * swarm.velocity + pull, -fastest, fastest)
        jumps = chance < 0.3 * (1 - progress) ** 2 / x.shape[1]
        return moved + jumps * polynomial_step(size, 20.0), swarm

    def tell(key: Array, swarm: Any, unit: Array, fitness: Array) -> Any:
        moved = swarm.replace(velocity=unit - swarm.population)  # so it stops at a bound
        return made.tell(key, unit, fitness, moved, params)[0]

    return scalar(
        task, Strategy(lambda key, unit, fitness: made.init(key, unit, fitness, params), ask, tell)
    )


def ga(task: Task, *, crossover_rate: float = 0.5, step_size: float = 0.1) -> Algorithm:
    """A genetic algorithm: uniform crossover in the better half. Parents compete with children.

    Three children in four have one variable mutated. The others take a Gaussian step in all, which
    falls to a thousandth of `step_size`.
    """
    made, params = _evosax("SimpleGA", task, crossover_rate=crossover_rate)

    def ask(key: Array, state: Any, progress: Array) -> tuple[Array, Any]:
        mating, stepping, choosing = jax.random.split(key, 3)
        x = made.ask(mating, state.replace(std=jnp.zeros_like(state.std)), params)[0]
        which, size = jax.random.uniform(choosing, (2, len(x), 1), x.dtype)
        one = (jnp.arange(x.shape[1]) == pick(which, x.shape[1])) * polynomial_step(size, 10.0)
        every = step_size * 0.001**progress * jax.random.normal(stepping, x.shape, x.dtype)
        return x + jnp.where(jnp.arange(len(x))[:, None] % 4 > 0, one, every), state

    def tell(key: Array, state: Any, unit: Array, fitness: Array) -> Any:
        survivors = fittest(task.population, (unit, fitness), (state.population, state.fitness))
        return made.tell(key, *survivors, state, params)[0]

    return scalar(
        task, Strategy(lambda key, unit, fitness: made.init(key, unit, fitness, params), ask, tell)
    )


def cma_es(task: Task, *, step_size: float = 0.1) -> Algorithm:
    """CMA-ES (Hansen 2016), started again from a random point when it has collapsed."""
    task.require_population(4)
    made, params = _evosax("CMA_ES", task, std_init=jnp.asarray(step_size), std_max=1.0)
    if task.shape[1] > max(task.population, 50):  # the usual step size would lag far behind
        params = params.replace(c_std=jnp.minimum(3 * params.c_std, 0.5), d_std=params.d_std / 2)

    def start(key: Array, unit: Array, fitness: Array) -> Any:
        shares = jnp.maximum(params.weights, 0).astype(unit.dtype)
        return made.init(key, shares @ unit[order_by(fitness)], params), unit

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
