"""Operating reserve: capacity kept ready for a rise in load or a drop in sun or wind."""

from dataclasses import dataclass

from jax import Array


@dataclass(frozen=True, kw_only=True)
class Reserve:
    load_share: Array
    pv_share: Array
    wind_share: Array

    def required_kw(self, load_kw: Array, pv_kw: Array, wind_kw: Array) -> Array:
        return self.load_share * load_kw + self.pv_share * pv_kw + self.wind_share * wind_kw
