"""Random draws, made before any simulation so that every design sees the same ones."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown, within
from ..kinds.interface import Case, Streams
from ..scenario.base import Scenario
from ..scenario.numbers import Allowed, Range


class Uncertain(NamedTuple):
    """A number that is drawn. A relative draw is a factor on the number's own value."""

    path: str
    relative: bool
    allowed: Allowed
    stand_in: float  # for its own value, if it has none


class Draws(NamedTuple):
    """Every array has a row for each realisation."""

    numbers: Any
    own: Any  # the kind's: missions, days of weather


class Realisations:
    def __init__(self, scenario: Scenario, case: Case) -> None:
        self._scenario, self._case = scenario, case
        table = scenario.uncertainty
        allowed, numbers = scenario.allowed(), scenario.numbers()
        with within("uncertainty.distributions"):
            for path, given in table.drawn.items():
                if path not in allowed:
                    scenario.refuse_unused(path)
                    raise InputError(unknown("path", path, allowed))
                if isinstance(numbers.get(path), Range) and not given.relative:
                    raise InputError(f"{path} is a design variable; add relative = true")
                if not given.relative:
                    with within(path):
                        bounded = (
                            given.parameters if given.max is not None else given.parameters[:1]
                        )
                        for value in bounded:
                            Allowed(allowed[path].low, allowed[path].high).check(value)
        self.uncertain = tuple(
            Uncertain(path, given.relative, allowed[path], scenario.stand_ins().get(path, 1))
            for path, given in table.drawn.items()
        )
        self.random = bool(self.uncertain or case.draw)
        self.count = (table.realisations or case.realisations or 32) if self.random else 1
        self.fresh_count = table.fresh_realisations or max(self.count, 32)
        self.own = self.draw()

    def draw(self, fresh: bool = False) -> Draws | None:
        """The study's own draws, or others that a search has never seen."""
        if not self.random:
            return None
        table, count = self._scenario.uncertainty, self.fresh_count if fresh else self.count

        def stream(name: str) -> np.random.Generator:
            # One for each source, so that adding a source leaves the others' draws alone.
            return np.random.default_rng([table.seed, fresh, zlib.crc32(name.encode())])

        streams: Streams = stream
        columns = [
            table.distributions[own].sample(stream(own), count) for own in table.origins.values()
        ]
        numbers = np.array(columns).reshape(len(columns), count).T
        return Draws(numbers, self._case.draw(streams, count) if self._case.draw else None)

    def check(self, values: Mapping[str, Any], draws: Draws | None) -> None:
        """Refuse draws that would put numbers out of order, for any of `values`' designs."""
        if draws is None or not self.uncertain:
            return
        spans = {
            path: value if isinstance(value, Range) else Range(np.min(value), np.max(value))
            for path, value in values.items()
            if np.size(value)
        }
        for path, leader in self._scenario.leaders().items():
            if path not in spans and any(path == drawn.path for drawn in self.uncertain):
                spans[path] = spans[leader]
        for (path, relative, allowed, own), column in zip(
            self.uncertain, draws.numbers.T, strict=True
        ):
            span = spans.get(path, Range(own, own))
            drawn = np.outer(column, [span.min, span.max]) if relative else column
            drawn = np.clip(drawn, allowed.low, allowed.high)
            spans[path] = Range(drawn.min(), drawn.max())
        with within("uncertainty.distributions: in some realisations"):
            self._scenario.check_order(spans)
