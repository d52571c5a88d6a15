"""Many small searches that share each batch of simulations: those of `[cases]` and of `[sites]`.

Each search is differential evolution for one objective, with a separate space, seed and state.
"""

from collections.abc import Callable

import jax
import numpy as np

from ..algorithms import Space
from ..engine.plans import power_of_two
from .engine import Recipe
from .stepwise import compiled_steps

_SETTINGS = (("strategy", "rand/1"), ("differential_weight", 0.6), ("crossover_rate", 0.9))

# The objective and the violation of each design, both as [searches, designs].
Scores = tuple[np.ndarray, np.ndarray]


class SideBySide:
    """Searches that advance together. Designs are encoded; see lattice.py.

    Args:
        population: The number of designs in a generation of each search.
        space: The bounds, each as [variables] or as [searches, variables].
        seeds: The seed of each search.
        starts: The designs that the first generation includes, as [searches, designs, variables].
        out_of: A larger number of searches, whose compiled code these use too.

    Attributes:
        state: The state of all searches, which a checkpoint may store and replace.
    """

    def __init__(
        self, population: int, space: Space, seeds: np.ndarray, starts: np.ndarray, out_of: int = 0
    ) -> None:
        self._algorithm = compiled_steps(Recipe("de", population, 1, _SETTINGS), side_by_side=True)
        self._count, _, variables = starts.shape
        # The last search fills up a power of two, so that a new count rarely needs new code.
        self._rows = rows = np.minimum(
            np.arange(power_of_two(max(self._count, out_of))), self._count - 1
        )
        bounds = (np.broadcast_to(bound, (self._count, variables))[rows] for bound in space)
        self._space = jax.device_put(Space._make(bounds))
        self.state = self._algorithm.init(self._space, seeds[rows], starts[rows])

    def advance(self, score: Callable[[np.ndarray], Scores]) -> None:
        """Run one generation. `score` takes designs as [searches, designs, variables]."""
        x, state = self._algorithm.ask(self._space, self.state)
        objective, violation = (rows[self._rows] for rows in score(np.asarray(x)[: self._count]))
        self.state = self._algorithm.tell(self._space, state, x, objective[..., None], violation)

    @property
    def best(self) -> np.ndarray:
        """Each search's best design so far, as [searches, variables]."""
        return np.asarray(self.state.best.x)[: self._count, 0]

    @property
    def best_objective(self) -> np.ndarray:
        """The objective of each of those designs."""
        return np.asarray(self.state.best.objectives)[: self._count, 0, 0]

    @property
    def least_violation(self) -> np.ndarray:
        """The violation of each of those designs."""
        return np.asarray(self.state.best.violation)[: self._count, 0]
