"""Diesel first: Song et al. 2019, section III-C."""

import jax.numpy as jnp

from ...loop.arithmetic import greater
from ..fleet import Fleet
from .situation import Dispatch, Situation


def diesel_first(fleet: Fleet, now: Situation) -> Dispatch:
    """The battery covers a deficit below one unit's minimum, and what exceeds the fleet."""
    demand_kw = now.deficit_kw
    if fleet.unit_min_kw is not None:
        demand_kw = jnp.where(demand_kw < fleet.unit_min_kw - fleet.tolerance_kw, 0, demand_kw)
    # A small deficit that the battery can't cover shows in `firm_kw`, and so starts a unit.
    units = fleet.units_for(greater(demand_kw, now.firm_kw), now.deficit_kw)
    diesel_kw = fleet.output_kw(units, now.deficit_kw)
    return Dispatch(units, diesel_kw, now.deficit_kw - diesel_kw)
