"""With a forecast, gensets that will have to run anyway run early, while they are well loaded."""

from ...loop.arithmetic import maximum, minimum
from ...loop.cyclic import State
from .interface import Observation, Order, Params


def look_ahead(now: Observation, params: Params, memory: State) -> tuple[Order, State]:
    """If the batteries won't last, save them for loads that would leave a unit lightly loaded.

    A unit starts early only if it would carry `run_share` of its rating. The gensets may supply
    `fill_share` of the batteries' charging power.
    """
    deficit_kw, load_kw = now.forecast_deficit_kw, now.remaining_load_kw
    early_kw = minimum(deficit_kw, load_kw) - params["run_share"] * now.smallest_unit_kw
    fill_share = params["fill_share"] * now.charging_saves_fuel
    order = Order(
        diesel_kw=minimum(deficit_kw, load_kw + fill_share * now.genset_charge_kw),
        rating_kw=early_kw,
        expected_kw=maximum(now.shortfall_kw, early_kw),
    )
    return order, memory
