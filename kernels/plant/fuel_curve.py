"""The fuel consumption of a generator, as a piecewise linear function of its output."""

from collections.abc import Iterable
from typing import NamedTuple

from jax import Array

from ..loop.arithmetic import maximum
from ..loop.types import Batch
from .flows import total


class FuelCurve(NamedTuple):
    """A fuel curve, written as a sum of ramps because a table look-up doesn't vectorise.

        litres per hour = idle x rating + sum of extra x max(output - share x rating, 0)

    With one segment from a share of 0, this is the straight line of Song et al. 2019, eq. 13.
    """

    idle_litres_per_kw_hour: Batch
    # For each segment: the share of the rating at which it begins, and the extra litres per kWh
    # from there on.
    segments: tuple[tuple[float, Batch], ...]

    @staticmethod
    def through(points: Iterable[tuple[float, Batch]]) -> "FuelCurve":
        """The curve through points of (share of the rating, litres per hour per kW of rating).

        The first segment is extended down to no load, but not below zero litres. Litres that are
        plain floats are known before the simulation, so a point without a bend then costs no time.
        """
        shares, litres = map(list, zip(*points, strict=True))
        if shares[0] > 0:
            litres_per_kwh = (litres[1] - litres[0]) / (shares[1] - shares[0])
            idle = litres[0] - litres_per_kwh * shares[0]
            idle = max(idle, 0.0) if isinstance(idle, float) else maximum(idle, 0)
            shares, litres = [0.0, *shares], [idle, *litres]
        segments, previous_per_kwh = [], 0.0
        for i, share in enumerate(shares[:-1]):
            litres_per_kwh = (litres[i + 1] - litres[i]) / (shares[i + 1] - share)
            extra = litres_per_kwh - previous_per_kwh
            if not isinstance(extra, float) or abs(extra) > 1e-12:
                segments.append((share, extra))
            previous_per_kwh = litres_per_kwh
        return FuelCurve(litres[0], tuple(segments))

    def litres_per_hour(self, rating_kw: Array, output_kw: Array) -> Array:
        """The consumption of running units with this total rating and output."""
        ramps = (
            extra * (maximum(output_kw - share * rating_kw, 0) if share else output_kw)
            for share, extra in self.segments
        )
        return self.idle_litres_per_kw_hour * rating_kw + total(ramps)
