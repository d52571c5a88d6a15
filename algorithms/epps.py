"""The evolutionary predator and prey strategy (Qu et al. 2021)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .gso import SCAN_POINTS, scan_points
from .interface import Algorithm, Task
from .scalar import Strategy, fittest, scalar


class Hunt(NamedTuple):
    """The members, and the distribution from which the experienced predators sample.

    Checkpoints store these fields by name.
    """

    unit: Array  # the members, best first; the first is the prey
    fitness: Array
    centre: Array  # the distribution's mean
    variances: Array  # the diagonal of its covariance, scaled to a mean of 1
    step_size: Array
    path: Array  # the evolution path in standard deviations, which adapts the step size
    trail: Array  # the evolution path in unit coordinates, which stretches the covariance


def epps(task: Task) -> Algorithm:
    """Make the evolutionary predator and prey strategy, Algorithm 1 of Qu et al. (2021).

    The paper does not print its update equations, so this is a reconstruction. The prey is the
    best member, and its line of escape runs from the worst member to the prey. In a generation:

    1. The prey scans three points, as the producer of `gso` does.
    2. 30% of the members are experienced predators. They sample from a normal distribution, which
       adapts to the better half of their samples as in Ros and Hansen (2008). Its covariance has a
       variance for each variable, and one more term along the mean's recent steps.
    3. Each other member x moves to x + r1 (prey - x) + r2 escape, with uniform draws r1 and r2.
    4. The fittest of the old and new members survive.

    Args:
        task: The problem and the budget. The population must be at least 10.
    """
    task.require_population(10)
    size, variables = task.shape
    experienced = round(0.3 * size)
    # The recombination weights and learning rates follow those of CMA-ES.
    weights = [math.log(experienced / 2 + 0.5) - math.log(i + 1) for i in range(experienced // 2)]
    weights = [weight / sum(weights) for weight in weights]
    mu_eff = 1 / sum(weight**2 for weight in weights)  # the effective number of parents
    path_rate = (mu_eff + 2) / (variables + mu_eff + 5)
    damping = 1 + path_rate + 2 * max(math.sqrt((mu_eff - 1) / (variables + 1)) - 1, 0)
    variance_rate = min(0.3, 2 * mu_eff / ((variables + 2) ** 2 + mu_eff) * (variables + 2) / 3)
    trail_rate = 4 / (variables + 4)

    def start(key: Array, unit: Array, fitness: Array) -> Hunt:
        unit, fitness = fittest(size, (unit, fitness))
        ones, zeros = jnp.ones_like(unit[0]), jnp.zeros_like(unit[0])
        centre = jnp.array(weights, unit.dtype) @ unit[: len(weights)]
        return Hunt(unit, fitness, centre, ones, step_size=ones[0] / 4, path=zeros, trail=zeros)

    def ask(key: Array, hunt: Hunt, progress: Array) -> tuple[Array, Hunt]:
        scan_key, sample_key, chase_key = jax.random.split(key, 3)
        prey, escape = hunt.unit[0], hunt.unit[0] - hunt.unit[-1]
        scanned = scan_points(scan_key, prey, jnp.linalg.norm(escape))

        noise = jax.random.normal(sample_key, (experienced, variables + 1), prey.dtype)
        steps = noise[:, 1:] * jnp.sqrt(hunt.variances)
        steps += noise[:, :1] * hunt.trail / math.sqrt(variables)
        sampled = hunt.centre + hunt.step_size * steps

        chasers = hunt.unit[SCAN_POINTS + experienced :]
        draws = jax.random.uniform(chase_key, (len(chasers), variables + 1), prey.dtype)
        chased = chasers + draws[:, 1:] * (prey - chasers) + draws[:, :1] * escape
        return jnp.vstack([scanned, sampled, chased]), hunt

    def extend_path(path: Array, rate: float, step: Array) -> Array:
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mu_eff) * step

    def tell(key: Array, hunt: Hunt, unit: Array, fitness: Array) -> Hunt:
        sampled = slice(SCAN_POINTS, SCAN_POINTS + experienced)
        shares = jnp.array(weights, unit.dtype)
        successful, _ = fittest(len(weights), (unit[sampled], fitness[sampled]))
        steps = (successful - hunt.centre) / hunt.step_size
        mean_step = shares @ steps

        path = extend_path(hunt.path, path_rate, mean_step / jnp.sqrt(hunt.variances))
        log_growth = path_rate / damping * (jnp.sqrt(jnp.mean(path**2)) - 1)
        variances = hunt.variances + variance_rate * (shares @ steps**2 - hunt.variances)
        # The mean variance moves into the step size, so that the two can't drift apart.
        mean_variance = variances.mean()
        step_size = hunt.step_size * jnp.exp(jnp.minimum(log_growth, 1)) * jnp.sqrt(mean_variance)
        survivors, survivor_fitness = fittest(size, (unit, fitness), (hunt.unit, hunt.fitness))
        return Hunt(
            unit=survivors,
            fitness=survivor_fitness,
            centre=hunt.centre + hunt.step_size * mean_step,
            variances=jnp.maximum(variances / mean_variance, 1e-4),
            step_size=jnp.clip(step_size, 1e-7, 1),
            path=path,
            trail=extend_path(hunt.trail, trail_rate, mean_step) / jnp.sqrt(mean_variance),
        )

    return scalar(task, Strategy(start, ask, tell))
