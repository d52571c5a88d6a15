"""The small interface that every optimiser has."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

# Of the algorithms whose cost grows with the square of the population.
LARGEST_POPULATION = {"spea2": 2048, "picea-g": 4096, "picea-ng": 4096, "gde3": 8192}


class Space(NamedTuple):
    """Inclusive bounds for each variable, and which are whole numbers."""

    lower: Array
    upper: Array
    whole: Array

    @property
    def width(self) -> Array:
        """A whole number owns half a unit on each side, so that the ends are as likely as any."""
        return self.upper - self.lower + self.whole

    def at(self, unit: Array) -> Array:
        """The points that lie at `unit`, from 0 to 1, along each variable."""
        return self.repair(self.lower - self.whole / 2 + unit * self.width)

    def repair(self, x: Array) -> Array:
        x = jnp.clip(jnp.where(self.whole, jnp.round(x), x), self.lower, self.upper)
        return jnp.where(x == 0, 0, x)  # rounding can leave -0.0


class Population(NamedTuple):
    """Candidates, a row each. `violation` is 0 for a feasible one, else by how much it misses."""

    x: Array
    objectives: Array
    violation: Array

    @staticmethod
    def scored(x: Array, objectives: Array, violation: Array) -> "Population":
        """A NaN or an infinity makes a candidate worse than any other, and goes no further."""
        sound = jnp.isfinite(objectives).all(axis=1) & jnp.isfinite(violation)
        return Population(
            x,
            jnp.where(sound[:, None], objectives, 0).astype(x.dtype),
            jnp.where(sound, jnp.maximum(violation, 0), jnp.inf).astype(x.dtype),
        )

    @staticmethod
    def unscored(x: Array, objectives: int) -> "Population":
        """Places that any scored candidate takes."""
        size = len(x)
        return Population(
            x, jnp.zeros((size, objectives), x.dtype), jnp.full(size, jnp.inf, x.dtype)
        )

    def take(self, rows: Array | slice) -> "Population":
        return Population(*(column[rows] for column in self))

    def join(self, other: "Population") -> "Population":
        return Population(*(jnp.concatenate(pair) for pair in zip(self, other, strict=True)))


class Algorithm(NamedTuple):
    """Pure functions over an explicit state.

    init(key) -> state
    ask(state) -> (x, state): candidates to evaluate, a row each
    tell(state, x, objectives, violation) -> state
    best(state) -> Population: what the search has to show, not yet filtered to a front
    """

    init: Callable[[Array], Any]
    ask: Callable[[Any], tuple[Array, Any]]
    tell: Callable[[Any, Array, Array, Array], Any]
    best: Callable[[Any], Population]


class Task(NamedTuple):
    """What an algorithm is made for. `generations` only paces the schedules that some have."""

    space: Space
    population: int
    objectives: int
    generations: int | Array
    starts: Array | None = None  # points, a row each, that the first generation includes

    def with_starts(self, unit: Array) -> Array:
        """A first generation, given as `Space.at` takes it, led by the starts."""
        if self.starts is None:
            return unit
        space, starts = self.space, self.starts[: len(unit)]
        places = (starts - space.lower + space.whole / 2) / jnp.where(
            space.width > 0, space.width, 1
        )
        return unit.at[: len(starts)].set(places)

    @property
    def shape(self) -> tuple[int, int]:
        """That of a generation of candidates."""
        return self.population, len(self.space.lower)

    def require_population(self, least: int, most: int | None = None) -> None:
        if self.population < least:
            raise UnsuitableError(f"it needs a population of at least {least}")
        if most is not None and self.population > most:
            raise UnsuitableError(
                f"its cost grows with the square of the population, so its limit is {most:,}, not "
                f"{self.population:,}; lower the population, or use nsga2 or mode"
            )


class UnsuitableError(ValueError):
    """An algorithm can't take on a task."""


def evolve(
    algorithm: Algorithm,
    score: Callable[[Array], tuple[Array, Array]],
    state: Any,
    generations: int | Array,
) -> Any:
    """The state after `generations` rounds of ask, score and tell, as one loop on the device.

    `score` takes candidates, a row each, to their objectives and violations.
    """

    def generation(_: Array, state: Any) -> Any:
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x, *score(x))

    return lax.fori_loop(0, generations, generation, state)
