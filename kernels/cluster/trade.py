"""The least trade that balances linked microgrids in one step, as a minimum-cost flow.

The nodes are the microgrids and, last, the main grid. A kW over a link costs 1, and a kW to or from
the main grid costs nothing. Matrices are [from, to, designs], and flows are antisymmetric.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Each arc costs this much more, so that no cycle is free. A path's sum is exact, and below 1/2.
_HOP_COST = 1 / 128


class Trade(NamedTuple):
    """The trades of one step."""

    links_kw: Array
    """[links, designs]: positive from a link's start to its end."""
    imports_kw: Array
    """[microgrids, designs]: the net import over all links."""
    total_kw: Array
    """The sum of the magnitudes over the links. Only this field has a gradient."""
    feasible: Array
    """Whether every microgrid is balanced."""


class _Network(NamedTuple):
    limits_kw: Array
    arc_costs: Array
    tolerance_kw: Array


def _shortest_distances(initial: Array, costs: Array) -> Array:
    """Return each node's distance by the Bellman-Ford algorithm, from the `initial` distances."""

    def relax(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        distances, _, rounds = state
        shorter = jnp.minimum(distances, (distances[:, None] + costs).min(axis=0))
        return shorter, distances, rounds + 1

    def still_changing(state: tuple[Array, Array, Array]) -> Array:
        distances, previous, rounds = state
        return (distances != previous).any() & (rounds < len(initial))

    first = initial, jnp.full_like(initial, -jnp.inf), jnp.int32(0)
    return lax.while_loop(still_changing, relax, first)[0]


def _residual_arcs(network: _Network, flows_kw: Array) -> tuple[Array, Array]:
    """Return how much more each arc can carry, and at what cost. A full arc costs infinity.

    Flow against an existing trade undoes that trade, and so has a negative cost.
    """
    undoing = (flows_kw < -network.tolerance_kw) & (network.arc_costs > 0)
    residual_kw = jnp.where(undoing, -flows_kw, network.limits_kw - flows_kw)
    costs = jnp.where(undoing, -network.arc_costs, network.arc_costs)
    return residual_kw, jnp.where(residual_kw > network.tolerance_kw, costs, jnp.inf)


def _route_demands(demand_kw: Array, is_source: Array, usable: Array) -> tuple[Array, Array]:
    """Trace demands back to the sources, with each node drawing equally on its `usable` arcs.

    Returns:
        The flow on each arc, and the supply of each source.
    """
    shares = (usable / jnp.maximum(usable.sum(axis=0), 1)).astype(demand_kw.dtype)

    def pass_upstream(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        pending_kw, through_kw, rounds = state
        return (shares * pending_kw).sum(axis=1), through_kw + pending_kw, rounds + 1

    def any_pending(state: tuple[Array, Array, Array]) -> Array:
        pending_kw, _, rounds = state
        return (pending_kw > 0).any() & (rounds < len(demand_kw))

    first = demand_kw, jnp.zeros_like(demand_kw), jnp.int32(0)
    _, through_kw, _ = lax.while_loop(any_pending, pass_upstream, first)
    return shares * through_kw, jnp.where(is_source, through_kw, 0)


class _FlowState(NamedTuple):
    flows_kw: Array
    shortfall_kw: Array  # of each node; negative for a surplus
    unfinished: Array
    rounds: Array


def _min_cost_flow(network: _Network, flows_kw: Array, shortfall_kw: Array) -> _FlowState:
    """Move surpluses to shortfalls by successive shortest paths.

    All shortest paths are used at once, so the result doesn't depend on the order of the nodes.
    """

    def augment(state: _FlowState) -> _FlowState:
        flows_kw, shortfall_kw, _, rounds = state
        residual_kw, costs = _residual_arcs(network, flows_kw)
        has_surplus, costs = shortfall_kw < -network.tolerance_kw, costs + _HOP_COST
        initial = jnp.where(has_surplus, 0, jnp.full_like(shortfall_kw, jnp.inf))
        distances = _shortest_distances(initial, costs)
        is_source, reached = has_surplus & (distances == 0), jnp.isfinite(distances)
        demand_kw = jnp.where(reached & (shortfall_kw > network.tolerance_kw), shortfall_kw, 0)
        on_shortest_path = (distances[:, None] + costs == distances) & reached & ~is_source
        extra_kw, supply_kw = _route_demands(demand_kw, is_source, on_shortest_path)
        # Apply as much of the extra flow as the arcs and the sources allow.
        arc_share = jnp.where(extra_kw > residual_kw.clip(0), residual_kw / extra_kw, 1).min((0, 1))
        overdrawn = is_source & (supply_kw > -shortfall_kw)
        source_share = jnp.where(overdrawn, -shortfall_kw / supply_kw, 1).min(axis=0)
        share = jnp.minimum(arc_share, source_share)
        return _FlowState(
            flows_kw + share * (extra_kw - extra_kw.swapaxes(0, 1)),
            shortfall_kw + share * (supply_kw - demand_kw),
            ((share < 1) & (share > 0)).any(),
            rounds + 1,
        )

    # Each round fills an arc or empties a source, so this cap is far off.
    max_rounds = 10 * len(shortfall_kw) ** 2
    return lax.while_loop(
        lambda state: state.unfinished & (state.rounds < max_rounds),
        augment,
        _FlowState(flows_kw, shortfall_kw, jnp.bool_(True), jnp.int32(0)),
    )


def least_trade(
    net_load_kw: Array, grid_kw: Array, links: np.ndarray, link_kw: Array, tolerance_kw: Array
) -> Trade:
    """Meet each microgrid's net load from the main grid and over the links, with the least trade.

    Args:
        net_load_kw: [microgrids, designs]: the load less the local supply, negative for a surplus.
        grid_kw: each microgrid's limit on buying from or selling to the main grid.
        links: [links, 2]: the microgrids at each link's start and end.
        link_kw: the limit on each link, in either direction.
        tolerance_kw: the power that is lost in rounding.
    """
    microgrids, designs = net_load_kw.shape
    zeros = jnp.zeros((microgrids + 1, microgrids + 1, 1), net_load_kw.dtype)
    is_link = zeros.at[links[:, 0], links[:, 1]].set(1).at[links[:, 1], links[:, 0]].set(1)

    def from_grid(kw: Array) -> Array:
        """Make a matrix with `kw` on the arcs from the main grid."""
        padding = (microgrids, 0), (0, 1), (0, 0)
        return jnp.pad(jnp.broadcast_to(kw, net_load_kw.shape)[None], padding)

    limits_kw = is_link * link_kw + from_grid(grid_kw) + from_grid(grid_kw).swapaxes(0, 1)
    # Start with each microgrid using the main grid as far as it can.
    bought_kw = jnp.clip(net_load_kw, -grid_kw, grid_kw)
    shortfall_kw = net_load_kw - bought_kw
    flows_kw = from_grid(bought_kw) - from_grid(bought_kw).swapaxes(0, 1)
    shortfall_kw = jnp.concatenate([shortfall_kw, -shortfall_kw.sum(axis=0, keepdims=True)])
    network = lax.stop_gradient(_Network(limits_kw, is_link, tolerance_kw))
    flows_kw, shortfall_kw, *_ = _min_cost_flow(
        network, *lax.stop_gradient((flows_kw, shortfall_kw))
    )
    links_kw = flows_kw[links[:, 0], links[:, 1]]

    # A loop of unknown length has no backward pass, so the gradient comes from the dual program.
    _, costs = _residual_arcs(network, flows_kw)
    prices = _shortest_distances(jnp.zeros((microgrids + 1, designs), net_load_kw.dtype), costs)
    congestion_prices = jnp.maximum(prices - prices[:, None] - is_link, 0)
    dual_kw = ((prices[:-1] - prices[-1]) * net_load_kw).sum(axis=0)
    dual_kw -= (congestion_prices * limits_kw).sum((0, 1))
    return Trade(
        links_kw,
        imports_kw=flows_kw[:-1, :-1].sum(axis=0),
        total_kw=jnp.abs(links_kw).sum(axis=0) + (dual_kw - lax.stop_gradient(dual_kw)),
        feasible=(jnp.abs(shortfall_kw[:-1]) <= 4 * tolerance_kw).all(axis=0),
    )
