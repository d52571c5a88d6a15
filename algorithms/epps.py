"""The evolutionary predator and prey strategy."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .gso import SCANS, scan
from .interface import Algorithm, Task
from .scalar import Strategy, fittest, scalar


class Hunt(NamedTuple):
    unit: Array  # the members, best first: the prey leads, and the last is the safe place
    fitness: Array
    centre: Array  # of the experienced predators' last successes
    variances: Array  # of their steps, by variable
    step_size: Array
    path: Array  # their recent steps in units of the spread, for the step size
    trail: Array  # and in the space's own, for the covariance


def epps(task: Task) -> Algorithm:
    """A reconstruction of Algorithm 1 of Qu et al. 2021, whose equations aren't printed.

    The prey, the best member, scans as in `gso`. 30% are experienced predators, who sample around
    their successful members with a covariance adapted as in Ros and Hansen 2008: a variance for
    each variable, and a term along their trail. The rest move toward the prey and along its line
    of escape from the worst member. The fittest of old and new members stay.
    """
    task.require_population(10)
    size, variables = task.shape
    experienced = round(0.3 * size)
    weights = [math.log(experienced / 2 + 0.5) - math.log(i + 1) for i in range(experienced // 2)]
    weights = [weight / sum(weights) for weight in weights]
    mass = 1 / sum(weight**2 for weight in weights)
    path_rate = (mass + 2) / (variables + mass + 5)
    damping = 1 + path_rate + 2 * max(math.sqrt((mass - 1) / (variables + 1)) - 1, 0)
    variance_rate = min(0.3, 2 * mass / ((variables + 2) ** 2 + mass) * (variables + 2) / 3)
    trail_rate = 4 / (variables + 4)

    def start(key: Array, unit: Array, fitness: Array) -> Hunt:
        unit, fitness = fittest(size, (unit, fitness))
        ones = jnp.ones_like(unit[0])
        centre = jnp.array(weights, unit.dtype) @ unit[: len(weights)]
        return Hunt(unit, fitness, centre, ones, ones[0] / 4, 0 * ones, 0 * ones)

    def ask(key: Array, hunt: Hunt, progress: Array) -> tuple[Array, Hunt]:
        scanning, sampling, chasing = jax.random.split(key, 3)
        prey, escape = hunt.unit[0], hunt.unit[0] - hunt.unit[-1]
        scans = scan(scanning, prey, jnp.linalg.norm(escape))

        noise = jax.random.normal(sampling, (experienced, variables + 1), prey.dtype)
        steps = noise[:, 1:] * jnp.sqrt(hunt.variances)
        steps += noise[:, :1] * hunt.trail / math.sqrt(variables)
        sampled = hunt.centre + hunt.step_size * steps

        chasers = hunt.unit[SCANS + experienced :]
        draws = jax.random.uniform(chasing, (len(chasers), variables + 1), prey.dtype)
        chased = chasers + draws[:, 1:] * (prey - chasers) + draws[:, :1] * escape
        return jnp.vstack([scans, sampled, chased]), hunt

    def tell(key: Array, hunt: Hunt, unit: Array, fitness: Array) -> Hunt:
        own = slice(SCANS, SCANS + experienced)
        share = jnp.array(weights, unit.dtype)
        steps = (fittest(len(weights), (unit[own], fitness[own]))[0] - hunt.centre) / hunt.step_size
        step = share @ steps

        def followed(path: Array, rate: float, step: Array) -> Array:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * step

        path = followed(hunt.path, path_rate, step / jnp.sqrt(hunt.variances))
        growth = path_rate / damping * (jnp.sqrt(jnp.mean(path**2)) - 1)
        variances = hunt.variances + variance_rate * (share @ steps**2 - hunt.variances)
        level = variances.mean()  # moved into the step size, so that neither drifts away
        step_size = hunt.step_size * jnp.exp(jnp.minimum(growth, 1)) * jnp.sqrt(level)
        return Hunt(
            *fittest(size, (unit, fitness), (hunt.unit, hunt.fitness)),
            hunt.centre + hunt.step_size * step,
            jnp.maximum(variances / level, 1e-4),
            jnp.clip(step_size, 1e-7, 1),
            path,
            followed(hunt.trail, trail_rate, step) / jnp.sqrt(level),
        )

    return scalar(task, Strategy(start, ask, tell))
