"""The critical load: the part of the fixed load that is served first, and the stores' reserves.

A reserve lowers its store's limit at the start of the step, so no later stage and no rule can spend
it. The limit is raised again by only as much as the critical load would otherwise lack. All other
supply then runs at its limit, because the whole load is at least as large as the critical load.
"""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, exceeds, maximum, minimum
from ..flows import ZERO, Flows
from .availability import Availability, availability_within
from .inputs import StepInputs
from .sharing import share_among_batteries
from .tanks import state_of_store
from .topology import Bus


def keep_reserves(bus: Bus, whole: Availability, inputs: StepInputs) -> Availability:
    """The plant's resources without the reserves that the critical load doesn't need now."""
    if inputs.critical_kw is None:
        return whole
    above_kw = {
        path: kw
        for path, store in bus.stores.items()
        if (kw := store.above_reserve_kw(state_of_store(whole.states, path, store))) is not None
    }
    if not above_kw:
        return whole
    limits = whole.store_limits

    def with_discharge(by_path_kw: Mapping[str, Array]) -> Availability:
        lowered = {path: limits[path]._replace(discharge_kw=kw) for path, kw in by_path_kw.items()}
        return availability_within(bus, whole.states, whole.flows, limits | lowered, inputs)

    free_kw = {p: minimum(maximum(kw, 0), limits[p].discharge_kw) for p, kw in above_kw.items()}
    free = with_discharge(free_kw)
    lacking_kw = free.net_load_kw - (inputs.load_kw - inputs.critical_kw)
    lacking_kw = maximum(lacking_kw - free.dispatchable_kw - free.discharge_kw(bus.backups), 0)
    refill_kw = {
        path: clip(above_kw[path], minimum(limits[path].charge_kw, 0), ZERO)
        for path in bus.batteries
        if path in above_kw
    }
    released = with_discharge(_released_limits_kw(bus, whole, free, free_kw, lacking_kw))
    return released._replace(refill_kw=refill_kw)


def _released_limits_kw(
    bus: Bus,
    whole: Availability,
    free: Availability,
    free_kw: Mapping[str, Array],
    lacking_kw: Array,
) -> dict[str, Array]:
    """The limits `free_kw` of the stores that keep a reserve, raised in merit order."""
    held_kw = {path: whole.store_limits[path].discharge_kw - kw for path, kw in free_kw.items()}
    limits_kw = {}
    if batteries := {path: store for path, store in bus.batteries.items() if path in free_kw}:
        kw = minimum(lacking_kw, whole.ac.discharge_kw - free.ac.discharge_kw)
        lacking_kw -= kw
        if whole.converter:
            kw *= 1 / whole.converter.efficiency
        held = {p: whole.store_limits[p]._replace(discharge_kw=held_kw[p]) for p in batteries}
        for path, share_kw in share_among_batteries(kw, batteries, held).items():
            limits_kw[path] = free_kw[path] + minimum(share_kw, held_kw[path])
    for path, store in bus.ac_stores.items():
        if path not in free_kw:
            continue
        kw = lacking_kw
        if store.min_discharge_kw is not None:
            at_least_kw = maximum(kw, store.min_discharge_kw - free_kw[path])
            kw = jnp.where(kw > bus.tolerance_kw, at_least_kw, 0)
        limits_kw[path] = minimum(free_kw[path] + kw, whole.store_limits[path].discharge_kw)
        lacking_kw = maximum(lacking_kw - minimum(kw, held_kw[path]), 0)
    return limits_kw


def critical_flows(bus: Bus, unmet_kw: Array, inputs: StepInputs) -> Flows:
    """The flows of the critical load, if so much of the fixed load is unmet. Empty without one."""
    if inputs.critical_kw is None:
        return {}
    critical_unmet_kw = bus.without_rounding(unmet_kw - (inputs.load_kw - inputs.critical_kw))
    return {
        "critical_kw": inputs.critical_kw,
        "critical_unmet_kw": critical_unmet_kw,
        "critical_outage": exceeds(critical_unmet_kw, 0, bus.steepness_per_kw),
    }
