"""A plant that may not run with its diesels off: without a line, a genset must form the grid.

A genset holds the voltage and the frequency for a load of up to 1 / `min_genset_share` times its
rating. Any further load is unmet, so a design can't escape the rule with a tiny genset, or none.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import exceeds, is_smoothing, maximum, minimum
from ..flows import ZERO, Flows
from .availability import Availability
from .inputs import StepInputs
from .topology import Bus


def _needs_genset(bus: Bus, available: Availability) -> Array:
    assert bus.grid_forming is not None
    is_forbidden = bus.grid_forming.diesels_off < 1
    return is_forbidden & (available.grid.available <= 0) if available.grid else is_forbidden


def shed_unformed_load(
    bus: Bus, available: Availability, inputs: StepInputs
) -> tuple[Availability, StepInputs, Array | None]:
    """The step without the load for which no genset can form the grid, and that load, if any."""
    if bus.grid_forming is None:
        return available, inputs, None
    fleet = available.fleet
    rating_kw = fleet.rating_kw(fleet.available_units) if fleet else ZERO
    excess_kw = bus.without_rounding(inputs.load_kw - rating_kw * bus.grid_forming.load_per_rating)
    shed_kw = jnp.where(_needs_genset(bus, available), excess_kw, 0)
    inputs = inputs._replace(load_kw=inputs.load_kw - shed_kw)
    if inputs.critical_kw is not None:
        inputs = inputs._replace(critical_kw=minimum(inputs.critical_kw, inputs.load_kw))
    return available._replace(net_load_kw=available.net_load_kw - shed_kw), inputs, shed_kw


def keep_genset_running(bus: Bus, available: Availability, inputs: StepInputs) -> Availability:
    """Give the fleet the least rating that must run, whatever a rule orders."""
    if bus.grid_forming is None or (fleet := available.fleet) is None:
        return available
    # Both ratings start one unit. The first has no false derivative of a stop.
    one_unit_kw = fleet.smallest_unit_kw if is_smoothing() else 2 * bus.tolerance_kw
    rating_kw = maximum(bus.grid_forming.min_genset_share * inputs.load_kw, one_unit_kw)
    least_kw = jnp.where(_needs_genset(bus, available), rating_kw, -jnp.inf)
    return available._replace(fleet=replace(fleet, least_rating_kw=least_kw))


def with_shed_load(bus: Bus, flows: Flows, shed_kw: Array | None) -> Flows:
    """The plant's flows, with the load from `shed_unformed_load` as demand that is not met."""
    if shed_kw is None:
        return flows
    names = ("load_kw", "demand_kw", "unmet_kw", "capacity_shortage_kw")
    flows = flows | {name: flows[name] + shed_kw for name in names}
    if "frequency.insecure" in flows:
        flows["frequency.insecure"] = jnp.where(shed_kw > 0, 1, flows["frequency.insecure"])
    return flows | {"outage": exceeds(flows["unmet_kw"], 0, bus.steepness_per_kw)}
