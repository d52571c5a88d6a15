"""The sixth stage of a step: the stores balance the bus, and the grid takes what they can't."""

from typing import NamedTuple

from jax import Array

from ...loop.arithmetic import clip, maximum, minimum
from ...loop.cyclic import State
from ..flows import ZERO, Flows
from .availability import Availability
from .demand import Demand
from .enforcement import Dispatch
from .heat import NO_HEAT, HeatNetwork, HeatSupply
from .inputs import StepInputs
from .sharing import share_with_refills
from .tanks import state_of_store, with_state_of_store
from .topology import Bus


class Settlement(NamedTuple):
    """The final powers of the stores, the grid connection and the converter."""

    states: dict[str, State]  # of the stores, tanks and grid connection
    flows: dict[str, Flows]
    store_kw: dict[str, Array]  # by path; positive when discharging
    battery_kw: Array  # of all batteries
    import_kw: Array  # negative for an export; without any power for heat
    converter_loss_kw: Array
    heat: HeatSupply


def settle_storage(
    bus: Bus,
    available: Availability,
    demand: Demand,
    dispatch: Dispatch,
    network: HeatNetwork | None,
    inputs: StepInputs,
) -> Settlement:
    """Share `dispatch.storage_kw` in merit order.

    The batteries come before the AC stores, the grid and the heat. But the batteries' power is
    computed last, as what the others leave, because it has to pass the converter.
    """
    ac, limits = available.ac, available.store_limits
    store_kw, remaining_kw = dict(demand.backup_kw), dispatch.storage_kw
    states: dict[str, State] = {}
    flows: dict[str, Flows] = {}

    for path in bus.backups:
        charge_kw = clip(remaining_kw, limits[path].charge_kw, ZERO)
        store_kw[path] += charge_kw
        remaining_kw -= charge_kw

    # Within a store's limits, exactly nothing may be left. A plain difference could leave rounding
    # error, as the compiler may compute a value twice, and that would start a fuel cell.
    batteries_first_kw = demand.trade.batteries_first_kw if demand.trade else ac.discharge_kw
    excess_kw = maximum(remaining_kw - batteries_first_kw, 0)
    excess_kw += minimum(remaining_kw - ac.charge_kw, 0)
    for path, store in bus.ac_stores.items():
        store_kw[path] = kw = store.accepted_kw(excess_kw, limits[path])
        excess_kw = minimum(excess_kw - kw, maximum(excess_kw - limits[path].discharge_kw, 0))
        remaining_kw -= kw

    import_kw = dispatch.import_kw
    if grid := available.grid:  # a surplus first lowers the import, and is then exported
        surplus_kw = clip(ac.charge_kw - remaining_kw, ZERO, import_kw + grid.export_kw)
        import_kw, remaining_kw = import_kw - surplus_kw, remaining_kw + surplus_kw

    heat, line_kw = NO_HEAT, import_kw
    if network:
        surplus_kw = ac.charge_kw - remaining_kw
        heat = network.supply(dispatch.units, dispatch.diesel_kw, surplus_kw, import_kw)
    if power := heat.power:
        line_kw, remaining_kw = import_kw + power.grid_kw, remaining_kw + power.surplus_kw
    for path, connection in bus.connections.items():
        assert grid is not None
        state = available.states.get(path, {})
        states[path], flows[path] = connection.advance(state, inputs.of(path), grid, line_kw)

    loss_kw = battery_kw = ZERO
    if available.converter:
        drawn_kw, loss_kw = available.converter.draw(ac, remaining_kw)
        flows |= {path: {"kw": drawn_kw - loss_kw} for path in bus.converters}
        remaining_kw = drawn_kw - available.dc.source_kw
    if bus.batteries:
        battery_kw = clip(remaining_kw, available.dc.charge_kw, available.dc.discharge_kw)
        store_kw |= share_with_refills(battery_kw, bus.batteries, limits, available.refill_kw)

    store_states, store_flows = _advance_stores(bus, available, store_kw)
    return Settlement(
        states | store_states, flows | store_flows, store_kw, battery_kw, import_kw, loss_kw, heat
    )


def _advance_stores(
    bus: Bus, available: Availability, store_kw: dict[str, Array]
) -> tuple[dict[str, State], dict[str, Flows]]:
    """The next states and the flows of the stores and their tanks."""
    states = {path: available.states[path] for path in (*bus.stores, *bus.tanks)}
    flows = {}
    for path, store in bus.stores.items():
        state, flows[path] = store.advance(state_of_store(states, path, store), store_kw[path])
        states = with_state_of_store(states, path, store, state)
    return states, flows | {path: states[path] for path in bus.tanks}
