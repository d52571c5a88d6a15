"""A day of linked microgrids: Qu et al. 2021.

Arrays are [steps, microgrids, designs], or broadcast to that. Any wish is decoded to a schedule
within all limits, and a wish that is within them already is left as it is. `tidy.py` then takes
out needless trips and trades.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.timeloop import Layout, scan
from .forecast import Forecast

# Storage wishes below this ask for rest, which is the best choice in most steps.
REST = 0.2


class Storage(NamedTuple):
    lowest_kwh: Array
    highest_kwh: Array
    initial_kwh: Array
    charge_kw: Array
    discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array


class Cluster(NamedTuple):
    step_hours: Array
    load_kw: Array
    renewables: Forecast  # with wind and PV on a further, first axis
    renewable_limits_kw: tuple[Array, Array]
    diesel_min_kw: Array
    diesel_max_kw: Array
    ramp_up_kw: Array  # in a step
    ramp_down_kw: Array
    grid_kw: Array
    links: np.ndarray  # [links, 2]: from, to. A GPU kernel must know them when it is compiled.
    link_kw: Array
    storage: Storage | None
    sites: Array  # [microgrids, stores]: 1 where a fixed store stands
    travel_steps: Array | None  # [microgrids, microgrids], for a truck


class Prices(NamedTuple):
    grid_per_kwh: Array
    trade_per_kwh: Array
    diesel_per_kwh: Array
    diesel_per_hour: Array
    curtailment_per_kwh: Array
    storage_per_kwh: Array
    labour: Array


class Wishes(NamedTuple):
    """Shares of each one's range: from 0 to 1, or from -1 to 1 for trades and storage."""

    renewables: Array
    diesel: Array
    trades: Array  # [steps, links, designs]
    storage: Array  # [steps, stores, designs]
    destinations: Array  # [steps, designs]


class Powers(NamedTuple):
    """What each microgrid gets from each source, in kW. Together they are its load."""

    renewables: Array
    diesel: Array
    grid: Array
    traded: Array
    storage: Array


class Schedule(NamedTuple):
    powers: Powers
    trades_kw: Array
    stored_kwh: Array
    places: Array  # the truck's microgrid, or -1 on the road
    imbalance_kw: Array  # load that can't be met, or below 0, power that can't be shed


def chosen(options: Array, place: Array) -> Array:
    """Each design's row `place` of `options`, without a look-up, which a GPU kernel lacks."""
    return reduce(
        lambda found, row: jnp.where(place == row, options[row], found),
        range(1, len(options)),
        options[0] + jnp.zeros_like(place),
    )


