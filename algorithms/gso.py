"""The group search optimiser."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Algorithm, Task
from .scalar import Strategy, scalar

SCANS = 3


def _direction(angles: Array) -> Array:
    """The unit vector with these n - 1 polar angles."""
    ones = jnp.ones((*angles.shape[:-1], 1), angles.dtype)
    later_cosines = jnp.flip(jnp.cumprod(jnp.flip(jnp.cos(angles), -1), -1), -1)
    return jnp.concatenate([later_cosines, ones], -1) * jnp.concatenate([ones, jnp.sin(angles)], -1)


def _patience(variables: int) -> int:
    return round(math.sqrt(variables + 1))


def _scan_angle(variables: int) -> float:
    return math.pi / _patience(variables) ** 2


def scan(key: Array, position: Array, heading: Array, reach: Array | float) -> Array:
    """Three points at one random distance: ahead, to the left and to the right."""
    draws = jax.random.uniform(key, position.shape, position.dtype)
    distance = reach * jax.scipy.special.ndtri(jnp.clip(draws[0], 1e-6, 1 - 1e-6))
    aside = draws[1:] * _scan_angle(len(position)) / 2
    return position + distance * _direction(jnp.stack([heading, heading + aside, heading - aside]))


def turned(key: Array, heading: Array) -> Array:
    most = _scan_angle(heading.shape[-1] + 1) / 2
    return heading + jax.random.uniform(key, heading.shape, heading.dtype) * most


class Group(NamedTuple):
    """The first member is the producer, the best so far."""

    unit: Array
    headings: Array
    producer_fitness: Array
    failures: Array
    heading_at_success: Array


def gso(task: Task) -> Algorithm:
    """He, Wu and Saunders 2009.

    The producer scans; 80% of the rest move a random share of the way to it; 20% turn and walk.
    The scan takes three of a generation's evaluations, so the group has `population` - 2 members.
    """
    task.require_population(SCANS + 2)
    variables = task.shape[1]
    patience, diagonal = _patience(variables), math.sqrt(variables)

    def start(key: Array, unit: Array, fitness: Array) -> Group:
        rows = jnp.argsort(fitness)[: 1 - SCANS]
        headings = jnp.full((len(rows), variables - 1), math.pi / 4, unit.dtype)
        return Group(unit[rows], headings, fitness.min(), jnp.int32(0), headings[0])

    def ask(key: Array, group: Group, progress: Array) -> tuple[Array, Group]:
        scanning, turning, moving, walking = jax.random.split(key, 4)
        producer, rest = group.unit[0], group.unit[1:]
        draws = jax.random.uniform(moving, (len(rest), variables + 1), rest.dtype)
        ranging = draws[:, :1] < 0.2
        headings = jnp.where(ranging, turned(turning, group.headings[1:]), group.headings[1:])
        distance = patience * diagonal * jax.random.normal(walking, (len(rest), 1), rest.dtype)
        walked = rest + distance * _direction(headings)
        # A ranger that would leave the space stays where it was, variable by variable.
        walked = jnp.where((walked < 0) | (walked > 1), rest, walked)
        moved = jnp.where(ranging, walked, rest + draws[:, 1:] * (producer - rest))
        scans = scan(scanning, producer, group.headings[0], diagonal)
        return jnp.vstack([scans, moved]), group._replace(
            headings=group.headings.at[1:].set(headings)
        )

    def tell(key: Array, group: Group, unit: Array, fitness: Array) -> Group:
        sighted = jnp.argmin(fitness[:SCANS])
        found = fitness[sighted] < group.producer_fitness
        failures = jnp.where(found, 0, group.failures + 1) % (patience + 1)
        heading = jnp.where(found, group.headings[0], turned(key, group.headings[0]))
        heading = jnp.where(~found & (failures == 0), group.heading_at_success, heading)

        members = jnp.vstack([jnp.where(found, unit[sighted], group.unit[0]), unit[SCANS:]])
        scores = jnp.append(jnp.minimum(fitness[sighted], group.producer_fitness), fitness[SCANS:])
        best = jnp.argmin(scores)
        rows = jnp.arange(len(scores)).at[best].set(0).at[0].set(best)
        headings = group.headings.at[0].set(heading)[rows]
        renewed = found | (best > 0)
        return Group(
            members[rows],
            headings,
            scores[best],
            jnp.where(renewed, 0, failures),
            jnp.where(renewed, headings[0], group.heading_at_success),
        )

    return scalar(task, Strategy(start, ask, tell))
