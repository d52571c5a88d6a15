"""A component's entries for the audit: its part in the balance, its limits, and its store."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..audit import Bounded


class Reading(NamedTuple):
    """One component in the simulated year, with its drawn numbers and its ageing."""

    numbers: Mapping[str, float]  # the fields of its kernel, such as "kw" and "inverter.kw"
    flow: Callable[[str], np.ndarray]  # the series of one of its flows, by name
    step_hours: float

    def rating(self, key: str = "kw") -> float:
        """The sum of a key over all units."""
        return self.numbers.get("count", 1) * self.numbers[key]


class Level(NamedTuple):
    """The content of a store."""

    values: np.ndarray  # at the end of each step
    least: Any
    most: Any
    unit: str
    first_key: str  # the key that gives the first level, if the scenario has that key
    kwh_per_unit: float | None  # the electricity that a unit of content gives. None: it is water.
    demand: float = 0  # for water, over the record
    smallest_gain: float = 0  # where the content moves in whole portions


class Inflow(NamedTuple):
    """The net gain of a store in each step, in the unit of its level."""

    values: np.ndarray
    most_per_hour: float = 0
    store: str = ""  # the store's path, if another component holds the content
    kwh_per_unit: float | None = None  # in place of the level's


class Books(NamedTuple):
    supply_kw: Any = 0.0  # to the bus; negative where the component takes power
    limits: Mapping[str, Bounded] = MappingProxyType({})  # by the quantity, in words
    level: Level | None = None
    inflow: Inflow | None = None
    behind_converter: bool = False
    drawn_kw: Any = None  # by a converter, from the components behind it


def stored_kwh(kw: np.ndarray, charging: float, discharging: float, hours: float) -> np.ndarray:
    """The gain of a store with these two efficiencies, whose `kw` is positive as it gives."""
    return -np.where(kw > 0, kw / discharging, kw * charging) * hours
