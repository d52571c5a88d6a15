"""Cycle charging: a genset that has to run also charges the batteries."""

import jax.numpy as jnp

from ...loop.arithmetic import is_smoothing, maximum
from ...loop.cyclic import State
from .interface import Observation, Order, Params


def cycle_charging(now: Observation, params: Params, memory: State) -> tuple[Order, State]:
    """Once gensets run, they carry the net load and charge the batteries up to the set point."""
    # A battery that can't charge must not keep a genset running for ever.
    is_charging = (now.diesel_units > 0) & (now.genset_charge_kw > now.soc_tolerance_kw)
    one_unit_kw = 2 * now.tolerance_kw
    if is_smoothing():  # the same units, without the false derivative of a stop at a load near 0
        one_unit_kw = maximum(one_unit_kw, now.smallest_unit_kw)
    order = Order(
        diesel_kw=now.remaining_load_kw + now.genset_charge_kw,
        rating_kw=maximum(now.remaining_load_kw, one_unit_kw),
        expected_kw=now.remaining_load_kw,
        still_to_charge_kw=jnp.where(is_charging, now.below_setpoint_kw, 0),
    )
    return order, memory
