"""Time series, and columns of them whose values are computed only when their step comes.

The `series` of a time loop is a pytree of columns. A column is an array with time on its first
axis, or a `Lazy`. A row is the same pytree with each column's value at one step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .types import PyTree

Series = TypeVar("Series")


@dataclass(frozen=True)
class Lazy:
    """A column that is given as a function of the step's index.

    It is for a column that differs along the batch axis, such as resampled weather. As an array,
    a year of it would not fit a processor's cache.
    """

    steps: int
    at: Callable[[Array], Array]

    def __len__(self) -> int:
        return self.steps


def count_steps(series: PyTree) -> int:
    return len(jax.tree.leaves(series)[0])


def expanded(series: PyTree) -> PyTree:
    """Return `series` with each `Lazy` column computed as an array."""

    def expand(column: Array | Lazy) -> Array:
        if isinstance(column, Lazy):
            return jax.vmap(column.at)(jnp.arange(len(column), dtype=jnp.int32))
        return column

    return jax.tree.map(expand, series)


def window(series: Series, start: int, stop: int) -> Series:
    """Return the steps of `series` from `start` up to, but not including, `stop`."""

    def cut(column: Array | Lazy) -> Array | Lazy:
        if isinstance(column, Lazy):
            return Lazy(stop - start, lambda step: column.at(step + start))
        return column[start:stop]

    return jax.tree.map(cut, series)


def first_row(series: PyTree) -> PyTree:
    def first(column: Array | Lazy) -> Array:
        return column.at(jnp.int32(0)) if isinstance(column, Lazy) else column[0]

    return jax.tree.map(first, series)
