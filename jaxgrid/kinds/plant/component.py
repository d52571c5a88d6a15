"""The base class of a component's scenario table, which lists all that a component declares.

A component has two files. Its kernel, in `kernels/plant/components/`, simulates it. Its table, in
this folder, declares its keys, its flows and its part in each analysis. No analysis keeps a list of
components: each reads these declarations, and refuses by name a component that declares nothing.
`converter.py` is a short example, and `pumped_storage.py` a full one.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jax import Array
from pydantic import PrivateAttr, model_validator

from ...errors import InputError
from ...kernels.plant.component import Component as ComponentKernel
from ...kernels.plant.failures import FAILURE_KEYS
from ...kernels.plant.time_series import TimeSeries
from ...quantities import Extent, Key, Metric, Size, number
from ...scenario.numbers import Allowed, Number, Positive, Range, highest
from ...scenario.tables import Table
from ...scenario.uncertainty import Uncertainty
from ..interface import Numbers, table_of
from .audit_terms import AuditTerms, SimulatedComponent
from .declarations import (
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    OperationUse,
    Service,
    Unsupported,
)
from .keys import (
    MAX_PROJECT_YEARS,
    AgeYears,
    CapexPerKw,
    InstallYear,
    LifeYears,
    OmEscalation,
    OmPerKwYear,
    PriceEscalation,
    ReplacementPerKw,
    UnitCount,
    UnitRating,
)
from .linear_model import LinearModel
from .site import SeriesRequests, SiteData

_MAX_FAILING_UNITS = 32  # in one table

# The keyword arguments of a kernel's constructor. Their types differ from kernel to kernel.
KernelArguments = dict[str, Any]
AssumptionRow = list[str | float]  # words or a path, and the value


def units_in_words(count: float, size: float, unit: str) -> str:
    """Describe `count` units of `size`, as in "60 kW (2 x 30 kW)". A total of 0 gives ""."""
    if not count * size:
        return ""
    total = f"{number(count * size, 3)} {unit}"
    return total if count == 1 else f"{total} ({count:,.0f} x {number(size, 3)} {unit})"


class KernelInputs(NamedTuple):
    """The values from which a component's kernel is built, inside compiled code."""

    path: str
    numbers: Numbers  # of the whole scenario
    time_series: TimeSeries
    options: KernelArguments  # the component's `static_options`
    other_keys: tuple[str, ...]  # the keys that go to the failure model and the frequency check

    def arguments(self) -> KernelArguments:
        """The numbers of the component's table by key, and its static options."""
        numbers = table_of(self.numbers, self.path)
        return {key: numbers[key] for key in numbers if key not in self.other_keys} | self.options

    def inner_table(self, key: str) -> KernelArguments:
        """The numbers of a table inside the component's, such as "inverter". Empty if absent."""
        return table_of(self.numbers, f"{self.path}.{key}")

    def is_given(self, key: str) -> bool:
        """Whether the scenario or the design sets a key, so that it follows no other key."""
        return self.numbers.is_set(f"{self.path}.{key}")

    @property
    def varied_keys(self) -> set[str]:
        """The component's keys whose values can differ between the designs of a batch."""
        prefix = f"{self.path}."
        paths = self.numbers.varied
        return {path.removeprefix(prefix) for path in paths if path.startswith(prefix)}


