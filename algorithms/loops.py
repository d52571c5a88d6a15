"""Tools for loops of tiny steps. Only a CPU runs such loops: a GPU would launch each step apart."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

CarryT = TypeVar("CarryT")


def as_one_loop(function: Callable[..., Array], *arguments: Array | list[Array]) -> Array:
    """Call `function` as one compiled unit. XLA's CPU runtime would dispatch each step apart.

    The function must end with a loop that XLA can't fold away. JAX 0.10 aborts on a call that ends
    with a constant, or with an operation that it parallelises.
    """

    @jax.custom_batching.sequential_vmap  # a batched loop would hold slow scatters
    def call(*arguments: Array | list[Array]) -> Array:
        result = jax.jit(function)(*arguments)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call(*arguments)


def for_range(count: int | Array, step: Callable[[Array, CarryT], CarryT], start: CarryT) -> CarryT:
    """Run `lax.fori_loop` from 0, with a counter of 32 bits in either precision."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), step, start)


def get_at(array: Array, index: Array) -> Array:
    """Return `array[index]`, without the extra operations that allow a negative index."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def set_at(array: Array, index: Array, value: Array) -> Array:
    """Return `array.at[index].set(value)`, for an index that is not negative."""
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)
