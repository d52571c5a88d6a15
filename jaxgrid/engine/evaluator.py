"""A loaded study, ready to compute. Searches, gradients and reports all run on an `Evaluator`."""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cached_property, lru_cache, partial
from typing import TypeAlias, TypeVar

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from .. import devices
from ..errors import InputError, unknown
from ..kernels.loop.statistics import Statistic
from ..kernels.plant.flows import NAN_FLOW
from ..kinds import kind_module
from ..kinds.audit import Audit
from ..kinds.interface import Replacement, SimulatedDesign, StudyDefinition
from ..readers.files import Files
from ..scenario.base import Scenario
from . import batch, plans
from .collectives import Message
from .designs import Designs, DesignSpace
from .draw_sets import ChosenRealisations, DrawSets
from .hosts import Hosts
from .nan_message import explain_nan
from .program import Inputs, Program
from .realisations import Draws, Realisations

Tree = TypeVar("Tree")
# Computes a program's results from the program, `shared` and `varied`, as `Evaluator.run` does.
Runner: TypeAlias = Callable[[Program, np.ndarray, np.ndarray], np.ndarray]


@lru_cache(maxsize=128)
def _column_index(names: tuple[str, ...]) -> pd.Index:
    """Cache an index: pandas takes as long to make one as a fast study takes for 1,000 designs."""
    return pd.Index(names)


