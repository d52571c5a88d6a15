"""A loaded scenario: a pure function from designs to metrics, and what can be done with it."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax import Array

from .engine.evaluator import Evaluator
from .errors import InputError, within
from .examples import EXAMPLES
from .kinds import kind_module
from .kinds.interface import Bound, Case, View
from .readers.files import Files
from .readers.scenario import Source, read_scenario, source_name
from .readers.stored import stored_scenario
from .results.folder import is_run, read_record, refusing_damage
from .results.goals import Goals
from .results.output import Folder
from .results.picks import MinMax
from .results.record import inputs_as_read, record_of
from .results.report.estimates import tied_to_npc
from .results.report.sheets import run_sheet
from .results.runs import Result, Run, Shown, stored_design
from .scenario import loading
from .scenario.base import Scenario
from .scenario.search import Search
from .search import advice
from .search.refine import STEPS, refine
from .sensitivity import local
from .sensitivity.ranges import sobol, sweep

# The optimisers are imported where they are used, so that `check` needn't wait for them.
if TYPE_CHECKING:
    from .search.compare import Comparison


def _run_named(source: Source, pick: object) -> Path | None:
    """An example's name stays the example, though its run may lie in a folder of that name."""
    if isinstance(source, Mapping) or (source in EXAMPLES and pick is None):
        return None
    return Path(source) if is_run(source) else None


def load(
    scenario: Source, overrides: Mapping[str, Any] | None = None, *, pick: str | int | None = None
) -> "Study":
    """Read a scenario: a TOML file, a bundled example's name, a dict, or a run's folder.

    `overrides` sets keys by dotted path; a number fixes a range. Bad input raises `InputError`.
    From a folder, a `pick` or a row of the front stands for the ranges' defaults.
    """
    with within(source_name(scenario)):
        run = _run_named(scenario, pick)
        if run:
            with refusing_damage(run):
                tree, files = stored_scenario(read_record(run), run)
                design, about = stored_design(run, pick)
        elif pick is not None:
            raise InputError("a pick is one of a finished search; name that search's folder")
        else:
            tree, files = read_scenario(scenario)
        loading.override(tree, overrides or {})
        loading.check_format(tree)
        with suppress(TypeError, ValueError):
            files.written = json.loads(json.dumps(tree, default=os.fspath, allow_nan=False))
        kind = kind_module(tree.get("kind", "sizing"))
        checked = loading.validate(kind.Schema, tree)
        if checked.placeholders:
            files.warn(
                "the prices are placeholders, so no cost here is real; "
                "put in your own, and remove placeholders = true"
            )
        study = Study(checked, kind.build(checked, files), files)
        files.forget()
        if run:
            study._space.default_to(design)
            study._evaluator.design_from = about
    advice.tell(files.warnings)
    return study


