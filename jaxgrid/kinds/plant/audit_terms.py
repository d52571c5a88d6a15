"""The terms that a component gives to the audit: its limits, and the content of its store."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..audit import Bounded


class SimulatedComponent(NamedTuple):
    """One component in the simulated year, after any random draws and ageing."""

    parameters: Mapping[str, float]  # the fields of its kernel, such as "kw" and "inverter.kw"
    flow: Callable[[str], np.ndarray]  # gives the time series of a declared flow by its name
    step_hours: float

    def total(self, key: str) -> float:
        """The sum of a parameter over all units, such as the total rating for "kw"."""
        return self.parameters.get("count", 1) * self.parameters[key]


class StoreLevel(NamedTuple):
    """The content of a store at the end of each step, and its limits."""

    values: np.ndarray
    low: float | np.ndarray
    high: float | np.ndarray
    unit: str
    kwh_per_unit: float | None  # the electricity from one unit of content. None: it is water.
    total_demand: float = 0  # for water or heat, over the whole time series
    portion: float = 0  # the smallest gain, where the content is made in whole portions
    reserve: float = 0  # the content that is kept for the critical load


class StoreInflow(NamedTuple):
    """The net gain of a store in each step, in the unit of its level.

    The audit checks that the level changes by these values, so subtract any standing loss. The
    kernel can report that loss as a flow without a column, whose range `AuditTerms.limits` checks.
    """

    values: np.ndarray
    max_per_hour: float = 0
    store_path: str = ""  # if another component holds the content
    kwh_per_unit: float | None = None  # replaces that of the level


class AuditTerms(NamedTuple):
    """A component's limits and store, which the audit checks beside the power balance."""

    limits: Mapping[str, Bounded] = MappingProxyType({})  # by the limited quantity, in words
    level: StoreLevel | None = None
    inflow: StoreInflow | None = None
    on_dc_bus: bool = False  # if the plant has a converter
    dc_input_kw: np.ndarray | None = None  # the power that a converter draws from the DC bus
    recovered_heat_kw: np.ndarray | float = 0  # that the component gives to the heat network
    collected_heat_kw: np.ndarray | None = None  # the network's account of all recovered heat
    heat_demand_kw: np.ndarray | None = None
    forming_kw: np.ndarray | float = 0.0  # the rating that can hold the voltage and the frequency
    min_output_kw: float = 0  # of a store that runs, even if the critical load needs less


def stored_kwh(kw: np.ndarray, charging: float, discharging: float, hours: float) -> np.ndarray:
    """The energy that a store gains in each step of so many `hours`.

    `kw` is positive as the store discharges. `charging` and `discharging` are its efficiencies.
    """
    return -np.where(kw > 0, kw / discharging, kw * charging) * hours
