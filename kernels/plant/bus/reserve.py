"""Operating reserve: capacity that is kept ready for a rise in load or a drop in sun or wind."""

from collections.abc import Mapping
from typing import NamedTuple

from jax import Array


class Reserve(NamedTuple):
    """reserve = load_share x load + pv_share x PV output + wind_share x wind output"""

    load_share: Array
    pv_share: Array
    wind_share: Array

    def share_of(self, resource: str) -> Array:
        """The share of a `Source.resource` that may drop."""
        return {"pv": self.pv_share, "wind": self.wind_share}[resource]

    def required_kw(self, load_kw: Array, output_kw: Mapping[str, Array]) -> Array:
        """The reserve for this load, and for this renewable output by resource."""
        drops_kw = (self.share_of(resource) * kw for resource, kw in output_kw.items())
        return sum(drops_kw, self.load_share * load_kw)