class Evaluator:
    """A scenario with its model and data, which computes the metrics of designs.

    Attributes:
        scenario: the validated scenario.
        case: the model and its data, as the kind of study built them.
        files: the files that were read. While this object lives, no output may replace them.
        hashes: the SHA-256 of each of those files.
        warnings: the warnings from reading them.
        metrics: the metrics that are computed when none are named.
        dtype: the precision of the computation.
        realisations: the random draws.
        space: the scenario's numbers, and the values that a design may give them.
        variables: the (min, max) of each design variable.
        design_from: names the stored design that has replaced the ranges' defaults, if one has.
        hosts: the other processes, in a run on several hosts.
        draw_sets: the numbers of the sets of draws that are in use.
        kept_paths: numbers that every program keeps, even at a value that switches a feature off,
            so that no value of them needs new code.
    """

    def __init__(self, scenario: Scenario, case: StudyDefinition, files: Files) -> None:
        self.scenario, self.definition, self.files = scenario, case, files
        self.hashes, self.warnings = files.hashes, files.warnings
        self.metrics = tuple(
            name for name, metric in case.model.declared.items() if not metric.on_request
        )
        self.dtype = np.dtype(scenario.precision)
        self.realisations = Realisations(scenario, case)
        self.space = DesignSpace(scenario, case, self.realisations)
        self.variables = self.space.variables
        self.realisations.check(self.space.numbers, self.realisations.study_draws)
        self.design_from = ""
        self.hosts: Hosts | None = None
        self.draw_sets = DrawSets()
        self.kept_paths: frozenset[str] = frozenset()
        self._inputs: dict[tuple[bool, str], Inputs] = {}  # by (fresh, platform)
        # By (the replaced series, the numbers that the designs set, platform).
        self._replacements: dict[tuple[frozenset[str], frozenset[str], str], Replacement] = {}
        self._leaders = tuple(scenario.default_sources().items())
        self._by_draw_sets: dict[DrawSets, Evaluator] = {}

    def evaluate(
        self,
        designs: Designs,
        metrics: Sequence[str] | None = None,
        fresh: bool = False,
        sample_years: int | None = None,
        out_of: int | None = None,
    ) -> pd.DataFrame:
        """Return a table with a row of metrics for each design.

        Args:
            designs: a value or a column for each path that the designs set.
            metrics: the metrics to compute; by default `self.metrics`.
            fresh: whether to use the fresh draws, which a search has never seen.
            sample_years: if given, only about this many years of the project's life are simulated.
            out_of: the size of a larger batch of which these designs are a part; see
                `batch.evaluate`.
        """
        program, shared, varied = self.batch(designs, metrics, sample_years=sample_years)
        results = self.run(program, shared, varied, fresh, out_of)
        if results.size and np.isnan(results.min()):
            self.refuse_nan_in_batch(designs, program, shared, varied, results)
        index = designs.index if isinstance(designs, pd.DataFrame) and program.varied else None
        columns = _column_index(program.metrics).view()
        return pd.DataFrame(results.astype(float).T, index, columns, copy=False)

    def view(
        self, design: Designs, realisation: int = 0, year: int = 1, is_variant: bool = False
    ) -> SimulatedDesign:
        """Simulate one design in one realisation, with all metrics and the tables of one year.

        A variant, such as a report's "diesel alone", may have NaN in a user's metric. The user
        never asked for that plant, and nothing shows its value.
        """
        values = self.space.checked(design)
        # A complete program serves every design, so it compiles only once.
        program, shared = self.program(None, (), values, complete=True)
        inputs = self.inputs
        if self.definition.in_year:
            data = self.definition.in_year(inputs.data, jax.device_put(np.int32(year)))
            inputs = inputs._replace(data=data)
        with self.precision():
            metrics, details = jax.device_get(batch.details(program, shared, inputs, realisation))
        exempt = self.definition.user_code.metric_names if is_variant else ()
        self.refuse_nan(
            {name: metrics[name] for name in self.metrics if name not in exempt}, values
        )
        view = SimulatedDesign(
            {path: float(value) for path, value in self.space.completed(values).items()},
            {name: float(metrics[name]) for name in self.metrics},
            self.definition.tables(details),
            lambda changes: self.view({**design, **changes}, realisation, year, is_variant=True),
            partial(self.view, design, realisation, is_variant=is_variant),
            lambda changes, names: self.evaluate({**design, **changes}, names),
            Audit,
        )
        audit = self.definition.audit
        return view._replace(audit=partial(audit, view, details)) if audit else view

    def batch(
        self,
        designs: Designs,
        metrics: Sequence[str] | None,
        *,
        smooth: bool = False,
        complete: bool = False,
        sample_years: int | None = None,
    ) -> tuple[Program, np.ndarray, np.ndarray]:
        """Check designs, and return the arguments of `run`. `program` describes the options."""
        values = self.space.checked(designs)
        columns = {path: value for path, value in values.items() if value.ndim}
        scalars = {path: value for path, value in values.items() if not value.ndim}
        program, shared = self.program(metrics, columns, scalars, smooth, complete, sample_years)
        design_count = next(map(len, columns.values()), 1)
        varied = np.empty((len(columns), design_count), self.dtype)
        for row, path in zip(varied, program.varied, strict=True):
            row[:] = columns[path]
        return program, shared, varied

    def program(
        self,
        metrics: Sequence[str] | None,
        varied: Iterable[str],
        shared: Mapping[str, ArrayLike],
        smooth: bool = False,
        complete: bool = False,
        sample_years: int | None = None,
    ) -> tuple[Program, np.ndarray]:
        """Return a program, and the array of the values that its designs share.

        Args:
            metrics: the metrics to compute; by default `self.metrics`.
            varied: the paths whose values differ by design.
            shared: values that replace the scenario's in all designs.
            smooth: whether counts get a smoothed derivative.
            complete: whether to keep every number. Otherwise a shared number is left out if its
                value switches a feature off, and then the feature is not compiled.
            sample_years: if given, only about this many years of the project's life are simulated.
        """
        varied_paths = dict.fromkeys(varied)
        values = self.space.completed({**shared, **varied_paths})  # None for a varied path
        drawn = {number.path for number in self.realisations.uncertain}
        neutral = {
            path: value
            for path, value in self.definition.model.off_values.items()
            if not complete and path not in drawn and path not in self.kept_paths
        }
        paths = self.space.allowed
        shared_paths = [
            path
            for path in paths
            if values.get(path) is not None and values[path] != neutral.get(path)
        ]
        program = self._program(
            self.metric_names(metrics),
            shared_paths,
            (path for path in paths if path in varied_paths),
            smooth,
            sample_years,
        )
        return program, np.array([values[path] for path in shared_paths], self.dtype)

    def _program(
        self,
        metrics: Iterable[str],
        shared: Iterable[str],
        varied: Iterable[str],
        smooth: bool = False,
        sample_years: int | None = None,
    ) -> Program:
        sampled_model = self.definition.with_sampled_years
        return Program(
            sampled_model(sample_years)
            if sampled_model and sample_years
            else self.definition.model,
            tuple(metrics),
            tuple(shared),
            tuple(varied),
            self._leaders,
            self.realisations.uncertain,
            smooth,
            sample_years,
        )

    def run(
        self,
        program: Program,
        shared: np.ndarray,
        varied: np.ndarray,
        fresh: bool = False,
        out_of: int | None = None,
    ) -> np.ndarray:
        """Compute [metrics, designs] from `varied` as [paths, designs], on all hosts' devices."""
        inputs, out_of = self._inputs_on_device(fresh), out_of or varied.shape[1]
        run_here = partial(batch.evaluate, program, shared, inputs=inputs, out_of=out_of)
        if self.hosts is None or varied.shape[1] <= plans.CPU.tile:
            return run_here(varied)
        names = program.metrics, program.shared, program.varied, False, program.sample_years
        request = {"names": names, "fresh": fresh, "designs": out_of, "draw_sets": self.draw_sets}
        return self.hosts.spread(request, shared, varied, run_here)

    def evaluate_share(
        self, request: Message, shared: np.ndarray, varied: np.ndarray
    ) -> np.ndarray:
        """On another host, compute a share of the batch that process 0's `run` has sent."""
        program = self._program(*request["names"])
        evaluator = self.with_draws(DrawSets(*request["draw_sets"]))
        return evaluator.run(program, shared, varied, request["fresh"], request["designs"])

    def with_draws(self, sets: DrawSets) -> "Evaluator":
        """Return an evaluator of the same study that uses other sets of draws."""
        if sets == self.draw_sets or not self.realisations.random:
            return self
        if sets not in self._by_draw_sets:
            other = self._by_draw_sets[sets] = copy.copy(self)
            other.draw_sets, other._inputs, other._by_draw_sets = sets, {}, {}
            other.realisations = ChosenRealisations(self.scenario, self.definition, sets)
            vars(other).pop("fresh_draws", None)  # the copy of the cached property
        return self._by_draw_sets[sets]

    def with_numbers(self, values: Mapping[str, float]) -> "Evaluator":
        """Return an evaluator of the same model and data, with new values of fixed numbers."""
        other = copy.copy(self)
        other.space, other._by_draw_sets = self.space.with_numbers(values), {}
        return other

    def precision(self) -> AbstractContextManager[object]:
        """Return a context in which JAX computes in the scenario's precision."""
        return jax.enable_x64(self.dtype == np.float64)

    @property
    def inputs(self) -> Inputs:
        """The study's data and draws, on the device in use."""
        return self._inputs_on_device(fresh=False)

    @cached_property
    def fresh_draws(self) -> Draws | None:
        """The draws that check a search's result, or None if nothing is random."""
        draws = self.realisations.draw(fresh=True)
        self.realisations.check(self.space.numbers, draws)
        return draws

    def inputs_replacing(self, series: Collection[str], numbers: Collection[str]) -> Inputs:
        """Return `inputs`, prepared for other `series`. The designs set the paths in `numbers`."""
        declared = self.definition.input_series
        assert declared is not None
        key = frozenset(series), frozenset(numbers), devices.platform()
        if key not in self._replacements:
            self._replacements[key] = self._on_device(declared.replacement(*key[:2]))
        return self.inputs._replace(replacement=self._replacements[key])

    def _on_device(self, tree: Tree) -> Tree:
        def to_device(array: np.ndarray) -> Array:
            is_float = np.issubdtype(array.dtype, np.floating)
            return jax.device_put(np.asarray(array, self.dtype if is_float else None))

        # The first use may be inside a user's `jit`, and a tracer must not be cached.
        with self.precision(), jax.ensure_compile_time_eval():
            return jax.tree.map(to_device, tree)

    def _inputs_on_device(self, fresh: bool) -> Inputs:
        if (key := (fresh, devices.platform())) not in self._inputs:
            draws = self.fresh_draws if fresh else self.realisations.study_draws
            self._inputs[key] = self._on_device(Inputs(self.definition.data, draws))
        return self._inputs[key]

    def check_metrics(self, names: Iterable[str]) -> None:
        """Refuse any name that is neither a metric of this study nor a statistic of one."""
        declared = self.definition.model.declared
        for name in names:
            if name in declared:
                continue
            if (metric := Statistic.named(str(name)).metric) not in declared:
                absent = kind_module(self.scenario.kind).METRICS.get(metric)
                if absent and absent.only_with:
                    raise InputError(f"the metric {metric} needs {absent.only_with}; add that")
                if name in self.variables:
                    raise InputError(f"{name} is a design variable; to limit it, set {name}.max")
                raise InputError(unknown("metric", name, self.metrics))
            if not self.realisations.random:
                raise InputError(f"{name} is a statistic, but nothing is random; add [uncertainty]")

    def metric_names(self, metrics: Sequence[str] | None) -> tuple[str, ...]:
        """Return a user's metrics, checked and without repeats. None stands for `self.metrics`."""
        if metrics is None:
            return self.metrics
        names = (metrics,) if isinstance(metrics, str) else tuple(dict.fromkeys(metrics))
        if not names:
            raise InputError("name at least one metric, or leave metrics out to get all")
        self.check_metrics(names)
        return names

    def with_costs(self, metrics: Iterable[str]) -> tuple[str, ...]:
        """Return `metrics` and every cost, sorted.

        Costs add little time. A search that computes them all can take a new limit on any of them
        without compiling the plant again.
        """
        declared = self.definition.model.declared.items()
        costs = (name for name, metric in declared if metric.is_money and not metric.more_is_better)
        return tuple(sorted({*metrics, *costs}))

    def refuse_nan_in_batch(
        self,
        designs: Designs,
        program: Program,
        shared: np.ndarray,
        varied: np.ndarray,
        results: np.ndarray,
        run: Runner | None = None,
    ) -> None:
        """Apply `refuse_nan` to the first design that has a NaN in [metrics, designs]."""
        column = int(np.isnan(results).any(axis=0).argmax())
        design = dict(zip(program.varied, varied[:, column], strict=True))
        shared_values = zip(program.shared, shared, strict=True)
        design |= {path: value for path, value in shared_values if path in designs}
        self.refuse_nan(dict(zip(program.metrics, results[:, column], strict=True)), design, run)

    def refuse_nan(
        self,
        metrics: Mapping[str, ArrayLike],
        design: Mapping[str, float | np.ndarray],
        run: Runner | None = None,
    ) -> None:
        """Raise an `InputError` that names the design, if any of its metrics is not a number.

        `run` simulates the design again, if it has other series than the scenario's.
        """
        names = [name for name, value in metrics.items() if np.isnan(value)]
        if names:
            user_code, culprit = self.definition.user_code, self._function_with_nan(design, run)
            raise InputError(explain_nan(names, design, self.dtype, user_code, culprit))

    def _function_with_nan(
        self, design: Mapping[str, float | np.ndarray], run: Runner | None
    ) -> str:
        """Name the first of a user's functions that gives NaN for this design, if one does."""
        if not (probes := self.definition.user_code.nan_probes):
            return ""
        with suppress(InputError):  # an incomplete design
            program, shared = self.program(list(probes), (), design)
            draws = (False, True) if self.realisations.random else (False,)
            for runner in [run] if run else [partial(self.run, fresh=fresh) for fresh in draws]:
                values = runner(program, shared, np.empty((0, 1), self.dtype)).ravel()
                for (probe, label), value in zip(probes.items(), values, strict=True):
                    if value > 0 if probe.endswith(NAN_FLOW) else np.isnan(value):
                        return label
        return ""
