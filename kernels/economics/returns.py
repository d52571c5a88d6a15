"""The payback time and the internal rate of return (IRR) of an investment.

`income` is the net cash flow as [years from 0, *designs], so an investment is negative.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.arithmetic import ratio
from ..loop.dependence import root_search
from .ledger import year_numbers

NO_RATE = -1.0  # the IRR of a cash flow that gains at no discount rate
_GRID_POINTS, _NEWTON_STEPS = 32, 6
_LARGEST_LOG_RATE = 7  # as ln(1 + rate), so rates are sought from -99.9% to over 100,000%


def difference(one: Array, other: Array) -> Array:
    """Return `one - other`, or exactly 0 where they differ only by rounding.

    Otherwise rounding would decide the sign of a cash flow. The gradient is that of `one - other`.
    """
    gap = one - other
    return jnp.where(jnp.abs(gap) > 1e-5 * jnp.abs(other), gap, gap - lax.stop_gradient(gap))


def payback_years(income: Array) -> Array:
    """Return the time, in years, from which the cumulative income stays at 0 or above.

    Each year's income arrives evenly over that year. The result is infinite if the total is
    negative. Pass discounted income for the discounted payback time.
    """
    cumulative = jnp.cumsum(income, axis=0)
    years = year_numbers(len(income) - 1, income.ndim - 1, income.dtype)
    turns_positive = (cumulative[:-1] < 0) & (cumulative[1:] >= 0)
    crossing_times = jnp.where(turns_positive, years - ratio(cumulative[1:], income[1:]), 0)
    return jnp.where(cumulative[-1] < 0, jnp.inf, crossing_times.max(axis=0))


class _Newton(NamedTuple):
    """The state of Newton's method for ln(1 + rate), with a bracket around the root."""

    log_rate: Array
    low: Array
    high: Array
    descent: Array  # minus the derivative of the present value, at the previous `log_rate`


def internal_rate(income: Array) -> Array:
    """Return the internal rate of return: the rate r at which the present value is zero.

        sum over the years y of income[y] x (1 + r)^-y = 0

    If the total income is positive, the result is the first root above 0, or infinity if there is
    none. Otherwise it is the first root from 0 down, or `NO_RATE` if there is none. At either root
    the present value falls as the rate rises.

    A grid of rates brackets the root, and a fixed number of Newton steps then refines it.
    """
    years = year_numbers(len(income) - 1, income.ndim - 1, income.dtype, first=0)
    flows = lax.stop_gradient(income)
    direction = jnp.where(flows.sum(axis=0) > 0, 1, -1).astype(income.dtype)
    # Discount to the first or the last year that has any income, so that no term overflows.
    has_income = flows != 0
    first_year = jnp.where(has_income, years, len(years)).min(axis=0)
    last_year = jnp.where(has_income, years, 0).max(axis=0)
    elapsed = jnp.where(has_income, years - jnp.where(direction > 0, first_year, last_year), 0)

    # From here on, all designs are on one axis.
    income, flows, elapsed = (array.reshape(len(years), -1) for array in (income, flows, elapsed))
    direction = direction.ravel()

    def present_value(log_rate: Array, amounts: Array) -> Array:
        return (amounts * jnp.exp(-log_rate[..., None, :] * elapsed)).sum(axis=-2)

    # The grid is densest near 0, where most rates lie.
    grid = _LARGEST_LOG_RATE * np.linspace(0, 1, _GRID_POINTS + 1, dtype=income.dtype) ** 3
    grid = grid[:, None]
    past_root = direction * present_value(direction * grid[1:], flows) <= 0
    outer = jnp.where(past_root, grid[1:], jnp.inf).min(axis=0)
    has_root = jnp.isfinite(outer) & flows.any(axis=0)
    outer = jnp.where(has_root, outer, grid[1, 0])
    inner = jnp.where(grid < outer, grid, 0).max(axis=0)
    low = jnp.minimum(direction * inner, direction * outer)
    high = jnp.maximum(direction * inner, direction * outer)

    def newton_step(state: _Newton) -> _Newton:
        value, descent = present_value(state.log_rate, jnp.stack([flows, flows * elapsed]))
        low = jnp.where(value > 0, state.log_rate, state.low)
        high = jnp.where(value > 0, state.high, state.log_rate)
        stepped = jnp.clip(state.log_rate + ratio(value, descent), low, high)
        # Bisect where Newton's step would point the wrong way.
        return _Newton(jnp.where(descent > 0, stepped, (low + high) / 2), low, high, descent)

    first_guess = _Newton((low + high) / 2, low, high, jnp.zeros_like(low))
    root = root_search(newton_step, first_guess, _NEWTON_STEPS)
    # This adds 0, but gives the root its derivative, by the implicit function theorem.
    log_rate = root.log_rate + ratio(present_value(root.log_rate, income - flows), root.descent)
    rate = jnp.where(has_root, jnp.expm1(log_rate), jnp.where(direction > 0, jnp.inf, NO_RATE))
    return rate.reshape(first_year.shape)
