"""One time step of the plant: who supplies what.

Each stage is a pure function that returns a named tuple. All powers are means over the step, and
they balance:

    renewables + gensets + import + stores + unmet
        = load + flexible loads + heater + spilled + converter loss
"""

from ...loop.cyclic import State
from ..flows import Flows, by_full_name
from .availability import find_availability
from .balance import plant_flows
from .critical import critical_flows, keep_reserves
from .demand import find_demand
from .enforcement import advance_gensets, enforce_limits
from .frequency import check_frequency
from .grid_forming import keep_genset_running, shed_unformed_load, with_shed_load
from .heat import HeatNetwork
from .inputs import StepInputs
from .observation import observe
from .orders import ask_rules
from .storage import settle_storage
from .topology import Bus


def step(bus: Bus, state: State, inputs: StepInputs) -> tuple[State, Flows]:
    """Simulate one step.

    Returns:
        The next state, and the flows. A component's state variables and flows are named
        "path.name"; the flows of the plant as a whole have no path.
    """
    available, as_given = find_availability(bus, _by_component(state), inputs), inputs
    available, inputs, shed_kw = shed_unformed_load(bus, available, inputs)
    available = keep_genset_running(bus, keep_reserves(bus, available, inputs), inputs)
    demand = find_demand(bus, available, inputs)
    observation = observe(bus, available, demand, inputs)
    orders = ask_rules(bus, observation, available.states)
    network = HeatNetwork.of(bus, available, inputs, shed_kw)
    dispatch = enforce_limits(bus, available, demand, observation, orders.by_rule, network, inputs)
    storage = settle_storage(bus, available, demand, dispatch, network, inputs)
    heat, units, diesel_kw = storage.heat, dispatch.units, dispatch.diesel_kw
    frequency_flows = check_frequency(
        bus, available, demand, units, diesel_kw, dispatch.import_kw, heat.power
    )
    if heat.power:  # the gensets' flows have their output for the heater too
        diesel_kw += heat.power.diesel_kw
        genset_flows = advance_gensets(bus, available, units, diesel_kw, inputs)[1]
        dispatch = dispatch._replace(flows=genset_flows)

    states = available.states | demand.flexible.states | dispatch.states | storage.states
    flows = by_full_name(available.flows, demand.flexible.flows, dispatch.flows, storage.flows)
    flows |= by_full_name(heat.flows, orders.flows, {"frequency": frequency_flows})
    flows = plant_flows(bus, available, demand, dispatch, storage, inputs) | flows
    unmet_kw = dispatch.unmet_kw if shed_kw is None else dispatch.unmet_kw + shed_kw
    flows = with_shed_load(bus, flows, shed_kw) | critical_flows(bus, unmet_kw, as_given)
    return by_full_name(states | heat.states | orders.states), flows


def _by_component(state: State) -> dict[str, State]:
    states: dict[str, State] = {}
    for full_name, value in state.items():
        path, _, name = full_name.rpartition(".")
        states.setdefault(path, {})[name] = value
    return states
