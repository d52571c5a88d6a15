"""Designs as users give them, checked against a scenario."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown, within
from ..kernels.loop.statistics import Statistic
from ..kinds.interface import Case
from ..scenario.base import Scenario
from ..scenario.numbers import Range
from .realisations import Realisations

MOST_DESIGNS = 20_000_000


def check_count(designs: int) -> None:
    if designs > MOST_DESIGNS:
        raise InputError(f"that takes {designs:,} designs; the limit is {MOST_DESIGNS:,} in a call")


class DesignSpace:
    """A scenario's numbers by path: what each is, and what it may be."""

    def __init__(self, scenario: Scenario, case: Case, realisations: Realisations) -> None:
        self._scenario, self._realisations = scenario, realisations
        self._metrics = case.model.declared
        self.numbers = scenario.numbers() | {p: span for p, (_, span) in case.variables.items()}
        self.allowed = scenario.allowed() | {p: kind for p, (kind, _) in case.variables.items()}
        self._keys = type(scenario).declared
        self._unordered = case.variables.keys() - scenario.allowed().keys()
        self.ranges = {p: n for p, n in self.numbers.items() if isinstance(n, Range)}
        self.variables = {path: (own.min, own.max) for path, own in self.ranges.items()}
        self.words = {path: own.words for path, own in self.ranges.items() if own.words}
        self.listed = {p: own for p, n in self.ranges.items() if (own := n.listed) is not None}

    def default_to(self, design: Mapping[str, Any]) -> None:
        own = {path: design[path] for path in self.ranges if path in design}
        for path, value in self.columns(own).items():
            self.numbers[path] = replace(self.ranges[path], default=float(value))

    def can_widen(self, path: str, end: float) -> bool:
        """Whether a range's end is one that its user chose, and might choose otherwise."""
        own, allowed = self.ranges[path], self.allowed[path]
        chosen = path not in self._unordered and not (own.choices or own.words)
        return chosen and end not in (0, allowed.low, allowed.high, 1 if allowed.whole else 0)

    def nearest(self, path: str, values: np.ndarray) -> np.ndarray:
        """That a variable can take, if it has a step or choices."""
        if (own := self.listed.get(path)) is None:
            return values
        return own[np.searchsorted(own[:-1] + np.diff(own) / 2, values)]

    def shown(self, path: str, values: np.ndarray) -> np.ndarray:
        """As users write them."""
        typed = values.astype(int if self.allowed[path].whole else float)
        return np.array(self.words[path], object)[typed] if path in self.words else typed

    def _counted(self, path: str, given: Any) -> Any:
        """Words as their places among the choices."""
        words, cells = self.words[path], np.asarray(given, object)
        for word in cells.ravel():
            if isinstance(word, str) and word not in words:
                raise InputError(unknown("choice", word, words))
        return np.reshape(
            [words.index(w) if isinstance(w, str) else w for w in cells.ravel()], cells.shape
        )

    def is_a(self, path: str, kind: type) -> bool:
        """Whether its key is declared as such, say a `Size`."""
        return isinstance(self._keys(path), kind)

    def typed(self, path: str, value: Any) -> Any:
        return self.shown(path, np.array([value])).tolist()[0]

    def check_paths(self, paths: Iterable[str]) -> None:
        for path in paths:
            if path not in self.allowed:
                self._scenario.refuse_unused(path)
                raise InputError(
                    unknown("path", path, self.allowed)
                    + " (a design can set only numbers that this scenario uses)"
                )
            if any(path == u.path and not u.relative for u in self._realisations.uncertain):
                raise InputError(f"{path} is drawn from its distribution, so no design can set it")

    def columns(self, designs: Any) -> dict[str, np.ndarray]:
        """Designs as scalars and equally long columns, every value of which is allowed."""
        if not hasattr(designs, "keys"):
            raise InputError("designs must be a dict or a DataFrame, with paths as keys")
        self.check_paths(paths := list(designs.keys()))
        if (matrix := self._sound_matrix(designs, paths)) is not None:
            return dict(zip(paths, matrix, strict=True))
        columns = {}
        for path, given in designs.items():
            with within(path):
                given = self._counted(path, given) if path in self.words else given
                try:
                    columns[path] = np.asarray(given, float)
                except (TypeError, ValueError):
                    raise InputError("the values must be numbers") from None
                if columns[path].ndim > 1:
                    raise InputError(f"expected one column, not shape {columns[path].shape}")
                check_count(columns[path].size)
                self.allowed[path].check(columns[path])
        lengths = {path: len(column) for path, column in columns.items() if column.ndim}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{path} has {length}" for path, length in lengths.items())
            raise InputError(f"columns differ in length: {listed}")
        return columns

    def _sound_matrix(self, designs: Any, paths: list[str]) -> np.ndarray | None:
        """A table without a fault as [paths, designs]. A column at a time takes much longer."""
        if not isinstance(designs, pd.DataFrame) or not designs.size:
            return None
        check_count(len(designs))
        try:
            matrix = designs.to_numpy(float).T
        except (TypeError, ValueError):
            return None
        kinds = [self.allowed[path] for path in paths]
        ends = zip(kinds, matrix.min(axis=1).tolist(), matrix.max(axis=1).tolist(), strict=True)
        inside = all(kind.low <= least and most <= kind.high for kind, least, most in ends)
        counts = (row for row, kind in zip(matrix, kinds, strict=True) if kind.whole)
        return matrix if inside and all((row == np.rint(row)).all() for row in counts) else None

    def checked(self, designs: Any) -> dict[str, np.ndarray]:
        """`columns`, of designs that are complete and in which no numbers are out of order."""
        columns = self.columns(designs)
        values = self.completed(columns)
        # A kind's own variables are in no order, and the rest was checked on loading.
        if not self._unordered.issuperset(columns):
            self._scenario.check_order(values)
            self._realisations.check(values, self._realisations.own)
        return columns

    def one(self, design: Any) -> dict[str, Any]:
        columns = self.columns({} if design is None else self.without_metrics(design))
        for path, value in columns.items():
            if value.ndim:
                raise InputError(f"{path}: this takes one design, so one value, not {len(value)}")
        return columns

    def without_metrics(self, designs: Any) -> Any:
        """A front, or one of its rows, as designs."""
        if not isinstance(designs, pd.DataFrame | pd.Series):
            return designs
        keys = designs.keys().tolist()
        kept = [
            key
            for key in keys
            if key in self.allowed
            or Statistic.named(str(key)).metric not in (*self._metrics, "missed_limits")
        ]
        return designs if kept == keys else designs[kept]

    def random(self, size: int, seed: int) -> dict[str, np.ndarray]:
        check_count(size)
        random = np.random.default_rng(seed)
        return {p: self.allowed[p].spread(n, random.random(size)) for p, n in self.ranges.items()}

    def completed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every number: as given, else as the scenario has it, else its range's default."""
        own = {p: n.default if isinstance(n, Range) else n for p, n in self.numbers.items()}
        missing = [path for path, value in own.items() if value is None and path not in given]
        if missing:
            raise InputError(
                f"no value for {', '.join(missing[:12])}{', ...' * (len(missing) > 12)}: "
                f"a range needs one from the design, from --set {missing[0]}=VALUE, "
                "or as its default"
            )
        return own | dict(given)
