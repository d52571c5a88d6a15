"""Decode a search's variables into a day's schedule for linked microgrids (Qu et al. 2021).

In every step, each microgrid must balance:

    load = wind + PV + diesel + main grid + imports from neighbours + storage's discharge

The variables are only requests. Any set of them is repaired to a schedule within all limits, and
requests that are within the limits already stay as they are. So a search needs no penalty terms.

Arrays are [steps, microgrids, designs], or broadcast to that, unless a field says otherwise.
"""

from functools import reduce
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.timeloop import Layout, scan
from ..loop.types import PyTree
from .forecast import Forecast

# A storage request of a smaller magnitude means rest, which is the best choice in most steps.
STORAGE_DEADBAND = 0.2
ON_THE_ROAD = -1  # the truck's location while it travels

_Pair: TypeAlias = tuple[Array, Array]


class Storage(NamedTuple):
    """The truck's battery, or each of the fixed batteries. Power limits are at the terminals."""

    lowest_kwh: Array
    highest_kwh: Array
    initial_kwh: Array
    charge_kw: Array
    discharge_kw: Array
    charge_efficiency: Array
    discharge_efficiency: Array


class Cluster(NamedTuple):
    """The loads, forecasts and limits of all microgrids."""

    step_hours: Array
    load_kw: Array
    renewables: Forecast
    """With a further, first axis for wind and PV."""
    renewable_limits_kw: tuple[Array, Array]
    """The lowest and highest power that may be scheduled, with the axes of `renewables`."""
    diesel_min_kw: Array
    diesel_max_kw: Array
    ramp_up_kw: Array
    """The most by which a diesel's output may rise in one step."""
    ramp_down_kw: Array
    grid_kw: Array
    """The limit on buying from or selling to the main grid."""
    links: np.ndarray
    """[links, 2]: the microgrids at each link's start and end. It is a NumPy array, because a GPU
    kernel must know them when it is compiled."""
    link_kw: Array
    storage: Storage | None
    sites: Array
    """[microgrids, stores]: 1 where a fixed battery stands."""
    travel_steps: Array | None
    """[from, to]: the steps that a trip of the truck takes. None without a truck."""


class Requests(NamedTuple):
    """A search's variables. Each power is a share of the range that its limits allow."""

    renewables: Array
    """From 0 to 1, with a further, first axis for wind and PV."""
    diesel: Array
    """From 0 to 1."""
    trades: Array
    """[steps, links, designs], from -1 to 1, and positive from a link's start to its end."""
    storage: Array
    """[steps, stores, designs], from -1 to 1, and positive for discharging."""
    destinations: Array
    """[steps, designs]: the index of the microgrid that the truck should head for."""


class Powers(NamedTuple):
    """The power that each microgrid receives from each source, in kW. The sum is its load."""

    renewables: Array
    diesel: Array
    grid: Array
    traded: Array
    storage: Array


class Schedule(NamedTuple):
    """A day's schedule within all limits."""

    powers: Powers
    trades_kw: Array
    """[steps, links, designs]."""
    stored_kwh: Array
    """[steps, stores, designs], at the end of each step."""
    truck_locations: Array
    """[steps, designs]: the index of a microgrid, or `ON_THE_ROAD`."""
    imbalance_kw: Array
    """Load that can't be met or, if negative, generation that can't be reduced."""


def select_row(options: Array, index: Array) -> Array:
    """Return row `index` of `options` for each design. A GPU kernel has no gather."""
    return reduce(
        lambda selected, row: jnp.where(index == row, options[row], selected),
        range(1, len(options)),
        options[0] + jnp.zeros_like(index),
    )


def truck_route(destinations: Array, travel_steps: Array, layout: Layout) -> Array:
    """Return the truck's location in each step (eq. 1-6).

    A truck that leaves is off every grid for its travel time, and ignores new destinations until
    it has arrived. It starts the day at the first step's destination.
    """
    destinations = lax.stop_gradient(jnp.clip(jnp.round(destinations), 0, len(travel_steps) - 1))
    # [steps, microgrids, designs]: the travel time from each microgrid to the step's destination
    by_destination = travel_steps.T[..., None].astype(destinations.dtype)
    trip_steps = select_row(by_destination, destinations[:, None])

    def move(state: _Pair, row: _Pair) -> tuple[_Pair, Array]:
        (location, steps_to_go), (destination, trip_steps) = state, row
        steps_to_go, location = (
            jnp.where(steps_to_go < 0, select_row(trip_steps, location), steps_to_go),
            jnp.where(steps_to_go < 0, destination, location),
        )
        return (location, steps_to_go - 1), jnp.where(steps_to_go > 0, ON_THE_ROAD, location)

    parked = destinations[0], jnp.full_like(destinations[0], -1)
    return scan(move, parked, (destinations, trip_steps), layout)[1].astype(jnp.int32)


