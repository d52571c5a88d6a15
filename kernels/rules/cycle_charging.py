"""Cycle charging: a diesel that has to run is put to work."""

import jax.numpy as jnp

from ..arithmetic import exceeds
from ..diesel import Fleet
from .situation import Dispatch, Situation


def cycle_charging(fleet: Fleet, now: Situation) -> Dispatch:
    """Running diesels carry the deficit and charge the battery, until it reaches the set point."""
    needed = exceeds(now.firm_kw, fleet.tolerance_kw)
    # A battery that can take nothing must not hold a diesel on for ever.
    charging = exceeds(jnp.minimum(now.below_setpoint_kw, -now.charge_kw), fleet.tolerance_kw)
    running = jnp.maximum(needed, charging * jnp.minimum(now.units_before, 1))
    carrying = fleet.units_for(jnp.maximum(now.deficit_kw, now.firm_kw))
    units = running * jnp.maximum(carrying, jnp.minimum(fleet.size, 1))
    diesel_kw = fleet.output_kw(units, now.deficit_kw - now.charge_kw)
    return Dispatch(units, diesel_kw, now.deficit_kw - diesel_kw)
