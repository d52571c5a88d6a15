"""Operating reserve: capacity kept ready for a rise in load or a drop in sun or wind."""

from typing import NamedTuple

from jax import Array


class Reserve(NamedTuple):
    load_share: Array
    pv_share: Array
    wind_share: Array