def _run_storage(
    storage: Storage, requests: Array, connected: Array, step_hours: Array, layout: Layout
) -> _Pair:
    """Return each store's power in kW, positive when discharging, and its energy in kWh.

    The energy rises by efficiency x charge, and falls by discharge / efficiency. It must end the
    day where it began (eq. 7), so it stays within reach of that level in the connected steps left.
    """
    max_gain_kwh = storage.charge_kw * storage.charge_efficiency * step_hours
    max_loss_kwh = storage.discharge_kw / storage.discharge_efficiency * step_hours

    def step(state: _Pair, row: _Pair) -> tuple[_Pair, _Pair]:
        (before_kwh, steps_left), (request, connected) = state, row
        steps_left -= connected
        beyond_deadband = jnp.maximum(jnp.abs(request) - STORAGE_DEADBAND, 0)
        share = connected * beyond_deadband / (1 - STORAGE_DEADBAND)
        after_kwh = jnp.clip(
            before_kwh + share * jnp.where(request > 0, -max_loss_kwh, max_gain_kwh),
            jnp.maximum(storage.lowest_kwh, storage.initial_kwh - steps_left * max_gain_kwh),
            jnp.minimum(storage.highest_kwh, storage.initial_kwh + steps_left * max_loss_kwh),
        )
        drawn_kw = (before_kwh - after_kwh) / step_hours
        terminal_kw = jnp.minimum(
            drawn_kw * storage.discharge_efficiency, drawn_kw / storage.charge_efficiency
        )
        return (after_kwh, steps_left), (terminal_kw, after_kwh)

    connected = jnp.broadcast_to(connected, requests.shape)
    first = (storage.initial_kwh + jnp.zeros_like(requests[0]), connected.sum(axis=0))
    return scan(step, first, (requests, connected), layout)[1]


def _schedule_storage(
    cluster: Cluster, requests: Requests, layout: Layout
) -> tuple[Array, Array, Array]:
    """Return the storage's power at each microgrid, the stored energy and the truck's location."""
    storage, step_hours, zero = cluster.storage, cluster.step_hours, jnp.zeros_like(requests.diesel)
    if storage and cluster.travel_steps is not None:
        locations = truck_route(requests.destinations, cluster.travel_steps, layout)
        connected = (locations >= 0).astype(zero.dtype)[:, None]
        kw, stored_kwh = _run_storage(storage, requests.storage, connected, step_hours, layout)
        is_here = locations[:, None] == jnp.arange(zero.shape[1])[:, None]
        return jnp.where(is_here, kw, 0), stored_kwh, locations
    no_truck = jnp.full(requests.destinations.shape, ON_THE_ROAD, jnp.int32)
    if storage:
        always = zero[:, :1] + 1
        kw, stored_kwh = _run_storage(storage, requests.storage, always, step_hours, layout)
        return jnp.einsum("gs,tsd->tgd", cluster.sites, kw), stored_kwh, no_truck
    return zero, requests.storage, no_truck  # without stores, the second is empty


def _repair_trades(
    cluster: Cluster, trades_kw: Array, max_export_kw: Array, max_import_kw: Array
) -> _Pair:
    """Shift one step's trades where a microgrid can't export or import what they ask of it.

    Returns:
        The power on each link, and each microgrid's net import.
    """

    def with_trade(imports_kw: Array, link: Array, kw: Array) -> Array:
        microgrids = np.arange(len(imports_kw))[:, None]
        return imports_kw + jnp.where(
            microgrids == link[1], kw, jnp.where(microgrids == link[0], -kw, 0)
        )

    def add_link(imports_kw: Array, row: _Pair) -> tuple[Array, None]:
        return with_trade(imports_kw, *row), None

    def repair_link(imports_kw: Array, row: _Pair) -> _Pair:
        link, kw = row
        # How much more each end could export and import, beyond its present trades.
        (start_export_kw, start_import_kw), (end_export_kw, end_import_kw) = (
            (max_export_kw[end] + imports_kw[end], max_import_kw[end] - imports_kw[end])
            for end in link
        )
        low_kw = jnp.maximum(-end_export_kw, -start_import_kw)
        high_kw = jnp.minimum(start_export_kw, end_import_kw)
        shift_kw = jnp.clip(0, jnp.minimum(low_kw, high_kw), jnp.maximum(low_kw, high_kw))
        repaired_kw = jnp.clip(kw + shift_kw, -cluster.link_kw, cluster.link_kw)
        return with_trade(imports_kw, link, repaired_kw - kw), repaired_kw

    imports_kw = jnp.zeros_like(max_export_kw)
    if not len(cluster.links):
        return trades_kw, imports_kw
    links: PyTree = cluster.links  # `lax.scan` turns the NumPy rows into JAX arrays
    imports_kw, _ = lax.scan(add_link, imports_kw, (links, trades_kw))
    for _ in range(2):  # repairing one link can make room on an earlier one
        imports_kw, trades_kw = lax.scan(repair_link, imports_kw, (links, trades_kw))
    return trades_kw, imports_kw


