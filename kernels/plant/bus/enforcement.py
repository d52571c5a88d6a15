"""The fifth stage of a step: turn a rule's order into a dispatch that respects every limit."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import is_smoothing, maximum, remains
from ...loop.cyclic import State
from ..flows import ZERO, Flows
from ..rules.all_out import AllUnitsOrder
from ..rules.interface import Observation, Order
from ..selection import select
from .availability import Availability
from .commitment import Units
from .demand import Demand
from .fleet import Fleet, GensetDispatch
from .frequency import operating_point, with_heater_on_surplus
from .heat import HeatNetwork
from .inputs import StepInputs
from .topology import Bus


class Dispatch(NamedTuple):
    """The output of the gensets and the grid, and the power that is left for the stores."""

    states: dict[str, State]  # of the gensets
    flows: dict[str, Flows]
    units: Units  # that run
    diesel_kw: Array
    import_kw: Array  # before the stores have taken their share of any surplus
    storage_kw: Array  # asked of the stores, which follow as far as their limits allow
    unmet_kw: Array  # of the fixed load
    capacity_shortage_kw: Array  # the load and the reserve that the running equipment can't cover


def enforce_limits(
    bus: Bus,
    available: Availability,
    demand: Demand,
    observation: Observation,
    orders: Sequence[Order],
    network: HeatNetwork | None,
    inputs: StepInputs,
) -> Dispatch:
    """Dispatch the gensets and the grid. `orders` has the order of each of `bus.rules`."""
    gensets, running_kw = GensetDispatch((), ZERO, demand.net_load_kw), ZERO
    states, flows = dict[str, State](), dict[str, Flows]()
    import_beside = partial(_import_kw, bus, demand, orders)
    if fleet := available.fleet:
        gensets = _dispatch_gensets(bus, fleet, demand, observation, orders)
        if (check := bus.frequency_check) and check.settings.secure:
            point = operating_point(bus, check, available, demand, import_beside)
            point = with_heater_on_surplus(point, network, available)
            gensets = check.secure_dispatch(fleet, point, observation, gensets)
        running_kw = fleet.rating_kw(gensets.units)
        states, flows = advance_gensets(bus, available, gensets.units, gensets.diesel_kw, inputs)

    import_kw, storage_kw = import_beside(gensets.diesel_kw), gensets.storage_kw
    if demand.trade:
        storage_kw = demand.net_load_kw - gensets.diesel_kw - import_kw
    return Dispatch(
        states=states,
        flows=flows,
        units=gensets.units,
        diesel_kw=gensets.diesel_kw,
        import_kw=import_kw,
        storage_kw=storage_kw,
        unmet_kw=bus.without_rounding(demand.shortfall_kw - gensets.diesel_kw),
        capacity_shortage_kw=bus.without_rounding(demand.required_rating_kw - running_kw),
    )


def advance_gensets(
    bus: Bus, available: Availability, units: Units, diesel_kw: Array, inputs: StepInputs
) -> tuple[dict[str, State], dict[str, Flows]]:
    """The gensets' next states and their flows, if these `units` supply `diesel_kw` together."""
    states, flows = {}, {}
    outputs_kw = available.fleet.shares_kw(units, diesel_kw) if available.fleet else []
    for (path, genset), count, kw in zip(bus.gensets.items(), units, outputs_kw, strict=True):
        outage = inputs.of(path).outage
        states[path], flows[path] = genset.advance(available.states[path], count, kw, outage)
    return states, flows


def _import_kw(bus: Bus, demand: Demand, orders: Sequence[Order], diesel_kw: Array) -> Array:
    """The import under the order in force, beside this output of the gensets."""
    if (trade := demand.trade) is None:
        return ZERO
    if all(order.import_kw is None for order in orders):
        orders = [Order()]
    return select(bus.rule_index, (trade.import_kw(diesel_kw, order) for order in orders))


def _dispatch_gensets(
    bus: Bus, fleet: Fleet, demand: Demand, now: Observation, orders: Sequence[Order]
) -> GensetDispatch:
    """Carry out the order in force. Beside a grid, gensets may also replace dearer imports."""
    if (trade := demand.trade) is None:
        return select(bus.rule_index, (carry_out(order, fleet, now) for order in orders))
    if not bus.has_users_rule:
        # No built-in rule asks for more than the shortfall while the grid is up.
        by_rule = select(bus.rule_index, (carry_out(order, fleet, now) for order in orders))
        return trade.cheaper_dispatch(fleet, now, Order(), by_rule)

    def beside_grid(order: Order) -> GensetDispatch:
        if order.import_kw is None:
            return trade.cheaper_dispatch(fleet, now, order, carry_out(order, fleet, now))
        return carry_out(order, fleet, trade.without_peak_shaving(now, demand.required_rating_kw))

    return select(bus.rule_index, map(beside_grid, orders))


def carry_out(order: Order, fleet: Fleet, now: Observation) -> GensetDispatch:
    """The dispatch nearest to `order` that covers the shortfall and the reserve, if any can."""
    rating_kw, output_kw = now.required_rating_kw, now.shortfall_kw
    if order.diesel_kw is not None:
        output_kw = maximum(output_kw, order.diesel_kw)
    if order.rating_kw is not None:
        rating_kw = maximum(order.rating_kw, rating_kw)
    elif rating_kw is now.shortfall_kw:  # one power then decides, which `commit` does faster
        rating_kw = output_kw
    elif order.diesel_kw is not None:
        rating_kw = maximum(order.diesel_kw, rating_kw)
    expected_kw = output_kw if order.expected_kw is None else jnp.asarray(order.expected_kw)
    if isinstance(order, AllUnitsOrder):
        units, diesel_kw = fleet.available_units, fleet.output_kw(fleet.available_units, output_kw)
    else:
        units, diesel_kw = fleet.commit(rating_kw, expected_kw, output_kw, now.shortfall_kw)

    if order.still_to_charge_kw is not None:
        # A ramp of at least half the output keeps the gain of a step above -1; see `switching.py`.
        load_kw, charging_kw = now.remaining_load_kw, diesel_kw - now.remaining_load_kw
        if is_smoothing():
            load_kw, charging_kw = (maximum(kw, 0.5 * diesel_kw) for kw in (load_kw, charging_kw))
        required = remains(now.required_rating_kw, fleet.tolerance_kw, load_kw)
        charging = remains(jnp.asarray(order.still_to_charge_kw), now.soc_tolerance_kw, charging_kw)
        running = required + charging - required * charging  # "or", with a derivative
        units, diesel_kw = fleet.switched(units, running), running * diesel_kw
        if fleet.has_units_that_must_run:  # a unit that may not stop runs at its minimum load
            diesel_kw = fleet.output_kw(units, diesel_kw)

    if order.diesel_kw is None and fleet.unit_min_kw is None:
        # The gensets supply only what is beyond the stores' limits, so the stores' power does not
        # depend on the gensets'. The processor can then compute both at once.
        return GensetDispatch(units, diesel_kw, now.remaining_load_kw)
    return GensetDispatch(units, diesel_kw, now.remaining_load_kw - diesel_kw)
