"""A scenario bound to its model and data: what searches, gradients and reports run on."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from ..errors import InputError, unknown
from ..kernels.loop.statistics import Statistic
from ..kinds import kind_module
from ..kinds.audit import Audit
from ..kinds.interface import Case, View
from ..readers.files import Files
from ..scenario.base import Scenario
from . import batch, devices, plans
from .designs import DesignSpace
from .draw_sets import ChosenRealisations, DrawSets
from .hosts import Hosts
from .program import Inputs, Program
from .realisations import Draws, Realisations


@lru_cache(maxsize=128)
def _headings(names: tuple[str, ...]) -> pd.Index:
    """pandas takes as long to make them as a quick study takes for a thousand designs."""
    return pd.Index(names)


class Evaluator:
    def __init__(self, scenario: Scenario, case: Case, files: Files) -> None:
        self.scenario, self.case = scenario, case
        self.hashes, self.warnings = files.hashes, files.warnings
        self.files = files  # while it is held, nothing is written over them
        self.metrics = tuple(
            name for name, own in case.model.declared.items() if not own.on_request
        )
        self.dtype = np.dtype(scenario.precision)
        self.realisations = Realisations(scenario, case)
        self.space = DesignSpace(scenario, case, self.realisations)
        self.variables = self.space.variables
        self.realisations.check(self.space.numbers, self.realisations.own)
        self.design_from = ""  # in words, if a stored design stands for the ranges' defaults
        self.hosts: Hosts | None = None
        self._inputs: dict[tuple[bool, str], Inputs] = {}
        self._leaders = tuple(scenario.leaders().items())
        self.draw_sets = DrawSets()
        self._by_draw_sets: dict[DrawSets, Evaluator] = {}

    def with_draws(self, sets: DrawSets) -> "Evaluator":
        """The same study on other sets of draws."""
        if sets == self.draw_sets or not self.realisations.random:
            return self
        if sets not in self._by_draw_sets:
            other = self._by_draw_sets[sets] = copy.copy(self)
            other.draw_sets, other._inputs, other._by_draw_sets = sets, {}, {}
            other.realisations = ChosenRealisations(self.scenario, self.case, sets)
            vars(other).pop("_fresh_draws", None)
        return self._by_draw_sets[sets]

    def precision(self) -> AbstractContextManager[Any]:
        return jax.enable_x64(self.dtype == np.float64)

    @property
    def inputs(self) -> Inputs:
        return self._placed(fresh=False)

    @cached_property
    def _fresh_draws(self) -> Draws | None:
        """Those that a search has never seen."""
        draws = self.realisations.draw(fresh=True)
        self.realisations.check(self.space.numbers, draws)
        return draws

    def _placed(self, fresh: bool) -> Inputs:
        """On the platform in use."""

        def place(array: np.ndarray) -> Array:
            floating = np.issubdtype(array.dtype, np.floating)
            return jax.device_put(np.asarray(array, self.dtype if floating else None))

        if (key := (fresh, devices.platform())) not in self._inputs:
            draws = self._fresh_draws if fresh else self.realisations.own
            with self.precision(), jax.ensure_compile_time_eval():
                self._inputs[key] = jax.tree.map(place, Inputs(self.case.data, draws))
        return self._inputs[key]

    def check_metrics(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.case.model.declared:
                continue
            if (metric := Statistic.named(str(name)).metric) not in self.case.model.declared:
                absent = kind_module(self.scenario.kind).METRICS.get(metric)
                if absent and absent.only_with:
                    raise InputError(f"the metric {metric} needs {absent.only_with}; add that")
                if name in self.variables:
                    raise InputError(f"{name} is a design variable; to limit it, set {name}.max")
                raise InputError(unknown("metric", name, self.metrics))
            if not self.realisations.random:
                raise InputError(f"{name} is a statistic, but nothing is random; add [uncertainty]")

    def metric_names(self, metrics: Sequence[str] | None) -> tuple[str, ...]:
        if metrics is None:
            return self.metrics
        names = (metrics,) if isinstance(metrics, str) else tuple(dict.fromkeys(metrics))
        if not names:
            raise InputError("name at least one metric, or leave metrics out to get all")
        self.check_metrics(names)
        return names

    def with_costs(self, metrics: Iterable[str]) -> tuple[str, ...]:
        """`metrics` and every cost, in a fixed order. Costs add little time, and a search that
        computes them all can take a new limit on any of them without compiling the plant."""
        declared = self.case.model.declared.items()
        costs = (name for name, metric in declared if metric.is_money and not metric.more_is_better)
        return tuple(sorted({*metrics, *costs}))

    def program(
        self,
        metrics: Sequence[str] | None,
        varied: Iterable[str],
        shared: Mapping[str, Any],
        smooth: bool = False,
        complete: bool = False,
        sample_years: int | None = None,
    ) -> tuple[Program, np.ndarray]:
        """The program in which the paths `varied` differ by design, and all other values.

        In a `complete` one, no number is left out for being neutral.
        """
        free = dict.fromkeys(varied)
        values = self.space.completed({**shared, **free})
        drawn = {uncertain.path for uncertain in self.realisations.uncertain}
        neutral = {
            p: v for p, v in self.case.model.neutral.items() if not complete and p not in drawn
        }
        paths = self.space.allowed
        fixed = [p for p in paths if values.get(p) is not None and values[p] != neutral.get(p)]
        program = self._program(
            self.metric_names(metrics), fixed, (p for p in paths if p in free), smooth, sample_years
        )
        return program, np.array([values[path] for path in fixed], self.dtype)

    def _program(
        self,
        metrics: Iterable[str],
        shared: Iterable[str],
        varied: Iterable[str],
        smooth: bool = False,
        sample_years: int | None = None,
    ) -> Program:
        names = tuple(metrics), tuple(shared), tuple(varied)
        sampled = self.case.sampled
        model = sampled(sample_years) if sampled and sample_years else self.case.model
        return Program(
            model, *names, self._leaders, self.realisations.uncertain, smooth, sample_years
        )

    def batch(
        self, designs: Any, metrics: Sequence[str] | None, **how: Any
    ) -> tuple[Program, np.ndarray, np.ndarray]:
        """The program for `designs`, the values they share, and the rest as [paths, designs]."""
        columns = self.space.checked(designs)
        size = next((len(column) for column in columns.values() if column.ndim), 1)
        varied = {path: column for path, column in columns.items() if column.ndim}
        shared = {path: column for path, column in columns.items() if not column.ndim}
        program, values = self.program(metrics, varied, shared, **how)
        matrix = np.empty((len(varied), size), self.dtype)
        for row, path in zip(matrix, program.varied, strict=True):
            row[:] = varied[path]
        return program, values, matrix

    def run(
        self,
        program: Program,
        shared: np.ndarray,
        varied: np.ndarray,
        fresh: bool = False,
        out_of: int | None = None,
    ) -> np.ndarray:
        """[metrics, designs], from every host's devices."""
        data, out_of = self._placed(fresh), out_of or varied.shape[1]
        here = partial(batch.evaluate, program, shared, data=data, out_of=out_of)
        if self.hosts is None or varied.shape[1] <= plans.CPU.tile:
            return here(varied)
        names = program.metrics, program.shared, program.varied, False, program.sample_years
        about = {"names": names, "fresh": fresh, "designs": out_of, "draw_sets": self.draw_sets}
        return self.hosts.spread(about, shared, varied, here)

    def answer(
        self, about: Mapping[str, Any], shared: np.ndarray, varied: np.ndarray
    ) -> np.ndarray:
        """A share of another host's `run`."""
        return self.with_draws(DrawSets(*about["draw_sets"])).run(
            self._program(*about["names"]), shared, varied, about["fresh"], about["designs"]
        )

    def evaluate(
        self,
        designs: Any,
        metrics: Sequence[str] | None = None,
        fresh: bool = False,
        sample_years: int | None = None,
        out_of: int | None = None,
    ) -> pd.DataFrame:
        """A row of metrics for each design. For `out_of`, see `batch.evaluate`."""
        program, shared, varied = self.batch(designs, metrics, sample_years=sample_years)
        found = self.run(program, shared, varied, fresh, out_of)
        if found.size and np.isnan(found.min()):
            row = int(np.isnan(found).any(axis=0).argmax())
            design = dict(zip(program.varied, varied[:, row], strict=True))
            self.refuse_nan(dict(zip(program.metrics, found[:, row], strict=True)), design)
        index = designs.index if isinstance(designs, pd.DataFrame) and program.varied else None
        headings = _headings(program.metrics).view()
        return pd.DataFrame(found.astype(float).T, index, headings, copy=False)

    def refuse_nan(self, metrics: Mapping[str, Any], design: Mapping[str, Any]) -> None:
        if names := [name for name in metrics if np.isnan(metrics[name])]:
            values = [f"{path} = {value:g}" for path, value in design.items()]
            where = f" at {', '.join(values[:8])}{', ...' * (len(values) > 8)}" * bool(values)
            cure = ', or set precision = "float64"' * (self.dtype == np.float32)
            raise InputError(
                f"{', '.join(names[:5])} can't be computed{where}: the result is not a number. "
                f"Look for a size, price, rate or life that is extreme{cure}"
            )

    def view(self, design: Mapping[str, Any], realisation: int = 0, year: int = 1) -> View:
        """One design in full."""
        given = self.space.checked(design)
        program, values = self.program(None, (), given, complete=True)  # so that it compiles once
        inputs = self.inputs
        if self.case.in_year:
            inputs = inputs._replace(
                data=self.case.in_year(inputs.data, jax.device_put(np.int32(year)))
            )
        with self.precision():
            metrics, details = jax.device_get(batch.details(program, values, inputs, realisation))
        self.refuse_nan({name: metrics[name] for name in self.metrics}, given)
        view = View(
            {path: float(value) for path, value in self.space.completed(given).items()},
            {name: float(metrics[name]) for name in self.metrics},
            self.case.tables(details),
            lambda changes: self.view({**design, **changes}, realisation, year),
            partial(self.view, design, realisation),
            lambda changes, names: self.evaluate({**design, **changes}, names),
            Audit,
        )
        audit = self.case.audit
        return view._replace(audit=partial(audit, view, details)) if audit else view
