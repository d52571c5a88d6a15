"""The structure of a plant, from which its kernels are built for each batch of designs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp

from ...kernels.plant.bus.commitment import CommitmentSettings
from ...kernels.plant.bus.forecast import Forecast
from ...kernels.plant.bus.reserve import Reserve
from ...kernels.plant.bus.security import DroopResponse, FrequencySettings
from ...kernels.plant.bus.topology import DispatchSettings, GridForming
from ...kernels.plant.customers import ClassPrices
from ...kernels.plant.failures import FAILURE_KEYS
from ...kernels.plant.flows import scaled
from ...kernels.plant.rules import RULES
from ...kernels.plant.rules.interface import DispatchRule
from ...kernels.plant.rules.traced import TracedRule
from ...kernels.plant.system import SurvivalSettings, System
from ...kernels.plant.time_series import TimeSeries
from ...quantities import Metric
from ...scenario.numbers import possible_names
from ..interface import Numbers, table_of
from .appliances import CLASSES
from .component import Component, KernelInputs
from .critical import CRITICAL
from .declarations import FrequencyResponse
from .dispatch import CUSTOM, DIESELS_OFF, LOAD_FOLLOWING, LOOK_AHEAD_DEFAULTS, PARAMS
from .failures import FailureStructure, failure_structures
from .schema import Plant
from .security import FrequencyOptions, SurvivalOptions


class ComponentStructure(NamedTuple):
    """The part of one component's table that is not a number."""

    path: str
    table: type[Component]
    options: tuple[tuple[str, object], ...]  # the table's `static_options`
    metric_names: tuple[str, ...]

    @classmethod
    def of(cls, path: str, component: Component) -> "ComponentStructure":
        options = tuple(component.static_options().items())
        return cls(path, type(component), options, component.metric_names(is_named="." in path))

    @property
    def is_named(self) -> bool:
        """Whether the table is one of several of its kind, such as "diesel.big"."""
        return "." in self.path

    def kernel_inputs(self, numbers: Numbers, time_series: TimeSeries) -> KernelInputs:
        response = self.table.frequency_response
        frequency_keys = response.defaults if isinstance(response, FrequencyResponse) else ()
        other_keys = (*FAILURE_KEYS, *frequency_keys)
        return KernelInputs(self.path, numbers, time_series, dict(self.options), other_keys)

    def droop_response(self, numbers: Numbers) -> DroopResponse | None:
        """The component's inertia, droop and lags. None if it does not support the frequency."""
        response = self.table.frequency_response
        if not isinstance(response, FrequencyResponse) or not response.defaults:
            return None
        values = table_of(numbers, self.path)
        inertia_s = values.get("inertia_s", 0 * values["droop"])
        return DroopResponse(
            inertia_s, values["droop"], *(values[key] for key in response.lag_keys)
        )


