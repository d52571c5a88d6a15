"""The first stage of a step: the renewables' output, and the limits of all other equipment."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from jax import Array

from ...loop.arithmetic import is_smoothing, minimum
from ...loop.cyclic import State
from ..flows import ZERO, Flows, scaled, total
from ..roles import GridConditions, PowerConverter, StoreLimits, Supply
from .fleet import Fleet
from .inputs import StepInputs
from .tanks import state_of_store, with_state_of_store
from .topology import Bus


class Availability(NamedTuple):
    """The plant's resources in this step, without the units that are out of service."""

    states: dict[str, State]  # of all components, after any change at the start of the step
    flows: dict[str, Flows]  # of the sources and stores
    store_limits: dict[str, StoreLimits]
    dc: Supply  # the batteries, and the sources behind the converter
    ac: Supply  # the same, as seen from the AC bus
    ac_stores: Supply  # the limits of all AC stores together
    converter: PowerConverter | None
    grid: GridConditions | None
    fleet: Fleet | None
    renewable_kw: Array
    variable_kw: dict[str, Array]  # by resource: the output that does not pass a converter
    net_load_kw: Array  # the fixed load less the renewables on the AC bus
    stores_and_grid_kw: Array  # the most that the batteries, AC stores and grid can supply
    dispatchable_kw: Array  # the same, with the gensets
    # By battery: the charging towards its reserve for the critical load; zero or negative.
    refill_kw: Mapping[str, Array] = MappingProxyType({})

    def discharge_kw(self, paths: Iterable[str]) -> Array:
        """The most that these stores can discharge together."""
        return total(self.store_limits[path].discharge_kw for path in paths)

    def charge_kw(self, paths: Iterable[str]) -> Array:
        """The most that these stores can charge together; zero or negative."""
        return total(self.store_limits[path].charge_kw for path in paths)


def find_availability(bus: Bus, states: dict[str, State], inputs: StepInputs) -> Availability:
    source_flows = _source_flows(bus, inputs)
    states, limits = _store_limits(bus, states, inputs)
    return availability_within(bus, states, source_flows, limits, inputs)


def availability_within(
    bus: Bus,
    states: dict[str, State],
    source_flows: dict[str, Flows],
    limits: dict[str, StoreLimits],
    inputs: StepInputs,
) -> Availability:
    """The plant's resources, if the stores have these `limits`."""

    def supply(source_kw: Array, stores: Iterable[str]) -> Supply:
        discharge_kw = total(limits[path].discharge_kw for path in stores)
        return Supply(source_kw, discharge_kw, total(limits[path].charge_kw for path in stores))

    dc_sources = [path for path, source in bus.sources.items() if source.behind_converter]
    ac = dc = supply(total(source_flows[path]["kw"] for path in dc_sources), bus.batteries)
    converter = None
    for path, model in bus.converters.items():
        converter = model.derated(inputs.of(path))
        ac = converter.ac_side(dc)

    by_resource_kw = _ac_output_by_resource(bus, source_flows)
    ac_sources_kw = total(by_resource_kw.values())
    renewable_kw = ac_sources_kw + dc.source_kw
    net_load_kw = inputs.load_kw - ac_sources_kw - ac.source_kw
    variable_kw = {resource: kw for resource, kw in by_resource_kw.items() if resource}
    if bus.dc_resource:
        unconverted_kw = ZERO if converter else dc.source_kw
        variable_kw[bus.dc_resource] = variable_kw.get(bus.dc_resource, ZERO) + unconverted_kw

    ac_stores = supply(ZERO, bus.ac_stores)
    stores_and_grid_kw, grid = ac.discharge_kw + ac_stores.discharge_kw, None
    for path, connection in bus.connections.items():
        grid = connection.conditions(inputs.of(path))
        stores_and_grid_kw += grid.import_kw

    dispatchable_kw, fleet = stores_and_grid_kw, None
    if bus.fleet:
        outages = [inputs.of(path).outage for path in bus.gensets]
        at_limit = None
        if converter and is_smoothing():
            at_limit = ac.source_kw + ac.discharge_kw >= converter.rating_kw - bus.tolerance_kw
        fleet = bus.fleet.in_step([states[path] for path in bus.gensets], outages, at_limit)
        dispatchable_kw += fleet.rating_kw(fleet.available_units)

    return Availability(
        states=states,
        flows=source_flows | {path: store.flows for path, store in limits.items()},
        store_limits=limits,
        dc=dc,
        ac=ac,
        ac_stores=ac_stores,
        converter=converter,
        grid=grid,
        fleet=fleet,
        renewable_kw=renewable_kw,
        variable_kw=variable_kw,
        net_load_kw=net_load_kw,
        stores_and_grid_kw=stores_and_grid_kw,
        dispatchable_kw=dispatchable_kw,
    )


def _source_flows(bus: Bus, inputs: StepInputs) -> dict[str, Flows]:
    flows = {}
    for path, source in bus.sources.items():
        share = source.available_share(inputs.of(path))
        output = source.output(inputs.of(path))
        flows[path] = {name: scaled(value, share) for name, value in output.items()}
    return flows


def _ac_output_by_resource(bus: Bus, flows: Mapping[str, Flows]) -> dict[str | None, Array]:
    outputs_kw: dict[str | None, list[Array]] = {}
    for path, source in bus.sources.items():
        if not source.behind_converter:
            outputs_kw.setdefault(source.resource, []).append(flows[path]["kw"])
    return {resource: total(kw) for resource, kw in outputs_kw.items()}


def _store_limits(
    bus: Bus, states: dict[str, State], inputs: StepInputs
) -> tuple[dict[str, State], dict[str, StoreLimits]]:
    """The states after any change at the start of the step, and each store's limits."""
    all_limits = {}
    for path, store in bus.stores.items():
        limits = store.limits(state_of_store(states, path, store), inputs.of(path))
        share = inputs.of(path).available_share()
        if store.tank and (tank_share := inputs.of(store.tank).available_share()) is not None:
            share = scaled(tank_share, share)
        # Rounding can overfill a store, which then seems to supply power. Beside a grid connection,
        # that would lower the import or start a fuel cell. Other plants save the operation.
        charge_kw = minimum(0, limits.charge_kw) if bus.connections else limits.charge_kw
        all_limits[path] = limits._replace(
            discharge_kw=scaled(limits.discharge_kw, share), charge_kw=scaled(charge_kw, share)
        )
        states = with_state_of_store(states, path, store, limits.state)
    return states, all_limits
