"""Check the designs that a user gives against a scenario, and fill in their missing values."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, unknown, within
from ..kernels.loop.statistics import Statistic
from ..kinds.interface import StudyDefinition
from ..scenario.base import Scenario
from ..scenario.numbers import Range
from .arrays import ArrayParameter, expanded_paths
from .realisations import Realisations

# One design or many, as a user gives them: for each path a number, a choice's word, or a column.
Designs: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame | pd.Series

MAX_DESIGNS = 20_000_000
_MAX_LISTED_PATHS = 12  # in a message


def check_count(designs: int) -> None:
    """Refuse a call that would evaluate more than `MAX_DESIGNS` designs."""
    if designs > MAX_DESIGNS:
        raise InputError(f"that takes {designs:,} designs; the limit is {MAX_DESIGNS:,} in a call")


class DesignSpace:
    """A scenario's numbers, and the values that a design may give them. All dicts are by path.

    Attributes:
        numbers: each number's value, or its `Range` if it is a design variable.
        allowed: the limits of each number that a design may set.
        ranges: the `Range` of each design variable.
        variables: the (min, max) of each design variable.
        words: for a variable that is a choice of words, the words for which 0, 1, ... stand.
        listed: for a variable with a step or with choices, its values in rising order.
        arrays: the parameters that are arrays. Each of their elements is one of `numbers`.
    """

    def __init__(
        self, scenario: Scenario, case: StudyDefinition, realisations: Realisations
    ) -> None:
        self._scenario, self._realisations = scenario, realisations
        self._metrics = case.model.declared
        self.numbers, self.allowed = dict(scenario.numbers()), dict(scenario.allowed_values())
        # The variables that the kind of study adds, such as a schedule's, which are no keys.
        self._added_variables = case.variables.keys() - self.allowed.keys()
        for path, (allowed, span) in case.variables.items():
            self.numbers[path], self.allowed[path] = span, allowed
        self.ranges = {path: n for path, n in self.numbers.items() if isinstance(n, Range)}
        self.variables = {path: (span.min, span.max) for path, span in self.ranges.items()}
        self.words = {path: span.names for path, span in self.ranges.items() if span.names}
        self.listed = {
            path: values
            for path, span in self.ranges.items()
            if (values := span.discrete_values) is not None
        }
        shapes = case.user_code.arrays
        self.arrays = {path: ArrayParameter(path, shape) for path, shape in shapes.items()}

    def default_to(self, design: Designs) -> None:
        """Make a design's values the defaults of the design variables."""
        values = {path: design[path] for path in self.ranges if path in design}
        for path, value in self.columns(values).items():
            self.numbers[path] = replace(self.ranges[path], default=float(value))

    def with_numbers(self, values: Mapping[str, float]) -> "DesignSpace":
        """Return a copy in which fixed numbers have new values, which must suit every design."""
        other = copy.copy(self)
        other.numbers = self.numbers | {path: float(v) for path, v in self.columns(values).items()}
        self._scenario.check_order(other.numbers)
        self._realisations.check(other.numbers, self._realisations.study_draws)
        return other

    def can_widen(self, path: str, end: float) -> bool:
        """Return whether the user could move this end of a range outwards.

        That rules out choices, the variables that the kind of study adds, and natural limits: zero,
        the limits of the key, and a count of one.
        """
        span, allowed = self.ranges[path], self.allowed[path]
        is_users_range = path not in self._added_variables and not (span.choices or span.names)
        is_natural_limit = end in (0, allowed.low, allowed.high) or (allowed.whole and end == 1)
        return is_users_range and not is_natural_limit

    def nearest(self, path: str, values: np.ndarray) -> np.ndarray:
        """Round `values` to the variable's step or choices, if it has any."""
        if (listed := self.listed.get(path)) is None:
            return values
        midpoints = listed[:-1] + np.diff(listed) / 2
        return listed[np.searchsorted(midpoints, values)]

    def for_display(self, path: str, values: np.ndarray) -> np.ndarray:
        """Return values as a user writes them: counts as integers, and choices as their words."""
        numbers = values.astype(int if self.allowed[path].whole else float)
        return np.array(self.words[path], object)[numbers] if path in self.words else numbers

    def value_for_display(self, path: str, value: float) -> Any:
        """Return one value as `for_display` does, as a Python int, float or str."""
        return self.for_display(path, np.array([value])).tolist()[0]

    def is_a(self, path: str, declaration: type) -> bool:
        """Return whether a path's key is declared with this class, such as `Size`."""
        return isinstance(type(self._scenario).declaration(path), declaration)

    def check_paths(self, paths: Iterable[str]) -> None:
        """Refuse any path that a design can't set."""
        replaced_by_draws = {n.path for n in self._realisations.uncertain if not n.relative}
        for path in expanded_paths(paths, self.arrays):
            if path not in self.allowed:
                self._scenario.refuse_unused(path)
                raise InputError(
                    unknown("path", path, [*self.arrays, *self.allowed])
                    + " (a design can set only numbers that this scenario uses)"
                )
            if path in replaced_by_draws:
                raise InputError(f"{path} is drawn from its distribution, so no design can set it")

    def columns(self, designs: Designs) -> dict[str, np.ndarray]:
        """Return designs as scalars and equally long columns, and refuse any value not allowed.

        A parameter that is an array comes back as its elements.
        """
        if not hasattr(designs, "keys"):
            raise InputError("designs must be a dict or a DataFrame, with paths as keys")
        self.check_paths(paths := list(designs.keys()))
        if (matrix := self._as_valid_matrix(designs, paths)) is not None:
            return dict(zip(paths, matrix, strict=True))
        columns: dict[str, np.ndarray] = {}
        lengths = {}
        for path, values in designs.items():
            if path in self.arrays:
                rows = self._as_valid_elements(path, values, isinstance(designs, pd.DataFrame))
                columns |= dict(zip(self.arrays[path].elements, rows, strict=True))
                column = rows[0]
            else:
                with within(path):
                    column = columns[path] = self._as_valid_column(path, values)
            if column.ndim:
                lengths[path] = len(column)
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{path} has {length}" for path, length in lengths.items())
            raise InputError(f"columns differ in length: {listed}")
        return columns

    def _as_valid_column(self, path: str, values: ArrayLike) -> np.ndarray:
        if path in self.words:
            values = _words_to_indices(values, self.words[path])
        column = as_floats(values)
        if column.ndim > 1:
            raise InputError(f"expected one column, not shape {column.shape}")
        check_count(column.size)
        self.allowed[path].check(column)
        return column

    def _as_valid_elements(self, path: str, values: ArrayLike, in_table: bool) -> np.ndarray:
        """Return an array parameter as [elements], or as [elements, designs].

        A cell of a table belongs to one design. It holds an array, or a number for every element.
        """
        array = self.arrays[path]
        with within(path):
            given = as_floats(values.tolist() if isinstance(values, pd.Series) else values)
            if in_table and given.ndim == 1:
                rows = np.broadcast_to(given, (len(array.elements), len(given)))
            elif in_table and given.shape[1:] != array.shape:
                raise InputError(f"a cell must have shape {array.shape}, not {given.shape[1:]}")
            else:
                rows = array.by_element(given)
            check_count(rows[0].size)
        try:
            for allowed in {self.allowed[element] for element in array.elements}:
                allowed.check(rows)
        except InputError:  # only now is it worth looking at each element
            for element, row in zip(array.elements, rows, strict=True):
                with within(element):
                    self.allowed[element].check(row)
        return rows

    def _as_valid_matrix(self, designs: Designs, paths: list[str]) -> np.ndarray | None:
        """Return a DataFrame as [paths, designs] if all its values are allowed, and else None.

        This is much faster than checking a column at a time, which is left to name a bad value.
        """
        if not isinstance(designs, pd.DataFrame) or not designs.size or self.arrays.keys() & paths:
            return None
        check_count(len(designs))
        try:
            matrix = designs.to_numpy(float).T
        except (TypeError, ValueError):
            return None
        lowest, highest = matrix.min(axis=1).tolist(), matrix.max(axis=1).tolist()
        for index, path in enumerate(paths):
            allowed = self.allowed[path]
            if not (allowed.low <= lowest[index] and highest[index] <= allowed.high):
                return None
            if allowed.whole and (matrix[index] != np.rint(matrix[index])).any():
                return None
        return matrix

    def checked(self, designs: Designs) -> dict[str, np.ndarray]:
        """Return `columns`, and also refuse designs with missing values or values out of order."""
        columns = self.columns(designs)
        values = self.completed(columns)
        # The added variables have no order, and the scenario's values were checked on loading.
        if not self._added_variables.issuperset(columns):
            self._scenario.check_order(values)
            self._realisations.check(values, self._realisations.study_draws)
        return columns

    def single_design(self, design: Designs | None) -> dict[str, Any]:
        """Return `columns` for exactly one design, which may be a row of a front."""
        columns = self.columns({} if design is None else self.without_metrics(design))
        for path, value in columns.items():
            if value.ndim:
                raise InputError(f"{path}: this takes one design, so one value, not {len(value)}")
        return columns

    def without_metrics(self, designs: Designs) -> Designs:
        """Drop the metrics from a front, or from one of its rows, so that only designs are left."""
        if not isinstance(designs, pd.DataFrame | pd.Series):
            return designs
        keys, result_columns = designs.keys().tolist(), {*self._metrics, "missed_limits"}
        paths = [
            key
            for key in keys
            if key in self.allowed
            or key in self.arrays
            or Statistic.named(str(key)).metric not in result_columns
        ]
        return designs if paths == keys else designs[paths]

    def random(self, size: int, seed: int) -> dict[str, np.ndarray]:
        """Draw `size` designs uniformly from the ranges."""
        check_count(size)
        generator = np.random.default_rng(seed)
        return {
            path: self.allowed[path].from_unit_interval(span, generator.random(size))
            for path, span in self.ranges.items()
        }

    def defaults(self) -> dict[str, float | None]:
        """Return each number's value, or its range's default. None if a range has no default."""
        return {
            path: number.default if isinstance(number, Range) else number
            for path, number in self.numbers.items()
        }

    def completed(self, values: Mapping[str, ArrayLike | None]) -> dict[str, Any]:
        """Return every number: from `values`, else from the scenario, else its range's default."""
        defaults = self.defaults()
        missing = [path for path, value in defaults.items() if value is None and path not in values]
        if missing:
            more = ", ..." if len(missing) > _MAX_LISTED_PATHS else ""
            raise InputError(
                f"no value for {', '.join(missing[:_MAX_LISTED_PATHS])}{more}: "
                f"a range needs one from the design, from --set {missing[0]}=VALUE, "
                "or as its default"
            )
        return defaults | dict(values)


def as_floats(values: ArrayLike) -> np.ndarray:
    """Return a user's values as an array, and refuse anything but numbers."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError("the values must be numbers") from None


def _words_to_indices(values: ArrayLike, words: tuple[str, ...]) -> np.ndarray:
    """Replace each word among `values` by its index in `words`. Numbers stay as they are."""
    array = np.asarray(values, object)
    for value in array.ravel():
        if isinstance(value, str) and value not in words:
            raise InputError(unknown("choice", value, words))
    indices = [words.index(value) if isinstance(value, str) else value for value in array.ravel()]
    return np.reshape(indices, array.shape)
