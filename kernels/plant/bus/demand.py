"""The second stage of a step: what is left for the gensets, the stores and the grid to supply."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, minimum
from ...loop.cyclic import State
from ..flows import ZERO, Flows, total
from ..roles import SHAVING_SOC, Consumption, Supply
from .availability import Availability
from .inputs import StepInputs
from .topology import Bus
from .trade import TradePlan, plan_trade


class FlexibleDemand(NamedTuple):
    """The result of all flexible loads. `roles.Consumption` explains the powers."""

    states: dict[str, State]
    flows: dict[str, Flows]
    required_kw: Array
    optional_kw: Array
    unmet_kw: Array


class Demand(NamedTuple):
    """The demand on the dispatchable equipment. The last three powers are as a rule sees them."""

    flexible: FlexibleDemand
    backup_kw: dict[str, Array]  # of the backup stores and the charge-only stores, by path
    trade: TradePlan | None  # None without a grid connection
    load_kw: Array  # the fixed load and the flexible loads
    net_load_kw: Array
    shortfall_kw: Array
    required_rating_kw: Array


def find_demand(bus: Bus, available: Availability, inputs: StepInputs) -> Demand:
    flexible, before_backups_kw = _run_flexible_loads(bus, available, inputs)
    backup_kw, firm_net_load_kw = _call_on_backups(bus, available, before_backups_kw)
    firm_load_kw = inputs.load_kw + flexible.required_kw

    net_load_kw = firm_net_load_kw
    required_rating_kw = shortfall_kw = firm_net_load_kw - available.stores_and_grid_kw
    if bus.reserve:
        required_rating_kw += bus.reserve.required_kw(firm_load_kw, available.variable_kw)
        if available.converter and bus.dc_resource:
            lost_share = bus.reserve.share_of(bus.dc_resource)
            required_rating_kw += available.converter.drop_kw(available.dc, lost_share)
    if bus.flexible_loads:  # an optional load can stop at any time, so it needs no reserve
        net_load_kw += flexible.optional_kw
        shortfall_kw += flexible.optional_kw

    trade = None
    if available.grid:
        limits_to = partial(_battery_limits_to, bus, available)
        trade = plan_trade(
            available.grid, net_load_kw, available.ac, available.ac_stores, limits_to
        )
    load_kw = firm_load_kw + flexible.optional_kw
    return Demand(
        flexible, backup_kw, trade, load_kw, net_load_kw, shortfall_kw, required_rating_kw
    )


def _run_flexible_loads(
    bus: Bus, available: Availability, inputs: StepInputs
) -> tuple[FlexibleDemand, Array]:
    """Run the flexible loads as far as they must and the plant can, and further on a surplus.

    The fixed load is served first. Also returns the net load with their required power.
    """

    def consume(path: str, net_load_kw: Array, surplus_kw: Array) -> Consumption:
        spare_kw = available.dispatchable_kw + available.discharge_kw(bus.backups) - net_load_kw
        state = available.states.get(path, {})
        return bus.flexible_loads[path].consume(state, inputs.of(path), spare_kw, surplus_kw)

    # No load may take as a surplus what a later load must draw.
    later_kw: dict[str, Array] = {}
    for path in bus.flexible_loads if len(bus.flexible_loads) > 1 else ():
        net_load_kw = total([available.net_load_kw, *later_kw.values()])
        later_kw[path] = consume(path, net_load_kw, ZERO).required_kw

    states, flows, net_load_kw = {}, {}, available.net_load_kw
    required_kw = optional_kw = unmet_kw = ZERO
    for path in bus.flexible_loads:
        later_kw.pop(path, None)
        surplus_kw = available.charge_kw(bus.charge_only_stores) - net_load_kw
        used = consume(path, net_load_kw, surplus_kw - total([optional_kw, *later_kw.values()]))
        states[path], flows[path] = used.state, used.flows
        required_kw += used.required_kw
        optional_kw += used.optional_kw
        unmet_kw += used.unmet_kw
        net_load_kw += used.required_kw
    return FlexibleDemand(states, flows, required_kw, optional_kw, unmet_kw), net_load_kw


def _call_on_backups(
    bus: Bus, available: Availability, net_load_kw: Array
) -> tuple[dict[str, Array], Array]:
    """Discharge the backup stores if all else falls short; charge the charge-only stores if not.

    Returns each of those stores' power, and the net load that is left.
    """
    powers_kw = {}
    for path in (*bus.backups, *bus.charge_only_stores):
        limits = available.store_limits[path]
        range_kw = (ZERO, limits.discharge_kw) if path in bus.backups else (limits.charge_kw, ZERO)
        powers_kw[path] = clip(net_load_kw - available.dispatchable_kw, *range_kw)
        net_load_kw -= powers_kw[path]
    return powers_kw, net_load_kw


def _battery_limits_to(bus: Bus, available: Availability, threshold: str) -> Supply | None:
    """The batteries' limits on the AC bus, if they stop at a state of charge; None if unset."""
    dc, refills = available.dc, threshold == SHAVING_SOC and bool(available.refill_kw)
    if threshold in bus.soc_thresholds:
        kw = total(
            battery.power_to_threshold_kw(available.states[path], threshold)
            for path, battery in bus.batteries.items()
        )
    elif refills:
        kw = dc.discharge_kw
    else:
        return None
    if refills:  # the grid charges up to this threshold, and so restores a critical load's reserve
        refill_kw = total(available.refill_kw.values())
        kw = jnp.where(refill_kw < -bus.soc_tolerance_kw, minimum(kw, refill_kw), kw)
    dc = Supply(dc.source_kw, clip(kw, ZERO, dc.discharge_kw), clip(kw, dc.charge_kw, ZERO))
    return available.converter.ac_side(dc) if available.converter else dc
