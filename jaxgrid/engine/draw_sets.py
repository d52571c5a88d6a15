"""Numbered sets of draws, for a search that needs more than one check on fresh draws.

Set 0 is the study's draws, and set 1 is its fresh draws. Every later set is as large as set 1, and
independent of all the others.
"""

from typing import NamedTuple

from ..kinds.interface import StudyDefinition
from ..scenario.base import Scenario
from .realisations import Draws, Realisations

_SEED_STRIDE = 2**64  # beyond any seed that a scenario can give


class DrawSets(NamedTuple):
    """The numbers of the set on which a search runs, and of the set on which it is checked."""

    search: int = 0
    fresh: int = 1


class ChosenRealisations(Realisations):
    """A study's realisations, with two chosen sets in place of sets 0 and 1."""

    def __init__(self, scenario: Scenario, case: StudyDefinition, sets: DrawSets) -> None:
        # For each of the two sets: the realisations that make it, and whether as their fresh draws.
        self._sources = [(_source_of_set(scenario, case, number), number > 0) for number in sets]
        super().__init__(scenario, case)
        self.count, self.fresh_count = (
            source.fresh_count if fresh else source.count for source, fresh in self._sources
        )

    def draw(self, fresh: bool = False) -> Draws | None:
        source, fresh_in_source = self._sources[fresh]
        return source.draw(fresh_in_source)


def _source_of_set(scenario: Scenario, case: StudyDefinition, number: int) -> Realisations:
    """Return the study's realisations with the seed that gives this set."""
    seed = scenario.uncertainty.seed + _SEED_STRIDE * max(number - 1, 0)
    uncertainty = scenario.uncertainty.model_copy(update={"seed": seed})
    return Realisations(scenario.model_copy(update={"uncertainty": uncertainty}), case)
