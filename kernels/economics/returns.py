"""What an investment returns, from its net income as [years from 0, *designs]."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.arithmetic import ratio
from .ledger import year_numbers

NO_RATE = -1.0
_NODES, _NEWTON_STEPS = 32, 6
_FARTHEST = 7  # as ln(1 + rate), so from -99.9% to over 100,000%


def difference(one: Array, other: Array) -> Array:
    """Zero where it is only rounding, which would decide a sign."""
    gap = one - other
    return jnp.where(jnp.abs(gap) > 1e-5 * jnp.abs(other), gap, gap - lax.stop_gradient(gap))


def payback_years(income: Array) -> Array:
    """The time from which the sum so far stays at 0 or above; infinite if it ends below.

    A year's income comes in evenly.
    """
    so_far, years = (
        jnp.cumsum(income, axis=0),
        year_numbers(len(income) - 1, income.ndim - 1, income.dtype),
    )
    crossing = (so_far[:-1] < 0) & (so_far[1:] >= 0)
    times = jnp.where(crossing, years - ratio(so_far[1:], income[1:]), 0)
    return jnp.where(so_far[-1] < 0, jnp.inf, times.max(axis=0))


def internal_rate(income: Array) -> Array:
    """The rate nearest to 0 at which the present value falls through zero.

    Infinite if it is positive at every rate from 0 up, and `NO_RATE` if at none from 0 down.
    """
    years = year_numbers(len(income) - 1, income.ndim - 1, income.dtype, first=0)
    fixed = lax.stop_gradient(income)
    side = jnp.where(fixed.sum(axis=0) > 0, 1, -1).astype(income.dtype)
    # Values are taken at the first or the last year that has any income, so that none overflows.
    paying = fixed != 0
    first, last = jnp.where(paying, years, len(years)).min(axis=0), (paying * years).max(axis=0)
    spans = jnp.where(paying, years - jnp.where(side > 0, first, last), 0)

    def value(log_rate: Array, amounts: Array) -> Array:
        return (amounts * jnp.exp(-log_rate[..., None, :] * spans)).sum(axis=-2)

    flat = (len(income), -1)
    income, fixed, spans, side = (
        income.reshape(flat),
        fixed.reshape(flat),
        spans.reshape(flat),
        side.ravel(),
    )
    nodes = (_FARTHEST * np.linspace(0, 1, _NODES + 1, dtype=income.dtype) ** 3)[:, None]
    crossed = side * value(side * nodes[1:], fixed) <= 0
    far = jnp.where(crossed, nodes[1:], jnp.inf).min(axis=0)
    found = jnp.isfinite(far) & fixed.any(axis=0)
    far = jnp.where(found, far, nodes[1, 0])
    near = jnp.where(nodes < far, nodes, 0).max(axis=0)
    low, high = jnp.minimum(side * near, side * far), jnp.maximum(side * near, side * far)

    def newton_step(_: Array, known: tuple[Array, ...]) -> tuple[Array, ...]:
        log_rate, low, high, _ = known
        here, fall = value(log_rate, jnp.stack([fixed, fixed * spans]))
        low, high = jnp.where(here > 0, log_rate, low), jnp.where(here > 0, high, log_rate)
        stepped = jnp.clip(log_rate + ratio(here, fall), low, high)
        return jnp.where(fall > 0, stepped, (low + high) / 2), low, high, fall

    first_guess = (low + high) / 2, low, high, jnp.zeros_like(low)
    log_rate, _, _, fall = lax.fori_loop(0, _NEWTON_STEPS, newton_step, first_guess)
    # The root's slope, by the implicit function theorem.
    log_rate += ratio(value(log_rate, income - fixed), fall)
    rate = jnp.where(found, jnp.expm1(log_rate), jnp.where(side > 0, jnp.inf, NO_RATE))
    return rate.reshape(first.shape)