def route(destinations: Array, travel_steps: Array, layout: Layout) -> Array:
    """Eq. 1-6: a truck that leaves is off every grid for its travel time."""
    wanted = lax.stop_gradient(jnp.clip(jnp.round(destinations), 0, len(travel_steps) - 1))
    # [steps, microgrids, designs]: from each microgrid to the one that is wanted
    to_wanted = chosen(travel_steps.T[..., None].astype(wanted.dtype), wanted[:, None])

    def move(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (place, wait), (goal, steps_from) = state, row
        wait, place = (
            jnp.where(wait < 0, chosen(steps_from, place), wait),
            jnp.where(wait < 0, goal, place),
        )
        return (place, wait - 1), jnp.where(wait > 0, -1, place)

    first = wanted[0], jnp.full_like(wanted[0], -1)
    return scan(move, first, (wanted, to_wanted), layout)[1].astype(jnp.int32)


def _store(
    storage: Storage, wishes: Array, docked: Array, hours: Array, layout: Layout
) -> tuple[Array, Array]:
    """Power, positive discharging, and energy. The start's level stays within reach: eq. 7."""
    gain_kwh = storage.charge_kw * storage.charge_efficiency * hours
    loss_kwh = storage.discharge_kw / storage.discharge_efficiency * hours

    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (before_kwh, chances), (wish, here) = state, row
        chances -= here
        share = here * jnp.maximum(jnp.abs(wish) - REST, 0) / (1 - REST)
        kwh = jnp.clip(
            before_kwh + share * jnp.where(wish > 0, -loss_kwh, gain_kwh),
            jnp.maximum(storage.lowest_kwh, storage.initial_kwh - chances * gain_kwh),
            jnp.minimum(storage.highest_kwh, storage.initial_kwh + chances * loss_kwh),
        )
        drawn_kw = (before_kwh - kwh) / hours
        kw = jnp.minimum(
            drawn_kw * storage.discharge_efficiency, drawn_kw / storage.charge_efficiency
        )
        return (kwh, chances), (kw, kwh)

    docked = jnp.broadcast_to(docked, wishes.shape)
    first = (storage.initial_kwh + jnp.zeros_like(wishes[0]), docked.sum(axis=0))
    return scan(step, first, (wishes, docked), layout)[1]


def _mend_trades(
    cluster: Cluster, trades_kw: Array, spare_kw: Array, room_kw: Array
) -> tuple[Array, Array]:
    """Shift trades where a microgrid can't give or take what they ask. Also each one's import.

    Without trades a microgrid could export `spare_kw` or import `room_kw`.
    """

    def book(imports_kw: Array, link: Array, kw: Array) -> Array:
        grids = np.arange(len(imports_kw))[:, None]
        return imports_kw + jnp.where(grids == link[1], kw, jnp.where(grids == link[0], -kw, 0))

    def mend(imports_kw: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        link, kw = row
        (spare_a, room_a), (spare_b, room_b) = (
            (spare_kw[end] + imports_kw[end], room_kw[end] - imports_kw[end]) for end in link
        )
        least, most = jnp.maximum(-spare_b, -room_a), jnp.minimum(spare_a, room_b)
        shift = jnp.clip(0, jnp.minimum(least, most), jnp.maximum(least, most))
        mended = jnp.clip(kw + shift, -cluster.link_kw, cluster.link_kw)
        return book(imports_kw, link, mended - kw), mended

    imports_kw = jnp.zeros_like(spare_kw)
    if not len(cluster.links):
        return trades_kw, imports_kw
    links: Any = cluster.links
    imports_kw = lax.scan(lambda kw, row: (book(kw, *row), None), imports_kw, (links, trades_kw))[0]
    for _ in range(2):
        imports_kw, trades_kw = lax.scan(mend, imports_kw, (links, trades_kw))
    return trades_kw, imports_kw


def decode(cluster: Cluster, wishes: Wishes, layout: Layout) -> Schedule:
    """The main grid takes up each imbalance; beyond its limit the diesel does, then renewables."""
    zero = jnp.zeros_like(wishes.diesel)
    storage_kw, stored_kwh = zero, wishes.storage
    places = jnp.full(wishes.destinations.shape, -1, jnp.int32)
    if cluster.storage and cluster.travel_steps is not None:
        places = route(wishes.destinations, cluster.travel_steps, layout)
        docked = (places >= 0).astype(zero.dtype)[:, None]
        kw, stored_kwh = _store(cluster.storage, wishes.storage, docked, cluster.step_hours, layout)
        storage_kw = jnp.where(places[:, None] == jnp.arange(zero.shape[1])[:, None], kw, 0)
    elif cluster.storage:
        kw, stored_kwh = _store(
            cluster.storage, wishes.storage, zero[:, :1] + 1, cluster.step_hours, layout
        )
        storage_kw = jnp.einsum("gs,tsd->tgd", cluster.sites, kw)

    low_kw, high_kw = cluster.renewable_limits_kw
    wished_kw = low_kw + wishes.renewables * (high_kw - low_kw)
    down_kw, up_kw = wished_kw - low_kw, high_kw - wished_kw
    diesel_kw = cluster.diesel_min_kw + wishes.diesel * (
        cluster.diesel_max_kw - cluster.diesel_min_kw
    )

    def balance(limits: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (least_kw, most_kw), (need_kw, diesel_kw, trades_kw, down_kw, up_kw) = limits, row
        spare_kw = most_kw + cluster.grid_kw + up_kw - need_kw
        room_kw = need_kw - least_kw + cluster.grid_kw + down_kw
        trades_kw, traded_kw = _mend_trades(cluster, trades_kw, spare_kw, room_kw)
        need_kw -= traded_kw
        diesel_kw = jnp.clip(diesel_kw, need_kw - cluster.grid_kw, need_kw + cluster.grid_kw)
        diesel_kw = jnp.clip(diesel_kw, least_kw, most_kw)
        limits = (
            jnp.maximum(cluster.diesel_min_kw, diesel_kw - cluster.ramp_down_kw),
            jnp.minimum(cluster.diesel_max_kw, diesel_kw + cluster.ramp_up_kw),
        )
        return limits, (diesel_kw, trades_kw, traded_kw)

    need_kw = cluster.load_kw - storage_kw - wished_kw.sum(axis=0)
    down, up = down_kw.sum(axis=0), up_kw.sum(axis=0)
    first = (cluster.diesel_min_kw + zero[0], cluster.diesel_max_kw + zero[0])
    rows = (need_kw, diesel_kw, wishes.trades * cluster.link_kw, down, up)
    diesel_kw, trades_kw, traded_kw = scan(balance, first, rows, layout)[1]

    need_kw -= diesel_kw + traded_kw
    grid_kw = jnp.clip(need_kw, -cluster.grid_kw, cluster.grid_kw)
    more_kw = jnp.clip(need_kw - grid_kw, -down, up)
    shares = jnp.where(
        more_kw > 0, up_kw / jnp.maximum(up, 1e-9), down_kw / jnp.maximum(down, 1e-9)
    )
    powers = Powers(wished_kw + more_kw * shares, diesel_kw, grid_kw, traded_kw, storage_kw)
    return Schedule(powers, trades_kw, stored_kwh, places, need_kw - grid_kw - more_kw)


def risk_per_hour(forecast: Forecast, prices: Prices, power_kw: Array) -> Array:
    """Eq. 8d and 8e."""
    shortfall = prices.grid_per_kwh * forecast.not_served_kw(power_kw)
    return shortfall + prices.curtailment_per_kwh * forecast.curtailed_kw(power_kw)


def costs(cluster: Cluster, prices: Prices, powers: Powers) -> dict[str, Array]:
    """Eq. 8 by part, as [microgrids, designs]. Labour is shared equally."""
    hourly = {
        "diesel": prices.diesel_per_kwh * powers.diesel + prices.diesel_per_hour,
        "grid": prices.grid_per_kwh * powers.grid,
        "trade": prices.trade_per_kwh * powers.traded,
        "storage": prices.storage_per_kwh * jnp.abs(powers.storage),
        "risk": risk_per_hour(cluster.renewables, prices, powers.renewables).sum(axis=0),
    }
    found = {name: rate.sum(axis=0) * cluster.step_hours for name, rate in hourly.items()}
    return found | {"storage": found["storage"] + prices.labour / len(found["storage"])}


def aumann_shapley(cluster: Cluster, prices: Prices, powers: Powers, layout: Layout) -> Array:
    """Each microgrid's share of the cost (eq. 30), plus what it would cost with all powers at 0."""

    def by_microgrid(powers: Powers) -> Array:
        return sum(costs(cluster, prices, powers).values(), jnp.zeros(()))

    def marginal(reach: Array) -> Array:
        slopes = jax.grad(lambda p: by_microgrid(p).sum())(
            jax.tree.map(lambda kw: reach * kw, powers)
        )
        parts = (slope * kw for slope, kw in zip(slopes, powers, strict=True))
        return sum(
            (part.reshape(-1, *powers.diesel.shape[1:]).sum(axis=0) for part in parts),
            jnp.zeros(()),
        )

    # Gauss-Legendre, with enough nodes for the narrow bend of a forecast error of 1%.
    nodes, weights = (
        jnp.asarray(a, powers.diesel.dtype) for a in np.polynomial.legendre.leggauss(256)
    )
    along = jnp.tensordot(weights / 2, layout.map(marginal, (nodes + 1) / 2), 1)
    return along + by_microgrid(jax.tree.map(jnp.zeros_like, powers))
