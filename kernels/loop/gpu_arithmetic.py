"""The elementwise operations that Mosaic lacks, written with those that it has.

A kernel is never differentiated, so only the values matter.
"""

import math
from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

# erfc(x) = t exp(-x^2 + P(t)) for x >= 0 and t = 2 / (2 + x), to a relative 1.2e-7. These are the
# coefficients of P, from Press et al., Numerical Recipes in C, 2nd edition, section 6.2.
_ERFC = (-1.26551223, 1.00002368, 0.37409196, 0.09678418, -0.18628806, 0.27886807, -1.13520398,
         1.48851587, -0.82215223, 0.17087277)  # fmt: skip


def _integer_power(x: Array, y: int) -> Array:
    product = reduce(lax.mul, [x] * abs(y)) if y else jnp.ones_like(x)
    return 1 / product if y < 0 else product


def _round(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _floor(x: Array) -> Array:
    return _round(x) - (_round(x) > x).astype(x.dtype)


def _minimum(x: Array, y: Array) -> Array:
    return lax.select(x < y, x, y)


def _maximum(x: Array, y: Array) -> Array:
    return lax.select(x > y, x, y)


def _power(x: Array, y: Array) -> Array:
    y = y.astype(x.dtype)
    magnitude = jnp.where((y == 0) | (abs(x) == 1), 1, lax.exp(y * lax.log(abs(x))))
    if_negative = jnp.where(_round(y / 2) == y / 2, magnitude, -magnitude)
    return jnp.where(x < 0, jnp.where(_round(y) == y, if_negative, jnp.nan), magnitude)


def _remainder(x: Array, y: Array) -> Array:
    """The remainder with the sign of `x`."""
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return lax.rem(x, y)
    rest = abs(x) - _round(abs(x / y)) * abs(y)  # the nearest multiple may be one too many
    rest = jnp.where(abs(x) < abs(y), abs(x), jnp.where(rest < 0, rest + abs(y), rest))
    return jnp.where(x < 0, -rest, rest)


def _log1p(x: Array) -> Array:
    """The quotient makes up for the rounding of 1 + x."""
    rounded = 1 + x
    logarithm = lax.log(rounded)
    return jnp.where(rounded == 1, x, jnp.where(x > 1, logarithm, logarithm * (x / (rounded - 1))))


def _expm1(x: Array) -> Array:
    return jnp.where(abs(x) < 0.5, lax.tanh(x / 2) * (lax.exp(x) + 1), lax.exp(x) - 1)


def _polynomial(x: Array, *coefficients: Array | float, **_: object) -> Array:
    """The coefficients begin with the constant term."""
    highest = jnp.full_like(x, coefficients[-1])
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients[-2::-1], highest)


def _erfc(x: Array) -> Array:
    if x.dtype == jnp.float64:
        return 1 - lax.erf(x)
    t = 2 / (2 + abs(x))  # in float32, 1 - erf(x) would have no digits left from x = 4 on
    tail = t * lax.exp(_polynomial(t, *_ERFC) - x * x)
    return jnp.where(x < 0, 2 - tail, tail)


def _sqrt(x: Array) -> Array:
    """One step of Newton's method makes the root of a square number exact."""
    inverse = lax.rsqrt(x)
    root = x * inverse
    return jnp.where((x == 0) | (x == jnp.inf), x, root + (x - root * root) * (inverse / 2))


def _cosine_of_arcsine(x: Array) -> Array:
    return _sqrt((1 - x) * (1 + x))


# Each takes the operands, and then the parameters of the equation.
REWRITES: dict[str, Callable[..., Array]] = {
    "acos": lambda x, **_: lax.atan2(_cosine_of_arcsine(x), x),
    "add_any": lax.add,
    "asin": lambda x, **_: lax.atan2(x, _cosine_of_arcsine(x)),
    "atan": lambda x, **_: lax.atan2(x, jnp.ones_like(x)),
    "ceil": lambda x: _round(x) + (_round(x) < x).astype(x.dtype),
    "cosh": lambda x, **_: lax.exp(x - math.log(2)) + lax.exp(-x - math.log(2)),
    "erfc": lambda x, **_: _erfc(x),
    "expm1": lambda x, **_: _expm1(x),
    "floor": _floor,
    "fmuladd": lambda x, y, z: x * y + z,
    "integer_pow": _integer_power,
    "is_finite": lambda x: abs(x) < jnp.inf,
    # `searchsorted` orders NaN after all numbers. It has made all zeros and all NaN positive.
    "le_to": lambda x, y: (x <= y) | (y != y),
    "log1p": lambda x, **_: _log1p(x),
    "lt_to": lambda x, y: (x < y) | ((y != y) & (x == x)),
    "polynomial": _polynomial,
    "pow": _power,
    "rem": _remainder,
    "sinh": lambda x, **_: (_expm1(x) - _expm1(-x)) / 2,
    "sqrt": lambda x, **_: _sqrt(x),
    "stop_gradient": lambda x: x,
    "tan": lambda x, **_: lax.sin(x) / lax.cos(x),
}
# Mosaic would use the instructions `min.NaN` and `max.NaN`, which need compute capability 8.0.
MIN_MAX_BY_COMPARISON: dict[str, Callable[..., Array]] = {
    "min": _minimum,
    "max": _maximum,
    "clamp": lambda lowest, x, highest: _minimum(_maximum(x, lowest), highest),
}
