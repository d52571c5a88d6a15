"""Secants: the change of a metric between two simulations, a little below and above a number.

A plant that switches makes each metric a staircase, and a derivative through the time steps sees
only the flat parts. A secant sees the trend. docs/models/gradients.md gives the method.

The functions here take NumPy arrays or JAX arrays.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ..quantities import Extent, Size
from ..scenario.numbers import Allowed, Range
from .evaluator import Evaluator
from .loop_inputs import paths_into_loops
from .program import Program

Values: TypeAlias = Any  # a NumPy array or a JAX array

# A shorter secant feels single stairs, and a longer one the curve. The check shares no simulation
# with the gradient, so the two differ where the staircase is too rough to have a trend.
GRADIENT_SHARE = 0.05
CHECK_SHARE = 0.06

# These three are shares of a number's scale.
_NEARLY_ZERO = 1e-3
_MAGNITUDE_AT_ZERO = 0.1  # a number that is nearly 0 is stepped as if it were this large
_JUST_BUILT = 1e-6  # a size of exactly 0 would also drop the fixed costs
_ROUNDING_UNITS = 2  # a difference of so many units in the last place is rounding


def _library(*arrays: Values) -> ModuleType:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


@dataclass(frozen=True)
class Stepper:
    """Moves one number down and up, to values that the scenario allows."""

    path: str
    allowed: Allowed
    scale: float  # a typical value, above 0
    is_size: bool
    ordered: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...]  # see `Table.ordered_paths`

    @property
    def paths_read(self) -> set[str]:
        """The paths on whose values the secant's ends depend."""
        return {self.path, *(path for pair in self.ordered for side in pair for path in side)}

    def magnitude(self, value: Values) -> Values:
        """Return the amount of which a step is a share. Near 0, a step would drown in rounding."""
        is_nearly_zero = abs(value) < _NEARLY_ZERO * self.scale
        return _library(value).where(is_nearly_zero, _MAGNITUDE_AT_ZERO * self.scale, abs(value))

    def step(self, value: Values, share: float) -> Values:
        """Return the step. That of a whole number is whole, as half a genset means nothing."""
        xp, step = _library(value), share * self.magnitude(value)
        return xp.maximum(xp.round(step), 1) if self.allowed.whole else step

    def limits(self, values: Mapping[str, Values]) -> tuple[Values, Values]:
        """Return the least and the greatest value of the number, while the others keep `values`."""
        xp = _library(*values.values())
        lowest, highest = self.allowed.low, self.allowed.high
        if self.is_size and not self.allowed.whole:
            lowest = max(lowest, _JUST_BUILT * self.scale)
        low, high = lowest, highest

        def product(paths: tuple[str, ...]) -> Values:
            return math.prod(values[path] for path in paths if path != self.path)

        for lower, upper in self.ordered:
            if not all(path in values for path in (*lower, *upper)):
                continue
            with_number, other = (lower, upper) if self.path in lower else (upper, lower)
            factor = product(with_number)
            limit = product(other) / xp.where(factor > 0, factor, 1)
            if self.path in lower:
                high = xp.where(factor > 0, xp.minimum(high, limit), high)
            else:
                low = xp.where(factor > 0, xp.maximum(low, limit), low)
        if self.allowed.whole:
            low, high = xp.ceil(low), xp.floor(high)
        # A number that its neighbours hold from both sides still has an effect.
        return xp.where(low < high, low, lowest), xp.where(low < high, high, highest)

    def ends(self, values: Mapping[str, Values], share: float) -> tuple[Values, Values]:
        """Return the two ends of a secant. At a limit of the number, the secant is one-sided."""
        value, (low, high) = values[self.path], self.limits(values)
        xp, step = _library(value, low), self.step(value, share)
        # A user's function may be called outside the limits, and then has a slope there too.
        is_outside = (value < self.allowed.low) | (value > self.allowed.high)
        below, above = (
            xp.where(is_outside, end, xp.clip(end, low, high)).astype(value.dtype)
            for end in (value - step, value + step)
        )
        return below, above


