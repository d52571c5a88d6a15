"""Generations as one scan."""

from collections.abc import Callable
from typing import Any

from jax import Array, lax

from .interface import Algorithm

# From candidates, a row each, to their objectives and violations.
Score = Callable[[Array], tuple[Array, Array]]


def evolve(algorithm: Algorithm, score: Score, state: Any, generations: int | Array) -> Any:
    """The state after `generations` rounds of ask, score and tell, all on the device."""

    def generation(_: Array, state: Any) -> Any:
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x, *score(x))

    return lax.fori_loop(0, generations, generation, state)
