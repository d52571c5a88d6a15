"""A loaded scenario: a pure function from designs to metrics, and what can be done with it."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from . import batch
from .errors import InputError, InputWarning, unknown, within
from .folder import versions
from .kernels.statistics import Statistic
from .kernels.timeloop import Layout
from .kinds import kind_module
from .kinds.interface import Case, View
from .labels import label
from .program import Inputs, Program
from .readers.files import Files
from .realisations import Draws, Realisations
from .report.charts import Item, Listing, listing
from .results import Result, Run
from .scenario import loading
from .scenario.base import Scenario
from .scenario.numbers import Range
from .search.compare import Comparison, compare
from .search.front import designs_of
from .search.goals import Goals
from .search.optimize import optimize
from .search.picks import MinMax
from .search.refine import STEPS, refine
from .sensitivity import local
from .sensitivity.ranges import sobol, sweep


def load(scenario: loading.Source, overrides: Mapping[str, Any] | None = None) -> "Study":
    """Read a scenario: a TOML file, a bundled example's name, or a dict.

    `overrides` sets keys by dotted path; a number fixes a range. Bad input raises `InputError`.
    """
    with within(loading.source_name(scenario)):
        tree, files = loading.read_scenario(scenario)
        loading.override(tree, overrides or {})
        loading.check_format(tree)
        kind = kind_module(tree.get("kind", "sizing"))
        checked = loading.validate(kind.Schema, tree)
        study = Study(checked, kind.build(checked, files), files)
    for warning in files.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return study


class Study:
    """Made by `jaxgrid.load`.

    A design gives values by path, to design variables or to any other number of the scenario.
    A variable that it leaves out takes its range's `default`.
    """

    def __init__(self, scenario: Scenario, case: Case, files: Files) -> None:
        self._scenario = scenario
        self._case = case
        self._hashes = files.hashes
        self._warnings = files.warnings
        self._numbers = scenario.numbers() | {p: span for p, (_, span) in case.variables.items()}
        self._allowed = scenario.allowed() | {p: kind for p, (kind, _) in case.variables.items()}
        self._realisations = Realisations(scenario, case)
        self._draws = self._realisations.draw()
        self._realisations.check(self._numbers, self._draws)
        self._leaders = tuple(scenario.leaders().items())
        self._dtype = np.dtype(scenario.precision)
        for key in ("minimize", "maximize", "limits"):
            with within(f"search.{key}"):
                self._check_metrics(getattr(scenario.search, key))
        if (search := scenario.search).preferred:
            with within("search"):
                MinMax.of(Goals.of(search), search.preferred, search.base, search.weights)

    def __repr__(self) -> str:
        variables = ", ".join(self.variables) or "none"
        return f"<Study {self._scenario.name!r}: {self._scenario.kind}; variables: {variables}>"

    @property
    def variables(self) -> dict[str, tuple[float, float]]:
        """The design variables, with their bounds."""
        return {p: (n.min, n.max) for p, n in self._numbers.items() if isinstance(n, Range)}

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names of the study's metrics."""
        return self._case.model.metric_names

    def check(self) -> dict[str, Any]:
        """What was read: a summary of each series, the variables, and any warnings."""
        timeline = self._case.timeline
        series = timeline.series if timeline else {}
        return {
            "series": {path: own.summary() for path, own in series.items()},
            "zone": (timeline and timeline.zone) or None,
            "variables": {p: {"min": low, "max": top} for p, (low, top) in self.variables.items()},
            "realisations": self._realisations.count,
            "warnings": list(self._warnings),
        }

    def evaluate(
        self, designs: Mapping[str, Any] | pd.DataFrame, metrics: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """A row of metrics for each design; fewer metrics are faster.

        `designs` has a column for each path. A single number stands for a whole column.
        With realisations a metric is its mean, and `lcoe_p95`, `lcoe_cvar90`, `lcoe_worst` and
        the like are metrics too. `_se` after any of them gives its standard error.
        """
        return self._evaluate(self._without_metrics(designs), metrics, self._inputs)

    def _evaluate(
        self, designs: Any, metrics: Sequence[str] | None, inputs: Inputs
    ) -> pd.DataFrame:
        program, shared, varied = self._batch(designs, metrics)
        found = batch.evaluate(program, shared, varied, inputs)
        index = designs.index if isinstance(designs, pd.DataFrame) and program.varied else None
        return pd.DataFrame(found.T.astype(float), index, program.metrics, copy=False)

    def simulate(self, design: Mapping[str, float] | None = None, realisation: int = 0) -> Run:
        """One design in full, in one realisation: its metrics, costs, and flows at every step."""
        if realisation not in range(count := self._realisations.count):
            raise InputError(
                f"there is no realisation {realisation}; they go from 0 to {count - 1}"
            )
        given = self._one(design)
        view = self._view(given, realisation)
        chosen = {p: self._typed(p, view.numbers[p]) for p in (*self.variables, *given)}
        record = self._record("simulate") | {"realisation": realisation}
        return Run(
            chosen,
            view.metrics,
            view.tables,
            record,
            lambda _: {"the design": self._sheet(view, chosen, realisation)},
        )

    def _view(self, design: Mapping[str, Any], realisation: int = 0) -> View:
        given = self._checked(design)
        program, values = self._program(None, (), given, complete=True)  # so that it compiles once
        with self._precision():
            metrics, details = jax.device_get(
                batch.details(program, values, self._inputs, realisation)
            )
        return View(
            {path: float(value) for path, value in self._completed(given).items()},
            {name: float(metrics[name]) for name in self.metrics},
            self._case.tables(details),
            lambda changes: self._view({**design, **changes}, realisation),
        )

    def _sheet(
        self, view: View, design: Mapping[str, float] | None = None, realisation: int = 0
    ) -> list[Item]:
        """What a report shows of a design. With `design`, its sizes and metrics come first."""
        items = self._case.show(view)
        if (count := self._realisations.count) > 1:
            note = f"These are the figures of realisation {realisation}, one of {count}."
            items.insert(0, Listing("One realisation", note=note))
        if design is not None:
            sizes = {p: n for p, n in design.items() if not p.startswith("schedule.")}
            for title, values in (("Metrics", view.metrics), ("Design", sizes)):
                rows = pd.Series(
                    {label(k, self._scenario.kind): v for k, v in values.items()}, dtype=float
                )
                items[:0] = [listing(title, rows.to_frame("value"))] * bool(values)
        return items

    def _record(self, command: str, **changes: Any) -> dict[str, Any]:
        """What it takes to repeat a run. `changes` replace tables of the scenario."""
        read = self.check()
        return {
            "command": command,
            "scenario": self._scenario.model_copy(update=changes).resolved(),
            "input_hashes": dict(self._hashes),
            "inputs": {key: read[key] for key in ("series", "zone")},
            "warnings": read["warnings"],
            "versions": versions(),
            "device": batch.device_name(),
        }

    def optimize(self, *, progress: bool = False, **search: Any) -> Result:
        """Search for the Pareto front. Arguments replace keys of the scenario's `[search]`, such
        as `algorithm`, `population`, `generations`, `seed` or an algorithm's settings.

        Raises `InfeasibleError` if no design that was tried meets the limits.
        """
        return optimize(self, search, progress)

    def compare(
        self, algorithms: Sequence[str], runs: int = 5, *, progress: bool = False, **search: Any
    ) -> Comparison:
        """Run each algorithm on `runs` seeds. Other arguments are those of `optimize`."""
        return compare(self, algorithms, runs, search, progress)

    def sensitivity(self, design: Any, metric: str, *, raw: bool = False) -> pd.DataFrame:
        """The `gradient` and `elasticity` of a metric by every number, and that number's `value`.

        Rows are paths, the largest elasticity first. For many designs, such as a front, they are
        (design, path). `raw` gives counts their true slope, zero, instead of their trend.
        """
        return local.by_path(self, self._without_metrics(design), metric, raw)

    def step_sensitivity(self, design: Any, metric: str, *, raw: bool = False) -> pd.DataFrame:
        """The gradient of a metric by each step's value of each series."""
        return local.by_step(self, self._without_metrics(design), metric, raw)

    def sobol(
        self,
        metric: str,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        design: Any = None,
        *,
        samples: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """First-order and total Sobol indices with 95% intervals, by path.

        Each path is uniform over its range; by default, the design variables over theirs. `design`
        fixes other numbers. It takes `samples` x (paths + 2) evaluations.
        """
        return sobol(self, metric, ranges, self._one(design), samples, seed)

    def sweep(
        self, values: Mapping[str, Any], metrics: Sequence[str] | None = None, design: Any = None
    ) -> pd.DataFrame:
        """Metrics at every combination of the values of one or two paths."""
        return sweep(self, values, metrics, self._one(design))

    def refine(self, starts: Any = 256, *, steps: int = STEPS, seed: int = 0) -> pd.DataFrame:
        """Improve the continuous variables of a table of designs, or of so many random ones.

        Each row of the result, with its metrics, is its start or dominates it under `[search]`.
        """
        if not self.variables:
            raise InputError("nothing to refine: no number is a range")
        given = self._random_designs(starts, seed) if isinstance(starts, int) else starts
        columns = self._checked(self._without_metrics(given))
        for path, column in columns.items():
            low, high = self.variables.get(path, (np.inf, -np.inf))
            if ((column < low) | (column > high)).any():
                raise InputError(f"{path}: refine takes design variables only, within their ranges")
        paths, values = tuple(self.variables), self._completed(columns)
        x = np.column_stack(np.broadcast_arrays(*(values[path] for path in paths)))
        best = refine(self, Goals.of(self._scenario.search), x, steps)
        designs = designs_of(self, paths, np.asarray(best.x))
        return designs.join(self.evaluate(designs))

    def function(
        self, metrics: Sequence[str] | None = None, *, raw: bool = False
    ) -> Callable[[Mapping[str, Any]], dict[str, Array]]:
        """The study as a pure function {path: scalar} -> {metric: scalar}, for JAX to transform.

        Values can't be checked under a transformation, so they are trusted. `raw` is as in
        `sensitivity`.
        """
        names = self._metric_names(metrics)

        def function(design: Mapping[str, Any]) -> dict[str, Array]:
            self._check_paths(design)
            program, values = self._program(names, design, {}, smooth=not raw)
            given = [design[path] for path in program.varied]
            with self._precision():
                return dict(zip(names, _plain(program, values, given, self._inputs), strict=True))

        return function

    def _precision(self) -> AbstractContextManager[Any]:
        return jax.enable_x64(self._dtype == np.float64)

    @cached_property
    def _inputs(self) -> Inputs:
        return self._placed(self._draws)

    def _placed(self, draws: Draws | None) -> Inputs:
        def place(array: np.ndarray) -> Array:
            floating = np.issubdtype(array.dtype, np.floating)
            return jax.device_put(np.asarray(array, self._dtype if floating else None))

        with self._precision(), jax.ensure_compile_time_eval():
            return jax.tree.map(place, Inputs(self._case.data, draws))

    def _typed(self, path: str, value: Any) -> float:
        return int(value) if self._allowed[path].whole else float(value)

    def _check_metrics(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.metrics:
                continue
            if Statistic.named(str(name)).metric not in self.metrics:
                raise InputError(unknown("metric", name, self.metrics))
            if not self._realisations.random:
                raise InputError(f"{name} is a statistic, but nothing is random; add [uncertainty]")

    def _metric_names(self, metrics: Sequence[str] | None) -> tuple[str, ...]:
        if metrics is None:
            return self.metrics
        names = (metrics,) if isinstance(metrics, str) else tuple(dict.fromkeys(metrics))
        if not names:
            raise InputError("name at least one metric, or leave metrics out to get all")
        self._check_metrics(names)
        return names

    def _check_paths(self, paths: Iterable[str]) -> None:
        for path in paths:
            if path not in self._allowed:
                raise InputError(
                    unknown("path", path, self._allowed)
                    + " (a design can set only numbers that this scenario uses)"
                )
            if any(path == u.path and not u.relative for u in self._realisations.uncertain):
                raise InputError(f"{path} is drawn from its distribution, so no design can set it")

    def _columns(self, designs: Any) -> dict[str, np.ndarray]:
        """Designs as scalars and equally long columns, every value of which is allowed."""
        if not hasattr(designs, "keys"):
            raise InputError("designs must be a dict or a DataFrame, with paths as keys")
        self._check_paths(designs.keys())
        columns = {}
        for path, given in designs.items():
            with within(path):
                try:
                    columns[path] = np.asarray(given, float)
                except (TypeError, ValueError):
                    raise InputError("the values must be numbers") from None
                if columns[path].ndim > 1:
                    raise InputError(f"expected one column, not shape {columns[path].shape}")
                self._allowed[path].check(columns[path])
        lengths = {path: len(column) for path, column in columns.items() if column.ndim}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{path} has {length}" for path, length in lengths.items())
            raise InputError(f"columns differ in length: {listed}")
        return columns

    def _checked(self, designs: Any) -> dict[str, np.ndarray]:
        """`_columns`, of designs that are complete and in which no numbers are out of order."""
        columns = self._columns(designs)
        self._scenario.check_order(values := self._completed(columns))
        self._realisations.check(values, self._draws)
        return columns

    def _one(self, design: Any) -> dict[str, Any]:
        columns = self._columns({} if design is None else self._without_metrics(design))
        for path, value in columns.items():
            if value.ndim:
                raise InputError(f"{path}: this takes one design, so one value, not {len(value)}")
        return columns

    def _without_metrics(self, designs: Any) -> Any:
        """A front, or one of its rows, as designs."""
        if not isinstance(designs, pd.DataFrame | pd.Series):
            return designs
        keys = designs.keys()
        return designs[
            [key for key in keys if Statistic.named(str(key)).metric not in self.metrics]
        ]

    def _random_designs(self, size: int, seed: int) -> dict[str, np.ndarray]:
        random = np.random.default_rng(seed)
        spans = {path: Range(*bounds) for path, bounds in self.variables.items()}
        return {p: self._allowed[p].spread(span, random.random(size)) for p, span in spans.items()}

    def _batch(
        self, designs: Any, metrics: Sequence[str] | None, **how: bool
    ) -> tuple[Program, np.ndarray, np.ndarray]:
        """The program for `designs`, the values they share, and the rest as [paths, designs]."""
        columns = self._checked(designs)
        size = next((len(column) for column in columns.values() if column.ndim), 1)
        varied = {path: column for path, column in columns.items() if column.ndim}
        shared = {path: column for path, column in columns.items() if not column.ndim}
        program, values = self._program(metrics, varied, shared, **how)
        matrix = np.empty((len(varied), size), self._dtype)
        for row, path in zip(matrix, program.varied, strict=True):
            row[:] = varied[path]
        return program, values, matrix

    def _completed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every number: as given, else as the scenario has it, else its range's default."""
        own = {p: n.default if isinstance(n, Range) else n for p, n in self._numbers.items()}
        missing = [path for path, value in own.items() if value is None and path not in given]
        if missing:
            raise InputError(
                f"no value for {', '.join(missing[:12])}{', ...' * (len(missing) > 12)}: "
                f"a range needs one from the design, from --set {missing[0]}=VALUE, "
                "or as its default"
            )
        return own | dict(given)

    def _program(
        self,
        metrics: Sequence[str] | None,
        varied: Iterable[str],
        shared: Mapping[str, Any],
        smooth: bool = False,
        complete: bool = False,
    ) -> tuple[Program, np.ndarray]:
        """The program in which the paths `varied` differ by design, and all other values.

        In a `complete` one, no number is left out for being neutral.
        """
        free = dict.fromkeys(varied)
        values = self._completed({**shared, **free})
        uncertain = self._realisations.uncertain
        neutral = {
            p: v
            for p, v in self._case.model.neutral.items()
            if not complete and p not in {u.path for u in uncertain}
        }
        fixed = tuple(
            path
            for path in self._allowed
            if values.get(path) is not None and values[path] != neutral.get(path)
        )
        program = Program(
            self._case.model,
            self._metric_names(metrics),
            fixed,
            tuple(path for path in self._allowed if path in free),
            self._leaders,
            uncertain,
            smooth,
        )
        return program, np.array([values[path] for path in fixed], self._dtype)


@jax.jit(static_argnums=0)
def _plain(
    program: Program, shared: Array, given: list[Array], inputs: Inputs
) -> tuple[Array, ...]:
    varied = jnp.array(jnp.broadcast_arrays(*given), shared.dtype)
    return tuple(program(shared, varied, inputs, Layout()))