class Component(Table):
    """The scenario table of one component of a plant.

    The table's numbers have the names of the kernel's fields, and its `metrics` have the names of
    the kernel's methods.
    """

    # Every component declares these. `sizing/conformance.py` checks them.
    title: ClassVar[str]  # the component's name in a report's sentences
    kernel: ClassVar[Callable[..., ComponentKernel]]  # unless `build_kernel` is overridden
    flows: ClassVar[Mapping[str, Flow]] = {}  # by the names that the kernel gives them
    # For the bound and foresight. A subclass doesn't inherit this, as its kernel may differ.
    linear_model: ClassVar[type[LinearModel[Any]] | Unsupported | None] = None
    frequency_response: ClassVar[FrequencyResponse | Unsupported | None] = None
    operation_use: ClassVar[OperationUse | Unsupported | None] = None

    # The component's place in the plant.
    required_table: ClassVar[str] = ""  # a table without which the component can't work
    is_supply: ClassVar[bool] = True  # False: it is part of the demand, and so of every baseline
    is_equipment: ClassVar[bool] = True  # False: it is only a demand, and has no size or cost
    makes_dc_bus: ClassVar[bool] = False  # so a size of zero is not the same as no table
    service: ClassVar[Service | None] = None
    plant_metrics: ClassVar[Mapping[str, Metric]] = {}  # that sizing has only with this component
    initial_level_key: ClassVar[str] = ""  # the key that sets a store's level at the start
    reserve_key: ClassVar[str] = ""  # the key that sets the level kept for the critical load
    off_values: ClassVar[
        Mapping[str, float]
    ] = {}  # values at which the kernel leaves a feature out
    # The largest value of each key with which the component's power never jumps. None: it always
    # may. See `sizing/switching.py`.
    continuous_up_to: ClassVar[Mapping[str, float] | None] = None
    # The keys that tie fuel to running hours or to starts. Such a component also wears by those.
    keys_on_counts: ClassVar[tuple[str, ...]] = ()

    # What warnings and reports say about the component.
    symbol: ClassVar[str] = ""  # up to three characters, for the one-line diagram
    price_keys: ClassVar[tuple[str, ...]] = ()  # that count as 0, with a warning, if left out
    assumption_keys: ClassVar[tuple[str, ...]] = ()  # further keys among the main assumptions
    assumption_words: ClassVar[Mapping[str, str]] = {}  # by key: the words before its value there
    random_inputs: ClassVar[tuple[str, ...]] = ()  # in words: what is drawn at random

    om_escalation_rate: OmEscalation = None
    """The yearly rise of the O&M cost, on top of inflation. The default is that of `[project]`."""
    replacement_escalation_rate: PriceEscalation = None
    """The yearly rise of the price of replacements and later stages, on top of inflation. The
    default is that of `[project]`."""
    mttf_hours: Annotated[Number, Allowed(low=1), Key("mean time to failure", "h")] = None
    """The mean time to failure of each unit, in calendar hours. Without it, no unit fails. With it,
    `mttr_hours` is required, and `count` is at most 32."""
    mttr_hours: Annotated[Positive, Key("mean time to repair", "h")] = None

    # The compiled step or the draws depend on some numbers. A design must keep within these limits.
    _lower_limits: dict[str, float] = PrivateAttr(default_factory=dict)
    _upper_limits: dict[str, float] = PrivateAttr(default_factory=dict)

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        """Example tables with wide ranges, for a load with a peak of `EXAMPLE_PEAK_KW`.

        The conformance check, the property tests and the search for flaws all use them. Give each
        size a range from 0, and give the component a price.
        """
        return {}

    @classmethod
    def declared_linear_model(cls) -> type[LinearModel[Any]] | Unsupported | None:
        """The `linear_model` that this very class declares."""
        return cls.linear_model if "linear_model" in vars(cls) else None

    # Reading the time series

    def series_inputs(self) -> SeriesRequests:
        """The time series that the table names, by key, each with its physical quantity."""
        return {}

    def prepare(self, site: SiteData, path: str) -> None:
        """Decide what depends on the weather file, before the `series_inputs` are read."""

    def read(self, site: SiteData, path: str) -> None:
        """Put the series that the kernel needs into `site.time_series`, on the load's steps."""

    def series_gradients(self, site: SiteData, path: str, gradient: Any) -> dict[str, np.ndarray]:
        """Turn the gradient by the kernel's series into gradients by the series that were read.

        `gradient` has the form that `read` gave to `site.time_series.series[path]`.
        """
        return {}

    @property
    def max_added_load_kw(self) -> float:
        """The most power that the component can add to the load."""
        return 0

    # Building the kernel

    def needed_tables(self) -> Mapping[str, str]:
        """The further tables that the plant must have, by the key of this table that needs each."""
        return {}

    def static_options(self) -> KernelArguments:
        """The kernel's arguments that are not numbers. They are hashable, and shape the code."""
        return {}

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> ComponentKernel:
        """Build the kernel for a batch of designs."""
        return cls.kernel(**inputs.arguments())

    def metric_names(self, is_named: bool) -> tuple[str, ...]:
        """The `metrics` that a study has. A table `is_named` if it is one of several."""
        return tuple(self.metrics)

    @classmethod
    def is_store(cls) -> bool:
        """Whether the step model is a store, which a user's rule then finds in `now.stores`."""
        return any(flow.is_storage for flow in cls.flows.values())

    @classmethod
    def combine(cls, flow: str, kernels: Sequence[Any], values: Sequence[Array]) -> Array:
        """Combine one flow of all tables of this kind into their common column."""
        return sum(values[1:], values[0])

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        """The limits and the store that the audit checks, beside the power balance.

        Write them from the physics, and share no code with the kernel.
        """
        raise NotImplementedError(f"{cls.__name__} declares no audit_terms")

    # Frequency and failures

    def frequency_defaults(self) -> Mapping[str, float]:
        """The keys that the frequency check needs of this table, with their defaults."""
        response = self.frequency_response
        return response.defaults if isinstance(response, FrequencyResponse) else {}

    def lower_limits(self) -> Mapping[str, float]:
        return self._lower_limits

    def upper_limits(self) -> Mapping[str, float]:
        return self._upper_limits

    @property
    def max_units(self) -> int:
        """The number of units that the simulation follows one by one."""
        return int(self._upper_limits.get("count", 1))

    def track_each_unit(self) -> None:
        """Follow each unit separately. No design can then have more units than the scenario."""
        count = highest(getattr(self, "count", 1))
        self._upper_limits["count"] = max(int(count), self.max_units)

    @property
    def can_fail(self) -> bool:
        """Whether the table has a key for failures or for maintenance."""
        return any(getattr(self, key, None) is not None for key in FAILURE_KEYS)

    def check_failure_keys(self, path: str, uncertainty: Uncertainty) -> None:
        """Check the keys for failures, and limit a design to twice the scenario's failure rate.

        The random draws are made once, and are enough for that rate.
        """
        values = {key: getattr(self, key, None) for key in FAILURE_KEYS}
        values = {key: value for key, value in values.items() if value is not None}
        has_cause = "mttf_hours" in values or "start_failure_probability" in values
        if ("mttr_hours" in values) != has_cause:
            raise InputError(
                f"{path}: a failure needs both mttr_hours and mttf_hours, "
                "or a genset's start_failure_probability"
            )
        extents = {key: uncertainty.extent(f"{path}.{key}", value) for key, value in values.items()}
        if "mttf_hours" in extents:
            self._lower_limits["mttf_hours"] = max(extents["mttf_hours"][0] / 2, 1)
        if probability := extents.get("start_failure_probability"):
            self._lower_limits["mttr_hours"] = max(extents["mttr_hours"][0] / 2, 1e-3)
            self._upper_limits["start_failure_probability"] = min(
                max(2 * probability[1], 0.01), 0.5
            )
        if not values:
            return
        self.track_each_unit()
        if self.max_units > _MAX_FAILING_UNITS:
            raise InputError(
                f"{path}.count is at most {_MAX_FAILING_UNITS} where units fail; "
                "let a unit stand for a group that fails together"
            )

    # Existing plant and baselines

    @property
    def is_existing(self) -> bool:
        """Whether the component has an age, and so is installed and paid for before the project."""
        return any(getattr(self, key, None) is not None for key in ("age_years", "used_hours"))

    @property
    def is_there_anyway(self) -> bool:
        """Whether the site has the component even if the project builds nothing."""
        return self.is_existing or not self.is_supply

    @property
    def stands(self) -> bool:
        """Whether a report lists the component as one that is there, and not as one to build."""
        return self.is_existing or (self.is_supply and self.is_there_anyway)

    def values_when_alone(self) -> dict[str, float]:
        """Values by key for a baseline in which only this kind of component supplies the load."""
        return {}

    @model_validator(mode="after")
    def _existing_size_is_fixed(self) -> Self:
        if not self.is_existing:
            return self
        for prefix, table in self.walk():
            for key, value in table:
                if isinstance(value, Range) and isinstance(table.declaration(key), Extent):
                    raise InputError(
                        f"{prefix}{key} is a range, but what has an age is there already and "
                        "costs nothing; give its size, and a second table for what is added"
                    )
        return self

    # Reports

    def describe_size(self, values: Mapping[str, float]) -> str:
        """The size in words, from a design's `values` by key. It is "" if nothing is built."""
        for key, value in values.items():
            if key != "count" and isinstance(size := self.declaration(key), Size):
                return units_in_words(
                    values.get("count", getattr(self, "count", 1)), value, size.unit
                )
        raise NotImplementedError(f"{type(self).__name__} declares no key as a Size")

    def connected_through(self) -> str:
        """The table through which the component reaches the AC bus, if the plant has that table."""
        return ""

    def series_assumptions(
        self, path: str, time_series: TimeSeries, factor_at: Callable[[str], float], currency: str
    ) -> list[AssumptionRow]:
        """Rows about the component's series, for a report's assumptions.

        `factor_at` gives the value of a scale factor by its path.
        """
        return []

    @classmethod
    def timetable_columns(cls, key: str, series: pd.DataFrame) -> dict[str, pd.Series]:
        """The columns of an operator's timetable by heading, for all tables under `key` together.

        Where several kinds of component use one heading, their columns are added up.
        """
        powers = (flow for flow in cls.flows.values() if flow.sign)
        return {f"{flow.label} (kW)": series[flow.column] for flow in powers}


