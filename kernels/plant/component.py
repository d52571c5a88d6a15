"""The base class of a plant's components.

A component is a frozen dataclass whose fields are the numbers of a scenario's table. Each number is
a scalar or has a value for each design, so all arithmetic is elementwise. A field that is None is
absent, and costs no time. A component supplies three things:

- `step_model`: its behaviour in a time step, in one of the roles of `roles.py`;
- `assets`: its costs, from the totals of the flows that the step model reports;
- its metrics, which are methods that take those totals.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from jax import Array

from ..economics.costs import Asset, DatedComponent
from ..loop.arithmetic import maximum
from ..loop.types import Batch, PyTree
from .flows import ComponentTotals
from .roles import StepModel
from .time_series import TimeSeries

# A store's level is cyclic if it ends within this share of the load's energy over the time series.
_CYCLIC_TOLERANCE = 2e-5


class PlantContext(NamedTuple):
    """The facts about the plant from which a component builds its step model."""

    path: str  # of the component, such as "battery" or "battery.lead"
    time_series: TimeSeries
    cycle_steps: int  # after which the time series repeats
    setpoint_soc: Array  # at which cycle charging stops
    components: Mapping[str, "Component"]  # all of the plant's, by path
    mean_load_kw: Array  # with the load's scale and growth

    @property
    def series(self) -> PyTree:
        """The component's entry in `TimeSeries.series`."""
        return self.time_series.series[self.path]

    @property
    def step_hours(self) -> Array:
        return self.time_series.step_hours

    @property
    def soc_thresholds(self) -> dict[str, Array]:
        """The `Component.soc_thresholds` of all components."""
        return {
            name: soc
            for component in self.components.values()
            for name, soc in component.soc_thresholds.items()
        }

    @property
    def cyclic_tolerance_kw(self) -> Array:
        """The `CyclicVariable.tolerance` of stored energy, as a power that lasts one step."""
        per_step_kw = maximum(_CYCLIC_TOLERANCE * self.mean_load_kw, self.time_series.negligible_kw)
        return self.cycle_steps * per_step_kw


@dataclass(frozen=True, kw_only=True)
class Component(DatedComponent, ABC):
    """Equipment of one scenario table."""

    count: Batch | None = None  # of identical units. None: one.

    # The plant's metrics that this component adds to, each with the method that gives its term.
    metric_terms: ClassVar[Mapping[str, Callable[..., Array]]] = {}
    # For the assets of a table without a name: other names in the table of costs than "path.part".
    asset_names: ClassVar[Mapping[str, str]] = {}

    @abstractmethod
    def step_model(self, context: PlantContext) -> StepModel:
        """Build the component's behaviour in a step. Compute all constants here, once."""

    @abstractmethod
    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        """The component's costs in a year with these totals.

        The key "" is the component itself. A part with a life or a price escalation that differs,
        such as a reservoir, gets a further key.
        """

    def named_assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        """`assets` by their names in the table of costs. No two components share a name."""
        path, is_named = totals.path, "." in totals.path

        def name(part: str) -> str:
            if part in self.asset_names and not is_named:
                return self.asset_names[part]
            return f"{path}.{part}" if part else path

        return {name(part): asset for part, asset in self.assets(totals).items()}

    @property
    def units(self) -> Batch:
        """The number of units."""
        return 1.0 if self.count is None else self.count

    @property
    def soc_thresholds(self) -> dict[str, Array]:
        """States of charge, by name, at which the component needs the batteries to stop."""
        return {}

    @property
    def nonlinear_metrics(self) -> tuple[str, ...]:
        """The metrics whose mean over the years differs from their value for the mean totals."""
        return ()

    def in_emergency(self, soc_initial: Array | None) -> Self:
        """The component as it works after a loss, in the simulation of survival.

        Args:
            soc_initial: The batteries' state of charge at the loss. None: as in normal operation.
        """
        return self

    def in_cost_of_power(self) -> "Component":
        """The component as it counts in `lcoe`, which leaves out the cost of any other demand."""
        return self


class Ageing(NamedTuple):
    """How far a component has aged, in all or in one year."""

    wear: Array  # in lives: the component is replaced at 1
    fade: Array  # in a measure that adds up over the years; see `health_at`

    def times(self, years: Batch) -> "Ageing":
        return Ageing(self.wear * years, self.fade * years)


@dataclass(frozen=True, kw_only=True)
class FadingComponent(Component):
    """A component that can lose output or capacity as it ages. It does so if `fades` is true."""

    health: Array | None = None  # the share of the output or capacity that is left

    @abstractmethod
    def ageing(self, totals: ComponentTotals) -> Ageing:
        """The ageing in a year with these totals."""

    @property
    @abstractmethod
    def typical_ageing(self) -> Ageing:
        """A guess of one year's ageing, for use before any year has been simulated."""

    @property
    @abstractmethod
    def initial_ageing(self) -> Ageing:
        """The ageing at the start of the project."""

    @abstractmethod
    def health_at(self, fade: Array) -> Array:
        """The `health` after so much `Ageing.fade`."""
