"""A store with constant efficiencies and power limits, as batteries and reservoirs are.

The state `stored_kw` is the output power that would empty the store in one step:

    stored_kw = usable energy x discharging efficiency / step_hours

In that unit a full discharge leaves exactly zero, and a step needs the fewest operations. After a
step at a power P, which is positive when discharging:

    stored_kw' = stored_kw - P                            if P > 0
    stored_kw' = stored_kw - P x round-trip efficiency    otherwise
"""

from typing import NamedTuple

from jax import Array

from ...loop.arithmetic import maximum, minimum


class LinearStore(NamedTuple):
    """The store's constants, for one length of step."""

    max_charge_kw: Array  # negative
    max_discharge_kw: Array
    round_trip_efficiency: Array
    input_per_stored: Array  # 1 / round-trip efficiency, as a step should not divide
    input_to_fill_kw: Array  # the charging power that would fill the empty store in one step

    def discharge_limit_kw(self, stored_kw: Array) -> Array:
        return minimum(stored_kw, self.max_discharge_kw)

    def charge_limit_kw(self, stored_kw: Array) -> Array:
        """The greatest charging power, as a negative number."""
        to_full_kw = stored_kw * self.input_per_stored - self.input_to_fill_kw
        return maximum(to_full_kw, self.max_charge_kw)

    def advance(self, stored_kw: Array, kw: Array) -> Array:
        """`stored_kw` after a step at the power `kw`."""
        return stored_kw - maximum(kw, kw * self.round_trip_efficiency)
