"""PV: irradiance on a tilted plane, cell temperature, a rated-power model, and an inverter."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, RatedUnits
from ..loop.arithmetic import greater, lesser
from .renewable import Making, Output, Renewable
from .roles import Flows, Own, Row, Setting


class Sky(NamedTuple):
    """The part of the weather that no design changes.

    Light from the sun's direction (direct and circumsolar) is a vector, so that a tilt enters a
    time step through a dot product, without trigonometry.
    """

    beam_east_w_m2: Array
    beam_north_w_m2: Array
    beam_up_w_m2: Array
    diffuse_w_m2: Array
    global_w_m2: Array
    air_deg_c: Array


class Plane(NamedTuple):
    """A panel's normal, and the shares of diffuse and global irradiance that reach it."""

    east: Array
    north: Array
    up: Array
    sky_share: Array
    ground_share: Array


class Panel(NamedTuple):
    plane: Plane
    heating_deg_c_m2_w: Array
    temperature_coefficient_per_deg_c: Array
    kw_per_kw_w_m2: Array
    current_coefficient_per_deg_c: Array | None = None


class Module(NamedTuple):
    """Output is Voc x Isc x fill factor: Song et al. 2019, eq. 10-12, with Tc - 25 in eq. 11."""

    voc_v: Array
    isc_a: Array
    fill_factor: Array
    voc_v_per_deg_c: Array
    isc_a_per_deg_c: Array

    @property
    def kw(self) -> Array:
        return self.voc_v * self.isc_a * self.fill_factor / 1000


@dataclass(frozen=True, kw_only=True)
class Inverter(RatedUnits):
    """An array's own, on the converter's AC side. Its rating applies to its output."""

    efficiency: Array


class Clipping(Making):
    def __init__(self, output: Output, inverter: Inverter) -> None:
        super().__init__(output, "pv")
        self._efficiency, self._rating_kw = inverter.efficiency, inverter.total_kw

    def made(self, row: Row) -> Flows:
        unclipped_kw = super().made(row)["kw"] * self._efficiency
        kw = lesser(unclipped_kw, self._rating_kw)
        return {"kw": kw, "clipped_kw": unclipped_kw - kw}


@dataclass(frozen=True, kw_only=True)
class PV(Renewable):
    inverter: Inverter | None = None

    def part(self, setting: Setting) -> Making:
        if self.inverter:
            return Clipping(self.output(setting), self.inverter)
        return Making(self.output(setting), "pv", behind_converter=True)

    def clipped_kwh(self, own: Own) -> Array:
        return own.of("clipped_kw")

    def assets(self, own: Own) -> dict[str, Asset]:
        inverter = {f"{own.path}.inverter": self.inverter.asset()} if self.inverter else {}
        return super().assets(own) | inverter


@dataclass(frozen=True, kw_only=True)
class WeatherPV(PV):
    """An array whose output follows from the weather. Azimuth runs clockwise from north."""

    tilt_deg: Array
    azimuth_deg: Array
    albedo: Array
    noct_deg_c: Array
    losses: Array
    temperature_coefficient_per_deg_c: Array | None = None
    module: Module | None = None  # stands for the temperature coefficient

    def panel(self) -> Panel:
        voltage, current = self.temperature_coefficient_per_deg_c, None
        if module := self.module:
            voltage = module.voc_v_per_deg_c / module.voc_v
            current = module.isc_a_per_deg_c / module.isc_a
        assert voltage is not None
        return Panel(
            plane(self.tilt_deg, self.azimuth_deg, self.albedo),
            (self.noct_deg_c - 20) / 800,
            voltage,
            (1 - self.losses) / 1000,
            current,
        )

    def output(self, setting: Setting) -> Output:
        return self._modelled(setting, _in_scaled_light, self.panel(), self.total_kw)


def _in_scaled_light(given: tuple[Panel, Array | None], sky: Sky) -> Array:
    panel, scale = given
    if scale is not None:
        sky = Sky._make(scale * term for term in sky)._replace(air_deg_c=sky.air_deg_c)
    return pv_kw_per_kw(panel, sky)


def plane(tilt_deg: Array, azimuth_deg: Array, albedo: Array) -> Plane:
    tilt, azimuth = jnp.radians(tilt_deg), jnp.radians(azimuth_deg)
    return Plane(
        east=jnp.sin(tilt) * jnp.sin(azimuth),
        north=jnp.sin(tilt) * jnp.cos(azimuth),
        up=jnp.cos(tilt),
        sky_share=(1 + jnp.cos(tilt)) / 2,
        ground_share=albedo * (1 - jnp.cos(tilt)) / 2,
    )


def plane_irradiance_w_m2(plane: Plane, sky: Sky) -> Array:
    beam_w_m2 = (
        sky.beam_east_w_m2 * plane.east
        + sky.beam_north_w_m2 * plane.north
        + sky.beam_up_w_m2 * plane.up
    )
    return (
        greater(beam_w_m2, 0)
        + sky.diffuse_w_m2 * plane.sky_share
        + sky.global_w_m2 * plane.ground_share
    )


def pv_kw_per_kw(panel: Panel, sky: Sky) -> Array:
    """Output per kW of rating, with the cell temperature of Song et al. 2019, eq. 9."""
    irradiance_w_m2 = plane_irradiance_w_m2(panel.plane, sky)
    cell_deg_c = sky.air_deg_c + panel.heating_deg_c_m2_w * irradiance_w_m2
    thermal = 1 + panel.temperature_coefficient_per_deg_c * (cell_deg_c - 25)
    if panel.current_coefficient_per_deg_c is not None:
        thermal *= 1 + panel.current_coefficient_per_deg_c * (cell_deg_c - 25)
    return irradiance_w_m2 * panel.kw_per_kw_w_m2 * greater(thermal, 0)
