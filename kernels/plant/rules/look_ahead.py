"""With a forecast, gensets that will have to run anyway do so while they can be well loaded."""

from ...loop.arithmetic import greater, lesser
from ..fleet import Fleet
from .situation import Dispatch, Situation


def look_ahead(fleet: Fleet, now: Situation) -> Dispatch:
    """If the batteries won't last, they cover only what would leave a unit lightly loaded."""
    assert now.ahead is not None
    lacking_kw, run_share, fill_share = now.ahead
    early_kw = lesser(lacking_kw, now.deficit_kw) - run_share * fleet.smallest_kw
    units = fleet.units_for(greater(now.firm_kw, early_kw), greater(now.beyond_kw, early_kw))
    useful_kw = lesser(lacking_kw, now.deficit_kw - fill_share * now.charge_kw)
    diesel_kw = fleet.output_kw(units, greater(now.beyond_kw, useful_kw))
    return Dispatch(units, diesel_kw, now.deficit_kw - diesel_kw)
