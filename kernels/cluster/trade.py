"""The least trade that balances linked microgrids in one step: a minimum-cost flow.

Nodes are the microgrids and, last, the main grid. Matrices are [from, to, designs].
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Each arc costs this much more, so that no cycle is free. A path's sum is exact, and below 1/2.
_HOP = 1 / 128


class Trade(NamedTuple):
    links_kw: Array  # [links, designs]
    imports_kw: Array  # [microgrids, designs]
    total_kw: Array  # over the links. Only this has a slope.
    possible: Array


def _distances(first: Array, costs: Array) -> Array:
    """Bellman-Ford."""

    def relax(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        known, _, rounds = state
        return jnp.minimum(known, (known[:, None] + costs).min(axis=0)), known, rounds + 1

    return lax.while_loop(
        lambda state: (state[0] != state[1]).any() & (state[2] < len(first)),
        relax,
        (first, jnp.full_like(first, -jnp.inf), jnp.int32(0)),
    )[0]


def _arcs(flows_kw: Array, limits_kw: Array, tolls: Array, crumb_kw: Array) -> tuple[Array, Array]:
    """What more each arc can take, and at what cost. Undoing a trade earns its toll back."""
    undoing = (flows_kw < -crumb_kw) & (tolls > 0)
    room_kw = jnp.where(undoing, -flows_kw, limits_kw - flows_kw)
    costs = jnp.where(undoing, -tolls, tolls)
    return room_kw, jnp.where(room_kw > crumb_kw, costs, jnp.inf)


def _drawn(wanted_kw: Array, sources: Array, ways: Array) -> tuple[Array, Array]:
    """Flows and supplies, if each node draws equally on all its `ways`, back to the sources."""
    shares = (ways / jnp.maximum(ways.sum(axis=0), 1)).astype(wanted_kw.dtype)

    def draw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        moving_kw, through_kw, rounds = state
        return (shares * moving_kw).sum(axis=1), through_kw + moving_kw, rounds + 1

    through_kw = lax.while_loop(
        lambda state: (state[0] > 0).any() & (state[2] < len(wanted_kw)),
        draw,
        (wanted_kw, jnp.zeros_like(wanted_kw), jnp.int32(0)),
    )[1]
    return shares * through_kw, through_kw * sources


def _balance(
    flows_kw: Array, short_kw: Array, limits_kw: Array, tolls: Array, crumb_kw: Array
) -> tuple[Array, Array]:
    """Successive shortest paths. All are used at once, so the nodes' order doesn't matter."""

    def augment(state: tuple) -> tuple:
        flows_kw, short_kw, _, rounds = state
        room_kw, costs = _arcs(flows_kw, limits_kw, tolls, crumb_kw)
        spare, costs = short_kw < -crumb_kw, costs + _HOP
        far = _distances(jnp.where(spare, 0, jnp.full_like(short_kw, jnp.inf)), costs)
        sources, reached = spare & (far == 0), jnp.isfinite(far)
        wanted_kw = jnp.where(reached & (short_kw > crumb_kw), short_kw, 0)
        ways = (far[:, None] + costs == far) & reached & ~sources
        more_kw, given_kw = _drawn(wanted_kw, sources, ways)
        share = jnp.minimum(
            jnp.where(more_kw > room_kw.clip(0), room_kw / more_kw, 1).min(axis=(0, 1)),
            jnp.where(sources & (given_kw > -short_kw), -short_kw / given_kw, 1).min(axis=0),
        )
        flows_kw += share * (more_kw - more_kw.swapaxes(0, 1))
        short_kw += share * (given_kw - wanted_kw)
        return flows_kw, short_kw, ((share < 1) & (share > 0)).any(), rounds + 1

    # Each round fills an arc or empties a source, so the cap is far off.
    return lax.while_loop(
        lambda state: state[2] & (state[3] < 10 * len(short_kw) ** 2),
        augment,
        (flows_kw, short_kw, jnp.bool_(True), jnp.int32(0)),
    )[:2]


def least_trade(
    need_kw: Array, grid_kw: Array, links: np.ndarray, link_kw: Array, crumb_kw: Array
) -> Trade:
    """Meet `need_kw` from the main grid and over links. A `crumb_kw` is lost in rounding."""
    grids, designs = need_kw.shape
    zeros = jnp.zeros((grids + 1, grids + 1, 1), need_kw.dtype)
    tolls = zeros.at[links[:, 0], links[:, 1]].set(1).at[links[:, 1], links[:, 0]].set(1)

    def from_grid(kw: Array) -> Array:
        return jnp.pad(jnp.broadcast_to(kw, need_kw.shape)[None], ((grids, 0), (0, 1), (0, 0)))

    limits_kw = tolls * link_kw + from_grid(grid_kw) + from_grid(grid_kw).swapaxes(0, 1)
    bought_kw = jnp.clip(need_kw, -grid_kw, grid_kw)
    short_kw = need_kw - bought_kw
    given = (
        from_grid(bought_kw) - from_grid(bought_kw).swapaxes(0, 1),
        jnp.concatenate([short_kw, -short_kw.sum(axis=0, keepdims=True)]),
        limits_kw,
        tolls,
        crumb_kw,
    )
    given = lax.stop_gradient(given)
    flows_kw, short_kw = _balance(*given)
    links_kw = flows_kw[links[:, 0], links[:, 1]]

    # A loop of unknown length has no backward pass, but the dual program has the same slopes.
    costs = _arcs(flows_kw, *given[2:])[1]
    prices = _distances(jnp.zeros((grids + 1, designs), need_kw.dtype), costs)
    rents = jnp.maximum(prices - prices[:, None] - tolls, 0)
    dual_kw = ((prices[:-1] - prices[-1]) * need_kw).sum(axis=0) - (rents * limits_kw).sum((0, 1))
    return Trade(
        links_kw,
        flows_kw[:-1, :-1].sum(axis=0),
        jnp.abs(links_kw).sum(axis=0) + (dual_kw - lax.stop_gradient(dual_kw)),
        (jnp.abs(short_kw[:-1]) <= 4 * crumb_kw).all(axis=0),
    )
