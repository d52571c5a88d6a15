"""Division that stays finite, and the only places where a power becomes a count."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Array:
    """`top / bottom`, or `otherwise` where `bottom` isn't positive. The gradient has no NaN."""
    defined = jnp.greater(bottom, 0)
    return jnp.where(defined, top / jnp.where(defined, bottom, 1), otherwise)


def exceeds(amount: Array, threshold: ArrayLike) -> Array:
    """1 where `amount` is above `threshold`, else 0."""
    return (amount > threshold).astype(amount.dtype)


def whole_units(units: Array, most: Array) -> Array:
    """`units` rounded up, from 0 to `most`."""
    return jnp.minimum(jnp.maximum(jnp.ceil(units), 0), most)


def units_within(units: Array, most: Array) -> Array:
    """`units` rounded down, from 0 to `most`."""
    return jnp.minimum(jnp.maximum(jnp.floor(units), 0), most)
