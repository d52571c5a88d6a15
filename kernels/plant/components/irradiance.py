"""Split a weather's irradiance by direction, so that JAX can differentiate the split.

`readers/sky.py` does the same with pvlib when a scenario is loaded. All irradiance is in W/m2.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class SunPosition(NamedTuple):
    """The unit vector towards the sun, and the sun's irradiance above the atmosphere."""

    east: Array
    north: Array
    up: Array  # the cosine of the zenith angle
    extraterrestrial_w_m2: Array


def _positive(values: Array) -> Array:
    """Unlike `maximum`, this passes the whole derivative on at zero, where irradiance begins."""
    return jnp.where(values < 0, 0, values)


def erbs_dni(ghi: Array, sun: SunPosition) -> Array:
    """The direct normal irradiance, from the diffuse fraction of Erbs et al. 1982."""
    clearness = ghi / (sun.extraterrestrial_w_m2 * jnp.maximum(sun.up, 0.065))
    partly_cloudy = 0.9511 + clearness * (
        -0.1604 + clearness * (4.388 + clearness * (-16.638 + clearness * 12.336))
    )
    diffuse_fraction = jnp.where(
        clearness <= 0.22, 1 - 0.09 * clearness, jnp.where(clearness <= 0.8, partly_cloudy, 0.165)
    )
    lowest_sun = math.cos(math.radians(87))
    dni = ghi * (1 - diffuse_fraction) / jnp.maximum(sun.up, lowest_sun)
    return jnp.where(sun.up < lowest_sun, 0, dni)


def complete_irradiance(known: Mapping[str, Array], sun: SunPosition) -> tuple[Array, Array, Array]:
    """GHI, DNI and DHI, from "ghi" or from any two of them: GHI = DNI x cos(zenith) + DHI."""
    up = _positive(sun.up)
    if "dni" in known and "dhi" in known:
        return known.get("ghi", known["dni"] * up + known["dhi"]), known["dni"], known["dhi"]
    ghi = known["ghi"]
    if "dni" in known:
        dni = known["dni"]
    elif "dhi" in known:  # near the horizon, the division would magnify any error
        dni = jnp.minimum(_positive((ghi - known["dhi"]) / jnp.maximum(up, 0.05)), 1100)
        dni = jnp.where(up > 0.05, dni, 0)
    else:
        dni = erbs_dni(ghi, sun)
    return ghi, dni, _positive(ghi - dni * up)


def by_direction(
    known: Mapping[str, Array], sun: SunPosition, circumsolar: bool
) -> dict[str, Array]:
    """The fields of `pv.Sky` that hold irradiance.

    With `circumsolar`, the share DNI / extraterrestrial irradiance of the diffuse light joins the
    beam (Hay and Davies 1980).
    """
    ghi, beam, diffuse = complete_irradiance(known, sun)
    if circumsolar:
        anisotropy = beam / sun.extraterrestrial_w_m2
        beam = beam + diffuse * anisotropy / jnp.maximum(sun.up, math.cos(math.radians(89)))
        diffuse = diffuse * _positive(1 - anisotropy)
    return {
        "beam_east_w_m2": beam * sun.east,
        "beam_north_w_m2": beam * sun.north,
        "beam_up_w_m2": beam * sun.up,
        "diffuse_w_m2": diffuse,
        "global_w_m2": ghi,
    }
