"""How the net load is shared with a grid connection. During an outage the rule alone decides.

The batteries have up to three bands of charge:

- Above the threshold `SHAVING_SOC`, they serve the load before the grid does.
- Between that and `RESERVE_SOC`, they only shave peaks.
- Below `RESERVE_SOC`, they are kept for an outage, or for a load that nothing else can supply.

The grid charges the batteries up to `SHAVING_SOC`. In cheap steps it fills all stores.

A rule that orders the import replaces this plan. Only `RESERVE_SOC` then still applies.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from ...loop.arithmetic import clip, exceeds, maximum, minimum
from ..flows import ZERO, scaled
from ..roles import RESERVE_SOC, SHAVING_SOC, GridConditions, Supply
from ..rules.interface import Observation, Order
from ..selection import blend
from .fleet import Fleet, GensetDispatch


class TradePlan(NamedTuple):
    """The power that the plant wants from the grid and the gensets together."""

    grid: GridConditions
    uncovered_kw: Array  # the net load less what the stores should discharge at this price
    wanted_kw: Array  # the same, with the charging that the grid should do
    shortfall_kw: Array  # the net load less all that the stores may discharge, even for a peak
    batteries_first_kw: Array  # what the batteries discharge before the AC stores do

    def adjusted(self, islanded: Observation) -> Observation:
        """While the grid is up, gensets need supply only what the grid and the stores leave."""
        shortfall_kw = self.shortfall_kw - self.grid.peak_threshold_kw
        is_down = 1 - self.grid.available
        return islanded._replace(
            remaining_load_kw=blend(self.grid.available, shortfall_kw, islanded.net_load_kw),
            shortfall_kw=shortfall_kw,
            genset_charge_kw=is_down * islanded.genset_charge_kw,
            required_rating_kw=maximum(shortfall_kw, islanded.required_rating_kw),
            below_setpoint_kw=is_down * islanded.below_setpoint_kw,
        )

    def without_peak_shaving(self, now: Observation, required_rating_kw: Array) -> Observation:
        """The need for gensets if a rule orders the import. The rating is that of `Demand`."""
        shortfall_kw = self.shortfall_kw - self.grid.import_kw
        required_rating_kw = maximum(shortfall_kw, required_rating_kw)
        return now._replace(shortfall_kw=shortfall_kw, required_rating_kw=required_rating_kw)

    def _import_below_peak_kw(self, diesel_kw: Array) -> Array:
        return clip(self.wanted_kw - diesel_kw, ZERO, self.grid.peak_threshold_kw)

    def cheaper_dispatch(
        self, fleet: Fleet, now: Observation, order: Order, by_rule: GensetDispatch
    ) -> GensetDispatch:
        """The rule's dispatch, or one in which gensets replace imports, whichever costs less.

        Neither has less output than `order` asks for.
        """
        price = self.grid.price
        cheaper_kw = minimum(self.uncovered_kw, fleet.rating_cheaper_than_kw(price))
        if order.diesel_kw is not None:
            cheaper_kw = maximum(order.diesel_kw, cheaper_kw)
        output_kw = maximum(cheaper_kw, now.shortfall_kw)
        rating_kw = maximum(cheaper_kw, now.required_rating_kw)
        units, kw = fleet.commit(rating_kw, output_kw, output_kw, now.shortfall_kw)
        by_price = GensetDispatch(units, kw, by_rule.storage_kw)

        def cost_per_hour(dispatch: GensetDispatch) -> Array:
            genset_cost = fleet.cost_per_hour(dispatch.units, dispatch.diesel_kw)
            return genset_cost + price * self._import_below_peak_kw(dispatch.diesel_kw)

        cost_by_price, cost_by_rule = cost_per_hour(by_price), cost_per_hour(by_rule)
        is_cheaper = self.grid.available * exceeds(cost_by_rule - cost_by_price, 0)
        return blend(is_cheaper, by_price, by_rule)

    def import_kw(self, diesel_kw: Array, order: Order) -> Array:
        """The import beside this output of the gensets. A peak that can't be shaved is imported."""
        unavoidable_kw = minimum(self.shortfall_kw - diesel_kw, self.grid.import_kw)
        if order.import_kw is None:
            return maximum(self._import_below_peak_kw(diesel_kw), unavoidable_kw)
        ordered_kw = clip(order.import_kw, -self.grid.export_kw, self.grid.import_kw)
        return maximum(ordered_kw, unavoidable_kw)


def plan_trade(
    grid: GridConditions,
    net_load_kw: Array,
    batteries: Supply,
    ac_stores: Supply,
    batteries_to: Callable[[str], Supply | None],
) -> TradePlan:
    """Plan one step.

    Args:
        batteries: The batteries' limits, as seen from the AC bus.
        ac_stores: The limits of the AC stores.
        batteries_to: Gives the batteries' limits if they stop at a threshold, or None if the
            scenario does not set that threshold.
    """
    to_shaving = batteries_to(SHAVING_SOC) or batteries._replace(charge_kw=ZERO)
    to_reserve = batteries_to(RESERVE_SOC)
    discharge_kw = scaled(to_shaving.discharge_kw, grid.may_discharge)
    charge_kw = to_shaving.charge_kw
    if grid.should_charge is not None:
        charge_kw = blend(grid.should_charge, batteries.charge_kw + ac_stores.charge_kw, charge_kw)
    uncovered_kw = net_load_kw - discharge_kw - scaled(ac_stores.discharge_kw, grid.may_discharge)
    wanted_kw = uncovered_kw - charge_kw

    usable_kw = batteries.discharge_kw
    if to_reserve:
        usable_kw = blend(grid.available, to_reserve.discharge_kw, usable_kw)
    shortfall_kw = net_load_kw - usable_kw - ac_stores.discharge_kw

    batteries_first_kw = batteries.discharge_kw
    if discharge_kw is not batteries.discharge_kw:  # a threshold or the price holds them back
        batteries_first_kw = blend(grid.available, discharge_kw, batteries.discharge_kw)
    return TradePlan(grid, uncovered_kw, wanted_kw, shortfall_kw, batteries_first_kw)
