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
    available = find_availability(bus, _by_component(state), inputs)
    available = keep_reserves(bus, available, inputs)
    demand = find_demand(bus, available, inputs)
    observation = observe(bus, available, demand, inputs)
    orders = ask_rules(bus, observation, available.states)
    network = HeatNetwork.of(bus, available, inputs)
    dispatch = enforce_limits(bus, available, demand, observation, orders.by_rule, network, inputs)
    storage = settle_storage(bus, available, demand, dispatch, network, inputs)
    heat, units, diesel_kw = storage.heat, dispatch.units, dispatch.diesel_kw
    frequency_flows = check_frequency(bus, available, demand, units, diesel_kw, heat.power)
    if heat.power:  # the gensets' flows have their output for the heater too
        diesel_kw += heat.power.diesel_kw
        genset_flows = advance_gensets(bus, available, units, diesel_kw, inputs)[1]
        dispatch = dispatch._replace(flows=genset_flows)

    states = available.states | demand.flexible.states | dispatch.states | storage.states
    flows = by_full_name(available.flows, demand.flexible.flows, dispatch.flows, storage.flows)
    flows |= by_full_name(heat.flows, orders.flows, {"frequency": frequency_flows})
    balance = plant_flows(bus, available, demand, dispatch, storage, inputs)
    balance |= critical_flows(bus, dispatch.unmet_kw, inputs)
    return by_full_name(states | heat.states | orders.states), balance | flows


def _by_component(state: State) -> dict[str, State]:
    states: dict[str, State] = {}
    for full_name, value in state.items():
        path, _, name = full_name.rpartition(".")
        states.setdefault(path, {})[name] = value
    return states
