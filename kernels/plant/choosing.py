"""One of several ways of doing a thing, by a number that may differ by design."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def one_of(ways: Sequence[Callable[..., Any]], place: Array | None) -> Callable[..., Any]:
    """Every way is computed, so each costs its time."""
    if len(ways) == 1:
        return ways[0]

    def chosen(*given: Any) -> Any:
        found = ways[0](*given)
        for own, way in enumerate(ways[1:], 1):
            found = jax.tree.map(
                lambda a, b, own=own: jnp.where(place == own, a, b), way(*given), found
            )
        return found

    return chosen
