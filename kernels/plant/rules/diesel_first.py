"""Diesel first: Song et al. 2019, section III-C."""

import jax.numpy as jnp

from .interface import Observation, Order


def diesel_first(now: Observation) -> Order:
    """The gensets carry the net load, unless it is below the minimum load of one unit.

    The batteries cover such a small net load, and what exceeds the gensets' rating.
    """
    rating_kw = now.net_load_kw
    if now.unit_min_kw is not None:
        rating_kw = jnp.where(rating_kw < now.unit_min_kw - now.tolerance_kw, 0, rating_kw)
    return Order(output_kw=now.net_load_kw, rating_kw=rating_kw, expected_kw=now.net_load_kw)
