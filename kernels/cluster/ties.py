"""Among schedules of equal cost, choose the one with the fewest trips, and then the least trade.

Every microgrid pays the main grid the same price, and trips and trades are free to the cluster. So
neither the truck's location nor the path of the power changes the total cost, though both change
each microgrid's bill.
"""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.timeloop import Layout, scan
from .schedule import Cluster, Schedule, select_row, truck_route
from .trade import Trade, least_trade

# A day's trade is counted in this many whole parts, so that rounding can't decide a tie.
_TRADE_LEVELS = 2**16

_Pair: TypeAlias = tuple[Array, Array]


def _best_destinations(
    trade_kw: Array, working: Array, travel_steps: Array, tolerance_kw: Array, layout: Layout
) -> Array:
    """Return, for each step, where the truck next charges or discharges, by Viterbi's algorithm.

    Locations and flags are floats here, because a GPU kernel carries nothing else.

    Args:
        trade_kw: [steps, locations, designs]: the least trade with the truck at each location. It
            is infinite where the truck can't do that step's work.
        working: [steps, designs]: whether the truck charges or discharges.
        travel_steps: [from, to]: the steps that a trip takes.
        tolerance_kw: the power that is lost in rounding.
        layout: how to compile the loops over the steps.
    """
    extra_kw = jnp.where(working[:, None], trade_kw - trade_kw.min(axis=1, keepdims=True), 0)
    max_extra_kw = jnp.where(jnp.isfinite(extra_kw), extra_kw, 0).max(axis=1).sum(axis=0)
    trade_costs = jnp.round(extra_kw / jnp.maximum(max_extra_kw / _TRADE_LEVELS, 16 * tolerance_kw))
    dtype = trade_costs.dtype
    locations = np.arange(len(travel_steps), dtype=dtype)[:, None]
    # One trip costs more than all of the day's trade.
    trip_costs = (2 * _TRADE_LEVELS * (locations != locations.T)).astype(dtype)[..., None]
    working, travel_steps = working.astype(dtype), travel_steps.astype(dtype)[..., None]

    def forward(state: _Pair, row: _Pair) -> tuple[_Pair, Array]:
        """Find the cheapest path to each location, and the location that it came from."""
        (path_costs, idle_steps), (trade_cost, works) = state, row
        arrivals = jnp.where(travel_steps <= idle_steps, path_costs[:, None] + trip_costs, jnp.inf)
        cheapest = arrivals.min(axis=0)
        path_costs = jnp.where(works > 0, cheapest + trade_cost, path_costs)
        best_origins = jnp.where(arrivals == cheapest, locations[:, None], len(locations)).min(0)
        origins = jnp.where(works > 0, best_origins, locations)
        path_costs -= path_costs.min(axis=0)
        return (path_costs, jnp.where(works > 0, 0, idle_steps + 1)), origins

    def backward(state: _Pair, row: _Pair) -> tuple[_Pair, Array]:
        """Follow the cheapest path back from the end of the day."""
        (location, next_stop), (origins, works) = state, row
        next_stop = jnp.where(works > 0, location, next_stop)
        return (select_row(origins, location), next_stop), next_stop

    first = jnp.zeros_like(trade_costs[0]), jnp.zeros_like(working[0])
    (path_costs, _), origins = scan(forward, first, (trade_costs, working), layout)
    last_stop = path_costs.argmin(axis=0).astype(dtype)
    return scan(backward, (last_stop, last_stop), (origins[::-1], working[::-1]), layout)[1][::-1]


def break_ties(cluster: Cluster, schedule: Schedule, layout: Layout) -> tuple[Schedule, Array]:
    """Reroute the truck and the trades, keeping the diesels, renewables and stored energy.

    Returns:
        The new schedule, and each step's total trade in kW.
    """
    powers, locations = schedule.powers, schedule.truck_locations
    net_load_kw = powers.grid + powers.traded
    scale_kw = (jnp.abs(net_load_kw) + jnp.abs(powers.storage)).sum(axis=1).max(axis=0)
    tolerance_kw = lax.stop_gradient(2 * jnp.finfo(net_load_kw.dtype).eps * scale_kw + 1e-20)

    def trade_for(kw: Array) -> Trade:
        return least_trade(kw, cluster.grid_kw, cluster.links, cluster.link_kw, tolerance_kw)

    if cluster.travel_steps is not None:
        truck_kw, without_truck_kw = powers.storage.sum(axis=1), net_load_kw + powers.storage
        microgrids = jnp.arange(net_load_kw.shape[1])[:, None]

        def trade_by_location(row: tuple[Array, Array, Array]) -> Array:
            """Return one step's least trade with the truck at each microgrid in turn."""
            without_truck_kw, truck_kw, scheduled_location = row

            def trade_at(location: Array) -> Array:
                trade = trade_for(without_truck_kw - jnp.where(microgrids == location, truck_kw, 0))
                total_kw = jnp.abs(trade.links_kw).sum(axis=0)  # needs no gradient
                allowed = trade.feasible | (location == scheduled_location)
                return jnp.where(allowed, total_kw, jnp.inf)

            return lax.cond(
                truck_kw.any(),
                lambda: layout.map(trade_at, microgrids),
                lambda: jnp.zeros_like(without_truck_kw),
            )

        rows = lax.stop_gradient((without_truck_kw, truck_kw, locations))
        trade_kw = lax.stop_gradient(layout.map(trade_by_location, rows))
        destinations = _best_destinations(
            trade_kw, truck_kw != 0, cluster.travel_steps, tolerance_kw, layout
        )
        locations = truck_route(destinations, cluster.travel_steps, layout)
        storage_kw = jnp.where(locations[:, None] == microgrids, truck_kw[:, None], 0)
        powers = powers._replace(storage=storage_kw)
        net_load_kw = without_truck_kw - storage_kw

    trade = layout.map(trade_for, net_load_kw)
    powers = powers._replace(grid=net_load_kw - trade.imports_kw, traded=trade.imports_kw)
    schedule = schedule._replace(powers=powers, trades_kw=trade.links_kw, truck_locations=locations)
    return schedule, trade.total_kw
