"""Check that a component is complete: that it declares all it must, and behaves as it declares.

The check puts the component's `examples` into a small plant, and simulates one made-up day.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
import pandas as pd

from ...errors import InfeasibleError, InputError, InputWarning, unknown
from ...quantities import Extent, Key, Size
from ...readers.files import Files
from ...scenario.loading import validate
from ...scenario.numbers import Allowed, OneOf, Range, highest
from ...scenario.tables import Table
from ..plant.component import Component
from ..plant.declarations import EXAMPLE_PEAK_KW, ExampleSeries, FrequencyResponse
from ..plant.linear_model import unused_assets
from .build import build
from .foresight.plant import numpy_system
from .model import SizingModel
from .schema import Sizing

Tables = dict[str, dict[str, object]]  # a scenario's tables by path, such as "battery.lead"
Design = dict[str, float]

TRIAL_STEPS = 24
_COMPARED_METRICS = ["npc", "capex", "fuel_litres", "unmet_kwh", "spilled_kwh"]
_TOLERANCE = 1e-3  # relative, for metrics that must be equal
_YEARLY_KWH = 8760 * EXAMPLE_PEAK_KW  # the scale of energies, and roughly of costs


class _Run(Protocol):
    @property
    def metrics(self) -> Mapping[str, float]: ...
    @property
    def series(self) -> pd.DataFrame: ...


class _Study(Protocol):
    """The calls of `jaxgrid.Study` that the check uses."""

    def simulate(self, design: Design) -> _Run: ...
    def evaluate(self, designs: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame: ...
    def sensitivity(self, design: Design, metric: str, *, secants: bool) -> pd.DataFrame: ...
    def function(self, metrics: Sequence[str]) -> Callable[[Design], object]: ...
    def bound(self, metric: str) -> float: ...


def conformance_faults(
    key: str,
    load: Callable[..., _Study],
    schema: type[Sizing] = Sizing,
    stop_at_first: bool = False,
) -> list[str]:
    """Check one kind of component, and list the ways in which it is incomplete or wrong.

    The checks are these:

    - Every number has words and a unit, and the component declares its part in each analysis.
    - The declared flows exist, and the audit passes with them.
    - A component of size zero is the same as none, unless it makes a DC bus or is a demand.
    - Two tables of the kind have separate costs, if the table can be repeated.
    - A batch of designs gives the same metrics as the designs one by one.
    - The gradients are finite.
    - The bound is at most the design's cost, or it refuses the component by name.
    - The frequency check accepts the component, or refuses it by name.

    Args:
        key: The name of the component's table in a scenario, such as "battery".
        load: `jaxgrid.load`, or a function like it whose studies know the component.
        schema: The sizing scenario that lists the component.
        stop_at_first: Whether to skip the remaining simulations once a check has failed.

    Returns:
        A sentence for each fault. The list is empty if the component conforms.

    Example:
        >>> import jaxgrid as jg
        >>> conformance_faults("converter", jg.load)
        []
    """
    kinds = schema.component_kinds()
    if key not in kinds:
        raise InputError(unknown("component", key, kinds))
    faults = [f"{key}: {fault}" for fault in _declaration_faults(kinds[key])]
    if faults:  # the simulations would fail for the same reasons, and less clearly
        return faults
    return trial_faults(key, load, schema, stop_at_first=stop_at_first)


def trial_faults(
    key: str,
    load: Callable[..., _Study],
    schema: type[Sizing],
    example: Mapping[str, object] | None = None,
    stop_at_first: bool = False,
) -> list[str]:
    """The faults that show in simulations. An `example` table replaces the declared `examples`."""
    plant, faults = _TrialPlant(key, load, schema, example), list[str]()
    checks = {
        "separate costs": plant.check_separate_costs,
        "flows and audit": plant.check_flows_and_audit,
        "size zero": plant.check_size_zero,
        "batch": plant.check_batch,
        "gradients": plant.check_gradients,
        "bound": plant.check_bound,
        "frequency": plant.check_frequency,
    }
    for name, check in checks.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            try:
                faults += [f"{key}, {name}: {fault}" for fault in check()]
            except Exception as error:  # a component's code may raise anything
                return [*faults, f"{key}, {name}: {type(error).__name__}: {error}"]
        if faults and stop_at_first:
            break
    return faults


def example_tables(key: str, table: type[Component], series: ExampleSeries) -> Tables:
    """The examples of the component under `key`, by path."""
    examples = table.examples(series)
    return {f"{key}.{name}" if name else key: dict(keys) for name, keys in examples.items()}


def zeroable_keys(table: type[Component], example: Mapping[str, object]) -> list[str]:
    """The keys of an example table that are 0 if nothing is built: its sizes that range from 0."""
    return [
        key
        for key, value in example.items()
        if isinstance(table.declaration(key), Extent)
        and isinstance(value, Mapping)
        and value.get("min") == 0
    ]


def scenario_of(tables: Tables) -> dict[str, Any]:
    """The scenario as a user writes it. Named components keep the order of `tables`."""
    scenario: dict[str, Any] = {}
    for path, table in tables.items():
        kind, _, name = path.partition(".")
        if name:
            scenario.setdefault(kind, []).append({"name": name, **table})
        else:
            scenario[kind] = table
    return scenario


def _undescribed_numbers(table: type[Table], prefix: str = "") -> Iterator[str]:
    """The paths of the numbers that lack words or a unit, also in the tables inside this one."""
    for key, field in table.model_fields.items():
        notes = field.metadata
        if any(isinstance(note, Allowed) and not isinstance(note, OneOf) for note in notes):
            declared = table.declaration(key)
            if not (isinstance(declared, Key) and declared.words and declared.unit):
                yield prefix + key
        elif inner := table.table_at(key):
            yield from _undescribed_numbers(inner, f"{prefix}{key}.")


def _declaration_faults(table: type[Component]) -> Iterator[str]:
    """The faults that show without a simulation."""
    for path in _undescribed_numbers(table):
        yield f"the number {path} needs a Key with words and a unit"
    for name, metric in {**table.metrics, **table.plant_metrics}.items():
        if not (metric.words and metric.unit):
            yield f"the metric {name} needs words and a unit"
        if name in table.model_fields:
            yield f"the metric {name} has the name of a key, and the kernel can't have both"
    if not getattr(table, "title", ""):
        yield "it declares no title"
    if table.is_equipment and "count" not in table.model_fields:
        yield "it needs the key count, which a baseline sets to 0 to leave the component out"
    if not table.flows:
        yield "it declares no flows"
    for name, flow in table.flows.items():
        is_drawable = flow.column and flow.label and re.fullmatch("#[0-9a-fA-F]{6}", flow.colour)
        if (flow.sign or flow.heat_sign) and not is_drawable:
            yield f"the flow {name} is in a balance, so it needs a column, label and colour"
    analyses = {
        "linear_model": table.declared_linear_model(),
        "frequency_response": table.frequency_response,
        "operation_use": table.operation_use,
    }
    for name, declaration in analyses.items():
        if declaration is None:
            yield f"it declares no {name}; give one, or Unsupported with the reason"
    if not table.is_equipment:
        return
    if not any(isinstance(table.declaration(key), Size) for key in table.model_fields):
        yield "it declares no key as a Size"
    examples = table.examples(ExampleSeries.draw(TRIAL_STEPS, np.random.default_rng(0)))
    if not examples or not all(zeroable_keys(table, keys) for keys in examples.values()):
        yield "it needs examples, each with a size that is a range from 0"


def _differences(one: Mapping[str, float], other: Mapping[str, float]) -> str:
    """The compared metrics that differ, in words. It is "" if none does."""
    return ", ".join(
        f"{name} {one[name]:.6g} against {other[name]:.6g}"
        for name in _COMPARED_METRICS
        if not np.isclose(one[name], other[name], _TOLERANCE, 1e-5 * _YEARLY_KWH)
    )


class _TrialPlant:
    """A component's examples beside PV that leaves a surplus, and a genset that falls short."""

    def __init__(
        self,
        key: str,
        load: Callable[..., _Study],
        schema: type[Sizing],
        example: Mapping[str, object] | None,
    ) -> None:
        self._key, self._load, self._schema = key, load, schema
        self._table = schema.component_kinds()[key]
        series = ExampleSeries.draw(TRIAL_STEPS, np.random.default_rng(0))
        self._others: Tables = {
            "load": {"power": series.uniform(0.2, 1) * EXAMPLE_PEAK_KW},
            "pv.base": {"kw": 3 * EXAMPLE_PEAK_KW, "profile": series.sun, "capex_per_kw": 1000},
            "diesel.base": {"kw": EXAMPLE_PEAK_KW / 2, "fuel_price": 1, "capex_per_kw": 500},
        }
        if required := self._table.required_table:
            self._others |= self._half_full(required, series)
        self._examples = self._half_full(key, series, example)
        self._scenario = scenario_of(self._others | self._examples)

    def _half_full(
        self, key: str, series: ExampleSeries, example: Mapping[str, object] | None = None
    ) -> Tables:
        """The examples under `key`. A store starts half full, so it can charge and discharge."""
        table = self._schema.component_kinds()[key]
        level = {table.initial_level_key: 0.5} if table.initial_level_key else {}
        examples = {key: dict(example)} if example else example_tables(key, table, series)
        return {path: {**level, **keys} for path, keys in examples.items()}

    @cached_property
    def _study(self) -> _Study:
        return self._load(self._scenario)

    @cached_property
    def _designs(self) -> list[Design]:
        """Three designs from the middle of the ranges, but with sizes from their lower part."""
        scenario, random = validate(self._schema, self._scenario), np.random.default_rng(0)
        allowed, designs = scenario.allowed_values(), [Design(), Design(), Design()]
        for path, span in scenario.numbers().items():
            if not isinstance(span, Range):
                continue
            for design in designs:
                share = random.uniform(0.4, 0.6)
                share = share**3 if isinstance(scenario.declaration(path), Extent) else share
                value = span.min + share * (span.max - span.min)
                design[path] = float(np.ceil(value) if allowed[path].whole else value)
        return designs

    @property
    def _unbuilt_design(self) -> Design:
        return self._designs[0] | {
            f"{path}.{key}": 0.0
            for path, example in self._examples.items()
            for key in zeroable_keys(self._table, example)
        }

    def _is_refusal_by_name(self, error: InputError) -> bool:
        return any(f"[{path}]" in str(error) for path in self._examples)

    def check_separate_costs(self) -> Iterator[str]:
        """No two tables may give an asset the same name, as one would overwrite the other."""
        tables = self._others | self._examples
        if self._schema.is_repeatable(self._key):
            tables |= {f"{path}_twin": keys for path, keys in self._examples.items()}
        scenario = validate(self._schema, scenario_of(tables))
        case = build(scenario, Files(Path()))
        assert isinstance(case.model, SizingModel)
        values = {path: highest(number) for path, number in scenario.numbers().items()}
        owners: dict[str, str] = {}
        with jax.enable_x64(True):
            system, _ = numpy_system(scenario, case.model, case.data.time_series, values)
            for path, kernel in system.components.items():
                for name in unused_assets(path, kernel, case.data.time_series):
                    if owners.setdefault(name, path) != path:
                        yield (
                            f"{owners[name]} and {path} both have an asset named {name!r}, so one "
                            "overwrites the other's costs; change the kernel's asset_names"
                        )

    def check_flows_and_audit(self) -> Iterator[str]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            runs = [self._study.simulate(design) for design in self._designs]
        messages = (str(warning.message) for warning in caught)
        yield from [message for message in messages if "AUDIT FAILED" in message][:1]
        flows = self._table.flows.values()
        columns = [flow.column for flow in flows if flow.sign or flow.heat_sign]
        if columns and not any(run.series[columns].to_numpy().any() for run in runs):
            yield "the examples never run, so the audit can't check them"

    def check_size_zero(self) -> Iterator[str]:
        if self._table.makes_dc_bus or not self._table.is_equipment:
            return
        prefixes = tuple(f"{path}." for path in self._examples)
        others = {path: v for path, v in self._designs[0].items() if not path.startswith(prefixes)}
        unbuilt = self._study.simulate(self._unbuilt_design).metrics
        absent = self._load(scenario_of(self._others)).simulate(others).metrics
        if differences := _differences(unbuilt, absent):
            yield f"a size of zero differs from no table: {differences}"

    def check_batch(self) -> Iterator[str]:
        designs = [*self._designs, self._unbuilt_design]
        batch = self._study.evaluate(pd.DataFrame(designs), _COMPARED_METRICS)
        for design, row in zip(designs, batch.to_dict("records"), strict=True):
            if differences := _differences(row, self._study.simulate(design).metrics):
                yield f"a design in a batch differs from the same design alone: {differences}"
                return

    def check_gradients(self) -> Iterator[str]:
        for design in (self._designs[0], self._unbuilt_design):
            try:
                # Secants would not try the backward pass through the component's step.
                gradient = self._study.sensitivity(design, "npc", secants=False)["gradient"]
            except InputError as error:  # as it does for a gradient that is NaN
                yield f"the gradient of npc is not finite: {error}"
                return
            if paths := list(gradient.index[~np.isfinite(gradient)]):
                yield f"the gradient of npc is not finite, by {', '.join(paths)}"
                return

    def check_bound(self) -> Iterator[str]:
        """With every size fixed and no more unmet load than the design's, the bound is tightest."""
        has_model = isinstance(self._table.declared_linear_model(), type)
        for design in self._designs:
            metrics = self._study.simulate(design).metrics
            limits = {"unmet_kwh": {"max": metrics["unmet_kwh"] + 1e-5 * _YEARLY_KWH}}
            try:
                bound = self._load(self._scenario, {**design, "search.limits": limits}).bound("npc")
            except InfeasibleError:
                yield "the linear model can't serve the load that the kernel serves"
                return
            except InputError as error:
                if has_model or not self._is_refusal_by_name(error):
                    yield str(error)
                return
            if bound > metrics["npc"] + 1e-4 * (abs(metrics["npc"]) + _YEARLY_KWH):
                yield f"the bound, {bound:.6g}, is above a design's npc, {metrics['npc']:.6g}"
                return

    def check_frequency(self) -> Iterator[str]:
        """The check is traced and not compiled, which is enough to find a missing response."""
        try:
            study = self._load(self._scenario, {"frequency.nominal_hz": 50})
        except InputError as error:
            has_response = isinstance(self._table.frequency_response, FrequencyResponse)
            if has_response or not self._is_refusal_by_name(error):
                yield str(error)
            return
        jax.eval_shape(study.function(["insecure_hours"]), self._designs[0])
