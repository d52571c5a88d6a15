"""Load following: Tang et al. 2014, section 3.4."""

from ..fleet import Fleet
from .situation import Dispatch, Situation


def battery_first(fleet: Fleet, now: Situation) -> Dispatch:
    """The diesels give only what the battery can't."""
    units = fleet.units_for(now.firm_kw, now.beyond_kw)
    diesel_kw = fleet.output_kw(units, now.beyond_kw)
    if fleet.unit_min_kw is None:
        # No output is forced, so the battery need not wait for the diesels: a shorter, faster step.
        return Dispatch(units, diesel_kw, now.deficit_kw)
    return Dispatch(units, diesel_kw, now.deficit_kw - diesel_kw)
