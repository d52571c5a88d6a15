"""Division that stays finite, and the only places where an amount becomes a count.

A count's true derivative is zero wherever it has one, which would hide running hours, starts and
outages from a gradient. So a count keeps its exact value, but takes its derivative from a ramp
that begins at each of its steps. docs/sensitivity.md says what that estimates.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SMOOTH = ContextVar("smooth", default=False)


@contextmanager
def smoothing(on: bool) -> Iterator[None]:
    """Whether counts that are traced inside get a ramp's derivative, or their raw one."""
    token = _SMOOTH.set(on)
    try:
        yield
    finally:
        _SMOOTH.reset(token)


def smooth() -> bool:
    return _SMOOTH.get()


@jax.custom_jvp
def sloped(count: Array, amount: Array, slope: Array) -> Array:
    """`count`, as if it rose by `slope` with `amount`."""
    return count


@sloped.defjvp
def _sloped_jvp(values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return values[0], values[2] * tangents[1]


def _ramped(count: Array, amount: Array, beyond: Array, steepness: Array | float) -> Array:
    """`count`, rising with `amount` while `beyond`, the way past its step, is within the ramp.

    The slope falls to zero at 1 / steepness, so that the nearest cases count most.
    """
    if not smooth():
        return count
    slope = jnp.where(beyond > 0, 2 * steepness * jnp.maximum(1 - beyond * steepness, 0), 0)
    return sloped(count, amount, lax.stop_gradient(slope))


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """`top / bottom`, or `otherwise` where `bottom` isn't positive. The gradient has no NaN."""
    defined = jnp.greater(bottom, 0)
    return jnp.where(defined, top / jnp.where(defined, bottom, 1), otherwise)


def exceeds(amount: Array, threshold: ArrayLike, steepness: Array | None = None) -> Array:
    """1 where `amount` is above `threshold`, else 0. Without `steepness` there is no ramp."""
    count = (amount > threshold).astype(amount.dtype)
    if steepness is None or not smooth():
        return count
    return _ramped(count, amount, amount - threshold, steepness)


def for_a_step(amount: Array, threshold: ArrayLike, per_step: Array) -> Array:
    """`exceeds`, for a state that lasts while `amount` is used up at `per_step`.

    Its slope is that of the share of the step for which it would last.
    """
    count = exceeds(amount, threshold)
    if not smooth():
        return count
    ending = (count > 0) & (amount < per_step)
    return sloped(count, amount, lax.stop_gradient(jnp.where(ending, ratio(1, per_step), 0)))


def whole_units(units: Array, most: Array, steepness: Array | None = None) -> Array:
    """`units` rounded up, from 0 to `most`. Without `steepness` the slope is the trend's, 1."""
    count = jnp.ceil(units)
    if smooth():
        trend = sloped(count, units, jnp.ones_like(units))
        count = trend if steepness is None else _ramped(count, units, units + 1 - count, steepness)
    return _held(count, most)


def units_within(units: Array, most: Array) -> Array:
    """`units` rounded down, from 0 to `most`. The slope is the trend's, 1."""
    count = jnp.floor(units)
    return _held(sloped(count, units, jnp.ones_like(units)) if smooth() else count, most)


def _held(count: Array, most: Array) -> Array:
    """From 0 to `most`. Ties are the rule here, so each goes to one side and halves no slope."""
    if not smooth():
        return jnp.minimum(jnp.maximum(count, 0), most)
    return jnp.where(count > most, most, jnp.where(count > 0, count, 0))


def rise(count: Array, before: Array) -> Array:
    """By how much a count went up. Its slope is that of a count that is about to fall."""
    if not smooth():
        return jnp.maximum(count - before, 0)
    level = lax.stop_gradient(count)
    return jnp.where(count > before, count, level) - jnp.where(count >= before, before, level)


# `jnp.minimum` shares out a tie's slope, which costs a division in every backward step. These give
# it to the bound.
@jax.custom_jvp
def lesser(value: ArrayLike, bound: ArrayLike) -> Array:
    return jnp.minimum(value, bound)


@jax.custom_jvp
def greater(value: ArrayLike, bound: ArrayLike) -> Array:
    return jnp.maximum(value, bound)


lesser.defjvp(lambda given, slopes: (jnp.minimum(*given), _either(jnp.less(*given), *slopes)))
greater.defjvp(lambda given, slopes: (jnp.maximum(*given), _either(jnp.greater(*given), *slopes)))


def between(value: Array, lowest: Array, highest: Array) -> Array:
    return lesser(greater(value, lowest), highest)


def _either(first: Array, one: Array, other: Array) -> Array:
    slopes = [0.0 if slope.dtype == jax.dtypes.float0 else slope for slope in (one, other)]
    return jnp.where(first, slopes[0], slopes[1])
