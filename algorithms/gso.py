"""The group search optimiser."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Algorithm, Task
from .scalar import Strategy, scalar

SCANS = 3


def _directions(noise: Array) -> Array:
    """Uniform on the sphere, from normal draws."""
    return noise / jnp.linalg.norm(noise, axis=-1, keepdims=True)


def _patience(variables: int) -> int:
    return round(math.sqrt(variables + 1))


def scan(key: Array, position: Array, reach: Array | float) -> Array:
    """Three points at one random distance: ahead, to the left and to the right."""
    noise = jax.random.normal(key, (3, len(position)), position.dtype)
    ahead, aside = _directions(noise[:2])
    turns = jnp.array([[0], [1], [-1]], position.dtype) * (math.pi / 2 / _patience(len(position)))
    return position + reach * noise[2, 0] * _directions(ahead + turns * aside)


class Group(NamedTuple):
    """The first member is the producer, the best so far."""

    unit: Array
    producer_fitness: Array


def gso(task: Task) -> Algorithm:
    """He, Wu and Saunders 2009, with a uniform random direction for each scan and walk.

    The producer scans; 80% of the rest move a random share of the way to it; 20% walk.
    The scan takes three of a generation's evaluations, so the group has `population` - 2 members.
    The paper's polar angles would put nearly all of a direction in the last few variables.
    """
    task.require_population(SCANS + 2)
    variables = task.shape[1]
    patience, diagonal = _patience(variables), math.sqrt(variables)

    def start(key: Array, unit: Array, fitness: Array) -> Group:
        return Group(unit[jnp.argsort(fitness)[: 1 - SCANS]], fitness.min())

    def ask(key: Array, group: Group, progress: Array) -> tuple[Array, Group]:
        scanning, moving, walking = jax.random.split(key, 3)
        producer, rest = group.unit[0], group.unit[1:]
        draws = jax.random.uniform(moving, (len(rest), variables + 1), rest.dtype)
        noise = jax.random.normal(walking, draws.shape, rest.dtype)
        distance = patience * diagonal * noise[:, :1] * variables ** (0.7 * draws[:, 1:2])
        walked = rest + distance * _directions(noise[:, 1:])
        # A ranger that would leave the space stays where it was, variable by variable. So the
        # longer a walk, the fewer it moves; among hundreds, only a few can be changed with gain.
        walked = jnp.where((walked < 0) | (walked > 1), rest, walked)
        moved = jnp.where(draws[:, :1] < 0.2, walked, rest + draws[:, 1:] * (producer - rest))
        return jnp.vstack([scan(scanning, producer, diagonal), moved]), group

    def tell(key: Array, group: Group, unit: Array, fitness: Array) -> Group:
        sighted = jnp.argmin(fitness[:SCANS])
        found = fitness[sighted] < group.producer_fitness
        members = jnp.vstack([jnp.where(found, unit[sighted], group.unit[0]), unit[SCANS:]])
        scores = jnp.append(jnp.minimum(fitness[sighted], group.producer_fitness), fitness[SCANS:])
        best = jnp.argmin(scores)
        return Group(members[jnp.arange(len(scores)).at[best].set(0).at[0].set(best)], scores[best])

    return scalar(task, Strategy(start, ask, tell))
