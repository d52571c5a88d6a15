"""Put a user's rule and metrics of the time step into a sizing model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, within
from ...kernels.loop.user_function import Scalars, UserFunction
from ...kernels.plant.bus.inputs import CLOCK, Clock
from ...kernels.plant.bus.topology import DISPATCH
from ...kernels.plant.flows import NAN_FLOW
from ...kernels.plant.rules.traced import NOW, TracedRule
from ...kernels.plant.time_series import TimeSeries
from ...readers.files import Files
from ..interface import UserCode
from ..plant.columns import column_names
from ..plant.dispatch import PARAMS
from ..plant.step_metrics import RESULT, STEP, StepMetric, StepMetrics
from ..user.additions import Additions
from ..user.component_tables import component_code
from ..user.metrics import Peak, Total, declaration, refuse_taken_name
from ..user.named import named
from ..user.rule import Rule, flatten_params
from ..user.rule_tracing import trace_rule
from ..user.tracing import as_scalar, label_of, trace
from .metrics import METRICS
from .model import SizingModel
from .schema import Sizing


def with_user_code(
    model: SizingModel, scenario: Sizing, additions: Additions, files: Files
) -> tuple[SizingModel, UserCode]:
    """The model with the user's rule, totals and peaks, and the record of all code in its step."""
    dtype, code = np.dtype(scenario.precision), component_code(scenario)
    nan_paths = list(additions.components)
    if additions.rule:
        rule = _traced_rule(additions.rule, scenario, dtype)
        model = replace(model, structure=replace(model.structure, custom_rule=rule))
        params = flatten_params(additions.rule)[0].items()
        arrays = {PARAMS + name: np.shape(value) for name, value in params if np.ndim(value)}
        code |= UserCode({"rule": rule.function}, arrays=arrays)
        nan_paths.append(DISPATCH)

    metrics = []
    for name, metric in additions.step_metrics.items():
        with within("metrics"):
            refuse_taken_name(name, {*model.declared, *METRICS})
        function = _traced_metric(name, metric, column_names(model.structure), dtype)
        declared = declaration(name, metric)
        metrics.append(StepMetric(name, declared, function, isinstance(metric, Peak)))
        code |= UserCode({f"metrics.{name}": function}, {name: declared})

    slow = [function for function in code.functions.values() if not function.is_elementwise]
    for function in slow:
        files.warn(
            f"{function.label} has {function.obstacle}, so the study runs on the plain scan, "
            "which is much slower than the fused CPU loop and the GPU kernel",
            "for speed, write the function with elementwise operations",
        )
    model = replace(
        model,
        step_metrics=StepMetrics(tuple(metrics)),
        nan_flows=tuple(f"{path}.{NAN_FLOW}" for path in nan_paths),
        is_elementwise=not slow,
    )
    return model, code


def _traced_rule(rule: Rule, scenario: Sizing, dtype: np.dtype) -> TracedRule:
    store_paths = [path for path, component in scenario.components() if component.is_store()]
    traced = trace_rule(rule, store_paths, dtype)
    if not scenario.diesel and not (scenario.utility and traced.orders_import):
        raise InputError(
            f"{traced.function.label} has nothing to decide; it needs a [diesel] table, or a "
            "[utility] table and an order of import_kw"
        )
    return traced


def _traced_metric(
    name: str, metric: Total | Peak, columns: list[str], dtype: np.dtype
) -> UserFunction:
    def adapter(scalars: Scalars) -> Scalars:
        value = metric.function(named("column", scalars, STEP))
        return {RESULT: as_scalar(value, "the result", dtype)}

    inputs = [STEP + column for column in (*columns, *Clock._fields)]
    return trace(adapter, inputs, dtype, label_of(metric.function, f"the metric {name}"))


def with_clock(time_series: TimeSeries, times: pd.DatetimeIndex, code: UserCode) -> TimeSeries:
    """Add the parts of the time that the user's functions read, as a schedule."""
    reads = {read for function in code.functions.values() for read in function.reads}
    parts = {
        "hour": times.hour + times.minute / 60 + times.second / 3600,
        "weekday": times.day_of_week,
        "day_of_year": times.day_of_year,
    }
    clock = {
        name: np.asarray(values, float)
        for name, values in parts.items()
        if reads & {NOW + name, STEP + name}
    }
    if not clock:
        return time_series
    return time_series._replace(schedules=time_series.schedules | {CLOCK: clock})