def decode(cluster: Cluster, requests: Requests, layout: Layout) -> Schedule:
    """Repair the requests to a schedule within all limits.

    Storage is scheduled first, and trades are shifted where a microgrid can't bear them. The main
    grid then takes up each microgrid's imbalance. Beyond the grid's limit the diesel does, and then
    wind and PV. The rest is the schedule's `imbalance_kw`.
    """
    storage_kw, stored_kwh, truck_locations = _schedule_storage(cluster, requests, layout)

    low_kw, high_kw = cluster.renewable_limits_kw
    renewables_kw = low_kw + requests.renewables * (high_kw - low_kw)
    # How far wind and PV can each move from their requests.
    each_down_kw, each_up_kw = renewables_kw - low_kw, high_kw - renewables_kw
    diesel_kw = cluster.diesel_min_kw + requests.diesel * (
        cluster.diesel_max_kw - cluster.diesel_min_kw
    )

    def balance(diesel_limits_kw: _Pair, row: tuple[Array, ...]) -> tuple[_Pair, tuple[Array, ...]]:
        """Fix one step's trades and diesels. The ramps carry over as the next step's limits."""
        diesel_low_kw, diesel_high_kw = diesel_limits_kw
        net_load_kw, diesel_kw, trades_kw, down_kw, up_kw = row
        max_export_kw = diesel_high_kw + cluster.grid_kw + up_kw - net_load_kw
        max_import_kw = net_load_kw - diesel_low_kw + cluster.grid_kw + down_kw
        trades_kw, imports_kw = _repair_trades(cluster, trades_kw, max_export_kw, max_import_kw)
        rest_kw = net_load_kw - imports_kw
        diesel_kw = jnp.clip(diesel_kw, rest_kw - cluster.grid_kw, rest_kw + cluster.grid_kw)
        diesel_kw = jnp.clip(diesel_kw, diesel_low_kw, diesel_high_kw)
        next_limits_kw = (
            jnp.maximum(cluster.diesel_min_kw, diesel_kw - cluster.ramp_down_kw),
            jnp.minimum(cluster.diesel_max_kw, diesel_kw + cluster.ramp_up_kw),
        )
        return next_limits_kw, (diesel_kw, trades_kw, imports_kw)

    net_load_kw = cluster.load_kw - storage_kw - renewables_kw.sum(axis=0)
    down_kw, up_kw = each_down_kw.sum(axis=0), each_up_kw.sum(axis=0)
    zero = jnp.zeros_like(requests.diesel[0])
    first_limits_kw = (cluster.diesel_min_kw + zero, cluster.diesel_max_kw + zero)
    rows = (net_load_kw, diesel_kw, requests.trades * cluster.link_kw, down_kw, up_kw)
    diesel_kw, trades_kw, imports_kw = scan(balance, first_limits_kw, rows, layout)[1]

    rest_kw = net_load_kw - (diesel_kw + imports_kw)
    grid_kw = jnp.clip(rest_kw, -cluster.grid_kw, cluster.grid_kw)
    # Wind and PV share the last adjustment in proportion to how far each can move.
    adjustment_kw = jnp.clip(rest_kw - grid_kw, -down_kw, up_kw)
    shares = jnp.where(
        adjustment_kw > 0,
        each_up_kw / jnp.maximum(up_kw, 1e-9),
        each_down_kw / jnp.maximum(down_kw, 1e-9),
    )
    renewables_kw += adjustment_kw * shares
    powers = Powers(renewables_kw, diesel_kw, grid_kw, imports_kw, storage_kw)
    imbalance_kw = rest_kw - grid_kw - adjustment_kw
    return Schedule(powers, trades_kw, stored_kwh, truck_locations, imbalance_kw)
