"""The input and the output of a dispatch rule. Built-in rules and users' rules share them.

A rule only asks. The plant chooses the units, keeps each within its limits, and runs the gensets
wherever the stores can't carry the load and the reserve (`bus/enforcement.py`). So no rule can make
energy or shed load.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import jax
from jax import Array

from ...loop.cyclic import State
from ...loop.types import Batch


class StoreObservation(NamedTuple):
    """One store at the start of a step. The limits are those at the store's terminals."""

    soc: Array  # the state of charge, from 0 to 1
    max_discharge_kw: Array
    max_charge_kw: Array  # zero or positive


class Observation(NamedTuple):
    """One step, seen from the AC bus: a rule's argument `now`.

    docs/how-to/write-your-own-rule.md explains each field. A value of absent equipment is 0.
    """

    load_kw: Array
    renewable_kw: Array
    net_load_kw: Array
    remaining_load_kw: Array
    shortfall_kw: Array
    required_rating_kw: Array

    battery_soc: Array
    battery_kwh: Array
    max_discharge_kw: Array
    max_charge_kw: Array
    genset_charge_kw: Array
    below_setpoint_kw: Array
    stores: Mapping[str, StoreObservation]

    diesel_units: Array
    diesel_running_kw: Array
    diesel_available_kw: Array
    smallest_unit_kw: Array
    unit_min_kw: Array | None  # None without a minimum load; a user's rule then sees 0
    charging_saves_fuel: Array

    price: Array
    export_price: Array
    max_import_kw: Array
    max_export_kw: Array

    hour: Array
    weekday: Array
    day_of_year: Array
    step_hours: Array

    forecast_load_kw: tuple[Array, ...] | Array  # a user's rule sees an array
    forecast_renewable_kw: tuple[Array, ...] | Array
    forecast_deficit_kw: Array

    tolerance_kw: Array
    soc_tolerance_kw: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Order:
    """A dispatch rule's request to the plant, for one time step.

    The plant chooses the gensets, holds their limits, and still serves the load and the reserve
    where the stores can't. The stores balance the rest, and a surplus that they can't take is
    exported or spilled. With `Order()` the gensets supply only what nothing else can.

    Args:
        diesel_kw: The output of all gensets together, in kW. Any positive value starts a unit,
            which then supplies at least its minimum load.
        import_kw: The power from the utility, in kW; negative for an export. By default the plant
            trades by the keys of `[utility]`, and runs more gensets where they cost less.
        rating_kw: The rating that should be running, in kW. The default is `diesel_kw`.
        expected_kw: The output for which the cheapest set of units is chosen, in kW. The default
            is `diesel_kw`.
        still_to_charge_kw: If given, the order starts no genset. It then applies only while gensets
            are required, or while this energy, as a power for one step, remains to be charged.

    Example:
        >>> import jaxgrid as jg
        >>> def carry_the_load(now, params, memory):
        ...     return jg.Order(diesel_kw=now.net_load_kw), memory
    """

    diesel_kw: Batch | None = None
    import_kw: Batch | None = None
    rating_kw: Batch | None = None
    expected_kw: Batch | None = None
    still_to_charge_kw: Batch | None = None


Params: TypeAlias = Mapping[str, Array]
# (now, params, memory) -> (order, the memory for the next step)
RuleFunction: TypeAlias = Callable[[Observation, Params, State], tuple[Order, State]]


class DispatchRule(NamedTuple):
    """A rule with the numbers of a batch of designs."""

    function: RuleFunction
    params: Params = MappingProxyType({})
    memory: Mapping[str, float] = MappingProxyType({})  # before the first step of the time series
    is_users: bool = False  # the plant then checks the rule's results for NaN
