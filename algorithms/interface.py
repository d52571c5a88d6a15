"""The interface that every optimiser has: a task goes in, and four pure functions come out.

A candidate is a vector of variables. Arrays of candidates have a row for each, and are called `x`.
"Unit" coordinates go from 0 to 1 along each variable's range.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
from jax import Array, lax

# The limits of the algorithms whose cost grows with the square of the population.
LARGEST_POPULATION = {"spea2": 2048, "picea-g": 4096, "picea-ng": 4096, "gde3": 8192}

StateT = TypeVar("StateT")
# From candidates to their objectives, as [candidates, objectives], and their violations.
ScoreFunction: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Space(NamedTuple):
    """The space that is searched.

    Attributes:
        lower: The least value of each variable.
        upper: The greatest value of each variable.
        whole: For each variable, whether it is a whole number.
    """

    lower: Array
    upper: Array
    whole: Array

    @property
    def width(self) -> Array:
        """The length of each range.

        A whole number's range gets half a unit more on each side. After rounding, its ends are
        then as likely as any other value.
        """
        return self.upper - self.lower + self.whole

    def at(self, unit: Array) -> Array:
        """Convert points from unit coordinates to candidates.

        Args:
            unit: Points as [points, variables], with each coordinate from 0 to 1.

        Returns:
            The candidates, in the same shape and within the bounds.
        """
        return self.repair(self.lower - self.whole / 2 + unit * self.width)

    def repair(self, x: Array) -> Array:
        """Round the whole numbers, and clip every variable to its bounds.

        Args:
            x: Candidates as [candidates, variables].

        Returns:
            The nearest valid candidates.
        """
        x = jnp.clip(jnp.where(self.whole, jnp.round(x), x), self.lower, self.upper)
        return jnp.where(x == 0, 0, x)  # rounding can leave -0.0


class Population(NamedTuple):
    """Candidates with their scores.

    Attributes:
        x: The candidates, as [candidates, variables].
        objectives: The values to minimise, as [candidates, objectives].
        violation: For each candidate, the sum of its misses of the constraints; 0 if feasible.
    """

    x: Array
    objectives: Array
    violation: Array

    @staticmethod
    def scored(x: Array, objectives: Array, violation: Array) -> "Population":
        """Make a population in which a NaN or an infinite score becomes an infinite violation.

        Such a candidate is then worse than any other, and no NaN reaches an algorithm.
        """
        finite = jnp.isfinite(objectives).all(axis=1) & jnp.isfinite(violation)
        return Population(
            x,
            jnp.where(finite[:, None], objectives, 0).astype(x.dtype),
            jnp.where(finite, jnp.maximum(violation, 0), jnp.inf).astype(x.dtype),
        )

    @staticmethod
    def unscored(x: Array, objectives: int) -> "Population":
        """Make a population of placeholders, which any candidate with finite scores beats."""
        size = len(x)
        return Population(
            x, jnp.zeros((size, objectives), x.dtype), jnp.full(size, jnp.inf, x.dtype)
        )

    def take(self, rows: Array | slice) -> "Population":
        """Select candidates by their rows."""
        return Population(*(column[rows] for column in self))

    def join(self, other: "Population") -> "Population":
        """Append the candidates of `other`."""
        return Population(*(jnp.concatenate(pair) for pair in zip(self, other, strict=True)))


class Algorithm(NamedTuple, Generic[StateT]):
    """An optimiser, as pure functions of an explicit state. All work under `jit` and `vmap`.

    A checkpoint stores the state's arrays by field name, so a field can't simply be renamed.

    Attributes:
        init: `init(key)` returns the first state, from a JAX random key.
        ask: `ask(state)` returns `(x, state)`, where `x` is the next generation of candidates.
        tell: `tell(state, x, objectives, violation)` takes their scores, and returns the state.
        best: `best(state)` returns the best `Population` so far. It may still hold infeasible and
            dominated candidates.
    """

    init: Callable[[Array], StateT]
    ask: Callable[[StateT], tuple[Array, StateT]]
    tell: Callable[[StateT, Array, Array, Array], StateT]
    best: Callable[[StateT], Population]


class Task(NamedTuple):
    """The problem and the budget for which an algorithm is made.

    Attributes:
        space: The bounds of the variables.
        population: The number of candidates in a generation.
        objectives: The number of objectives.
        generations: The planned number of generations. It stops nothing: some algorithms use it to
            shorten their steps as the search goes on.
        starts: Candidates that the first generation includes, as [candidates, variables].
    """

    space: Space
    population: int
    objectives: int
    generations: int | Array
    starts: Array | None = None

    def with_starts(self, unit: Array) -> Array:
        """Put the starts in the first rows of a generation.

        Args:
            unit: The generation as [candidates, variables], with each coordinate from 0 to 1.

        Returns:
            The generation with the starts, in the same coordinates.
        """
        if self.starts is None:
            return unit
        space, starts = self.space, self.starts[: len(unit)]
        offsets = starts - space.lower + space.whole / 2
        unit_starts = offsets / jnp.where(space.width > 0, space.width, 1)
        return unit.at[: len(starts)].set(unit_starts)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a generation: (candidates, variables)."""
        return self.population, len(self.space.lower)

    def require_population(self, least: int, most: int | None = None) -> None:
        """Raise `UnsuitableError` unless the population lies within an algorithm's limits.

        Args:
            least: The smallest population that the algorithm can use.
            most: The largest, or None if there is no such limit.
        """
        if self.population < least:
            raise UnsuitableError(f"it needs a population of at least {least}")
        if most is not None and self.population > most:
            raise UnsuitableError(
                f"its cost grows with the square of the population, so its limit is {most:,}, not "
                f"{self.population:,}; lower the population, or use nsga2 or mode"
            )


class UnsuitableError(ValueError):
    """An algorithm can't take a task's population, or its number of objectives."""


def evolve(
    algorithm: Algorithm[StateT], score: ScoreFunction, state: StateT, generations: int | Array
) -> StateT:
    """Run generations of ask, score and tell, as one loop on the device.

    Args:
        algorithm: An algorithm that a factory in `ALGORITHMS` has made.
        score: A JAX function from candidates, as [candidates, variables], to a pair: the objectives
            to minimise, as [candidates, objectives], and each candidate's violation, 0 if feasible.
        state: The state to go on from, at first that of `algorithm.init(key)`.
        generations: The number of generations to run.

    Returns:
        The state after those generations. `algorithm.best(state)` gives its best candidates.

    Example:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> from jaxgrid.algorithms import ALGORITHMS, Space, Task, evolve
        >>> space = Space(lower=-jnp.ones(2), upper=jnp.ones(2), whole=jnp.zeros(2, bool))
        >>> task = Task(space, population=32, objectives=1, generations=30)
        >>> algorithm = ALGORITHMS["gso"](task)
        >>> def score(x):
        ...     return (x**2).sum(axis=1, keepdims=True), jnp.zeros(len(x))
        >>> state = evolve(algorithm, score, algorithm.init(jax.random.key(0)), 30)
        >>> float(algorithm.best(state).objectives[0, 0]) < 0.01
        True
    """

    def generation(_: Array, state: StateT) -> StateT:
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x, *score(x))

    return lax.fori_loop(0, generations, generation, state)
