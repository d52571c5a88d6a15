"""The public Python interface: `load` reads a scenario and returns a `Study`.

A study is a pure function from designs to metrics. Its methods only check their arguments and call
`engine/`, `search/` and `sensitivity/`, which do the work.
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .engine.evaluator import Evaluator
from .engine.programme import Programme
from .engine.site_loading import build_evaluator
from .engine.sites import evaluate_at_sites
from .engine.user_series import has_series
from .errors import InputError, within
from .examples import EXAMPLES
from .kinds.interface import Bound, SimulatedDesign
from .kinds.user.additions import Additions
from .kinds.user.metrics import Derived, Peak, Total
from .kinds.user.rule import Rule, choose_custom_rule
from .readers.files import Files
from .readers.scenario import Source, read_scenario, source_name
from .readers.stored import stored_scenario
from .results.folder import is_run, read_record, refusing_damage
from .results.goals import Goals
from .results.output import Folder
from .results.picks import MinMax
from .results.record import add_audit, inputs_as_read, record_of
from .results.report.estimates import tied_to_npc
from .results.report.sheets import run_sheet
from .results.runs import ReportContent, Result, Run
from .results.site_results import with_files_of_site
from .results.stored import stored_design
from .results.user_code import on_other_code, require_code
from .scenario import loading
from .scenario.search import Search
from .search import advice
from .search.case_table import combinations
from .search.refine import STEPS, refine_table
from .search.site_ranking import ranking
from .sensitivity import local
from .sensitivity.by_step import gradients_by_step
from .sensitivity.curvature import curvature
from .sensitivity.sobol import sobol
from .sensitivity.sweep import sweep

# The optimisers are imported where they are used, so that `check` needn't wait for them.
if TYPE_CHECKING:
    from .engine.function import Function
    from .search.compare import Comparison

# One design: a value for each path, or a row of a front.
Design: TypeAlias = Mapping[str, float | str] | pd.Series
# Many designs: a column for each path, in which one value stands for the whole column.
Designs: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame


def run_folder_of(source: Source, pick: object) -> Path | None:
    """Return the folder of the stored run that `source` names, or None if it names a scenario.

    An example's name means the example, even beside a run's folder of the same name. Only a `pick`
    makes that name mean the folder.
    """
    if isinstance(source, Mapping) or (source in EXAMPLES and pick is None):
        return None
    return Path(source) if is_run(source) else None


def load(
    scenario: Source,
    overrides: Mapping[str, object] | None = None,
    *,
    pick: str | int | None = None,
    site: str | None = None,
    rule: Rule | None = None,
    metrics: Mapping[str, Total | Peak | Derived] | None = None,
    components: Mapping[str, object] | None = None,
) -> "Study":
    """Read a scenario and its input files, check them, and return the study.

    Input that can be used but may not be what was meant gives an `InputWarning`.

    Args:
        scenario: The path of a TOML file, the name of a bundled example, a dict with the same
            tables as the file, or the folder of a stored run. A file names its inputs relative to
            its folder, and a dict relative to the working folder. A run's input files must be
            unchanged, and must lie where they were, beside the run, or in the working folder.
        overrides: Values that replace keys of the scenario, by dotted path and in each key's unit.
            A number in place of a range fixes that design variable.
        pick: For the folder of a search, the design that becomes the default of each range. Give a
            name from `Result.picks`, "cheapest" (the default), "least regret" if the scenario has
            `[cases]`, or a row of the front, counted from 0.
        site: For a scenario with `[sites]`, the name of the one site to load. For the folder of
            such a search, that site's design also becomes the default of each range.
        rule: Your own dispatch rule, in place of the scenario's. Only a sizing study takes one.
        metrics: Your own metrics by name, each a `Total`, a `Peak` or a `Derived`. They work as
            objectives, limits and statistics, and the report shows them.
        components: Your own components, by the name of their tables in the scenario.

    Returns:
        The `Study`.

    Raises:
        InputError: If the scenario or an input file is wrong. The message names the place, the
            cause and the cure.

    Example:
        >>> import jaxgrid as jg
        >>> study = jg.load("sand-point", {"diesel.fuel_price": 1.8, "wind.count": 4})
        >>> list(study.variables)
        ['pv.kw', 'battery.kwh', 'diesel.count']
    """
    additions = Additions(rule, metrics or {}, components or {})
    overrides = {**(overrides or {}), **({} if site is None else {"sites.site": site})}
    with within(source_name(scenario)):
        run_folder = run_folder_of(scenario, pick)
        if run_folder:
            with refusing_damage(run_folder):
                record = read_record(run_folder)
                site = None if (name := overrides.get("sites.site")) is None else str(name)
                tables, files = stored_scenario(with_files_of_site(record, site), run_folder)
                design, design_source = stored_design(run_folder, pick, site)
        elif pick is not None:
            raise InputError("a pick is one of a finished search; name that search's folder")
        else:
            tables, files = read_scenario(scenario)
        if "sites.site" in overrides and not ("sites" in tables or "sites.file" in overrides):
            raise InputError("a site is a row of [sites], which this scenario doesn't have")
        loading.override(tables, overrides)
        if run_folder:
            require_code(record, tables.get("search"), additions)
        if rule:
            choose_custom_rule(tables, overrides)
        study = _build_study(tables, files, additions, list(overrides))
        files = study._evaluator.files
        if run_folder:
            study._space.default_to(design)
            study._evaluator.design_from = design_source
            with refusing_damage(run_folder):
                files.warnings += on_other_code(study._evaluator, record, list(overrides))
    advice.warn(files.warnings)
    return study


def _build_study(
    tables: dict[str, Any], files: Files, additions: Additions, overridden: list[str]
) -> "Study":
    """Build the study of a scenario, of a programme of sites, or of one site of a programme."""
    loading.check_format(tables)
    programme = None
    if "sites" in tables:
        programme = Programme(tables, files, additions, overridden)
        if programme.settings.site is not None:
            row = programme.table.row(programme.settings.site)
            with within(f"site {row.name!r}"):
                return _build_study(programme.tables_of(row), files, additions, [])
    # A run stores the scenario as it was written, unless that holds objects such as a Series.
    with suppress(TypeError, ValueError):
        files.scenario_as_written = json.loads(
            json.dumps(tables, default=os.fspath, allow_nan=False)
        )
    if programme:
        return Study(programme.common_study(), programme)
    return Study(build_evaluator(tables, files, additions))


class Study:
    """A loaded scenario: a pure function from a design to named metrics. `load` makes one.

    A *path* is the dotted name of a scenario key, such as "battery.kwh". A *design variable* is a
    key whose value in the scenario is a range. A *design* gives values by path, each in its key's
    unit. A design may set any number that the scenario uses, and may go beyond a variable's range.
    A design variable that the design leaves out takes the `default` of its range.

    A *random study* has `[uncertainty]`, failures or mobile packs. Each design is then simulated in
    several *realisations*, and all designs see the same random draws.

    Example:
        >>> import jaxgrid as jg
        >>> study = jg.load("sand-point")
        >>> "lcoe" in study.metrics
        True
    """

    def __init__(self, evaluator: Evaluator, programme: Programme | None = None) -> None:
        self._evaluator, self._programme = evaluator, programme
        self._space, scenario = evaluator.space, evaluator.scenario
        # Mistakes in `[search]` and `[cases]` are refused now, and not only when a search starts.
        if (search := scenario.search).preferred:
            with within("search"):
                MinMax.of(Goals.of(search), search.preferred, search.base, search.weights)
        if scenario.cases:
            combinations(self._evaluator)

    def _require_one_site(self) -> None:
        """Refuse to compute with the first site's values where the scenario has none."""
        if self._programme and (first := self._programme.stand_in):
            raise InputError(
                "the scenario is complete only with a row of [sites]; name one, as in "
                f"--site {first!r} (site={first!r} in Python)"
            )

    def __repr__(self) -> str:
        variables = ", ".join(self.variables) or "none"
        scenario = self._evaluator.scenario
        return f"<Study {scenario.name!r}: {scenario.kind}; variables: {variables}>"

    @property
    def variables(self) -> dict[str, tuple[float | str, ...]]:
        """The design variables by path, each with its (min, max) in the key's unit.

        A variable that chooses between words, such as dispatch rules, has those words instead.

        Example:
            >>> import jaxgrid as jg
            >>> jg.load("sand-point").variables["wind.count"]
            (0, 10)
        """
        return {**self._space.variables, **self._space.words}

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names of the metrics that `evaluate` returns by default.

        A few more, such as `running_cost`, are computed only when they are asked for by name.

        Example:
            >>> import jaxgrid as jg
            >>> {"npc", "lcoe", "fuel_litres"} <= set(jg.load("sand-point").metrics)
            True
        """
        return self._evaluator.metrics

    def check(self) -> dict[str, Any]:
        """Describe how the inputs were understood, as `jaxgrid check` does. Nothing is simulated.

        Returns:
            A dict with five keys. `series` has a summary of each time series, by path: its `rows`,
            `step_minutes`, `mean`, `peak`, `unit`, `start` and `read_as`. `zone` is the time zone,
            or None. `variables` has each range's `min`, `max` and `step`, or its `choices`.
            `realisations` is the number of realisations of each design. `warnings` is a list of
            texts. With `[sites]`, every site is read, and a further key, `sites`, has each one's
            `steps`, `step_minutes`, `yearly_kwh`, `peak_kw`, `zone` and `batch`, by its name.

            With a survey of appliances, `classes` describes year 1 of each class by its name, and
            then of "all classes": the `users`, `yearly_kwh`, and the mean daily peaks
            `minute_peak_kw` and `step_peak_kw`. `coincidence_factor` is the peak of all classes,
            divided by the sum of their peaks.

        Example:
            >>> import jaxgrid as jg
            >>> summary = jg.load("sand-point").check()
            >>> summary["variables"]["wind.count"]
            {'min': 0, 'max': 10}
            >>> summary["warnings"]
            []
        """
        variables = {
            path: {
                key: value
                for key, value in variable.to_dict().items()
                if key != "default" and value is not None
            }
            for path, variable in self._space.ranges.items()
        }
        checked: dict[str, Any] = {
            **inputs_as_read(self._evaluator),
            "variables": variables,
            "realisations": self._evaluator.realisations.count,
            "warnings": [*self._evaluator.warnings, *advice.on_ranges(self._evaluator)],
        }
        timeline = self._evaluator.definition.timeline
        if classes := timeline and timeline.load.classes:
            *peaks_kw, total_kw = (summary["minute_peak_kw"] for summary in classes.values())
            checked["classes"] = {name: dict(summary) for name, summary in classes.items()}
            checked["coincidence_factor"] = total_kw / sum(peaks_kw)
        if self._programme:
            ranking(self._programme)
            checked["sites"] = self._programme.summaries()
            checked["warnings"] += self._programme.warnings()
        return checked

    def evaluate(
        self,
        designs: Designs,
        metrics: Sequence[str] | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
        sample_years: int | None = None,
    ) -> pd.DataFrame:
        """Compute the metrics of many designs in one batch.

        In a random study a metric is its mean over the realisations. A suffix asks for another
        statistic: `lcoe_p95` is a quantile, `lcoe_cvar90` is the mean of the worst 10%, and
        `lcoe_worst` is the worst value. `_se` after any of these names gives the standard error.

        Args:
            designs: A dict or a DataFrame with a column for each path, in the key's unit, and up to
                20 million rows. A single number stands for a whole column. A DataFrame's columns of
                metrics are ignored, so a front can be passed as it is. A parameter that is an
                array takes one array for all designs, or an array with a first axis of designs.
            metrics: The names of the metrics to compute. The default is all of `Study.metrics`.
                Fewer metrics are faster.
            inputs: Time series that replace the scenario's, by their paths in `check()["series"]`,
                in the unit that is listed there, and before any factor such as `load.scale`. Each
                has a value for every step of the load. A leading axis is one of sites, and every
                design is then evaluated at every site. See docs/how-to/study-many-sites.md.
            sample_years: Where a project's years differ, estimate its life from about this many
                years, from 2 to 100. By default every year is simulated.

        Returns:
            A DataFrame with a row for each design and a column for each metric. The index of a
            DataFrame of designs is kept. With sites there is a row for each site and design, site
            by site, and the index is (site, design), with the sites counted from 0.

        Raises:
            InputError: If a path or a metric is unknown, a value is not allowed, the columns differ
                in length, a series has the wrong length, or a result is not a number.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> designs = {"battery.kwh": [0, 1000, 2000], "pv.kw": 500}
            >>> table = study.evaluate(designs, metrics=["lcoe", "fuel_litres"])
            >>> table.shape
            (3, 2)
            >>> loads_kw = [jg.synthetic_load(kwh) for kwh in (2e6, 4e6)]
            >>> table = study.evaluate(designs, ["lcoe"], inputs={"load.power": loads_kw})
            >>> table["lcoe"].unstack().shape  # sites by designs
            (2, 3)
        """
        self._require_one_site()
        if sample_years is not None:
            sample_years = loading.validate(Search, {"sample_years": sample_years}).sample_years
        columns = self._space.without_metrics(designs)
        if has_series(inputs):
            return evaluate_at_sites(self._evaluator, columns, metrics, inputs, sample_years)
        return self._evaluator.evaluate(columns, metrics, sample_years=sample_years)

    def _view(
        self, design: Mapping[str, ArrayLike], realisation: int, year: int
    ) -> SimulatedDesign:
        """Simulate one design in full, once the realisation and the year are known to exist."""
        if realisation not in range(count := self._evaluator.realisations.count):
            raise InputError(
                f"there is no realisation {realisation}; they go from 0 to {count - 1}"
            )
        if not isinstance(year, int | np.integer) or year < 1:
            raise InputError(f"there is no year {year}; they are counted from 1")
        view = self._evaluator.view(design, realisation, year)
        if year > (last := view.numbers.get("project.years", 1)):
            raise InputError(f"there is no year {year}; the last is {last:g}")
        return view

    def simulate(
        self,
        design: Design | None = None,
        realisation: int = 0,
        year: int = 1,
        *,
        foresight: bool = False,
        progress: bool = False,
    ) -> Run:
        """Simulate one design in full, with its time series and its costs, and audit the result.

        The audit checks such things as the power balance and the stored energy. A failed check
        gives an `InputWarning`, and is listed in `Run.warnings`.

        Args:
            design: One value for each path, in the key's unit, or a row of a front. By default
                every design variable takes the `default` of its range.
            realisation: The realisation of a random study, counted from 0. The metrics are those of
                this realisation alone, so that they match the time series.
            year: The year of the project whose time series is returned, counted from 1.
            foresight: Whether to compare each dispatch rule with an operator who knows the future.
                That solves linear and integer programs, each for up to `search.exact_seconds`.
                `Run.tables["foresight"]` then has a row for each rule and one for that operator,
                with `fuel_litres`, `running_cost` and `unmet_kwh`. Its columns `more_fuel` and
                `more_running_cost` give each rule's excess, as a fraction.
            progress: Whether to show a progress bar for foresight, on stderr.

        Returns:
            A `Run`, with the design's `metrics`, `series`, `costs` and other `tables`.

        Raises:
            InputError: If the design is not allowed, the realisation or the year does not exist, or
                foresight has no linear model of some part of the scenario.

        Example:
            >>> import jaxgrid as jg
            >>> run = jg.load("sand-point").simulate({"battery.kwh": 2000})
            >>> len(run.series)
            8760
            >>> run.metrics["unmet_share"] < 0.01
            True
        """
        self._require_one_site()
        evaluator, values = self._evaluator, self._space.single_design(design)
        view = self._view(values, realisation, year)
        if foresight:
            from .search.foresight import foresight_table
            from .search.progress import progress_bar

            with progress_bar("Foresight", 100, progress) as report:
                view.tables["foresight"] = foresight_table(
                    evaluator, values, lambda share_done: report(int(100 * share_done))
                )
        paths = (*self.variables, *values)
        full_design = {
            path: self._space.value_for_display(path, view.numbers[path]) for path in paths
        }
        audit = view.audit()
        advice.warn(audit.warnings)
        record = record_of(evaluator, "simulate")
        add_audit(record, audit)
        record |= {"realisation": realisation, "year": int(year)}
        record["warnings"] += audit.warnings

        def show(run: Run) -> ReportContent:
            return ReportContent(
                {"the design": run_sheet(evaluator, full_design, view, realisation)}, {}
            )

        tables = tied_to_npc(view.tables, view.metrics.get("npc"))
        return Run(full_design, view.metrics, tables, record, show)

    def bound(self, metric: str) -> Bound:
        """Compute a lower bound: a value that no design within the ranges and limits can beat.

        One linear program chooses the sizes and the dispatch of every step with perfect foresight,
        in up to `search.exact_seconds`. The program has more freedom than a real plant, so a design
        may not reach the bound. docs/models/bounds.md lists what is relaxed.

        Args:
            metric: "annual_cost", "npc", "lcoe", "fuel_litres" or "co2_kg".

        Returns:
            A float in the metric's unit, with two more attributes. `sizes` has the sizes at which
            the program reaches the bound, by path. `relaxed` lists, in words, the freedoms of the
            program.

        Raises:
            InputError: If the study is not of the kind "sizing", or has a part without a linear
                model, such as failures, `[uncertainty]`, years that differ, or a range on a price.
                The message names that part.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load({
            ...     "load": {"power": [40, 60, 80, 50]},
            ...     "pv": {"kw": {"min": 0, "max": 200}, "profile": [0, 0.5, 0.8, 0.1],
            ...            "capex_per_kw": 1000},
            ...     "diesel": {"kw": 100, "capex_per_kw": 500, "fuel_price": 1.2},
            ...     "search": {"limits": {"unmet_share": {"max": 0}}},
            ... })
            >>> bound = study.bound("npc")
            >>> bound <= study.simulate({"pv.kw": 100}).metrics["npc"]
            True
        """
        from .search.foresight import lower_bound

        self._require_one_site()
        return lower_bound(self._evaluator, metric)

    def frequency_scenario(
        self,
        design: Design | None = None,
        step: int | None = None,
        *,
        realisation: int = 0,
        year: int = 1,
    ) -> dict[str, Any]:
        """Turn one time step of a design into a scenario of the kind "frequency".

        The new scenario has the step's load, running gensets and batteries, and its worst event.
        Simulating that scenario gives the frequency after the event, as a function of time.

        Args:
            design: One value for each path, in the key's unit, or a row of a front. By default
                every design variable takes the `default` of its range.
            step: The row of `Run.series`, counted from 0. The default is the step with the lowest
                frequency nadir among those in which the frequency does not collapse.
            realisation: The realisation of a random study, counted from 0.
            year: The year of the project, counted from 1.

        Returns:
            The scenario as a dict, which `load` accepts.

        Raises:
            InputError: If the study is not a sizing study with a `[frequency]` table, the step does
                not exist, or the step has no load or no inertia left after the event.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load({
            ...     "load": {"power": [110, 130, 150, 120]},
            ...     "diesel": {"count": 4, "kw": 50, "capex_per_kw": 500, "fuel_price": 1.2},
            ...     "frequency": {"nominal_hz": 50},
            ... })
            >>> study.frequency_scenario(step=2)["kind"]
            'frequency'
        """
        self._require_one_site()
        if (transient := self._evaluator.definition.transient) is None:
            raise InputError("only a step of a sizing study can be made a frequency scenario")
        return transient(self._view(self._space.single_design(design), realisation, year), step)

    def optimize(
        self,
        *,
        progress: bool = False,
        out: Folder | None = None,
        resume: bool = False,
        force: bool = False,
        **search: object,
    ) -> Result:
        """Search for the Pareto front of the designs that meet the limits.

        Each argument from `minimize` on replaces the key of that name in the scenario's `[search]`
        table. The defaults below apply where neither gives a value. The same seed gives the same
        front on the same machine and version of JAX. docs/models/optimisers.md describes the
        algorithms.

        After the search, a size that is of no use becomes 0. The last population is then checked on
        every year of the project and, in a random study, on fresh draws. If that check rejects
        every design, the search goes on for up to four more rounds. An answer that could mislead,
        such as a pick at the end of its range, gives an `InputWarning`.

        With `[sites]`, each site gets a search by "de" for the first objective, and the result has
        the table `sites` in place of a front. See docs/how-to/plan-a-programme.md.

        Args:
            progress: Whether to show progress bars, on stderr.
            out: A folder for the result and its report. The search keeps a checkpoint there every
                few seconds, and saves the best front so far on Ctrl-C. By default nothing is
                written.
            resume: Whether to go on from the checkpoint in `out`. A finished run is returned as it
                is. Without a checkpoint the search starts afresh.
            force: Whether to overwrite an earlier run in `out`.
            minimize: The name of a metric to minimise, or a list of names. Giving `minimize` or
                `maximize` drops all the scenario's objectives, with `preferred`, `base` and
                `weights`.
            maximize: The name of a metric to maximise, or a list of names.
            limits: The `min` or `max` of metrics, in their units, such as
                `{"unmet_share": {"max": 0.001}}`. The scenario's limits on other metrics stay.
            preferred: The value that you would like for each objective, in its unit. These values
                add the pick "preferred". A single-objective algorithm needs them for several
                objectives: it minimises the largest weight x (value - preferred) / base.
            base: For each objective, the value by which its miss is divided, in its unit. The
                default is the preferred value.
            weights: The weight of each of the M objectives. The default is |1 - preferred / base| /
                M for an objective with a base, and 1 / M for one without.
            algorithm: For several objectives, "nsga2" (the default), "mode", "gde3", "spea2",
                "picea-g" or "picea-ng". For one, also "de", "pso", "ga", "cma-es", "gso", "epps" or
                "clonal". "exact" solves a portfolio or a cluster study by integer programming.
            population: The number of designs in a generation, at least 4 (default 256). "auto"
                chooses a power of two that keeps the device busy.
            generations: The number of generations, with the first, random one (default 100).
            seed: The seed of the algorithm's random numbers (default 0).
            stall_generations: Stop when this many generations have brought no gain in the front's
                hypervolume, or in the one objective. By default the search never stops early.
            stall_tolerance: The relative gain that counts as none, as a fraction (default 1e-4).
            refine: Whether to improve the last population by gradients, as `Study.refine` does.
            bound: Whether to add lower bounds on the objectives, as `Study.bound` computes them.
            sample_years: Where a project's years differ, search on about this many years, from 2 to
                100. The front is still simulated in every year.
            exact_seconds: The time limit of each linear or integer program, in s (default 120).
            crossover_rate: The probability of crossover. The default is 0.9 for each pair of
                parents in "nsga2", "spea2", "picea-g" and "picea-ng". It is 0.3 for each variable
                in "mode", "gde3" and "de", and 0.5 for each variable in "ga".
            crossover_index: The distribution index of crossover in "nsga2", "spea2", "picea-g" and
                "picea-ng" (default 15). A higher index keeps children nearer to their parents.
            mutation_index: The distribution index of mutation in those four algorithms (default
                20).
            mutation_rate: The probability that a variable mutates, in those four. The default is
                0.7 / variables, at most 0.25. Above 100 variables it is 0.007, at most 2 /
                variables.
            goals: The number of goal vectors in "picea-g" and "picea-ng" (default: the population).
            strategy: The mutation of "mode", "gde3" and "de": "rand/1", "best/1", "p-best/1",
                "current-to-best/1" or "rand/2". The default is "rand/1", but "p-best/1" for "de".
            crossover: The crossover of those three algorithms: "binomial" (default) or
                "exponential".
            differential_weight: The scale factor F of those three (default 0.5).
            self_adapt: Whether those three adapt F and the crossover rate. By default they do,
                unless one of the two is given.
            inertia: The fraction of its velocity that a particle of "pso" keeps (default 0.729).
            cognitive: The pull of a particle of "pso" to its best position so far (default 1.494).
            social: The pull of a particle of "pso" to the swarm's best positions (default 1.494).
            step_size: The first standard deviation of a step of "ga" and "cma-es", as a fraction of
                each range (default 0.1).
            antibodies: The number of designs that "clonal" keeps and clones (default 20).

        Returns:
            A `Result`. Its `front` has a row for each feasible, non-dominated design, and a column
            for each design variable and metric. Its `picks` names the most useful of those designs.

        Raises:
            InputError: If no number is a range, a setting is wrong, `out` already holds a run, or
                the inputs have changed since the run that is resumed.
            InfeasibleError: If no design that was tried meets the limits. The error's `result` has
                the nearest designs, and so has the folder `out`.
            KeyboardInterrupt: On Ctrl-C. With `out`, the best front so far is saved first.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> result = study.optimize(population=32, generations=40, seed=0)
            >>> list(result.picks.index)
            ['lowest lcoe', 'lowest fuel_litres', 'compromise']
        """
        from .search.pipeline import optimize
        from .search.programme import optimize_sites
        from .search.resumable import optimize_into

        if resume and out is None:
            raise InputError("resume needs the search's folder as out")
        evaluator = self._evaluator
        on_ranges = advice.on_ranges(evaluator)
        advice.warn(on_ranges)  # before the wait
        if self._programme:
            folder = None if out is None else Path(out)
            result = optimize_sites(
                evaluator, self._programme, search, progress, folder, resume, force
            )
        elif out is None:
            result = optimize(evaluator, search, progress)
        else:
            result = optimize_into(evaluator, search, progress, Path(out), resume, force)
        already_issued = [*evaluator.warnings, *on_ranges]
        advice.warn(notice for notice in result.warnings if notice not in already_issued)
        result._require_feasible()
        return result

    def compare(
        self, algorithms: Sequence[str], runs: int = 5, *, progress: bool = False, **search: object
    ) -> "Comparison":
        """Compare algorithms over several seeds, with the same number of evaluations for each run.

        Args:
            algorithms: The names of the algorithms, as `Study.optimize` takes them, except "exact".
            runs: The number of runs of each algorithm. The seeds count up from `seed`.
            progress: Whether to show a progress bar, on stderr.
            **search: Keys of `[search]`, as for `Study.optimize`: the objectives, `limits`,
                `population`, `generations`, `seed` and the algorithms' settings. No run stops early
                or is refined. With `population="auto"`, all algorithms take the smallest such
                population.

        Returns:
            A `Comparison`. Its `table` has a row for each algorithm, with the `best`, `mean` and
            `worst` quality over the seeds. Its `history` follows each run, and `runs` and `fronts`
            hold each run's result. `tests` says which algorithm of each pair is better, and
            `attainment` what a given share of the runs reaches.

        Raises:
            InputError: If an algorithm is unknown or does not suit the study, or a setting is
                wrong.
            InfeasibleError: If no run finds a design that meets the limits.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> comparison = study.compare(["nsga2", "mode"], runs=2, population=32, generations=5)
            >>> list(comparison.table.index)
            ['nsga2', 'mode']
        """
        from .search.compare import compare

        self._require_one_site()
        advice.warn(advice.on_ranges(self._evaluator))
        return compare(self._evaluator, algorithms, runs, search, progress)

    def sensitivity(
        self,
        design: Design | Designs,
        metric: str,
        *,
        paths: Sequence[str] | None = None,
        raw: bool = False,
        secants: bool = True,
    ) -> pd.DataFrame:
        """Compute the gradient of a metric by the scenario's numbers, and check it with secants.

        In a sizing study, gensets start and stop, so each metric is a fine staircase. The gradient
        by a number that acts on the dispatch is then the staircase's trend, from simulations 5%
        below and above the number. A whole number moves by at least 1. The gradient by any other
        number, such as a price, is exact. Other kinds of study take one backward pass through the
        time steps, and so does a plant without jumps; see docs/models/gradients.md.

        At a size of zero, the gradient is taken just above zero. Numbers such as `load.scale` stand
        for a whole time series. An `InputWarning` names the gradients that fail the check.

        Args:
            design: One design as a dict or a row of a front, or many designs as columns, such as a
                whole front. Values are in their keys' units. `{}` means the defaults of the ranges.
            metric: The name of a metric. In a random study, the gradient is that of the mean, or of
                the statistic that is named.
            paths: The numbers by which to differentiate. The default is all that have a value. Each
                takes up to four simulations of a design, so name a few for a large population.
            raw: Whether to take the true derivative, on the flat part of the staircase. It equals
                very small central differences, which suits a check of the code better than a plan.
            secants: Whether to run perturbed simulations. If false, all gradients come from one
                backward pass, and nothing checks them. That is much faster for many designs and
                many numbers, but can be far off where the plant switches.

        Returns:
            A DataFrame with a row for each path, the largest elasticity first. `gradient` is in the
            metric's unit per unit of the number. `elasticity` is the metric's change in percent for
            +1% of the number. `value` is the number itself. With `secants`, `secant` is the slope
            between simulations 6% below and above, `secant_elasticity` is its elasticity, and
            `agrees` says whether gradient and secant differ by at most 10%, plus 0.005 in
            elasticity. For one design, `attrs["value"]` is the metric. For many, the index is
            (design, path), with the designs counted from 0. `jaxgrid.plot` draws the table.

        Raises:
            InputError: If the design, the metric or a path is wrong, or a gradient is not a number.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> table = study.sensitivity({"pv.kw": 500}, "lcoe", paths=["diesel.fuel_price"])
            >>> list(table.columns)
            ['gradient', 'elasticity', 'value', 'secant', 'secant_elasticity', 'agrees']
            >>> float(table.loc["diesel.fuel_price", "gradient"]) > 0
            True
        """
        self._require_one_site()
        designs = self._space.without_metrics(design)
        table = local.gradients_by_path(self._evaluator, designs, metric, paths, raw, secants)
        advice.warn(local.on_disagreement(table))
        return table

    def curvature(
        self,
        design: Design,
        metric: str,
        *,
        paths: Sequence[str] | None = None,
        step: float = 0.1,
    ) -> pd.DataFrame:
        """Compute a metric's second derivatives, and the interactions of numbers, by differences.

        Automatic second derivatives through the time steps are of no use here. A dispatch consists
        of sums, limits and switches, so fuel is piecewise linear in every size. Its curvature lies
        wholly in the kinks between the pieces, and the true Hessian is 0 between them. Second
        differences span many kinks, and so see the curve.

        The calculation is repeated with steps that are a quarter longer. An `InputWarning` names
        the results that change by more than 25%. For n paths, one batch of about 4 n^2 simulations
        gives both.

        Args:
            design: One value for each path, in the key's unit, or a row of a front. `{}` means the
                defaults of the ranges.
            metric: The name of a metric.
            paths: The numbers by which to differentiate. The default is the design variables.
            step: The distance from the design to its neighbours, as a share of each number, up to
                0.5. A whole number moves by at least 1. Near a limit of a number, such as a size of
                0, the three points move away from that limit.

        Returns:
            A symmetric DataFrame, the Hessian, with a row and a column for each path. An element is
            in the metric's unit per unit of both numbers. The diagonal has the curvatures, and the
            other elements are the interactions. For a cost, a negative interaction means that each
            of the two numbers makes more of the other worth more. `attrs["value"]` is the metric.
            `jaxgrid.plot` draws the table.

        Raises:
            InputError: If the design, the metric, a path or `step` is wrong, a number can't take
                three values, or the metric is infinite nearby.

        Example:
            >>> import jaxgrid as jg
            >>> study, design = jg.load("sand-point"), {"pv.kw": 1000, "battery.kwh": 2000}
            >>> hessian = study.curvature(design, "fuel_litres", paths=list(design), step=0.3)
            >>> float(hessian.loc["pv.kw", "pv.kw"]) > 0  # each further kW saves less fuel
            True
        """
        self._require_one_site()
        values = self._space.single_design(design)
        table, notices = curvature(self._evaluator, values, metric, paths, step)
        advice.warn(notices)
        return table

    def step_sensitivity(self, design: Design, metric: str, *, raw: bool = False) -> pd.DataFrame:
        """Compute the gradient of a metric with respect to each time step of each input series.

        The result shows which hours decide the metric. The series are those that are simulated,
        after any resampling. The gradients come from one backward pass, and no secant checks them.
        They show a pattern well, but their sum can be far from the trend where the plant switches.

        Args:
            design: One value for each path, in the key's unit, or a row of a front. `{}` means the
                defaults of the ranges.
            metric: The name of a metric.
            raw: Whether to take the true derivative, as in `Study.sensitivity`.

        Returns:
            A DataFrame with a row for each step. `time` is the start of the step. Each other
            column, such as `load.power`, is in the metric's unit per unit of that series.

        Raises:
            InputError: If the design or the metric is wrong, or this kind of study has no series.

        Example:
            >>> import jaxgrid as jg
            >>> steps = jg.load("island-day").step_sensitivity({}, "total_cost")
            >>> list(steps.columns[:2])
            ['time', 'load.power']
        """
        self._require_one_site()
        return gradients_by_step(self._evaluator, self._space.without_metrics(design), metric, raw)

    def sobol(
        self,
        metric: str,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        design: Design | None = None,
        *,
        samples: int = 4096,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Compute Sobol indices: the share of a metric's variance that each range causes.

        Each number is uniform over its range, and independent of the others. The estimators are
        those of Saltelli et al. (2010). They take `samples` x (paths + 2) evaluations. All indices
        are 0 if the metric varies by no more than rounding.

        Args:
            metric: The name of a metric.
            ranges: The (min, max) of each path to vary, in the key's unit. The default is the range
                of each design variable that `design` does not fix.
            design: Values of other numbers, by path.
            samples: The number of base samples, a power of two from 16.
            seed: The seed of the samples and of the bootstrap.

        Returns:
            A DataFrame with a row for each path, the largest total index first. `first_order` is
            the fraction of the variance that the number causes alone, and `total` includes its
            interactions. `first_order_low`, `first_order_high`, `total_low` and `total_high` are
            the ends of 95% bootstrap intervals. `jaxgrid.plot` draws the table.

        Raises:
            InputError: If nothing varies, a range or `samples` is wrong, or the metric is infinite
                somewhere in the ranges.

        Example:
            >>> import jaxgrid as jg
            >>> ranges = {"diesel.fuel_price": (0.5, 3.0), "pv.capex_per_kw": (2000, 3000)}
            >>> table = jg.load("sand-point").sobol("lcoe", ranges, samples=64)
            >>> list(table.index)
            ['diesel.fuel_price', 'pv.capex_per_kw']
        """
        self._require_one_site()
        return sobol(
            self._evaluator, metric, ranges, self._space.single_design(design), samples, seed
        )

    def sweep(
        self,
        values: Mapping[str, ArrayLike | None],
        metrics: Sequence[str] | None = None,
        design: Design | None = None,
    ) -> pd.DataFrame:
        """Compute metrics at every combination of the values of one or two numbers.

        Args:
            values: The values of each of one or two paths, in the key's unit. For a design
                variable, None means its whole range: all its steps or choices, or else up to 41
                even points. A variable with a step or choices takes the nearest allowed value, once
                each.
            metrics: The names of the metrics to compute. The default is all of `Study.metrics`.
            design: Values of other numbers, by path.

        Returns:
            A DataFrame with a row for each combination. The paths are the first columns, and the
            metrics follow. `jaxgrid.plot` draws the first metric.

        Raises:
            InputError: If there are not one or two paths, or a path, value or metric is wrong.

        Example:
            >>> import jaxgrid as jg
            >>> values = {"pv.kw": [0, 500, 1000], "diesel.fuel_price": [1.0, 2.0]}
            >>> table = jg.load("sand-point").sweep(values, ["lcoe"])
            >>> list(table.columns), len(table)
            (['pv.kw', 'diesel.fuel_price', 'lcoe'], 6)
        """
        self._require_one_site()
        return sweep(self._evaluator, values, metrics, self._space.single_design(design))

    def refine(
        self, starts: Designs | int = 256, *, steps: int = STEPS, seed: int = 0
    ) -> pd.DataFrame:
        """Improve designs by gradient descent on their continuous variables.

        The objectives and limits are those of the scenario's `[search]`. A move is kept only if the
        exact model confirms that it dominates, so no design gets worse. Whole numbers, and
        variables with a step or choices, stay as they are. Refinement is a last polish, not a
        faster search.

        Args:
            starts: The designs to improve, as columns by path, such as a front. They may set only
                design variables, within the ranges. A whole number asks for that many random
                designs.
            steps: The number of steps of the optimiser, which is Adam.
            seed: The seed of the random designs.

        Returns:
            A DataFrame with a row for each start, and a column for each design variable and metric.
            Each row either equals its start or dominates it.

        Raises:
            InputError: If no number is a range, or a start sets another number or leaves its range.

        Example:
            >>> import jaxgrid as jg
            >>> study = jg.load("sand-point")
            >>> refined = study.refine({"battery.kwh": [500, 3000]}, steps=5)
            >>> len(refined)
            2
        """
        self._require_one_site()
        if not self.variables:
            raise InputError("nothing to refine: no number is a range")
        advice.warn(advice.on_ranges(self._evaluator))
        if isinstance(starts, int):
            starts = self._space.random(starts, seed)
        designs = refine_table(self._evaluator, starts, steps)
        return designs.join(self.evaluate(designs))

    def function(
        self,
        metrics: Sequence[str] | None = None,
        *,
        raw: bool = False,
        batched: bool = False,
        series: Sequence[str] | None = None,
        secants: bool = True,
    ) -> "Function":
        """Return the study as a pure function, for `jax.jit`, `jax.vmap` and `jax.grad`.

        The function checks paths but not values, because JAX hides values during a transformation.
        For a study in float64, call it under `jax.enable_x64(True)`, so that your side of the
        computation has that precision too.

        The derivatives are those of `Study.sensitivity`, without its check. In a plant that
        switches, each number that acts on the dispatch adds two simulations to the batch.
        Derivatives by `inputs` and by a rule's arrays are taken through the steps, and so are all
        derivatives of a function with `series`.

        For second derivatives, use `Study.curvature`. Automatic ones are of no use here: fuel is
        piecewise linear in every size, so its Hessian through the steps is exactly 0. Where the
        derivatives are secants, `jax.hessian` gives secants of secants, which nothing checks.

        The function is called as `model(design)` or `model(design, inputs={path: array})`. `inputs`
        replaces time series as in `Study.evaluate`, and has derivatives too. Each array is that of
        one site; `jax.vmap` adds more sites, each of which may have other designs.

        Args:
            metrics: The names of the metrics to compute. The default is all of `Study.metrics`.
                With `series`, the list may be empty.
            raw: Whether to take the true derivative, as in `Study.sensitivity`.
            batched: Whether the function takes many designs at once. It then runs the fast time
                loop of the CPU or the GPU, and has first derivatives only. On a CPU it uses one
                core inside `jax.jit`, and all cores outside.
            series: Columns of `Run.series` to return too, such as "diesel_kw". Where a project's
                years differ, they are those of the first year.
            secants: Whether a derivative may take perturbed simulations. If false, all derivatives
                are taken through the time steps, as in `Study.sensitivity`.

        Returns:
            A function from {path: scalar} to {metric: scalar}, in the units of the keys and
            metrics. A batched function goes from {path: array of N} to {metric: array of N}, and a
            scalar stands for a whole column. A rule's parameter that is an array keeps its axes,
            after any axis of designs. Each of `series` is an array of [steps], or of [N, steps] if
            batched. A random study has an axis of realisations before the steps.

        Raises:
            InputError: If a metric or a column is unknown. The function raises it if a path or a
                shape is wrong, or if the series would not fit into memory.

        Example:
            >>> import jax
            >>> import jaxgrid as jg
            >>> model = jg.load("sand-point").function(["capex"])
            >>> gradient = jax.grad(lambda design: model(design)["capex"])({"pv.kw": 500.0})
            >>> round(float(gradient["pv.kw"]))  # the price of a kW of PV
            2500
        """
        from .engine.function import function_of

        self._require_one_site()
        columns = () if series is None else series
        return function_of(self._evaluator, metrics, columns, raw, batched, secants)
