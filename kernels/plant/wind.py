"""Wind output from speed: the power law for hub height, then a power curve or a cubic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset
from ..loop.arithmetic import exceeds, greater, lesser
from .renewable import Making, Output, Renewable
from .roles import Setting, scaled, total


class PowerCurve(NamedTuple):
    """One turbine's output at rising speeds: linear between the points, zero outside them.

    Above each of `step_m_s`, its `step_kw` is added to that.
    """

    speed_m_s: Array
    power_kw: Array
    step_m_s: Array
    step_kw: Array


class Turbine(NamedTuple):
    """Points are separate scalars, so that only what differs by design has a shape."""

    hub_speedup: Array
    first_kw: Array
    points_m_s: list[Array]
    bends_kw_s_m: list[Array]
    steps: list[tuple[Array, Array]]


class Rotor(NamedTuple):
    diameter_m: Array
    power_coefficient: Array
    air_kg_m3: Array
    cut_in_m_s: Array
    rated_m_s: Array
    cut_out_m_s: Array


class CubicTurbine(NamedTuple):
    hub_speedup: Array
    rotor: Rotor
    kw_s3_m3: Array
    rated_kw: Array


@dataclass(frozen=True, kw_only=True)
class Wind(Renewable):
    def part(self, setting: Setting) -> Making:
        return Making(self.output(setting), "wind")


@dataclass(frozen=True, kw_only=True)
class WindFarm(Wind):
    """Turbines whose output follows from the speed in m/s in each of the equal parts of a step."""

    measured_height_m: Array
    hub_height_m: Array
    shear_exponent: Array
    tower_capex_per_m: Array
    curve_kw: Array | None = None
    rotor: Rotor | None = None

    @property
    def hub_speedup(self) -> Array:
        """Song et al. 2019, eq. 7."""
        return (self.hub_height_m / self.measured_height_m) ** self.shear_exponent

    def cubic(self, rotor: Rotor) -> CubicTurbine:
        area_m2 = jnp.pi / 4 * rotor.diameter_m**2
        kw_s3_m3 = area_m2 * rotor.power_coefficient * rotor.air_kg_m3 / 2000
        return CubicTurbine(self.hub_speedup, rotor, kw_s3_m3, self.kw)

    def turbine(self, curve: PowerCurve) -> Turbine:
        slopes = jnp.diff(curve.power_kw) / jnp.diff(curve.speed_m_s)
        return Turbine(
            self.hub_speedup,
            curve.power_kw[0],
            list(curve.speed_m_s),
            list(jnp.diff(slopes, prepend=0)),
            list(zip(curve.step_m_s, curve.step_kw, strict=True)),
        )

    @property
    def curve_multiple(self) -> Array:
        """How many times one turbine's output the farm gives."""
        if self.curve_kw is None:
            return self.count * exceeds(self.kw, 0)
        return self.total_kw / self.curve_kw

    def output(self, setting: Setting) -> Output:
        if self.rotor:
            model, turbine = partial(_mean_kw, cubic_power_kw), self.cubic(self.rotor)
            return self._modelled(setting, model, turbine, self.curve_multiple)
        model, curve = partial(_mean_kw, wind_power_kw), setting.record.curves[setting.path]
        return self._modelled(setting, model, self.turbine(curve), self.curve_multiple)

    def asset(self) -> Asset:
        turbines = super().asset()
        towers = self.count * exceeds(self.kw, 0) * self.hub_height_m * self.tower_capex_per_m
        return turbines._replace(
            capex=turbines.capex + towers, replacement=turbines.replacement + towers
        )


def _mean_kw(
    model: Callable[[Any, Array], Array], given: tuple[Any, Array | None], speeds: tuple[Array, ...]
) -> Array:
    kw = total(model(given[0], scaled(speed, given[1])) for speed in speeds)
    return kw * (1 / len(speeds)) if len(speeds) > 1 else kw


def wind_power_kw(turbine: Turbine, speed_m_s: Array) -> Array:
    """One turbine's output at a measured speed.

    The curve is a sum of ramps, one for each bend, because a table look-up doesn't vectorise.
    """
    hub_m_s = speed_m_s * turbine.hub_speedup
    points_m_s, power_kw = turbine.points_m_s, turbine.first_kw
    for point_m_s, bend in zip(points_m_s[:-1], turbine.bends_kw_s_m, strict=True):
        power_kw += bend * greater(hub_m_s - point_m_s, 0)
    for step_m_s, step_kw in turbine.steps:
        power_kw += jnp.where(hub_m_s > step_m_s, step_kw, 0)
    turning = (hub_m_s >= points_m_s[0]) & (hub_m_s <= points_m_s[-1])
    return jnp.where(turning, greater(power_kw, 0), 0)


def cubic_power_kw(turbine: CubicTurbine, speed_m_s: Array) -> Array:
    """One turbine's output by Song et al. 2019, eq. 8, but never above its rating."""
    hub_m_s, rotor = speed_m_s * turbine.hub_speedup, turbine.rotor
    rising_kw = lesser(turbine.kw_s3_m3 * hub_m_s**3, turbine.rated_kw)
    power_kw = jnp.where(hub_m_s > rotor.rated_m_s, turbine.rated_kw, rising_kw)
    return jnp.where((hub_m_s >= rotor.cut_in_m_s) & (hub_m_s < rotor.cut_out_m_s), power_kw, 0)
