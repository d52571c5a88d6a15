"""Stable sorting by several keys.

XLA's sort on a CPU calls a function for each comparison, which is slow. So a CPU sorts long arrays
by radix instead.
"""

import jax.numpy as jnp
from jax import Array, lax

from .loops import as_one_loop, for_range, get_at, set_at

_DIGIT_BITS = 11
_DIGITS_PER_WORD = 3  # enough for the 32 bits of a word
_LEAST_FOR_RADIX = 8192  # a shorter sort would not repay the compilation


def order_by(*keys: Array) -> Array:
    """Return the rows sorted by the first key, then by the next. The earlier row wins a tie."""
    if len(keys[0]) < _LEAST_FOR_RADIX:
        return _order_by_comparison(*keys)
    return lax.platform_dependent(*keys, cpu=_order_by_radix, default=_order_by_comparison)


def positions_in(order: Array) -> Array:
    """Return each row's position in `order`, which is the inverse permutation."""
    rows = jnp.arange(len(order), dtype=order.dtype)
    return jnp.zeros_like(order).at[order].set(rows, unique_indices=True)


def _order_by_comparison(*keys: Array) -> Array:
    rows = jnp.arange(len(keys[0]), dtype=jnp.int32)
    return lax.sort((*keys, rows), num_keys=len(keys))[-1]


def _as_unsigned_words(key: Array) -> list[Array]:
    """Convert a key to 32-bit words, the lowest first, that sort as `lax.sort` sorts the key."""
    is_64_bit = key.dtype.itemsize == 8
    signed, unsigned = (jnp.int64, jnp.uint64) if is_64_bit else (jnp.int32, jnp.uint32)
    sign_bit = signed(jnp.iinfo(signed).min)
    if jnp.issubdtype(key.dtype, jnp.floating):
        bits = lax.bitcast_convert_type(key if is_64_bit else key.astype(jnp.float32), signed)
        # The bits of negative floats sort in reverse. -0.0 equals 0.0, and NaN comes last.
        bits = jnp.where(key == 0, 0, jnp.where(bits < 0, sign_bit - bits, bits))
        key = jnp.where(jnp.isnan(key), ~sign_bit, bits)
    bits = (key.astype(signed) ^ sign_bit).astype(unsigned)
    return [word.astype(jnp.uint32) for word in ([bits, bits >> 32] if is_64_bit else [bits])]


def _order_by_radix(*keys: Array) -> Array:
    words = jnp.stack([word for key in reversed(keys) for word in _as_unsigned_words(key)])
    return as_one_loop(_radix_sort, words)


def _radix_sort(words: Array) -> Array:
    """Sort rows by [words, rows], with a counting sort for each digit, the lowest first."""
    size = words.shape[1]

    def sort_by_digit(digit_number: Array, order: Array) -> Array:
        word = lax.div(digit_number, jnp.int32(_DIGITS_PER_WORD))
        shift = digit_number % _DIGITS_PER_WORD * _DIGIT_BITS
        digits = (get_at(words, word) >> shift.astype(jnp.uint32)) & ((1 << _DIGIT_BITS) - 1)

        def count_row(row: Array, counts: Array) -> Array:
            digit = get_at(digits, row)
            return set_at(counts, digit, get_at(counts, digit) + 1)

        def place_row(position: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            next_free, new_order = carry
            row = get_at(order, position)
            digit = get_at(digits, row)
            # Read after the write: to keep the old value, XLA would copy the table at each step.
            next_free = set_at(next_free, digit, get_at(next_free, digit) + 1)
            return next_free, set_at(new_order, get_at(next_free, digit) - 1, row)

        def counting_sort() -> Array:
            counts = for_range(size, count_row, jnp.zeros(1 << _DIGIT_BITS, jnp.int32))
            starts = lax.scan(lambda total, count: (total + count, total), jnp.int32(0), counts)[1]
            return for_range(size, place_row, (starts, order))[1]

        return lax.cond((digits == digits[0]).all(), lambda: order, counting_sort)

    rows = jnp.arange(size, dtype=jnp.int32)
    return for_range(len(words) * _DIGITS_PER_WORD, sort_by_digit, rows)
