"""The group search optimiser (He, Wu and Saunders 2009)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .interface import Algorithm, Task
from .scalar import Strategy, scalar

SCAN_POINTS = 3  # ahead, to the left and to the right
_RANGER_SHARE = 0.2


def _unit_vectors(vectors: Array) -> Array:
    """Scale vectors to a length of 1. Normal draws then become uniform on the sphere."""
    return vectors / jnp.linalg.norm(vectors, axis=-1, keepdims=True)


def _constant_a(variables: int) -> int:
    """Return the paper's constant a, which narrows a scan and lengthens a walk."""
    return round(math.sqrt(variables + 1))


def scan_points(key: Array, position: Array, length_scale: Array | float) -> Array:
    """Draw three points at one random distance from `position`: ahead, to the left and right."""
    noise = jax.random.normal(key, (3, len(position)), position.dtype)
    ahead, sideways = _unit_vectors(noise[:2])
    turn = math.pi / 2 / _constant_a(len(position))
    turns = jnp.array([[0], [1], [-1]], position.dtype) * turn
    return position + length_scale * noise[2, 0] * _unit_vectors(ahead + turns * sideways)


class Group(NamedTuple):
    """The members of the group. Checkpoints store these fields by name."""

    unit: Array  # the first member is the producer, which is the best so far
    producer_fitness: Array


def gso(task: Task) -> Algorithm:
    """Make the group search optimiser of He, Wu and Saunders (2009). In a generation:

    1. The producer, the best member, scans three points. It moves to the best of them if that is
       better than its position.
    2. 80% of the other members are scroungers. Each moves a random share of the way to the
       producer, with a separate share for each variable.
    3. The other 20% are rangers, which walk a random distance in a random direction.
    4. The best member becomes the producer.

    The scan takes three of a generation's evaluations, so the group has `population` - 2 members.

    Departures from the paper: every scan and walk takes a uniform random direction, because the
    paper's polar angles put nearly all of a direction into the last few variables. The lengths of
    the walks spread over several scales.

    Args:
        task: The problem and the budget. The population must be at least 5.
    """
    task.require_population(SCAN_POINTS + 2)
    size, variables = task.shape
    member_count = size - SCAN_POINTS + 1
    diagonal = math.sqrt(variables)  # of the unit cube
    walk_scale = _constant_a(variables) * diagonal

    def start(key: Array, unit: Array, fitness: Array) -> Group:
        return Group(unit[jnp.argsort(fitness)[:member_count]], fitness.min())

    def ask(key: Array, group: Group, progress: Array) -> tuple[Array, Group]:
        scan_key, move_key, walk_key = jax.random.split(key, 3)
        producer, others = group.unit[0], group.unit[1:]
        draws = jax.random.uniform(move_key, (len(others), variables + 1), others.dtype)
        noise = jax.random.normal(walk_key, draws.shape, others.dtype)
        distance = walk_scale * noise[:, :1] * variables ** (0.7 * draws[:, 1:2])
        ranged = others + distance * _unit_vectors(noise[:, 1:])
        # A variable that would leave its range stays as it was. So a longer walk changes fewer
        # variables, which helps: among hundreds, only a few can be changed at once with a gain.
        ranged = jnp.where((ranged < 0) | (ranged > 1), others, ranged)
        is_ranger = draws[:, :1] < _RANGER_SHARE
        moved = jnp.where(is_ranger, ranged, others + draws[:, 1:] * (producer - others))
        return jnp.vstack([scan_points(scan_key, producer, diagonal), moved]), group

    def tell(key: Array, group: Group, unit: Array, fitness: Array) -> Group:
        best_scan = jnp.argmin(fitness[:SCAN_POINTS])
        improved = fitness[best_scan] < group.producer_fitness
        producer = jnp.where(improved, unit[best_scan], group.unit[0])
        members = jnp.vstack([producer, unit[SCAN_POINTS:]])
        producer_fitness = jnp.minimum(fitness[best_scan], group.producer_fitness)
        member_fitness = jnp.append(producer_fitness, fitness[SCAN_POINTS:])
        best = jnp.argmin(member_fitness)
        best_first = jnp.arange(member_count).at[best].set(0).at[0].set(best)  # swaps two rows
        return Group(members[best_first], member_fitness[best])

    return scalar(task, Strategy(start, ask, tell))
