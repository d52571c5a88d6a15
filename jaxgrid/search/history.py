"""How a search went, and whether it still improves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.interface import Population
from .indicators import hypervolume, non_dominated, scaling


class Milestone(NamedTuple):
    generation: int
    seconds: float
    front: np.ndarray  # objectives to minimise; no rows while nothing is feasible
    violation: float

    @staticmethod
    def of(best: Population, generation: int, seconds: float) -> "Milestone":
        feasible = np.asarray(best.objectives, float).compress(best.violation == 0, axis=0)
        front = feasible.take(non_dominated(feasible), axis=0)
        return Milestone(generation, seconds, front, float(best.violation.min()))


Rounds = tuple[list[Milestone], ...]  # the milestones of each round of a search


@dataclass
class Stall:
    """Whether `generations` have passed without a relative gain of more than `tolerance`."""

    generations: int | None
    tolerance: float
    _last_gain: Milestone | None = None

    def reached(self, now: Milestone) -> bool:
        if self.generations is None:
            return False
        if self._last_gain is None or self._gained(self._last_gain, now):
            self._last_gain = now
        return now.generation - self._last_gain.generation >= self.generations

    def _gained(self, before: Milestone, now: Milestone) -> bool:
        if not len(before.front) or not len(now.front):
            return now.violation < before.violation * (1 - self.tolerance)
        scale = scaling(np.vstack([before.front, now.front]))
        if now.front.shape[1] == 1:
            gain = before.front.item() - now.front.item()
            return gain > self.tolerance * abs(before.front.item())
        return hypervolume(scale(now.front)) > hypervolume(scale(before.front)) * (
            1 + self.tolerance
        )


def hypervolume_beside(reference: np.ndarray) -> Callable[[np.ndarray], float]:
    """Hypervolume up to 1.1 in each objective, where `reference` spans 0 to 1."""
    scale = scaling(reference)
    return lambda front: hypervolume(scale(front))


def history_table(milestones: Sequence[Milestone], population: int, sign: int = 1) -> pd.DataFrame:
    """`sign` is -1 where a single objective is maximised."""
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
    return table.assign(hypervolume=list(map(hypervolume_beside(reference), fronts)))


def history_of_rounds(rounds: Rounds, population: int, sign: int = 1) -> pd.DataFrame:
    """Generations and seconds count on through the rounds. If there are several, `round` tells
    them apart, from 1."""
    joined: list[Milestone] = []
    for milestones in rounds:
        generations, seconds = joined[-1][:2] if joined else (0, 0.0)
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