class Study:
    """Made by `jaxgrid.load`.

    A design gives values by path, to design variables or to any other number of the scenario.
    A variable that it leaves out takes its range's `default`.
    """

    def __init__(self, scenario: Scenario, case: Case, files: Files) -> None:
        self._evaluator = Evaluator(scenario, case, files)
        self._space = self._evaluator.space
        for key in ("minimize", "maximize", "limits"):
            with within(f"search.{key}"):
                self._evaluator.check_metrics(getattr(scenario.search, key))
        if (search := scenario.search).preferred:
            with within("search"):
                MinMax.of(Goals.of(search), search.preferred, search.base, search.weights)
        if scenario.cases:
            from .search.cases import combinations

            combinations(self._evaluator)

    def __repr__(self) -> str:
        variables = ", ".join(self.variables) or "none"
        scenario = self._evaluator.scenario
        return f"<Study {scenario.name!r}: {scenario.kind}; variables: {variables}>"

    @property
    def variables(self) -> dict[str, tuple[Any, ...]]:
        """The design variables, with their bounds, or a word's choices."""
        return self._space.variables | self._space.words

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names of the study's metrics."""
        return self._evaluator.metrics

    def check(self) -> dict[str, Any]:
        """What was read: a summary of each series, the variables, and any warnings."""
        return {
            **inputs_as_read(self._evaluator),
            "variables": {
                path: {k: v for k, v in own.written().items() if k != "default" and v is not None}
                for path, own in self._space.ranges.items()
            },
            "realisations": self._evaluator.realisations.count,
            "warnings": [*self._evaluator.warnings, *advice.on_ranges(self._evaluator)],
        }

    def evaluate(
        self,
        designs: Mapping[str, Any] | pd.DataFrame,
        metrics: Sequence[str] | None = None,
        *,
        sample_years: int | None = None,
    ) -> pd.DataFrame:
        """A row of metrics for each design; fewer metrics are faster.

        `designs` has a column for each path. A single number stands for a whole column.
        With realisations a metric is its mean, and `lcoe_p95`, `lcoe_cvar90`, `lcoe_worst` and
        the like are metrics too. `_se` after any of them gives its standard error.
        `sample_years` estimates a life from about so many years, as the key of `[search]` does.
        """
        years = (
            loading.validate(Search, {"sample_years": sample_years}).sample_years
            if sample_years is not None
            else None
        )
        return self._evaluator.evaluate(self._space.without_metrics(designs), metrics, False, years)

    def _view(self, given: Mapping[str, Any], realisation: int, year: int) -> View:
        if realisation not in range(count := self._evaluator.realisations.count):
            raise InputError(
                f"there is no realisation {realisation}; they go from 0 to {count - 1}"
            )
        if not isinstance(year, int | np.integer) or year < 1:
            raise InputError(f"there is no year {year}; they are counted from 1")
        view = self._evaluator.view(given, realisation, year)
        if year > (last := view.numbers.get("project.years", 1)):
            raise InputError(f"there is no year {year}; the last is {last:g}")
        return view

    def simulate(
        self,
        design: Mapping[str, float] | None = None,
        realisation: int = 0,
        year: int = 1,
        *,
        foresight: bool = False,
        progress: bool = False,
    ) -> Run:
        """One design in full, in one realisation: its metrics, its costs, and a `year`'s flows.

        With `foresight`, a table of that name has each rule beside a perfect operator.
        """
        evaluator, given = self._evaluator, self._space.one(design)
        view = self._view(given, realisation, year)
        if foresight:
            from .search.engine import progress_bar
            from .search.foresight import beside_rules

            with progress_bar("Foresight", 100, progress) as report:
                view.tables["foresight"] = beside_rules(
                    evaluator, given, lambda own: report(int(100 * own))
                )
        chosen = {p: self._space.typed(p, view.numbers[p]) for p in (*self.variables, *given)}
        audit = view.audit()
        advice.tell(audit.warnings)
        record = record_of(evaluator, "simulate") | audit.recorded()
        record |= {
            "realisation": realisation,
            "year": int(year),
            "warnings": record["warnings"] + audit.warnings,
        }
        return Run(
            chosen,
            view.metrics,
            tied_to_npc(view.tables, view.metrics.get("npc")),
            record,
            lambda _: Shown({"the design": run_sheet(evaluator, chosen, view, realisation)}, {}),
        )

    def bound(self, metric: str) -> Bound:
        """A value of the metric that no design within the scenario's limits can beat.

        It is a float, with the program's `sizes`, and a list of what was `relaxed`.
        """
        from .search.foresight import bound

        return bound(self._evaluator, metric)

    def frequency_scenario(
        self, design: Any = None, step: int | None = None, *, realisation: int = 0, year: int = 1
    ) -> dict[str, Any]:
        """One step of a design, by default its worst, as a scenario of the kind `frequency`."""
        if (transient := self._evaluator.case.transient) is None:
            raise InputError("only a step of a sizing study can be made a frequency scenario")
        return transient(self._view(self._space.one(design), realisation, year), step)

    def optimize(
        self,
        *,
        progress: bool = False,
        out: Folder | None = None,
        resume: bool = False,
        force: bool = False,
        **search: Any,
    ) -> Result:
        """Search for the Pareto front. Arguments replace keys of the scenario's `[search]`, such
        as `algorithm`, `population`, `generations`, `seed` or an algorithm's settings.

        With a folder `out`, it keeps checkpoints there and saves the result, also the best so far
        on Ctrl-C. `resume` goes on from the last checkpoint; `force` overwrites.

        Raises `InfeasibleError` if no design that was tried meets the limits. The error's `result`
        has the nearest designs, and so has the folder `out`.
        """
        from .search.optimize import optimize
        from .search.resumable import optimize_into

        if resume and out is None:
            raise InputError("resume needs the search's folder as out")
        evaluator = self._evaluator
        advice.tell(early := advice.on_ranges(evaluator))  # before the wait
        result = (
            optimize(evaluator, search, progress)
            if out is None
            else optimize_into(evaluator, search, progress, Path(out), resume, force)
        )
        advice.tell(note for note in result.warnings if note not in evaluator.warnings + early)
        result._require_feasible()
        return result

    def compare(
        self, algorithms: Sequence[str], runs: int = 5, *, progress: bool = False, **search: Any
    ) -> "Comparison":
        """Run each algorithm on `runs` seeds. Other arguments are those of `optimize`."""
        from .search.compare import compare

        advice.tell(advice.on_ranges(self._evaluator))
        return compare(self._evaluator, algorithms, runs, search, progress)

    def sensitivity(self, design: Any, metric: str, *, raw: bool = False) -> pd.DataFrame:
        """The `gradient` and `elasticity` of a metric by every number, and that number's `value`.

        Rows are paths, the largest elasticity first. For many designs, such as a front, they are
        (design, path). `raw` gives counts their true slope, zero, instead of their trend.
        """
        return local.by_path(self._evaluator, self._space.without_metrics(design), metric, raw)

    def step_sensitivity(self, design: Any, metric: str, *, raw: bool = False) -> pd.DataFrame:
        """The gradient of a metric by each step's value of each series."""
        return local.by_step(self._evaluator, self._space.without_metrics(design), metric, raw)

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
        return sobol(self._evaluator, metric, ranges, self._space.one(design), samples, seed)

    def sweep(
        self, values: Mapping[str, Any], metrics: Sequence[str] | None = None, design: Any = None
    ) -> pd.DataFrame:
        """Metrics at every combination of the values of one or two paths. None is a whole range."""
        return sweep(self._evaluator, values, metrics, self._space.one(design))

    def refine(self, starts: Any = 256, *, steps: int = STEPS, seed: int = 0) -> pd.DataFrame:
        """Improve the continuous variables of a table of designs, or of so many random ones.

        Each row of the result, with its metrics, is its start or dominates it under `[search]`.
        """
        from .search.front import designs_of
        from .search.optimize import with_implied_limits

        if not self.variables:
            raise InputError("nothing to refine: no number is a range")
        advice.tell(advice.on_ranges(self._evaluator))
        given = self._space.random(starts, seed) if isinstance(starts, int) else starts
        columns = self._space.checked(self._space.without_metrics(given))
        for path, column in columns.items():
            low, high = self._space.variables.get(path, (np.inf, -np.inf))
            if ((column < low) | (column > high)).any():
                raise InputError(f"{path}: refine takes design variables only, within their ranges")
        paths, values = tuple(self.variables), self._space.completed(columns)
        x = np.column_stack(
            np.broadcast_arrays(*(self._space.nearest(p, values[p]) for p in paths))
        )
        search = with_implied_limits(self._evaluator, self._evaluator.scenario.search)
        best = refine(self._evaluator, Goals.of(search), x, steps)
        designs = designs_of(self._evaluator, paths, np.asarray(best.x))
        return designs.join(self.evaluate(designs))

    def function(
        self, metrics: Sequence[str] | None = None, *, raw: bool = False, batched: bool = False
    ) -> Callable[[Mapping[str, Any]], dict[str, Array]]:
        """The study as a pure function {path: scalar} -> {metric: scalar}, for JAX to transform.

        A `batched` one is {path: array of N} -> {metric: array of N}, and runs on the tuned path
        of the platform that it is compiled for. It has first derivatives only.

        Values can't be checked under a transformation, so they are trusted. `raw` is as in
        `sensitivity`.
        """
        from .engine.function import function_of

        return function_of(self._evaluator, self._evaluator.metric_names(metrics), raw, batched)
