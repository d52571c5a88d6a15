"""The random draws of a study. They are made first, so that every design sees the same ones."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ..errors import InputError, unknown, within
from ..kernels.loop.types import PyTree
from ..kinds.interface import StudyDefinition
from ..scenario.base import Scenario
from ..scenario.numbers import Allowed, Range

_DEFAULT_REALISATIONS = 32


class UncertainNumber(NamedTuple):
    """A number of the scenario that is drawn from a distribution."""

    path: str
    relative: bool  # the draw is a factor on the number's value, and does not replace the value
    allowed: Allowed  # a drawn value is clipped to this
    fallback: float  # the value that a relative draw multiplies, if the scenario gives none


class Draws(NamedTuple):
    """All random inputs of a study. The first axis of every array is the realisation."""

    numbers: np.ndarray | Array  # [realisations, uncertain numbers]
    series_draws: PyTree  # from `StudyDefinition.draw`: days of weather, failures and missions


class Realisations:
    """Makes a study's draws, and checks that its distributions are usable.

    Attributes:
        uncertain: the numbers that are drawn, in the order of the columns of `Draws.numbers`.
        random: whether anything in the study is random.
        count: the number of realisations in the study's draws.
        fresh_count: the number of realisations in the fresh draws, which check a search's result.
        study_draws: the study's draws, or None if nothing is random.
    """

    def __init__(self, scenario: Scenario, case: StudyDefinition) -> None:
        self._scenario, self._case = scenario, case
        uncertainty, allowed = scenario.uncertainty, scenario.allowed_values()
        with within("uncertainty.distributions"):
            _check_distributions(scenario)
        self.uncertain = tuple(
            UncertainNumber(
                path,
                distribution.relative,
                allowed[path],
                scenario.optional_number_values().get(path, 1),
            )
            for path, distribution in uncertainty.drawn.items()
        )
        self.random = bool(self.uncertain or case.draw)
        count = uncertainty.realisations or case.realisations or _DEFAULT_REALISATIONS
        self.count = count if self.random else 1
        self.fresh_count = uncertainty.fresh_realisations or max(self.count, _DEFAULT_REALISATIONS)
        self.study_draws = self.draw()

    def draw(self, fresh: bool = False) -> Draws | None:
        """Return the study's draws or, if `fresh`, other draws that a search has never seen."""
        if not self.random:
            return None
        uncertainty, count = self._scenario.uncertainty, self.fresh_count if fresh else self.count

        def generator(source: str) -> np.random.Generator:
            # One for each source of chance, so that adding a source leaves the other draws alone.
            return np.random.default_rng([uncertainty.seed, fresh, zlib.crc32(source.encode())])

        columns = [
            uncertainty.distributions[source].sample(generator(source), count)
            for source in uncertainty.origins.values()
        ]
        numbers = np.array(columns).reshape(len(columns), count).T
        return Draws(numbers, self._case.draw(generator, count) if self._case.draw else None)

    def check(self, values: Mapping[str, ArrayLike | Range], draws: Draws | None) -> None:
        """Refuse draws that could put numbers out of order, such as `soc_min` above `soc_max`.

        `values` has each number of the scenario, as a value, a column of designs or a range.
        """
        if draws is None or not self.uncertain:
            return
        spans: dict[str, Range] = {}
        for path, value in values.items():
            if isinstance(value, Range):
                spans[path] = value
            elif (column := np.asarray(value)).size:
                spans[path] = Range(column.min(), column.max())
        for path, leader in self._scenario.default_sources().items():
            if path not in spans and any(path == number.path for number in self.uncertain):
                spans[path] = spans[leader]
        for number, column in zip(self.uncertain, np.asarray(draws.numbers).T, strict=True):
            span = spans.get(number.path, Range(number.fallback, number.fallback))
            drawn = np.outer(column, [span.min, span.max]) if number.relative else column
            drawn = np.clip(drawn, number.allowed.low, number.allowed.high)
            spans[number.path] = Range(drawn.min(), drawn.max())
        with within("uncertainty.distributions: in some realisations"):
            self._scenario.check_order(spans)


def _check_distributions(scenario: Scenario) -> None:
    allowed, numbers = scenario.allowed_values(), scenario.numbers()
    for path, distribution in scenario.uncertainty.drawn.items():
        if path not in allowed:
            scenario.refuse_unused(path)
            raise InputError(unknown("path", path, allowed))
        if distribution.relative:
            continue
        if isinstance(numbers.get(path), Range):
            raise InputError(f"{path} is a design variable; add relative = true")
        # Of an unbounded distribution only the mean must be allowed, as the draws are clipped.
        is_bounded = distribution.max is not None
        with within(path):
            for value in distribution.parameters if is_bounded else distribution.parameters[:1]:
                Allowed(allowed[path].low, allowed[path].high).check(value)
