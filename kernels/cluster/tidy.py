"""Of a cluster's schedules that cost the same, the one with the fewest trips, then least trade.

Every microgrid pays the main grid one price, and trips and trades are free. So neither the
truck's place nor the way that power takes changes the total, though both change each one's bill.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.timeloop import Layout, scan
from .schedule import Cluster, Schedule, chosen, route
from .trade import Trade, least_trade

_LEVELS = 2**16  # a day's trade is counted in so many parts, so that rounding breaks no tie


def _stops(
    trade_kw: Array, working: Array, travel_steps: Array, crumb_kw: Array, layout: Layout
) -> Array:
    """Where the truck next works, by Viterbi's algorithm.

    `trade_kw` is [steps, places, designs], and infinite where the truck can't do that step's work.
    Places and flags are floats, as a GPU kernel carries nothing else.
    """
    extra_kw = jnp.where(working[:, None], trade_kw - trade_kw.min(axis=1, keepdims=True), 0)
    span_kw = jnp.where(jnp.isfinite(extra_kw), extra_kw, 0).max(axis=1).sum(axis=0)
    tolls = jnp.round(extra_kw / jnp.maximum(span_kw / _LEVELS, 16 * crumb_kw))
    places = np.arange(len(travel_steps), dtype=tolls.dtype)[:, None]
    trips = (2 * _LEVELS * (places != places.T)).astype(tolls.dtype)[..., None]
    working, travel_steps = working.astype(tolls.dtype), travel_steps.astype(tolls.dtype)[..., None]

    def forward(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (best, idle), (toll, works) = state, row
        ways = jnp.where(travel_steps <= idle, best[:, None] + trips, jnp.inf)
        least = ways.min(axis=0)
        best = jnp.where(works > 0, least + toll, best)
        first_least = jnp.where(ways == least, places[:, None], len(places)).min(axis=0)
        origins = jnp.where(works > 0, first_least, places)
        return (best - best.min(axis=0), jnp.where(works > 0, 0, idle + 1)), origins

    def backward(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (latest, coming), (origins, works) = state, row
        coming = jnp.where(works > 0, latest, coming)
        return (chosen(origins, latest), coming), coming

    first = jnp.zeros_like(tolls[0]), jnp.zeros_like(working[0])
    (best, _), origins = scan(forward, first, (tolls, working), layout)
    last = best.argmin(axis=0).astype(tolls.dtype)
    return scan(backward, (last, last), (origins[::-1], working[::-1]), layout)[1][::-1]


def tidy(cluster: Cluster, schedule: Schedule, layout: Layout) -> tuple[Schedule, Array]:
    """Diesels, renewables and stored energy stay as they are. Also each step's trade, in kW."""
    powers, places = schedule.powers, schedule.places
    need_kw = powers.grid + powers.traded
    size_kw = (jnp.abs(need_kw) + jnp.abs(powers.storage)).sum(axis=1).max(axis=0)
    precision = jnp.finfo(need_kw.dtype)
    crumb_kw = lax.stop_gradient(2 * precision.eps * size_kw + 1e-20)

    def trade(need_kw: Array) -> Trade:
        return least_trade(need_kw, cluster.grid_kw, cluster.links, cluster.link_kw, crumb_kw)

    if cluster.travel_steps is not None:
        truck_kw, alone_kw = powers.storage.sum(axis=1), need_kw + powers.storage
        grids = jnp.arange(need_kw.shape[1])[:, None]

        def by_place(row: tuple[Array, Array, Array]) -> Array:
            alone_kw, truck_kw, planned = row

            def at(place: Array) -> Array:
                found = trade(alone_kw - (grids == place) * truck_kw)
                total_kw = jnp.abs(found.links_kw).sum(axis=0)  # no slope is needed
                return jnp.where(found.possible | (place == planned), total_kw, jnp.inf)

            return lax.cond(
                truck_kw.any(), lambda: layout.map(at, grids), lambda: jnp.zeros_like(alone_kw)
            )

        trade_kw = layout.map(by_place, lax.stop_gradient((alone_kw, truck_kw, places)))
        trade_kw, working = lax.stop_gradient(trade_kw), truck_kw != 0
        stops = _stops(trade_kw, working, cluster.travel_steps, crumb_kw, layout)
        places = route(stops, cluster.travel_steps, layout)
        powers = powers._replace(storage=(places[:, None] == grids) * truck_kw[:, None])
        need_kw = alone_kw - powers.storage

    found = layout.map(trade, need_kw)
    powers = powers._replace(grid=need_kw - found.imports_kw, traded=found.imports_kw)
    return schedule._replace(powers=powers, trades_kw=found.links_kw, places=places), found.total_kw