class StagedComponent(Component):
    """A component that may be built in a later year of the project."""

    install_year: Annotated[
        Number,
        Allowed(high=MAX_PROJECT_YEARS, whole=True),
        InstallYear("first year in service", "year"),
    ] = None
    """The first year in service, counted from 1; 0 counts as 1. The component is paid for as that
    year begins. Without this key, the component is built at the start."""
    install_with: str | None = None
    """The path of another component, such as `"pv.second"`, whose `install_year` this one takes."""

    @model_validator(mode="after")
    def _one_date(self) -> Self:
        dates = (self.is_existing, self.install_year is not None, self.install_with is not None)
        if sum(dates) > 1:
            raise InputError(
                "give only one of install_year, install_with, and an age or used_hours"
            )
        return self

    def default_from_other_tables(self) -> Mapping[str, str]:
        return {"install_year": f"{self.install_with}.install_year"} if self.install_with else {}


class RatedUnits(Component):
    """A component of `count` equal units, which are priced by the kW and age by the calendar."""

    ordered: ClassVar[tuple[tuple[str, str], ...]] = (("age_years", "life_years"),)
    default_from: ClassVar = {"replacement_per_kw": "capex_per_kw"}
    price_keys: ClassVar[tuple[str, ...]] = ("capex_per_kw",)

    count: UnitCount = 1
    kw: UnitRating
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    """The price of a replacement. The default is `capex_per_kw`."""
    om_per_kw_year: OmPerKwYear = 0.0
    life_years: LifeYears = 25.0
    age_years: AgeYears = None
    """With an age, the component is already installed. It has no capital cost, and no salvage value
    until it is replaced. Its size can't be a range, and the age is at most `life_years`."""
