"""Choose between results, where the choice differs by design or by step."""

from collections.abc import Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Result = TypeVar("Result")


def select(index: Array | None, results: Iterable[Result]) -> Result:
    """For each design, the one of `results` at its `index`.

    Every result is computed for all designs, so each costs its time. With only one result, `index`
    is not read.
    """
    selected, *others = results
    for position, result in enumerate(others, 1):
        selected = jax.tree.map(
            lambda new, old, position=position: jnp.where(index == position, new, old),
            result,
            selected,
        )
    return selected


def blend(flag: Array, if_set: Result, otherwise: Result) -> Result:
    """`if_set` where `flag` is 1, and `otherwise` where it is 0.

    This multiplies, because `jnp.where` would drop the derivative of the flag.
    """
    return jax.tree.map(lambda first, second: flag * first + (1 - flag) * second, if_set, otherwise)