@dataclass(frozen=True)
class PlantStructure:
    """Everything about a plant that is not a number. Equal structures share compiled code."""

    components: tuple[ComponentStructure, ...]
    rules: tuple[str, ...]  # the dispatch rules among which a design chooses
    commitments: tuple[str, ...]
    failures: tuple[FailureStructure, ...]
    frequency: FrequencyOptions | None
    forecast: Forecast
    survival: SurvivalOptions | None
    has_critical_load: bool = False
    customer_classes: tuple[str, ...] = ()  # the names of those that the scenario lists
    custom_rule: TracedRule | None = None  # the user's, if `rules` has its name

    @classmethod
    def of(
        cls, plant: Plant, step_hours: float, survival: SurvivalOptions | None = None
    ) -> "PlantStructure":
        dispatch = plant.dispatch
        return cls(
            components=tuple(ComponentStructure.of(*pair) for pair in plant.components()),
            rules=possible_names(dispatch.rule),
            commitments=possible_names(dispatch.commitment),
            failures=failure_structures(plant),
            frequency=plant.frequency.options(dispatch.secure) if plant.frequency else None,
            forecast=dispatch.forecast_windows(step_hours),
            survival=survival,
            has_critical_load=plant.load.critical is not None,
            customer_classes=tuple(plant.load.appliances.classes if plant.load.appliances else ()),
        )

    @property
    def off_values(self) -> dict[str, float]:
        """The values, by path, at which the kernels leave a feature out."""
        return {"load.scale": 1.0, LOAD_FOLLOWING: 0.0, DIESELS_OFF: 1.0} | {
            f"{component.path}.{key}": value
            for component in self.components
            for key, value in component.table.off_values.items()
        }

    @property
    def component_metrics(self) -> dict[str, Metric]:
        """The metrics of single components, such as "diesel.big.hours"."""
        return {
            f"{component.path}.{name}": component.table.metrics[name]
            for component in self.components
            for name in component.metric_names
        }

    def has(self, path: str) -> bool:
        return any(component.path == path for component in self.components)

    def build_system(self, numbers: Numbers, time_series: TimeSeries) -> System:
        """Build the kernels of the plant from the `numbers` of a batch of designs."""
        kernels = {
            component.path: component.table.build_kernel(
                component.kernel_inputs(numbers, time_series)
            )
            for component in self.components
        }
        year_paths = (f"{component.path}.install_year" for component in self.components)
        upgrade = numbers.get(f"{DIESELS_OFF}_capex")
        return System(
            components=kernels,
            dispatch=self._dispatch(numbers),
            survival=self._survival(numbers),
            failures={failure.path: failure.build_kernel(numbers) for failure in self.failures},
            load_scale=numbers.get("load.scale"),
            load_growth_rate=numbers.get("load.growth_rate"),
            diesels_off_capex=None
            if upgrade is None
            else scaled(upgrade, numbers.get(DIESELS_OFF)),
            critical_share=numbers.get(CRITICAL),
            class_prices=tuple(
                ClassPrices(**table_of(numbers, f"{CLASSES}.{name}"))
                for name in self.customer_classes
            ),
            stage_years=tuple(numbers[path] for path in year_paths if numbers.is_set(path)),
        )

    def _dispatch(self, numbers: Numbers) -> DispatchSettings:
        reserve, index = table_of(numbers, "reserve"), numbers.get("dispatch.rule")
        rules = [self._rule(name, numbers) for name in self.rules]
        if LOAD_FOLLOWING in numbers and CUSTOM in self.rules:
            index = jnp.zeros(()) if index is None else index
            is_replaced = (numbers[LOAD_FOLLOWING] > 0) & (index == self.rules.index(CUSTOM))
            index = jnp.where(is_replaced, len(rules), index)
            rules.append(self._rule("battery_first", numbers))
        custom_reads_forecast = self.custom_rule is not None and self.custom_rule.reads_forecast
        return DispatchSettings(
            rules=rules,
            rule_index=index,
            commitment=CommitmentSettings(self.commitments, numbers.get("dispatch.commitment")),
            setpoint_soc=numbers["dispatch.setpoint_soc"],
            forecast=self.forecast if custom_reads_forecast or "look_ahead" in self.rules else None,
            reserve=Reserve(**reserve) if reserve else None,
            frequency=self._frequency(numbers),
            grid_forming=self._grid_forming(numbers),
        )

    @staticmethod
    def _grid_forming(numbers: Numbers) -> GridForming | None:
        if DIESELS_OFF not in numbers:
            return None
        share = numbers["dispatch.min_genset_share"]
        return GridForming(numbers[DIESELS_OFF], share, 1 / share)

    def _frequency(self, numbers: Numbers) -> FrequencySettings | None:
        if self.frequency is None:
            return None
        responses = {
            component.path: response
            for component in self.components
            if (response := component.droop_response(numbers)) is not None
        }
        return FrequencySettings(*self.frequency, responses, **table_of(numbers, "frequency"))

    def _survival(self, numbers: Numbers) -> SurvivalSettings | None:
        if self.survival is None:
            return None
        return SurvivalSettings(*self.survival, **table_of(numbers, "survival"))

    def _rule(self, name: str, numbers: Numbers) -> DispatchRule:
        if name == CUSTOM:
            assert self.custom_rule is not None
            return self.custom_rule.with_params(lambda key: numbers[PARAMS + key])
        # Foresight compares every rule, also for a scenario that doesn't have these numbers.
        params: dict[str, Any] = {
            key: numbers.get(f"dispatch.{key}", default)
            for key, default in LOOK_AHEAD_DEFAULTS.items()
        }
        return DispatchRule(RULES[name], params)
