"""Diesel first: Song et al. 2019, section III-C."""

import jax.numpy as jnp

from ...loop.cyclic import State
from .interface import Observation, Order, Params


def diesel_first(now: Observation, params: Params, memory: State) -> tuple[Order, State]:
    """The gensets carry the net load, unless it is below the minimum load of one unit.

    The batteries cover such a small net load, and what exceeds the gensets' rating.
    """
    load_kw = rating_kw = now.remaining_load_kw
    if now.unit_min_kw is not None:
        rating_kw = jnp.where(load_kw < now.unit_min_kw - now.tolerance_kw, 0, load_kw)
    return Order(diesel_kw=load_kw, rating_kw=rating_kw, expected_kw=load_kw), memory
