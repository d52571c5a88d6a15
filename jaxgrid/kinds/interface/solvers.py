"""The inputs and results of a kind's optional solvers, which are linear or integer programs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...errors import InputError
from ...scenario.search import Search
from .model import Model


class ExactProblem(NamedTuple):
    """The problem that an exact solver receives."""

    numbers: dict[str, float]
    """The scenario's fixed numbers, by path."""
    bounds: dict[str, tuple[float, float]]
    """The lower and upper bound of each of `StudyDefinition.variables`."""
    search: Search
    """The objectives, the limits and the time limit."""

    @property
    def seconds(self) -> float:
        """The time limit for each program that is solved."""
        return self.search.exact_seconds

    def require(self, objectives: Sequence[str], limits: Sequence[str]) -> None:
        """Raise `InputError` if the search asks for something that the solver can't do.

        Args:
            objectives: the metrics that the solver minimises. Each may also have an upper limit.
            limits: the metrics that the solver's constraints hold to a limit of 0.
        """
        search = self.search
        if search.maximize or not set(search.minimize) <= set(objectives):
            raise InputError(f"it can only minimize {' and '.join(objectives)}")
        for name, limit in search.limits.items():
            caps_an_objective = name in objectives and limit.min is None
            is_built_in = name in limits and not limit.min and not limit.max
            if not (caps_an_objective or is_built_in):
                raise InputError(f"it can't take the limit on {name}; use another algorithm")


class ExactSolution(NamedTuple):
    """The result of an exact solver."""

    designs: dict[str, np.ndarray]
    """For each of `StudyDefinition.variables`, a column with a value for each solution."""
    bounds: dict[str, float]
    """By metric, a lower bound that no design can beat."""
    proven: bool = True
    """False if time ran out before the solutions were proven optimal."""


class Bound(float):
    """A value that no design can beat: the optimum of a relaxed program. It acts as a float."""

    sizes: dict[str, float]
    """By path, the sizes at which the program reaches this value."""
    relaxed: list[str]
    """The ways in which the program has more freedom than a real design, in words."""

    @staticmethod
    def of(value: float, sizes: dict[str, float], relaxed: list[str]) -> "Bound":
        """Make a bound with its two attributes."""
        bound = Bound(value)
        bound.sizes, bound.relaxed = sizes, relaxed
        return bound


class Relaxation(Protocol):
    """A program that allows every design and more, so that its optimum is a lower bound."""

    metrics: tuple[str, ...]
    """The metrics that the program can bound."""

    def least(self, weights: Mapping[str, float]) -> Bound:
        """Return a lower bound on the weighted sum of metrics. No weight may be negative."""


class ForesightResult(NamedTuple):
    """The result of dispatch with perfect foresight, and the rules to compare it with."""

    totals: dict[str, float]
    """By metric, what an operator with perfect foresight achieves."""
    design_rule: str
    """The dispatch rule that the design itself uses."""
    rules: tuple[str, ...]
    """All dispatch rules in the comparison."""
    model: Model
    """A model in which the number `dispatch.rule` is an index into `rules`."""