class Method(NamedTuple):
    """The way in which a program's derivatives are taken."""

    switches: bool  # whether no derivative by a number can be taken through the steps
    by_secant: frozenset[str]  # the paths whose derivatives are secants


NO_SECANTS = Method(False, frozenset())


def method_for(evaluator: Evaluator, program: Program, largest: Mapping[str, float]) -> Method:
    """Choose the method, given the largest value of each number that the designs set."""
    space, switches = evaluator.space, evaluator.definition.switches
    if switches is None:
        return NO_SECANTS
    whole = frozenset(p for p in program.shared + program.varied if space.allowed[p].whole)
    if switches(_known_values(evaluator, largest), program.base_metrics):
        return Method(True, paths_into_loops(evaluator, program) | whole)
    # A count scales a component, but nothing lies between two years.
    return Method(False, frozenset(path for path in whole if not space.is_a(path, Extent)))


def steppers_of(
    evaluator: Evaluator, paths: Iterable[str], whole: Collection[str] | None = None
) -> dict[str, Stepper]:
    """Return the stepper of each path. If `whole` is given, other whole numbers take fractions."""
    space, scenario = evaluator.space, evaluator.scenario
    scales = {path: abs(n) for path, n in space.numbers.items() if not isinstance(n, Range)}
    scales |= {path: abs(value) for path, value in scenario.fixed_elements().items()}
    scales |= {path: max(map(abs, ends)) for path, ends in space.variables.items()}

    def unit_of(path: str) -> str | None:
        return getattr(type(scenario).declaration(path), "unit", None)

    def scale_of(path: str) -> float:
        if scales.get(path):
            return scales[path]
        unit = unit_of(path)
        like = [scale for other, scale in scales.items() if unit and unit_of(other) == unit]
        return max(like, default=0) or 1

    return {
        path: Stepper(
            path,
            space.allowed[path]
            if whole is None or path in whole
            else replace(space.allowed[path], whole=False),
            scale_of(path),
            space.is_a(path, Size),
            tuple(pair for pair in scenario.ordered_paths() if path in (*pair[0], *pair[1])),
        )
        for path in paths
    }


def values_read(
    evaluator: Evaluator, steppers: Iterable[Stepper], design: Mapping[str, Values]
) -> dict[str, Values]:
    """Return the values that these steppers read: the design's, or else the scenario's."""
    known = _known_values(evaluator, design)
    paths = set().union(*(stepper.paths_read for stepper in steppers))
    return {path: known[path] for path in sorted(paths) if path in known}


def _known_values(evaluator: Evaluator, design: Mapping[str, Values]) -> dict[str, Values]:
    known = evaluator.scenario.fixed_elements() | evaluator.space.defaults() | dict(design)
    return {path: value for path, value in known.items() if value is not None}


def slope(numbers: tuple[Values, Values, Values], metrics: tuple[Values, Values, Values]) -> Values:
    """Return a secant's slope, from the number and the metric (below, at the design, above).

    An end at which the metric is not finite, such as a payback that never comes, is replaced by the
    design itself. Without two different points, the slope is 0.
    """
    xp = _library(*numbers, *metrics)
    (x_below, x, x_above), (y_below, y, y_above) = numbers, metrics
    has_slope = xp.isfinite(y)
    y = xp.where(has_slope, y, 0)
    x_below, x_above = (
        xp.where(xp.isfinite(y_end), x_end, x)
        for x_end, y_end in ((x_below, y_below), (x_above, y_above))
    )
    y_below, y_above = (xp.where(xp.isfinite(y_end), y_end, y) for y_end in (y_below, y_above))
    rise, run = y_above - y_below, x_above - x_below
    is_rounding = abs(rise) <= _ROUNDING_UNITS * xp.finfo(y.dtype).eps * abs(y)
    return xp.where(has_slope & (run > 0) & ~is_rounding, rise / xp.where(run > 0, run, 1), 0)
