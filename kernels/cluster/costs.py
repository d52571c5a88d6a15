"""The cost of a cluster's schedule, and each microgrid's fair share of it (Qu et al. 2021)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..loop.timeloop import Layout
from .forecast import Forecast
from .schedule import Cluster, Powers

_QUADRATURE_NODES = 256  # enough for the narrow bend in the risk at a forecast error of 1%


class Prices(NamedTuple):
    """Prices in the scenario's currency. Each broadcasts to [steps, microgrids, designs]."""

    grid_per_kwh: Array
    trade_per_kwh: Array
    diesel_per_kwh: Array
    diesel_per_hour: Array
    curtailment_per_kwh: Array
    storage_per_kwh: Array
    labour: Array
    """The cost of the truck's crew for the whole day."""


def risk_per_hour(forecast: Forecast, prices: Prices, scheduled_kw: Array) -> Array:
    """Return the expected cost of a forecast's error (eq. 8d and 8e).

    risk = grid price x EPNS + curtailment price x EPC
    """
    shortfall = prices.grid_per_kwh * forecast.not_served_kw(scheduled_kw)
    return shortfall + prices.curtailment_per_kwh * forecast.curtailed_kw(scheduled_kw)


def costs(cluster: Cluster, prices: Prices, powers: Powers) -> dict[str, Array]:
    """Return the parts of the day's cost (eq. 8) by name, each as [microgrids, designs].

    Each part is a price times a power, summed over the steps. A sale has a negative cost, and the
    truck's labour is shared equally.
    """
    hourly = {
        "diesel": prices.diesel_per_kwh * powers.diesel + prices.diesel_per_hour,
        "grid": prices.grid_per_kwh * powers.grid,
        "trade": prices.trade_per_kwh * powers.traded,
        "storage": prices.storage_per_kwh * jnp.abs(powers.storage),
        "risk": risk_per_hour(cluster.renewables, prices, powers.renewables).sum(axis=0),
    }
    daily = {name: rate.sum(axis=0) * cluster.step_hours for name, rate in hourly.items()}
    microgrids = len(daily["storage"])
    return daily | {"storage": daily["storage"] + prices.labour / microgrids}


def aumann_shapley(cluster: Cluster, prices: Prices, powers: Powers, layout: Layout) -> Array:
    """Return each microgrid's Aumann-Shapley share of the total cost C (eq. 30).

        share = sum over its powers P of P x (integral of dC/dP at t x all powers, t from 0 to 1)

    Those shares add up to C less the cost at zero power. So each microgrid also keeps what it would
    cost with all its powers at 0. The integral is a Gauss-Legendre quadrature.
    """

    def cost_by_microgrid(powers: Powers) -> Array:
        return sum(costs(cluster, prices, powers).values(), jnp.zeros(()))

    def integrand(t: Array) -> Array:
        scaled_powers = jax.tree.map(lambda kw: t * kw, powers)
        marginal_costs = jax.grad(lambda powers: cost_by_microgrid(powers).sum())(scaled_powers)
        terms = (marginal * kw for marginal, kw in zip(marginal_costs, powers, strict=True))
        by_microgrid = (term.reshape(-1, *powers.diesel.shape[1:]).sum(axis=0) for term in terms)
        return sum(by_microgrid, jnp.zeros(()))

    nodes, weights = (
        jnp.asarray(array, powers.diesel.dtype)
        for array in np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    )
    # The nodes and weights are for the interval from -1 to 1.
    integral = jnp.tensordot(weights / 2, layout.map(integrand, (nodes + 1) / 2), 1)
    return integral + cost_by_microgrid(jax.tree.map(jnp.zeros_like, powers))
