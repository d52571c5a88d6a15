"""Cycle charging: a genset that has to run also charges the batteries."""

import jax.numpy as jnp

from ...loop.arithmetic import maximum
from .interface import Observation, Order


def cycle_charging(now: Observation) -> Order:
    """Once gensets run, they carry the net load and charge the batteries up to the set point."""
    # A battery that can't charge must not keep a genset running for ever.
    is_charging = (now.units_running > 0) & (-now.charge_kw > now.soc_tolerance_kw)
    return Order(
        output_kw=now.net_load_kw - now.charge_kw,
        rating_kw=maximum(now.net_load_kw, 2 * now.tolerance_kw),  # at least one unit
        expected_kw=now.net_load_kw,
        still_to_charge_kw=jnp.where(is_charging, now.below_setpoint_kw, 0),
    )
