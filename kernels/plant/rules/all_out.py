"""For an emergency in which fuel is no object. No scenario can choose it."""

from ..fleet import Fleet
from .situation import Dispatch, Situation


def all_out(fleet: Fleet, now: Situation) -> Dispatch:
    """Every unit that can runs, and keeps storage as full as it can."""
    diesel_kw = fleet.output_kw(fleet.available, now.deficit_kw - now.charge_kw)
    return Dispatch(fleet.available, diesel_kw, now.deficit_kw - diesel_kw)
