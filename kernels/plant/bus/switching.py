"""The derivative of the gensets' dispatch, where a small change would stop or swap a unit.

Such a switch makes the running units and their output jump. The steps that are just above a switch
stand for the steps that a change would take across it:

    d value = jump of the value x density(margin) x d margin

The margin is the power by which the requirement exceeds the switch. The density covers a width of
margins, and its integral is 1. A narrow density is noisy, and a wide one blurs.

A jump of the output goes into the stores, and so moves the margins of later steps. A step therefore
multiplies the stores' derivatives by a gain of g - jump x density, where g is 1 if the output is
fixed, and 0 if the output makes up for the stored energy. With a gain below -1, the derivatives
would grow without limit. So the density is never narrower than the jump.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, maximum, minimum, ratio

_WIDTH_SHARE_AT_CONVERTER_LIMIT = 1 / 3
_UNBIASED_PEAK = 6  # the unbiased density at a margin of 0, times its width


class Widths(NamedTuple):
    """The two lower limits on the width of the density in a step."""

    usual_kw: Array  # of a density that falls to 0 in a straight line
    ordered_jump_kw: Array | None  # the output that a rule orders beyond the rating that it orders

    @staticmethod
    def of(
        ramp_kw: Array,
        unit_min_kw: Array | None,
        at_converter_limit: Array | None,
        ordered_jump_kw: Array | None,
    ) -> "Widths":
        """The widths for a fleet with this minimum output, from the width of a count's ramp.

        At the converter's limit, the stored energy does not move the margin. The converter's rating
        is then the threshold, and a narrow density follows the few loads above it better.
        """
        usual_kw = ramp_kw if unit_min_kw is None else maximum(ramp_kw, unit_min_kw)
        if at_converter_limit is not None:
            narrow_kw = _WIDTH_SHARE_AT_CONVERTER_LIMIT * ramp_kw
            usual_kw = jnp.where(at_converter_limit, narrow_kw, usual_kw)
        return Widths(usual_kw, ordered_jump_kw)

    def _at_least_the_jump(self, kw: Array) -> Array:
        return kw if self.ordered_jump_kw is None else maximum(kw, self.ordered_jump_kw)

    @property
    def window_kw(self) -> Array:
        """The width of a uniform density, with the same mean margin as the falling one."""
        return self._at_least_the_jump(2 / 3 * self.usual_kw)

    def density_per_kw(
        self, margin_kw: Array, unit_kw: Array, is_further_unit: Array, jump_kw: Array
    ) -> Array:
        """The density at a known margin. It ends after `unit_kw`, where the next unit starts.

        The nearest steps weigh most, as far as the gain allows. Where a further unit joins others,
        their rating is the threshold, and the loads above it quickly become rarer. So unless the
        output jumps, the density is then an unbiased one, whose mean margin is 0.
        """
        width_kw = minimum(self._at_least_the_jump(self.usual_kw), unit_kw)
        steepness_per_kw = 1 / width_kw
        nearness = 1 - margin_kw * steepness_per_kw
        tilt = 2 * nearness - 1
        falling = 2 * nearness
        if self.ordered_jump_kw is not None:
            falling = 1 + tilt * clip(ratio(width_kw, self.ordered_jump_kw, 2) - 1, 0, 1)
        is_unbiased = is_further_unit & (jnp.abs(jump_kw) < width_kw * (1 / _UNBIASED_PEAK))
        shape = jnp.where(is_unbiased, _UNBIASED_PEAK * nearness * tilt, falling)
        return jnp.where((margin_kw > 0) & (nearness > 0), shape * steepness_per_kw, 0)


class Switch(NamedTuple):
    """The change of the running units that comes first if the requirement falls."""

    lower_units: tuple[Array, ...]  # that run after the change, for each genset table
    margin_kw: Array
    # The rating of the unit that stops. None if the margin has the right derivative, but its value
    # is only known to be within `Widths.window_kw`.
    unit_kw: Array | None
