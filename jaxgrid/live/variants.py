"""The scenario with the values of the page's sliders.

The scenario is loaded again for each set of values, from files that stay in memory. So the figures
and the warnings are those that `jaxgrid optimize` gives for the saved scenario.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ..charts import Item
from ..engine.evaluator import Evaluator
from ..engine.site_loading import build_evaluator
from ..errors import InputError, within
from ..kernels.loop.types import PyTree
from ..kinds.sizing.schema import Sizing
from ..kinds.user.additions import Additions
from ..readers.shared_files import FileContent, SharedFiles
from ..readers.tariff import with_tariff
from ..results.report.wording import Wording
from ..scenario.loading import copy_tree, validate
from ..scenario.search import Objectives, Search
from ..search.settings import with_implied_limits
from .assumptions import LIMITS, Tables, assumptions_of
from .cancelling import raise_if_cancelled

# The value of each slider on the page, by its path. The budget is None if there is none.
Values = Mapping[str, float | None]

POPULATION = 256
MOST_GENERATIONS = 300
_KEYS_OF_GOALS = (*Objectives.model_fields, "sample_years", "seed")


@dataclass(frozen=True, eq=False)
class Variant:
    """The study with one set of values.

    Attributes:
        search: The scenario's objectives and limits, with the algorithm of the live page.
        unloaded: The numbers that the evaluator has, but not its scenario.
    """

    evaluator: Evaluator
    search: Search
    unloaded: Mapping[str, float]

    @property
    def plant(self) -> Sizing:
        assert isinstance(self.evaluator.scenario, Sizing)
        return self.evaluator.scenario


def live_search(evaluator: Evaluator, stated: Search) -> Search:
    """Return the settings of the page's search, for the goals of the scenario's `[search]`."""
    goals = {key: value for key, value in stated.to_dict().items() if key in _KEYS_OF_GOALS}
    settings = {"population": POPULATION, "generations": MOST_GENERATIONS}
    return with_implied_limits(evaluator, validate(Search, goals | settings))


def _tables_unless_cancelled(
    tables: Callable[[PyTree], dict[str, pd.DataFrame]], details: PyTree
) -> dict[str, pd.DataFrame]:
    raise_if_cancelled()  # a design's sheet may take hundreds of simulations, and each comes here
    return tables(details)


class Variants:
    """A sizing study, from which the variants are made.

    Args:
        evaluator: The study as it was loaded.
        goals: Keys that replace those of the scenario's `[search]`.

    Attributes:
        base: The study with the scenario's values.
        wording: The words of the report.
        assumptions: All that the page can change, by path.
    """

    def __init__(self, evaluator: Evaluator, goals: Mapping[str, Any]) -> None:
        if (kind := evaluator.scenario.kind) != "sizing":
            raise InputError(
                f"the live page is for sizing studies, and this one is of the kind {kind!r}; "
                "use optimize or simulate with --set, and then diff"
            )
        if evaluator.files.scenario_as_written is None:
            raise InputError("the live page needs a scenario that a TOML file can hold")
        self._loaded_files = evaluator.files
        self._contents: dict[str, FileContent] = {}
        self._loading = threading.Lock()
        self._tables: Tables = copy_tree(evaluator.files.scenario_as_written)
        if goals:
            self._tables["search"] = self._tables.get("search", {}) | dict(goals)
        uncertainty = evaluator.scenario.uncertainty.to_dict()
        if distributions := uncertainty["distributions"]:  # by path, however they were written
            self._tables["uncertainty"]["distributions"] = distributions
        self.base = self._load(self.tables({}), self.files())
        self.wording = Wording.of(self.base)
        self.assumptions = assumptions_of(self.base, self.wording)

    def files(self) -> SharedFiles:
        """Return the scenario's files as they were when they were first read."""
        files = SharedFiles.continuing(self._loaded_files, self._contents)
        files.warnings = []  # most of them depend on the values
        return files

    def checked(self, values: Values) -> dict[str, float | None]:
        """Refuse any path that is no assumption, and any value that its key doesn't allow."""
        for path in values.keys() - self.assumptions.keys():
            raise InputError(f"{path[:80]!r} is not a number that this page can set")
        currency = self.wording.labels.currency
        return {path: self.assumptions[path].checked(values[path], currency) for path in values}

    def changes(self, values: Values) -> dict[str, float | None]:
        """Return the values that differ from the scenario's."""
        return {
            path: value
            for path, value in values.items()
            if value != self.assumptions[path].value or self.assumptions[path].is_implied
        }

    def kept_paths(self, values: Values) -> frozenset[str]:
        """Return the numbers that may move to or from a value that switches a feature off."""
        base = self.base
        numbers = (self.assumptions[path].model_paths or (path,) for path in values)
        moving = {path for paths in numbers for path in paths} | base.variables.keys()
        return frozenset(moving & base.definition.model.off_values.keys())

    def tables(self, values: Values, files: SharedFiles | None = None) -> Tables:
        """Return the scenario with these values, as nested dicts."""
        tables, changes = copy_tree(self._tables), self.changes(values)
        if any(path.startswith("utility.") for path in changes) and "tariff" in tables["utility"]:
            # No key may contradict a tariff's file, so the file's keys take its place.
            tables = copy_tree(with_tariff(tables, files or self.files()))
            del tables["utility"]["tariff"]
        for path, value in changes.items():
            self.assumptions[path].write(tables, value)
        return tables

    def _load(self, tables: Tables, files: SharedFiles) -> Evaluator:
        with self._loading:
            raise_if_cancelled()
            evaluator = build_evaluator(tables, files, Additions())
        definition = evaluator.definition
        show: Callable[..., list[Item]] = definition.show
        evaluator.definition = replace(
            definition,
            tables=partial(_tables_unless_cancelled, definition.tables),
            show=partial(show, with_transients=False),
        )
        return evaluator

    def _variant(
        self, evaluator: Evaluator, search: Search, values: Values, unloaded: Values
    ) -> Variant:
        numbers = {
            model_path: value
            for path, value in unloaded.items()
            for model_path in self.assumptions[path].model_paths
            if value is not None
        }
        evaluator = evaluator.with_numbers(numbers)
        evaluator.kept_paths = self.kept_paths(values)
        return Variant(evaluator, live_search(evaluator, search), numbers)

    def _is_served(self, path: str, value: float | None) -> bool:
        """Tell whether the code that is compiled for the scenario's value also serves this one."""
        served = self.assumptions[path].compiled_for
        return served is None or (value is not None and served.low <= value <= served.high)

    def loaded(self, values: Values) -> Variant:
        """Load the scenario with these values.

        Loading some numbers, such as a shorter life of the project, would give another model. They
        are set as a design sets them, so that the compiled code stays in use.
        """
        unloaded = {
            path: value
            for path, value in self.changes(values).items()
            if self.assumptions[path].compiled_for and self._is_served(path, value)
        }
        others = {path: value for path, value in values.items() if path not in unloaded}
        files = self.files()
        evaluator = self._load(self.tables(others, files), files)
        return self._variant(evaluator, evaluator.scenario.search, values, unloaded)

    def without_loading(self, values: Values) -> Variant | None:
        """Return a variant at once, for a first estimate; None if a value must be loaded."""
        changes = self.changes(values)
        limits = {p: v for p, v in changes.items() if self.assumptions[p].group == LIMITS}
        numbers = {path: value for path, value in changes.items() if path not in limits}
        if not all(
            self.assumptions[path].model_paths and self._is_served(path, value)
            for path, value in numbers.items()
        ):
            return None
        tables = {"search": self.base.scenario.search.to_dict()}
        for path, value in limits.items():
            self.assumptions[path].write(tables, value)
        with within("search"):
            search = validate(Search, tables["search"])
        return self._variant(self.base, search, values, numbers)
