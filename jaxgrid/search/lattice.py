"""Design variables that take only listed values, because they have a step or choices.

An optimiser sees such a variable as a whole number: the index of its value in the list. `encode`
converts designs to that form, and `decode` converts them back. Both take [designs, variables], and
leave the other variables as they are.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ..algorithms import Space
from ..engine.evaluator import Evaluator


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
    space, dtype = evaluator.space, evaluator.dtype
    bounds = np.array([evaluator.variables[path] for path in paths], dtype)
    whole = np.array([space.allowed[path].whole for path in paths])
    columns = [column for column, path in enumerate(paths) if path in space.listed]
    lattice = None
    if columns:
        lists = [space.listed[paths[column]] for column in columns]
        longest = max(map(len, lists))
        table = [np.pad(listed, (0, longest - len(listed)), "edge") for listed in lists]
        lattice = Lattice(np.array(columns, "i4"), np.array(table, dtype))
        bounds[columns] = [(0, len(listed) - 1) for listed in lists]
        whole[columns] = True
    lower, upper = bounds.T
    return jax.device_put((Space._make((lower, upper, whole)), lattice))
