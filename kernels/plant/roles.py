"""The roles that a component can play on the bus. The bus knows these, and no component.

A component's `step_model` is an instance of one role. Its constructor runs once, before the time
loop. Its methods run in every step, and are pure: they return a new state and change nothing.

A power is the mean over a step. A store's power is positive when the store discharges.

The merit order of the roles is this. The dispatch rule and the price on the grid may move the
generators further up.

    A deficit is covered by     A surplus goes to
    1. BatteryStore             1. ChargeOnlyStore
    2. AcStore                  2. FlexibleLoad
    3. GridConnection           3. BackupStore
    4. Generator                4. BatteryStore
    5. BackupStore              5. AcStore
                                6. GridConnection
                                7. ElectricHeater, of `heat_roles.py`
    The rest is unmet load.     The rest is spilled.

The stores' reserves come last of all, and only for the critical load; see `bus/critical.py`.

Within one role, batteries go by `priority`, generators by the scenario's commitment, and the other
stores and the flexible loads by `merit_order`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

from jax import Array

from ..loop.arithmetic import clip
from ..loop.cyclic import CyclicVariable, State
from ..loop.types import PyTree
from .flows import ZERO, Flows
from .fuel_curve import FuelCurve


class Outage(NamedTuple):
    """The units of one component that are out of service in a step."""

    units_down: Array
    # For generators whose start can fail, two flags for each unit: up, and would fail to start.
    per_unit: Sequence[tuple[Array, Array]] = ()
    unit_share: Array = ZERO + 1  # one unit's share of the component: 1 / count


class ComponentInputs(NamedTuple):
    """One component's inputs in a step."""

    series: PyTree  # this step's row of `StepModel.series`
    schedule: PyTree = None  # and of its schedule
    outage: Outage | None = None  # None: no unit ever fails

    def available_share(self) -> Array | None:
        """The share of the component's units that are in service. None: all."""
        if self.outage is None:
            return None
        return 1 - self.outage.units_down * self.outage.unit_share


class FullCharge(NamedTuple):
    """The electrical input that fills an empty store."""

    kwh: Array
    max_kw: Array


class Turbines(NamedTuple):
    """Identical water turbines with synchronous generators. As few run as the output needs."""

    unit_kw: Array
    units_per_kw: Array  # its inverse, as a step should not divide


class StepModel:
    """The base class of all roles. A component sets those attributes that it needs."""

    series: PyTree = None  # arrays with a row for each step
    schedule: PyTree = None  # replaces the component's entry in `TimeSeries.schedules`
    initial_state: Mapping[str, Array] = MappingProxyType({})
    # The state variables that start where the time series ends. For those, `initial_state` is only
    # the first guess.
    cyclic: Mapping[str, CyclicVariable] = MappingProxyType({})
    # Set for a store whose first guess is "full". The guess is then lowered to what the plant could
    # put in within a year.
    full_charge: FullCharge | None = None
    firm_capacity_kw: Array = ZERO  # that the component can supply for any length of time
    # Set for a source or an AC store that gives inertia and droop while it generates.
    turbines: Turbines | None = None
    # Each flow that counts starts, with the state variable that holds the running units.
    start_counters: Mapping[str, str] = MappingProxyType({})


class Source(StepModel, ABC):
    """A renewable source. Its output depends on the weather, and can't be dispatched."""

    behind_converter: bool = False  # on the DC side, if the plant has a converter
    # The resource whose sudden drop the reserve and the frequency check allow for: "pv" or "wind".
    # None: the output is steady.
    resource: str | None = None

    @abstractmethod
    def output(self, inputs: ComponentInputs) -> Flows:
        """The flows with all units in service. The flow "kw" is the output."""

    def available_share(self, inputs: ComponentInputs) -> Array | None:
        """The factor on all flows for the units that are out of service. None: 1."""
        return inputs.available_share()


class StoreLimits(NamedTuple):
    """A store's power limits in a step."""

    state: State  # after any change at the start of the step
    discharge_kw: Array
    charge_kw: Array  # zero or negative
    flows: Flows


class Store(StepModel, ABC):
    """The base class of the four kinds of store below. A component extends one of the four."""

    tank: str | None = None  # the path of a `SharedTank`, whose state is part of the store's state

    @abstractmethod
    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        """The most that the store can discharge and charge, with all units in service.

        Apply here any change that does not depend on the bus, such as a standing loss, and return
        the new state. `advance` then receives that state.
        """

    def above_reserve_kw(self, state: State) -> Array | None:
        """The power that would bring the store to its reserve for the critical load in one step.

        None: the store keeps no reserve. Only a `BatteryStore` or an `AcStore` may keep one.
        """
        return None

    @abstractmethod
    def soc(self, state: State) -> Array:
        """The state of charge, from 0 to 1, which a rule may read; 0 for a store of size 0."""

    @abstractmethod
    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        """The next state and the flows, after a step at `kw`, which is within the limits."""


class BatteryStore(Store):
    """A store behind the converter, which works with the generators under the dispatch rule."""

    priority: float = float("inf")  # the lowest goes first; equals share the power
    round_trip_efficiency: Array
    capacity_kwh: Array

    @abstractmethod
    def below_setpoint_kw(self, state: State) -> Array:
        """The stored energy that is missing up to the set point, as a power for one step."""

    @abstractmethod
    def power_to_threshold_kw(self, state: State, threshold: str) -> Array:
        """The power that would bring the store to a state of charge in one step, without limits.

        `threshold` is "empty", "full", or a name in `PlantContext.soc_thresholds`. A store that
        is at its reserve for the critical load counts as empty.
        """


