"""The last stage of a step: the flows of the plant as a whole."""

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, exceeds, maximum, minimum
from ..flows import ZERO, Flows, total
from .availability import Availability
from .demand import Demand
from .enforcement import Dispatch
from .inputs import StepInputs
from .storage import Settlement
from .topology import Bus


def plant_flows(
    bus: Bus,
    available: Availability,
    demand: Demand,
    dispatch: Dispatch,
    storage: Settlement,
    inputs: StepInputs,
) -> Flows:
    """Close the power balance: the surplus that nothing has used is spilled.

    The flow "demand_kw" has the flexible loads, and the net charging of backup and charge-only
    stores, beside the fixed load. Power that is turned into heat is no part of it.
    """
    flexible = demand.flexible
    backup_kw = total(storage.store_kw[path] for path in (*bus.backups, *bus.charge_only_stores))
    flexible_kw = flexible.required_kw + flexible.optional_kw
    surplus_kw = available.renewable_kw - inputs.load_kw + dispatch.diesel_kw + storage.battery_kw
    surplus_kw += storage.import_kw + total(storage.store_kw[path] for path in bus.ac_stores)
    if available.converter:  # behind a fully loaded converter, PV can spill while load is unmet
        surplus_kw += dispatch.unmet_kw - storage.converter_loss_kw
    if heater := storage.heat.power:  # its other power adds as much to the supply as to the demand
        surplus_kw -= heater.surplus_kw
    demand_kw = inputs.load_kw + (flexible_kw + flexible.unmet_kw) - backup_kw
    unmet_kw = dispatch.unmet_kw + flexible.unmet_kw
    served_kw, units = demand_kw - unmet_kw, total(dispatch.units)
    return {
        "load_kw": inputs.load_kw,
        "demand_kw": demand_kw,
        "renewable_kw": available.renewable_kw,
        "nonrenewable_kw": _nonrenewable_kw(bus, available, dispatch, storage, served_kw),
        "unmet_kw": unmet_kw,
        "outage": exceeds(unmet_kw, 0, bus.steepness_per_kw),
        "spilled_kw": bus.without_rounding(surplus_kw + backup_kw - flexible_kw),
        "converter_loss_kw": storage.converter_loss_kw,
        # At one unit, this has the derivative of that unit's stop.
        "diesels_off": jnp.where(units <= 1, 1 - units, 0),
        "capacity_shortage_kw": dispatch.capacity_shortage_kw + flexible.unmet_kw,
    }


def _nonrenewable_kw(
    bus: Bus, available: Availability, dispatch: Dispatch, storage: Settlement, served_kw: Array
) -> Array:
    """The load that gensets and imports serve, now or later through a store.

    Their power goes to the load, and then to the stores, before renewable power does. What they
    store counts in this step, less the round-trip loss.
    """
    supplied_kw = dispatch.diesel_kw
    if bus.connections:
        supplied_kw += maximum(storage.import_kw, 0)
    result_kw = minimum(supplied_kw, served_kw)
    to_stores_kw = supplied_kw - result_kw
    battery_charge_kw = maximum(-storage.battery_kw, 0)

    to_ac_stores_kw = maximum(to_stores_kw - battery_charge_kw, 0)
    for path, store in bus.ac_stores.items():
        charge_kw = clip(-storage.store_kw[path], ZERO, to_ac_stores_kw)
        result_kw += store.round_trip_efficiency * charge_kw
        to_ac_stores_kw -= charge_kw
    if not bus.batteries:
        return result_kw

    efficiency, *others = (battery.round_trip_efficiency for battery in bus.batteries.values())
    if others:  # the mean by charging power
        weighted_kw = total(
            battery.round_trip_efficiency * storage.store_kw[path]
            for path, battery in bus.batteries.items()
        )
        efficiency = -weighted_kw / maximum(battery_charge_kw, bus.negligible_kw)
    if converter := available.converter:
        to_stores_kw = minimum(to_stores_kw, converter.rating_kw) * converter.efficiency
        efficiency *= converter.efficiency
    return result_kw + efficiency * minimum(to_stores_kw, battery_charge_kw)
