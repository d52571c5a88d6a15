"""An algorithm that is run one generation at a time, with scores that the host computes.

Its compiled code depends only on the recipe and on the arrays' shapes. So neither new limits nor
new bounds compile anything.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ..algorithms import Space
from ..algorithms.interface import Population
from ..cache import cached_jit
from ..engine.plans import QUICK_COMPILER
from ..kernels.loop.types import PyTree
from .engine import Recipe


class Steps(NamedTuple):
    """An algorithm's compiled functions. Each takes the space first."""

    init: Callable[..., PyTree]
    ask: Callable[..., tuple[Array, PyTree]]
    tell: Callable[..., PyTree]
    best: Callable[..., Population]


@lru_cache(maxsize=16)
def compiled_steps(recipe: Recipe, side_by_side: bool = False) -> Steps:
    """Compile an algorithm's steps. Side by side, each argument has a first axis of searches."""

    def init(space: Space, seed: Array, starts: Array) -> PyTree:
        return recipe.make(space, 1, starts).init(jax.random.key(seed))

    def ask(space: Space, state: PyTree, starts: Array | None = None) -> tuple[Array, PyTree]:
        return recipe.make(space, 1, starts).ask(state)

    def tell(space: Space, state: PyTree, x: Array, objectives: Array, violation: Array) -> PyTree:
        return recipe.make(space, 1).tell(state, x, objectives, violation)

    def best(space: Space, state: PyTree) -> Population:
        return recipe.make(space, 1).best(state)

    steps: tuple[Callable[..., PyTree], ...] = init, ask, tell, best
    return Steps._make(
        cached_jit(
            jax.vmap(step) if side_by_side else step,
            ("stepwise", step.__name__, recipe, side_by_side),
            QUICK_COMPILER,
        )
        for step in steps
    )


class Stepwise:
    """One search. Designs are encoded; see lattice.py. Use it in the study's precision.

    Args:
        recipe: The algorithm and its settings.
        space: The bounds of the variables.
        seed: The seed of the algorithm's random numbers.
        starts: The designs that the first generation includes, as [designs, variables].
    """

    def __init__(self, recipe: Recipe, space: Space, seed: int, starts: np.ndarray) -> None:
        self._steps = compiled_steps(recipe)
        self._space, self._starts = jax.device_put((space, starts))
        self._state = self._steps.init(self._space, np.uint32(seed), self._starts)

    def ask(self) -> np.ndarray:
        """Return the next generation, as [designs, variables]."""
        x, self._state = self._steps.ask(self._space, self._state, self._starts)
        return np.asarray(x)

    def tell(self, x: np.ndarray, objectives: np.ndarray, violation: np.ndarray) -> None:
        self._state = self._steps.tell(self._space, self._state, x, objectives, violation)

    def best(self) -> Population:
        """Return the best designs so far, in NumPy's arrays."""
        return jax.tree.map(np.asarray, self._steps.best(self._space, self._state))
