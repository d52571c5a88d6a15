"""The history of a search, and the test of whether the search still improves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from .indicators import hypervolume, non_dominated, scaling


class Milestone(NamedTuple):
    """A search's best designs after some generation."""

    generation: int
    seconds: float
    front: np.ndarray  # the objectives to minimise; it has no rows while nothing is feasible
    violation: float  # the least of any design

    @staticmethod
    def of(best: Population, generation: int, seconds: float) -> "Milestone":
        feasible = np.asarray(best.objectives, float).compress(best.violation == 0, axis=0)
        front = feasible.take(non_dominated(feasible), axis=0)
        return Milestone(generation, seconds, front, float(best.violation.min()))


Rounds = tuple[list[Milestone], ...]  # the milestones of each round of a search


@dataclass
class StallDetector:
    """Notices when `generations` have passed without a relative gain of more than `tolerance`."""

    generations: int | None  # None if the search never stops early
    tolerance: float
    _last_gain: Milestone | None = None

    def has_stalled(self, latest: Milestone) -> bool:
        """Take in the next milestone, and tell whether the search has stalled there."""
        if self.generations is None:
            return False
        if self._last_gain is None or self._has_gained(self._last_gain, latest):
            self._last_gain = latest
        return latest.generation - self._last_gain.generation >= self.generations

    def _has_gained(self, before: Milestone, after: Milestone) -> bool:
        """Compare the violations, or the one objective, or else the hypervolumes."""
        if not len(before.front) or not len(after.front):
            return after.violation < before.violation * (1 - self.tolerance)
        if after.front.shape[1] == 1:
            gain = before.front.item() - after.front.item()
            return gain > self.tolerance * abs(before.front.item())
        volume = scaled_hypervolume(np.vstack([before.front, after.front]))
        return volume(after.front) > volume(before.front) * (1 + self.tolerance)


def scaled_hypervolume(reference: np.ndarray) -> Callable[[np.ndarray], float]:
    """Return a function for a front's hypervolume up to 1.1, where `reference` spans 0 to 1."""
    scale = scaling(reference)
    return lambda front: hypervolume(scale(front))


def history_table(milestones: Sequence[Milestone], population: int, sign: int = 1) -> pd.DataFrame:
    """Make a table with a row for each milestone.

    The last column is `best` for one objective, whose `sign` is -1 if it is maximised. For several
    objectives it is `hypervolume`, scaled by the last front.
    """
    table = pd.DataFrame(
        {
            "generation": point.generation,
            "evaluations": point.generation * population,
            "seconds": round(point.seconds, 4),
            "violation": point.violation,
            "front_size": len(point.front),
        }
        for point in milestones
    )
    fronts = [point.front for point in milestones]
    if fronts[-1].shape[1] == 1:
        return table.assign(
            best=[sign * front.item() if len(front) else np.nan for front in fronts]
        )
    reference = next((front for front in reversed(fronts) if len(front)), None)
    if reference is None:
        return table.assign(hypervolume=0.0)
    return table.assign(hypervolume=list(map(scaled_hypervolume(reference), fronts)))


def history_of_rounds(rounds: Rounds, population: int, sign: int = 1) -> pd.DataFrame:
    """Make one `history_table` of all rounds, in which generations and seconds count on.

    If there are several rounds, the column `round` tells them apart, counted from 1.
    """
    joined: list[Milestone] = []
    for milestones in rounds:
        generations = joined[-1].generation if joined else 0
        seconds = joined[-1].seconds if joined else 0.0
        joined += [
            point._replace(
                generation=generations + point.generation, seconds=seconds + point.seconds
            )
            for point in milestones
        ]
    table = history_table(joined, population, sign)
    if len(rounds) > 1:
        table.insert(0, "round", np.repeat(np.arange(len(rounds)) + 1, list(map(len, rounds))))
    return table
