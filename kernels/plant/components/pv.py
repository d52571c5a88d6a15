"""PV: irradiance on a tilted plane, cell temperature, a rated-power model, and an inverter."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.arithmetic import maximum, minimum
from ..component import PlantContext
from ..flows import ComponentTotals, Flows
from ..roles import ComponentInputs
from .renewable import OutputModel, Renewable, RenewableModel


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
    """The constants of `pv_kw_per_kw`."""

    plane: Plane
    heating_deg_c_m2_w: Array
    temperature_coefficient_per_deg_c: Array
    kw_per_kw_w_m2: Array
    current_coefficient_per_deg_c: Array | None = None


class Module(NamedTuple):
    """A module's data sheet. Output = Voc x Isc x fill factor, with both linear in temperature.

    Source: Song et al. 2019, eq. 10-12. Their eq. 11 is corrected to use (Tc - 25).
    """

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
    """An inverter that connects one array straight to the AC bus. The rating is of its output."""

    efficiency: Array


class InverterModel(RenewableModel):
    """An array with an inverter: output = min(DC output x efficiency, the inverter's rating)."""

    def __init__(self, array: OutputModel, inverter: Inverter) -> None:
        super().__init__(array, "pv")
        self._efficiency, self._rating_kw = inverter.efficiency, inverter.total_kw

    def output(self, inputs: ComponentInputs) -> Flows:
        unclipped_kw = super().output(inputs)["kw"] * self._efficiency
        kw = minimum(unclipped_kw, self._rating_kw)
        return {"kw": kw, "clipped_kw": unclipped_kw - kw}


@dataclass(frozen=True, kw_only=True)
class PV(Renewable):
    """An array whose output follows a profile. Without an inverter it is on the DC side."""

    inverter: Inverter | None = None

    def step_model(self, context: PlantContext) -> RenewableModel:
        if self.inverter:
            return InverterModel(self.output_model(context), self.inverter)
        return RenewableModel(self.output_model(context), "pv", behind_converter=True)

    def clipped_kwh(self, totals: ComponentTotals) -> Array:
        """The output that is lost because it exceeds the inverter's rating."""
        return totals.of("clipped_kw")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        inverter = {"inverter": self.inverter.asset()} if self.inverter else {}
        return super().assets(totals) | inverter


@dataclass(frozen=True, kw_only=True)
class WeatherPV(PV):
    """An array whose output follows from the weather. Azimuth runs clockwise from north."""

    tilt_deg: Array
    azimuth_deg: Array
    albedo: Array
    noct_deg_c: Array
    losses: Array
    temperature_coefficient_per_deg_c: Array | None = None
    module: Module | None = None  # replaces the temperature coefficient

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

    def output_model(self, context: PlantContext) -> OutputModel:
        return self._from_weather(context, _with_scaled_irradiance, self.panel(), self.total_kw)


def _with_scaled_irradiance(arguments: tuple[Panel, Array | None], sky: Sky) -> Array:
    panel, scale = arguments
    if scale is not None:
        sky = Sky._make(scale * term for term in sky)._replace(air_deg_c=sky.air_deg_c)
    return pv_kw_per_kw(panel, sky)


def plane(tilt_deg: Array, azimuth_deg: Array, albedo: Array) -> Plane:
    """The geometry of a panel. The diffuse light and the ground's reflection are isotropic."""
    tilt, azimuth = jnp.radians(tilt_deg), jnp.radians(azimuth_deg)
    return Plane(
        east=jnp.sin(tilt) * jnp.sin(azimuth),
        north=jnp.sin(tilt) * jnp.cos(azimuth),
        up=jnp.cos(tilt),
        sky_share=(1 + jnp.cos(tilt)) / 2,
        ground_share=albedo * (1 - jnp.cos(tilt)) / 2,
    )


def plane_irradiance_w_m2(plane: Plane, sky: Sky) -> Array:
    """The irradiance on a tilted plane, in W/m2.

    G = max(beam . normal, 0) + diffuse (1 + cos tilt) / 2 + global x albedo (1 - cos tilt) / 2
    """
    beam_w_m2 = (
        sky.beam_east_w_m2 * plane.east
        + sky.beam_north_w_m2 * plane.north
        + sky.beam_up_w_m2 * plane.up
    )
    return (
        maximum(beam_w_m2, 0)
        + sky.diffuse_w_m2 * plane.sky_share
        + sky.global_w_m2 * plane.ground_share
    )


def pv_kw_per_kw(panel: Panel, sky: Sky) -> Array:
    """The DC output per kW of rating, at an irradiance G on the plane in W/m2.

        cell temperature Tc = air temperature + (NOCT - 20) / 800 x G
        output = G / 1000 x (1 + temperature coefficient x (Tc - 25)) x (1 - losses)

    The cell temperature is that of Song et al. 2019, eq. 9.
    """
    irradiance_w_m2 = plane_irradiance_w_m2(panel.plane, sky)
    cell_deg_c = sky.air_deg_c + panel.heating_deg_c_m2_w * irradiance_w_m2
    thermal = 1 + panel.temperature_coefficient_per_deg_c * (cell_deg_c - 25)
    if panel.current_coefficient_per_deg_c is not None:
        thermal *= 1 + panel.current_coefficient_per_deg_c * (cell_deg_c - 25)
    return irradiance_w_m2 * panel.kw_per_kw_w_m2 * maximum(thermal, 0)
