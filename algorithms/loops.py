"""Loops of tiny steps, which suit a CPU alone: a GPU would launch every step apart."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata


def as_one_loop(function: Callable[..., Any], *arrays: Any) -> Any:
    """Call `function`, compiled whole: XLA's CPU runtime would dispatch each tiny step apart.

    It must end with a loop that XLA can't fold away: JAX 0.10 aborts on a call that ends with a
    constant, or with an operation that it parallelises.
    """

    @jax.custom_batching.sequential_vmap  # batched, the loop would hold scatters
    def call(*arrays: Any) -> Any:
        result = jax.jit(function)(*arrays)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call(*arrays)


def repeated(count: int | Array, step: Callable[[Array, Any], Any], start: Any) -> Any:
    """`lax.fori_loop` from 0, with a counter of 32 bits in either precision."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), step, start)


def read(array: Array, place: Array) -> Array:
    """`array[place]`, without the steps that a negative place would need."""
    return lax.dynamic_index_in_dim(array, place, keepdims=False, allow_negative_indices=False)


def written(array: Array, place: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, place, 0, allow_negative_indices=False)
