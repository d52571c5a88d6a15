"""Stable sorting by several keys. XLA's CPU sort calls a comparator, so long ones go by radix."""

import jax.numpy as jnp
from jax import Array, lax

from .loops import as_one_loop, read, repeated, written

_BITS = 11
_LEAST_FOR_RADIX = 8192  # a shorter sort wouldn't repay the compilation


def order_by(*keys: Array) -> Array:
    """The rows in the order of the first key, then of the next; ties go to the earlier row."""
    if len(keys[0]) < _LEAST_FOR_RADIX:
        return _by_comparison(*keys)
    return lax.platform_dependent(*keys, cpu=_by_radix, default=_by_comparison)


def places_in(order: Array) -> Array:
    """Where each row stands in `order`."""
    rows = jnp.arange(len(order), dtype=order.dtype)
    return jnp.zeros_like(order).at[order].set(rows, unique_indices=True)


def _by_comparison(*keys: Array) -> Array:
    rows = jnp.arange(len(keys[0]), dtype=jnp.int32)
    return lax.sort((*keys, rows), num_keys=len(keys))[-1]


def _words(key: Array) -> list[Array]:
    """Unsigned words, the lowest first, that order as `lax.sort` orders `key`."""
    wide = key.dtype.itemsize == 8
    signed, unsigned = (jnp.int64, jnp.uint64) if wide else (jnp.int32, jnp.uint32)
    least = signed(jnp.iinfo(signed).min)
    if jnp.issubdtype(key.dtype, jnp.floating):
        bits = lax.bitcast_convert_type(key if wide else key.astype(jnp.float32), signed)
        bits = jnp.where(key == 0, 0, jnp.where(bits < 0, least - bits, bits))
        key = jnp.where(jnp.isnan(key), ~least, bits)
    bits = (key.astype(signed) ^ least).astype(unsigned)
    return [word.astype(jnp.uint32) for word in ([bits, bits >> 32] if wide else [bits])]


def _by_radix(*keys: Array) -> Array:
    words = jnp.stack([word for key in reversed(keys) for word in _words(key)])
    return as_one_loop(_counting_sorts, words)


def _counting_sorts(words: Array) -> Array:
    """One for each digit of each word, the lowest first."""
    size, digits_a_word = words.shape[1], -(-32 // _BITS)

    def by_digit(turn: Array, order: Array) -> Array:
        word, shift = lax.div(turn, jnp.int32(digits_a_word)), turn % digits_a_word * _BITS
        digits = (read(words, word) >> shift.astype(jnp.uint32)) & ((1 << _BITS) - 1)

        def count(row: Array, counts: Array) -> Array:
            digit = read(digits, row)
            return written(counts, digit, read(counts, digit) + 1)

        def place(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            free, placed = carry
            row = read(order, i)
            digit = read(digits, row)
            # Read after the write: to keep the old value, XLA would copy the table at each step.
            free = written(free, digit, read(free, digit) + 1)
            return free, written(placed, read(free, digit) - 1, row)

        def sort() -> Array:
            counts = repeated(size, count, jnp.zeros(1 << _BITS, jnp.int32))
            firsts = lax.scan(lambda total, own: (total + own, total), jnp.int32(0), counts)[1]
            return repeated(size, place, (firsts, order))[1]

        return lax.cond((digits == digits[0]).all(), lambda: order, sort)

    return repeated(len(words) * digits_a_word, by_digit, jnp.arange(size, dtype=jnp.int32))
