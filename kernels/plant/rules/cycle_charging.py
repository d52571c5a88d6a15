"""Cycle charging: a diesel that has to run is put to work."""

import jax.numpy as jnp

from ...loop.arithmetic import for_a_step, greater, lesser
from ..diesel import Fleet
from .situation import Dispatch, Situation


def cycle_charging(fleet: Fleet, now: Situation) -> Dispatch:
    """Running diesels carry the deficit and charge the battery, until it reaches the set point."""
    carrying = fleet.units_for(greater(now.deficit_kw, now.firm_kw))
    units = jnp.where(carrying > 0, carrying, lesser(fleet.size, 1))
    diesel_kw = fleet.output_kw(units, now.deficit_kw - now.charge_kw)

    needed = for_a_step(now.firm_kw, fleet.tolerance_kw, now.deficit_kw)
    charging = for_a_step(now.below_setpoint_kw, fleet.tolerance_kw, diesel_kw - now.deficit_kw)
    # A battery that can take nothing must not hold a diesel on for ever.
    keeping_on = jnp.where(
        (now.units_before > 0) & (-now.charge_kw > fleet.tolerance_kw), charging, 0
    )
    running = needed + keeping_on - needed * keeping_on
    return Dispatch(running * units, running * diesel_kw, now.deficit_kw - running * diesel_kw)
