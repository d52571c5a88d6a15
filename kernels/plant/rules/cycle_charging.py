"""Cycle charging: a diesel that has to run is put to work."""

import jax.numpy as jnp

from ...loop.arithmetic import for_a_step, greater
from ..fleet import Fleet
from ..roles import total
from .situation import Dispatch, Situation


def cycle_charging(fleet: Fleet, now: Situation) -> Dispatch:
    """Running diesels carry the deficit and charge the battery, until it reaches the set point."""
    firm_kw = greater(greater(now.deficit_kw, now.firm_kw), 2 * fleet.tolerance_kw)  # one at least
    units = fleet.units_for(firm_kw, now.deficit_kw)
    diesel_kw = fleet.output_kw(units, now.deficit_kw - now.charge_kw)

    needed = for_a_step(now.firm_kw, fleet.tolerance_kw, now.deficit_kw)
    below_kw = jnp.asarray(now.below_setpoint_kw, diesel_kw.dtype)  # a plain 0 without a battery
    charging = for_a_step(below_kw, now.rounding_kw, diesel_kw - now.deficit_kw)
    # A battery that can take nothing must not hold a diesel on for ever.
    keeping_on = jnp.where(
        (total(fleet.before) > 0) & (-now.charge_kw > now.rounding_kw), charging, 0
    )
    running = needed + keeping_on - needed * keeping_on
    units, diesel_kw = fleet.switched(units, running), running * diesel_kw
    if fleet.holds:  # a unit that runs only because it may not stop yet gives its least
        diesel_kw = fleet.output_kw(units, diesel_kw)
    return Dispatch(units, diesel_kw, now.deficit_kw - diesel_kw)
