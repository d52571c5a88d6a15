"""Add `Derived` metrics to the model of any kind of study."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jax import Array

from ...errors import within
from ...kernels.loop.timeloop import Layout
from ...kernels.loop.types import Batch, PyTree
from ...kernels.loop.user_function import Scalars, UserFunction
from ...quantities import Metric
from ...scenario.base import Scenario
from .. import kind_module
from ..interface import Model, Numbers, StudyDefinition, UserCode
from .metrics import Derived, declaration, refuse_taken_name
from .named import named
from .tracing import as_scalar, label_of, trace

_DESIGN, _METRICS, _RESULT = "design.", "metrics.", "value"


@dataclass(frozen=True)
class WithDerived:
    """A model with further metrics. Each may read the design, and the metrics before it."""

    model: Model
    derived: tuple[tuple[str, Metric, UserFunction], ...]
    # The values of the paths that the functions read, but that `numbers` has only if they are set.
    constants: tuple[tuple[str, float], ...]

    @property
    def off_values(self) -> Mapping[str, float]:
        return self.model.off_values

    @cached_property
    def declared(self) -> dict[str, Metric]:
        return {**self.model.declared, **{name: metric for name, metric, _ in self.derived}}

    def _needed(self, names: Iterable[str]) -> list[str]:
        """`names`, and all metrics that the derived ones among them read."""
        needed = dict.fromkeys(names)
        for name, _, function in reversed(self.derived):
            if name in needed:
                reads = (read for read in function.reads if read.startswith(_METRICS))
                needed |= dict.fromkeys(read.removeprefix(_METRICS) for read in reads)
        return list(needed)

    def _completed(
        self,
        known: dict[str, Array],
        names: Iterable[str],
        numbers: Numbers,
        simulate: Callable[[tuple[str, ...]], dict[str, Array]],
    ) -> dict[str, Array]:
        """The `known` metrics and `names`. `simulate` computes any of the inner model's."""
        needed, constants = self._needed(names), dict(self.constants)
        missing = tuple(n for n in needed if n in self.model.declared and n not in known)
        metrics = known | (simulate(missing) if missing else {})

        def value_of(name: str) -> Batch:
            if name.startswith(_METRICS):
                return metrics[name.removeprefix(_METRICS)]
            path = name.removeprefix(_DESIGN)
            return numbers[path] if path in numbers else {**self.off_values, **constants}[path]

        for name, _, function in self.derived:
            if name in needed:
                metrics[name] = function({read: value_of(read) for read in function.reads})[_RESULT]
        return metrics

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: PyTree,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        return self._completed(
            {}, names, numbers, lambda more: self.model.metrics(more, numbers, data, shape, layout)
        )

    def details(
        self, numbers: Numbers, data: PyTree, layout: Layout
    ) -> tuple[dict[str, Array], PyTree]:
        known, details = self.model.details(numbers, data, layout)
        names = (name for name, _, _ in self.derived)
        metrics = self._completed(
            known, names, numbers, lambda more: self.model.metrics(more, numbers, data, (), layout)
        )
        return metrics, details


def _trace_derived(name: str, metric: Derived, inputs: list[str], dtype: np.dtype) -> UserFunction:
    def adapter(scalars: Scalars) -> Scalars:
        design, metrics = named("path", scalars, _DESIGN), named("metric", scalars, _METRICS)
        return {_RESULT: as_scalar(metric.function(design, metrics), "the result", dtype)}

    return trace(adapter, inputs, dtype, label_of(metric.function, f"the metric {name}"))


def with_derived_metrics(
    definition: StudyDefinition, scenario: Scenario, metrics: Mapping[str, Derived]
) -> StudyDefinition:
    """The study with these metrics as well."""
    if not metrics:
        return definition
    fixed = scenario.fixed_elements()
    paths = {**scenario.numbers(), **scenario.default_sources(), **fixed, **definition.variables}
    earlier, derived = list(definition.model.declared), []
    for name, metric in metrics.items():
        with within("metrics"):
            refuse_taken_name(name, {*earlier, *paths, *kind_module(scenario.kind).METRICS})
        inputs = [*(_DESIGN + path for path in paths), *(_METRICS + other for other in earlier)]
        function = _trace_derived(name, metric, inputs, np.dtype(scenario.precision))
        derived.append((name, declaration(name, metric), function))
        earlier.append(name)

    reads = {read for _, _, function in derived for read in function.reads}
    constants = tuple((path, value) for path, value in fixed.items() if _DESIGN + path in reads)

    def extended(model: Model) -> WithDerived:
        return WithDerived(model, tuple(derived), constants)

    user_code = UserCode(
        {f"metrics.{name}": function for name, _, function in derived},
        {name: metric for name, metric, _ in derived},
    )
    sampled = definition.with_sampled_years
    return replace(
        definition,
        model=extended(definition.model),
        with_sampled_years=(lambda years: extended(sampled(years))) if sampled else None,
        user_code=definition.user_code | user_code,
    )