class AcStore(Store):
    """A store on the AC bus, which discharges and charges what the batteries can't."""

    merit_order: ClassVar[int]  # the lowest goes first; docs/models/plant.md lists the numbers
    round_trip_efficiency: Array
    min_discharge_kw: Array | None = None  # below which the store can't run

    def accepted_kw(self, requested_kw: Array, limits: StoreLimits) -> Array:
        """The store's power if the bus asks for `requested_kw`."""
        return clip(requested_kw, limits.charge_kw, limits.discharge_kw)


class BackupStore(Store):
    """A store that discharges only if all else falls short, and charges before the batteries."""

    merit_order: ClassVar[int]  # the lowest goes first


class ChargeOnlyStore(Store):
    """A store that is a load. It charges from any spare capacity, and never discharges."""

    merit_order: ClassVar[int]  # the lowest goes first


class SharedTank(StepModel):
    """Holds state that several stores share. Its state variables are also its flows."""


class Consumption(NamedTuple):
    """The result of a flexible load's step."""

    state: State
    required_kw: Array  # that the load had to draw, and got
    optional_kw: Array  # that the load drew from a surplus
    unmet_kw: Array  # that the load had to draw, and did not get
    flows: Flows


class FlexibleLoad(StepModel, ABC):
    """A load that must draw some power, and can use more."""

    merit_order: ClassVar[int]  # the lowest is served first

    @abstractmethod
    def consume(
        self, state: State, inputs: ComponentInputs, spare_kw: Array, surplus_kw: Array
    ) -> Consumption:
        """Run for one step.

        Args:
            spare_kw: All that the plant can still supply.
            surplus_kw: The part of that which is renewable surplus, and so costs nothing.
        """


class Generator(StepModel, ABC):
    """Identical dispatchable units that burn fuel. The state variable "units" is those that run."""

    installed_units: Array  # 0 if the rating is 0
    most_units: int  # that any design can have, where units must be told apart
    unit_kw: Array
    min_load: Array | None  # as a share of the rating. None: no minimum.
    unit_min_kw: Array | None
    fuel_curve: FuelCurve
    fuel_price: Array
    full_load_cost_per_kwh: Array

    @abstractmethod
    def cost_per_hour(self, units: Array, kw: Array) -> Array:
        """The cost of fuel, O&M and wear, if so many `units` supply `kw` together."""

    def heat_kw(self, units: Array, kw: Array) -> Array:
        """The heat that is recovered, if so many `units` supply `kw` together."""
        return ZERO

    @abstractmethod
    def available_units(self, state: State, outage: Outage | None) -> Array | None:
        """The units that can run in this step. None: all."""

    @abstractmethod
    def must_run_units(self, state: State) -> Array | None:
        """The units that are within their minimum run time. None: there is no such time."""

    @abstractmethod
    def units_for(self, kw: Array, must_run: Array | None, available: Array | None) -> Array:
        """The fewest units, beyond those that must run, with a rating of `kw`; or else all."""

    @abstractmethod
    def advance(
        self, state: State, units: Array, kw: Array, outage: Outage | None
    ) -> tuple[State, Flows]:
        """The next state and the flows, after a step in which so many `units` supplied `kw`."""


# The names of a grid connection's `Component.soc_thresholds`. `bus/trade.py` explains them.
RESERVE_SOC, SHAVING_SOC = "reserve", "shaving"


class GridConditions(NamedTuple):
    """The grid connection in a step. Its limits are 0 during an outage."""

    available: Array  # 1 or 0
    price: Array  # of an imported kWh
    may_discharge: Array | None  # 0 where imports are too cheap for stores to discharge. None: 1.
    should_charge: Array | None  # 1 where imports are so cheap that they fill stores. None: 0.
    import_kw: Array
    peak_threshold_kw: Array  # an import above this is a peak, which is shaved if possible
    export_kw: Array
    export_price: Array  # the first credit for an exported kWh


class GridConnection(StepModel, ABC):
    """A connection that imports and exports at a price. A plant has at most one."""

    @abstractmethod
    def conditions(self, inputs: ComponentInputs) -> GridConditions:
        """The connection's limits and price in this step."""

    @abstractmethod
    def advance(
        self, state: State, inputs: ComponentInputs, conditions: GridConditions, import_kw: Array
    ) -> tuple[State, Flows]:
        """The next state and the flows. `import_kw` is negative for an export."""


class Supply(NamedTuple):
    """The output of the sources behind the converter, and the limits of all batteries."""

    source_kw: Array
    discharge_kw: Array
    charge_kw: Array  # zero or negative


class PowerConverter(StepModel, ABC):
    """Joins the DC side to the AC bus. A plant has at most one; without it there is one bus."""

    rating_kw: Array
    efficiency: Array

    @abstractmethod
    def derated(self, inputs: ComponentInputs) -> Self:
        """The converter without the units that are out of service in this step."""

    @abstractmethod
    def ac_side(self, dc: Supply) -> Supply:
        """The DC side as the AC bus sees it, so that a dispatch rule need not know of it."""

    @abstractmethod
    def drop_kw(self, dc: Supply, lost_share: Array) -> Array:
        """The fall in the power that can reach the AC bus, if the DC sources lose a share."""

    @abstractmethod
    def draw(self, ac: Supply, requested_kw: Array) -> tuple[Array, Array]:
        """The power drawn from the DC side, and the loss, if batteries are asked for a power."""
