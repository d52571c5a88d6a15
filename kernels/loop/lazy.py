"""A series whose rows are made when their step comes. No physics."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Lazy:
    """For a series that differs by lane, which in full would not fit a processor's cache."""

    steps: int
    at: Callable[[Array], Array]

    def __len__(self) -> int:
        return self.steps


def expanded(series: Any) -> Any:
    """With an array in place of each `Lazy`."""

    def whole(column: Any) -> Any:
        lazy = isinstance(column, Lazy)
        return jax.vmap(column.at)(jnp.arange(len(column), dtype=jnp.int32)) if lazy else column

    return jax.tree.map(whole, series)


def window(series: Any, start: int, stop: int) -> Any:
    def cut(column: Any) -> Any:
        if isinstance(column, Lazy):
            return Lazy(stop - start, lambda t: column.at(t + start))
        return column[start:stop]

    return jax.tree.map(cut, series)


def first_row(series: Any) -> Any:
    return jax.tree.map(lambda c: c.at(jnp.int32(0)) if isinstance(c, Lazy) else c[0], series)
