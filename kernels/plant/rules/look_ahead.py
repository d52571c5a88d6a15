"""With a forecast, gensets that will have to run anyway run early, while they are well loaded."""

from ...loop.arithmetic import maximum, minimum
from .interface import Observation, Order


def look_ahead(now: Observation) -> Order:
    """If the batteries won't last, save them for loads that would leave a unit lightly loaded."""
    assert now.outlook is not None
    lacking_kw, run_share, fill_share = now.outlook
    early_kw = minimum(lacking_kw, now.net_load_kw) - run_share * now.smallest_unit_kw
    return Order(
        output_kw=minimum(lacking_kw, now.net_load_kw - fill_share * now.charge_kw),
        rating_kw=early_kw,
        expected_kw=maximum(now.shortfall_kw, early_kw),
    )
