"""Arithmetic for kernels: division that stays finite, limits, and counts with useful derivatives.

The true derivative of a count, such as the number of running gensets, is zero wherever it exists.
That would hide running hours, starts and outages from a gradient. So a count keeps its exact value,
but takes its derivative from a ramp that begins at each of its steps. docs/models/gradients.md says
what that derivative estimates. Every count in a kernel goes through this module. The ramp of the
running gensets is in `plant/bus/switching.py`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SMOOTHING = ContextVar("smoothing", default=False)


@contextmanager
def smoothing(on: bool) -> Iterator[None]:
    """Give the counts that are traced inside a ramp's derivative (True) or the true one (False)."""
    token = _SMOOTHING.set(on)
    try:
        yield
    finally:
        _SMOOTHING.reset(token)


def is_smoothing() -> bool:
    """Whether counts that are traced now get a ramp's derivative."""
    return _SMOOTHING.get()


@jax.custom_jvp
def with_derivative(count: Array, amount: Array, derivative: Array) -> Array:
    """Return `count` unchanged, but with d(count) / d(amount) = `derivative`."""
    return count


@with_derivative.defjvp
def _with_derivative_jvp(
    values: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    count, _, derivative = values
    return count, derivative * tangents[1]


@jax.custom_jvp
def with_added_derivative(value: Array, amount: Array, derivative: Array) -> Array:
    """Return `value` unchanged, but with `derivative` x d(amount) added to d(value)."""
    return value


with_added_derivative.defjvp(
    lambda values, tangents: (values[0], tangents[0] + values[2] * tangents[1])
)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """`top / bottom`, or `otherwise` where `bottom` isn't positive. The gradient has no NaN."""
    defined = jnp.greater(bottom, 0)
    return jnp.where(defined, top / jnp.where(defined, bottom, 1), otherwise)


def exceeds(amount: Array, threshold: ArrayLike, steepness: Array | None = None) -> Array:
    """1 where `amount` is above `threshold`, else 0. Without `steepness` the derivative is 0.

    The derivative falls to zero at a distance of 1 / steepness, so the nearest cases weigh most.
    """
    count = (amount > threshold).astype(amount.dtype)
    if steepness is None or not is_smoothing():
        return count
    excess, steepness = lax.stop_gradient((amount - threshold, steepness))
    derivative = jnp.where(excess > 0, 2 * steepness * jnp.maximum(1 - excess * steepness, 0), 0)
    return with_derivative(count, amount, derivative)


def remains(amount: Array, threshold: ArrayLike, used_per_step: Array) -> Array:
    """1 where more than `threshold` remains of an amount that is being used up, else 0.

    The derivative is that of the share of the step for which the amount would last.
    """
    count = exceeds(amount, threshold)
    if not is_smoothing():
        return count
    runs_out = (count > 0) & (amount < used_per_step)
    derivative = jnp.where(runs_out, ratio(1, used_per_step), 0)
    return with_derivative(count, amount, lax.stop_gradient(derivative))


def units_rounded_up(units: Array, most: Array) -> Array:
    """`units` rounded up, from 0 to `most`. The derivative is 1."""
    count = jnp.ceil(units)
    if is_smoothing():
        count = with_derivative(count, units, jnp.ones_like(units))
    return _clip_count(count, most)


def units_rounded_down(units: Array, most: Array) -> Array:
    """`units` rounded down, from 0 to `most`. The derivative is 1."""
    count = jnp.floor(units)
    if is_smoothing():
        count = with_derivative(count, units, jnp.ones_like(units))
    return _clip_count(count, most)


def _clip_count(count: Array, most: Array) -> Array:
    """Limit a count to 0 .. `most`. A count often equals a limit, and keeps its full derivative."""
    if not is_smoothing():
        return jnp.minimum(jnp.maximum(count, 0), most)
    return jnp.where(count > most, most, jnp.where(count > 0, count, 0))


def increase(count: Array, before: Array) -> Array:
    """max(count - before, 0).

    The derivative is that of a fall by one, except that a count of 0 can only rise. For counts of 0
    or 1, it is the derivative of count x (1 - before).
    """
    if not is_smoothing():
        return jnp.maximum(count - before, 0)
    constant = lax.stop_gradient(count)
    added = jnp.where((count > before) | (before == 0), count, constant)
    return added - jnp.where((count >= before) & (count > 0), before, constant)


# `jnp.minimum` and `jnp.maximum` share the derivative between equal arguments, which costs a
# division in every step of a backward pass.
@jax.custom_jvp
def minimum(value: ArrayLike, bound: ArrayLike) -> Array:
    """`jnp.minimum`, but where the two are equal the derivative is that of `bound`."""
    return jnp.minimum(value, bound)


@jax.custom_jvp
def maximum(value: ArrayLike, bound: ArrayLike) -> Array:
    """`jnp.maximum`, but where the two are equal the derivative is that of `bound`."""
    return jnp.maximum(value, bound)


minimum.defjvp(lambda pair, tangents: (jnp.minimum(*pair), _tangent(jnp.less(*pair), *tangents)))
maximum.defjvp(lambda pair, tangents: (jnp.maximum(*pair), _tangent(jnp.greater(*pair), *tangents)))


def clip(value: ArrayLike, lowest: ArrayLike, highest: ArrayLike) -> Array:
    """Limit `value` to `lowest` .. `highest`. At a limit, the derivative is that of the limit."""
    return minimum(maximum(value, lowest), highest)


def _tangent(is_first: Array, first: Array, second: Array) -> Array:
    """Choose one of two tangents. That of an integer has the type float0, and stands for 0."""
    tangents = [0.0 if t.dtype == jax.dtypes.float0 else t for t in (first, second)]
    return jnp.where(is_first, tangents[0], tangents[1])
