"""Wind output from speed: the power law for hub height, then a power curve or a cubic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset
from ...loop.arithmetic import exceeds, maximum, minimum
from ..component import PlantContext
from ..flows import scaled, total
from .renewable import OutputModel, Renewable, RenewableModel

AnyTurbine = TypeVar("AnyTurbine")


class PowerCurve(NamedTuple):
    """One turbine's output at rising speeds: linear between the points, zero outside them.

    Where the curve jumps, `step_kw` is added at all speeds above the matching `step_m_s`.
    """

    speed_m_s: Array
    power_kw: Array
    step_m_s: Array
    step_kw: Array


class Turbine(NamedTuple):
    """A power curve as a sum of ramps.

    The points are separate scalars, so that only what differs by design has a batch axis.
    """

    hub_speedup: Array  # the speed at the hub, as a multiple of the measured speed
    first_kw: Array
    points_m_s: list[Array]
    extra_kw_s_m: list[Array]  # by how much the curve becomes steeper at each point
    steps: list[tuple[Array, Array]]  # the speed and the height of each jump


class Rotor(NamedTuple):
    """A turbine that is described by its rotor, in place of a power curve."""

    diameter_m: Array
    power_coefficient: Array
    air_kg_m3: Array
    cut_in_m_s: Array
    rated_m_s: Array
    cut_out_m_s: Array


class CubicTurbine(NamedTuple):
    """The constants of `cubic_power_kw`."""

    hub_speedup: Array
    rotor: Rotor
    kw_s3_m3: Array
    rated_kw: Array


@dataclass(frozen=True, kw_only=True)
class Wind(Renewable):
    """Turbines whose output follows a profile."""

    def step_model(self, context: PlantContext) -> RenewableModel:
        return RenewableModel(self.output_model(context), "wind")


@dataclass(frozen=True, kw_only=True)
class WindFarm(Wind):
    """Turbines whose output follows from the wind speed.

    The series has one or several speeds in m/s for each step. The outputs at those are averaged.
    """

    measured_height_m: Array
    hub_height_m: Array
    shear_exponent: Array
    tower_capex_per_m: Array
    curve_kw: Array | None = None
    rotor: Rotor | None = None

    @property
    def hub_speedup(self) -> Array:
        """(hub height / measured height) ^ shear exponent: Song et al. 2019, eq. 7."""
        return (self.hub_height_m / self.measured_height_m) ** self.shear_exponent

    def cubic(self, rotor: Rotor) -> CubicTurbine:
        area_m2 = jnp.pi / 4 * rotor.diameter_m**2
        kw_s3_m3 = area_m2 * rotor.power_coefficient * rotor.air_kg_m3 / 2000
        return CubicTurbine(self.hub_speedup, rotor, kw_s3_m3, self.kw)

    def turbine(self, curve: PowerCurve) -> Turbine:
        kw_s_m = jnp.diff(curve.power_kw) / jnp.diff(curve.speed_m_s)
        return Turbine(
            self.hub_speedup,
            curve.power_kw[0],
            list(curve.speed_m_s),
            list(jnp.diff(kw_s_m, prepend=0)),
            list(zip(curve.step_m_s, curve.step_kw, strict=True)),
        )

    @property
    def curve_multiple(self) -> Array:
        """The farm's output, as a multiple of the output of the power curve."""
        if self.curve_kw is None:
            return self.count * exceeds(self.kw, 0)
        return self.total_kw / self.curve_kw

    def output_model(self, context: PlantContext) -> OutputModel:
        if self.rotor:
            cubic_kw, cubic = partial(_mean_kw, cubic_power_kw), self.cubic(self.rotor)
            return self._from_weather(context, cubic_kw, cubic, self.curve_multiple)
        turbine = self.turbine(context.time_series.curves[context.path])
        curve_kw = partial(_mean_kw, wind_power_kw)
        return self._from_weather(context, curve_kw, turbine, self.curve_multiple)

    def asset(self) -> Asset:
        turbines = super().asset()
        towers = self.count * exceeds(self.kw, 0) * self.hub_height_m * self.tower_capex_per_m
        return turbines._replace(
            capex=turbines.capex + towers, replacement=turbines.replacement + towers
        )


def _mean_kw(
    power_kw: Callable[[AnyTurbine, Array], Array],
    arguments: tuple[AnyTurbine, Array | None],
    speeds_m_s: tuple[Array, ...],
) -> Array:
    """The mean of one turbine's outputs at the speeds within a step."""
    turbine, speed_scale = arguments
    kw = total(power_kw(turbine, scaled(speed, speed_scale)) for speed in speeds_m_s)
    return kw * (1 / len(speeds_m_s)) if len(speeds_m_s) > 1 else kw


def wind_power_kw(turbine: Turbine, speed_m_s: Array) -> Array:
    """One turbine's output at a measured speed.

    The curve is a sum of ramps, one for each point, because a table look-up doesn't vectorise.
    """
    hub_m_s = speed_m_s * turbine.hub_speedup
    points_m_s, power_kw = turbine.points_m_s, turbine.first_kw
    for point_m_s, extra_kw_s_m in zip(points_m_s[:-1], turbine.extra_kw_s_m, strict=True):
        power_kw += extra_kw_s_m * maximum(hub_m_s - point_m_s, 0)
    for step_m_s, step_kw in turbine.steps:
        power_kw += jnp.where(hub_m_s > step_m_s, step_kw, 0)
    turning = (hub_m_s >= points_m_s[0]) & (hub_m_s <= points_m_s[-1])
    return jnp.where(turning, maximum(power_kw, 0), 0)


def cubic_power_kw(turbine: CubicTurbine, speed_m_s: Array) -> Array:
    """One turbine's output at a measured speed, with v the speed at the hub.

        output = air density x swept area x power coefficient x v^3 / 2    from cut-in to rated
        output = rating                                                    from rated to cut-out

    Source: Song et al. 2019, eq. 8. Unlike there, the output never exceeds the rating.
    """
    hub_m_s, rotor = speed_m_s * turbine.hub_speedup, turbine.rotor
    rising_kw = minimum(turbine.kw_s3_m3 * hub_m_s**3, turbine.rated_kw)
    power_kw = jnp.where(hub_m_s > rotor.rated_m_s, turbine.rated_kw, rising_kw)
    return jnp.where((hub_m_s >= rotor.cut_in_m_s) & (hub_m_s < rotor.cut_out_m_s), power_kw, 0)
