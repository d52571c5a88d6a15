"""The roles that a component can play in the heat network. `roles.py` has those of the bus.

The network is one node, without temperatures or pipes. A plant has at most one component in each
role. `bus/heat.py` operates them in this order:

    The demand is met by                         Heat that is left over goes to
    1. heat recovered from a Generator           1. HeatStore
    2. ElectricHeater, on surplus power          The rest is dumped.
    3. HeatStore
    4. ElectricHeater, on power that has a cost
    5. FiredHeater
    The rest is unmet heat.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from jax import Array

from ..loop.cyclic import State
from .flows import Flows
from .roles import ComponentInputs, StepModel, StoreLimits


class HeatDemand(StepModel, ABC):
    """The heat that the site needs. The network's balance is reported under its path."""

    @abstractmethod
    def demand_kw(self, inputs: ComponentInputs) -> Array:
        """The demand in this step."""


class FiredHeater(StepModel, ABC):
    """Burns fuel for the heat that nothing else supplies."""

    cost_per_kwh: Array  # of heat

    @abstractmethod
    def max_kw(self, inputs: ComponentInputs) -> Array:
        """The most heat in this step, without the units that are out of service."""

    @abstractmethod
    def flows(self, kw: Array, alone_kw: Array) -> Flows:
        """The flows at an output of `kw`. As the only source of heat, it would give `alone_kw`."""


class HeaterLimits(NamedTuple):
    """An electric heater in a step."""

    max_kw: Array  # of electricity
    efficiency: Array  # heat over electricity
    input_per_heat: Array  # 1 / efficiency


class ElectricHeater(StepModel, ABC):
    """Makes heat from power that the plant can spare. It can stop at once, so needs no reserve."""

    uses_cheap_power: bool  # False: only power that would be spilled

    @abstractmethod
    def limits(self, inputs: ComponentInputs) -> HeaterLimits:
        """The limits in this step, without the units that are out of service."""

    @abstractmethod
    def flows(self, kw: Array, limits: HeaterLimits) -> Flows:
        """The flows at an input of `kw`."""


class HeatStore(StepModel, ABC):
    """Keeps heat that is left over. Its power is heat, and is positive when it discharges."""

    @abstractmethod
    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        """The limits and the state after the standing loss, without units out of service."""

    @abstractmethod
    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        """The next state and the flows, after a step at `kw`, which is within the limits."""


HEAT_ROLES = (HeatDemand, FiredHeater, ElectricHeater, HeatStore)
