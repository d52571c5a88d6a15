"""The water turbines that run in a step, as the frequency check sees them."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, maximum, minimum
from ..flows import ZERO
from ..roles import Turbines


class RunningTurbines(NamedTuple):
    """The running units of one component."""

    unit_kw: Array
    units: Array
    output_kw: Array
    headroom_kw: Array  # the further output for which there is water

    @property
    def rating_kw(self) -> Array:
        return self.units * self.unit_kw

    def after_trip(self, tripped: Array) -> tuple["RunningTurbines", Array]:
        """The turbines that are left if `tripped` is 1, and the output that is lost."""
        kept_share = 1 - tripped / maximum(self.units, 1)
        left = RunningTurbines(
            self.unit_kw,
            self.units - tripped,
            kept_share * self.output_kw,
            kept_share * self.headroom_kw,
        )
        return left, self.output_kw - left.output_kw


class WaterPower(NamedTuple):
    """The sources that have turbines and all AC stores, each with the most that it can supply."""

    turbines: Mapping[str, Turbines]  # by path
    sources_kw: Mapping[str, Array]
    ac_stores_kw: Mapping[str, Array]  # in merit order
    tolerance_kw: Array

    def _units(self, path: str, kw: Array) -> Array:
        units = jnp.ceil((kw - self.tolerance_kw) * self.turbines[path].units_per_kw * (1 - 1e-6))
        return maximum(units, 0)

    def running(
        self, lacking_kw: Array, spilled_kw: Array
    ) -> tuple[dict[str, RunningTurbines], Array]:
        """The running turbines by path, and the spilled power that is not their headroom.

        Args:
            lacking_kw: The power that is asked of the AC stores.
            spilled_kw: The surplus that nothing uses. The sources' governors hold it back first.
        """
        running = {}
        for path, kw in self.sources_kw.items():
            held_kw = minimum(spilled_kw, kw)
            spilled_kw -= held_kw
            unit_kw = self.turbines[path].unit_kw
            running[path] = RunningTurbines(unit_kw, self._units(path, kw), kw - held_kw, held_kw)
        for path, most_kw in self.ac_stores_kw.items():
            kw = clip(lacking_kw, ZERO, most_kw)
            lacking_kw -= kw
            if path in self.turbines:
                unit_kw, units = self.turbines[path].unit_kw, self._units(path, kw)
                headroom_kw = maximum(minimum(units * unit_kw, most_kw) - kw, 0)
                running[path] = RunningTurbines(unit_kw, units, kw, headroom_kw)
        return running, spilled_kw
