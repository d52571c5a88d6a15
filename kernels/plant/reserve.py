"""Operating reserve: capacity kept ready for a rise in load or a drop in sun or wind."""

from collections.abc import Mapping
from typing import NamedTuple

from jax import Array


class Reserve(NamedTuple):
    load_share: Array
    pv_share: Array
    wind_share: Array

    def required_kw(self, load_kw: Array, made_kw: Mapping[str, Array]) -> Array:
        drops_kw = (getattr(self, f"{kind}_share") * kw for kind, kw in made_kw.items())
        return sum(drops_kw, self.load_share * load_kw)
