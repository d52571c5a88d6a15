"""Diesel first: Song et al. 2019, section III-C."""

import jax.numpy as jnp

from ...loop.arithmetic import is_smoothing, minimum
from ...loop.cyclic import State
from .interface import Observation, Order, Params


def diesel_first(now: Observation, params: Params, memory: State) -> tuple[Order, State]:
    """The gensets carry the net load, unless it is below the minimum load of one unit.

    The batteries cover such a small net load, and what exceeds the gensets' rating.
    """
    load_kw = rating_kw = now.remaining_load_kw
    if now.unit_min_kw is not None:
        start_kw = now.unit_min_kw - now.tolerance_kw
        if is_smoothing():
            # Every rating up to that of one unit runs the same units. This one is zero where the
            # first unit starts, so that the start gets its derivative; see `bus/switching.py`.
            above_start_kw = minimum(load_kw - start_kw + 2 * now.tolerance_kw, load_kw)
            rating_kw = jnp.where(load_kw < now.smallest_unit_kw, above_start_kw, load_kw)
        rating_kw = jnp.where(load_kw < start_kw, 0, rating_kw)
    return Order(diesel_kw=load_kw, rating_kw=rating_kw, expected_kw=load_kw), memory
