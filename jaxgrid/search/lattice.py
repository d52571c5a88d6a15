"""Design variables that take only listed values, because they have a step or choices.

An optimiser sees such a variable as a whole number: the index of its value in the list. `encode`
converts designs to that form, and `decode` converts them back. Both take [designs, variables], and
leave the other variables as they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ..algorithms import Space
from ..engine.evaluator import Evaluator
from ..scenario.numbers import Range


class Lattice(NamedTuple):
    """The listed values of a study's variables. A study without such variables has no lattice."""

    columns: Array | np.ndarray  # the positions of those variables among all variables
    table: Array | np.ndarray  # a row of rising values for each, padded with its last value


def encode(lattice: Lattice | None, values: np.ndarray) -> np.ndarray:
    """Replace each listed variable's value by the index of the nearest listed value."""
    if lattice is None:
        return values
    x = values.copy()
    for column, listed in zip(*jax.device_get(lattice), strict=True):
        midpoints = listed[:-1] + np.diff(listed) / 2
        x[:, column] = np.searchsorted(midpoints, values[:, column])
    return x


def decode(lattice: Lattice | None, x: np.ndarray) -> np.ndarray:
    """Replace each index by its value. This runs in NumPy, where no new length must compile."""
    if lattice is None:
        return x
    columns, table = jax.device_get(lattice)
    values = x.copy()
    values[:, columns] = table[np.arange(len(columns)), x[:, columns].astype("i4")]
    return values


def decode_traced(lattice: Lattice | None, x: Array) -> Array:
    """Do as `decode`, inside compiled code."""
    if lattice is None:
        return x
    columns, table = lattice
    return x.at[:, columns].set(table[np.arange(len(columns)), x[:, columns].astype("i4")])


def search_space(evaluator: Evaluator, paths: tuple[str, ...]) -> tuple[Space, Lattice | None]:
    """Return the space of encoded designs, and the lattice. Call it in the study's precision."""
    ranges = [evaluator.space.ranges[path] for path in paths]
    whole = [evaluator.space.allowed[path].whole for path in paths]
    return jax.device_put(space_of_ranges(ranges, whole, evaluator.dtype))


def space_of_ranges(
    ranges: Sequence[Range], is_whole: Sequence[bool], dtype: np.dtype
) -> tuple[Space, Lattice | None]:
    """Return what `search_space` returns, for any ranges and as NumPy's arrays."""
    bounds, whole = np.array([(span.min, span.max) for span in ranges], dtype), np.array(is_whole)
    values = [span.discrete_values for span in ranges]
    columns = [column for column, listed in enumerate(values) if listed is not None]
    lattice = None
    if columns:
        lists = [listed for listed in values if listed is not None]
        longest = max(map(len, lists))
        table = [np.pad(listed, (0, longest - len(listed)), "edge") for listed in lists]
        lattice = Lattice(np.array(columns, "i4"), np.array(table, dtype))
        bounds[columns] = [(0, len(listed) - 1) for listed in lists]
        whole[columns] = True
    lower, upper = bounds.T
    return Space._make((lower, upper, whole)), lattice
