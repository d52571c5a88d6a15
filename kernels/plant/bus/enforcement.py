"""The fourth stage of a step: turn a rule's order into a dispatch that respects every limit."""

from collections.abc import Sequence
from typing import NamedTuple

from jax import Array

from ...loop.arithmetic import maximum, remains
from ...loop.cyclic import State
from ..flows import ZERO, Flows
from ..rules.interface import Observation, Order
from ..selection import select
from .availability import Availability
from .commitment import Units
from .demand import Demand
from .fleet import Fleet, GensetDispatch
from .frequency import operating_point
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
    observation: Observation | None,
    orders: Sequence[Order],
    inputs: StepInputs,
) -> Dispatch:
    """Dispatch the gensets and the grid. `orders` has the order of each of `bus.rules`."""
    gensets, running_kw = GensetDispatch((), ZERO, demand.net_load_kw), ZERO
    states, flows = {}, {}
    if (fleet := available.fleet) and observation:
        gensets = select(bus.rule_index, (carry_out(o, fleet, observation) for o in orders))
        # The price on the grid, and then the frequency, may overrule the order.
        if demand.trade:
            gensets = demand.trade.cheaper_dispatch(fleet, observation, gensets)
        if (check := bus.frequency_check) and check.settings.secure:
            point = operating_point(bus, check, available, demand)
            gensets = check.secure_dispatch(fleet, point, observation.net_load_kw, gensets)
        running_kw = fleet.rating_kw(gensets.units)
        outputs_kw = fleet.shares_kw(gensets.units, gensets.diesel_kw)
        for (path, genset), units, kw in zip(
            bus.gensets.items(), gensets.units, outputs_kw, strict=True
        ):
            outage = inputs.of(path).outage
            states[path], flows[path] = genset.advance(available.states[path], units, kw, outage)

    import_kw, storage_kw = ZERO, gensets.storage_kw
    if demand.trade:
        import_kw = demand.trade.import_kw(gensets.diesel_kw)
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


def carry_out(order: Order, fleet: Fleet, now: Observation) -> GensetDispatch:
    """The dispatch nearest to `order` that covers the shortfall and the reserve, if any can."""
    rating_kw, output_kw = now.required_rating_kw, now.shortfall_kw
    if order.rating_kw is not None:
        rating_kw = maximum(order.rating_kw, rating_kw)
    expected_kw = output_kw if order.expected_kw is None else order.expected_kw
    units = fleet.available_units if order.all_units else fleet.commit(rating_kw, expected_kw)
    if order.output_kw is not None:
        output_kw = maximum(output_kw, order.output_kw)
    diesel_kw = fleet.output_kw(units, output_kw)

    if order.still_to_charge_kw is not None:
        required = remains(now.required_rating_kw, fleet.tolerance_kw, now.net_load_kw)
        charging_kw = diesel_kw - now.net_load_kw
        charging = remains(order.still_to_charge_kw, now.soc_tolerance_kw, charging_kw)
        running = required + charging - required * charging  # "or", with a derivative
        units, diesel_kw = fleet.switched(units, running), running * diesel_kw
        if fleet.has_minimum_run:  # a unit that may not stop yet runs at its minimum load
            diesel_kw = fleet.output_kw(units, diesel_kw)

    if order.output_kw is None and fleet.unit_min_kw is None:
        # The gensets supply only what is beyond the stores' limits, so the stores' power does not
        # depend on the gensets'. The processor can then compute both at once.
        return GensetDispatch(units, diesel_kw, now.net_load_kw)
    return GensetDispatch(units, diesel_kw, now.net_load_kw - diesel_kw)
