"""The sky that follows from a weather file and the sun's position."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError
from .clock import Warn
from .pvlib_parts import pvlib_part
from .series import Series
from .weather import Weather

_MOST_ERROR_MINUTES = 40  # clouds and a sensor's tilt move the day's middle by less
_CURE = "check the file's zone and stamps, which timezone and stamps set"


class Sun:
    """Where it stands in each step of a series that is in the site's standard time."""

    def __init__(self, light: Series, weather: Weather, offset_hours: float | None) -> None:
        source = weather.source
        if source.latitude_deg is None or source.longitude_deg is None or offset_hours is None:
            raise InputError("the file doesn't say where it is; set latitude_deg and longitude_deg")
        minutes = (
            light.step_minutes / 2 if source.sampled_minutes is None else source.sampled_minutes
        )
        moments = light.times + pd.Timedelta(minutes=minutes - 60 * offset_hours)
        self.moments, self.longitude_deg = moments.tz_localize("UTC"), source.longitude_deg
        # The second is good to a hundredth of a degree, and takes a tenth of the memory.
        method = "nrel_numpy" if len(moments) < 200_000 else "ephemeris"
        found = pvlib_part("solarposition").get_solarposition(
            self.moments, source.latitude_deg, source.longitude_deg, method=method
        )
        self.zenith, self.azimuth = np.radians(found[["apparent_zenith", "azimuth"]].to_numpy().T)

    def check(self, light: np.ndarray, level: bool, warn: Warn) -> None:
        """Warn of light at night, or on a `level` plane, of a day that isn't centred on noon."""
        if not light.any():
            return
        days = np.asarray(self.moments.day_of_year)
        equation = pvlib_part("solarposition").equation_of_time_spencer71(days)
        minutes = np.asarray(self.moments.hour * 60 + self.moments.minute) + equation
        from_noon = np.exp(2j * np.pi * (minutes + 4 * self.longitude_deg - 720) / 1440)
        late_minutes = np.angle(light @ from_noon) / (2 * np.pi) * 1440
        dark = light[self.zenith > np.radians(97)].sum() / light.sum()
        week = self.moments[-1] - self.moments[0] > pd.Timedelta(days=7)
        if dark > 0.005 or (level and week and abs(late_minutes) > _MOST_ERROR_MINUTES):
            warn(
                f"irradiance disagrees with the sun's position: it is about "
                f"{abs(late_minutes) / 60:.1f} hours {'late' if late_minutes > 0 else 'early'}, "
                f"and {dark:.1%} of it comes at night; {_CURE}"
            )


def check_noon(profile: Series, warn: Warn) -> None:
    """Without coordinates, all that is known is that the sun is highest around noon."""
    hours = (profile.times.hour + (profile.times.minute + profile.step_minutes / 2) / 60).to_numpy()
    centre = profile.values @ np.exp(2j * np.pi * hours / 24)
    hour = np.angle(centre) / (2 * np.pi) * 24 % 24
    if profile.hours >= 24 and abs(centre) > 0.4 * profile.values.sum() and not 10 < hour < 14.5:
        warn(f"output centres on {hour:.0f}:00, which disagrees with the sun's position; {_CURE}")


def is_tilted(weather: Weather) -> bool:
    """Whether the file's only irradiance is on the array's own plane."""
    has = weather.series.keys()
    return "poa_global" in has and "ghi" not in has and not {"dni", "dhi"} <= has


def _split(light: dict[str, np.ndarray], sun: Sun) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Global, direct normal and diffuse irradiance, from those of them that there are."""
    up = np.maximum(np.cos(sun.zenith), 0)
    if {"dni", "dhi"} <= light.keys():
        return light.get("ghi", light["dni"] * up + light["dhi"]), light["dni"], light["dhi"]
    ghi = light["ghi"]
    if "dni" in light:
        dni = light["dni"]
    elif "dhi" in light:
        dni = np.where(up > 0.05, np.clip((ghi - light["dhi"]) / np.maximum(up, 0.05), 0, 1100), 0)
    else:  # Erbs et al. 1982
        days = np.asarray(sun.moments.day_of_year)
        dni = pvlib_part("irradiance").erbs(ghi, np.degrees(sun.zenith), days)["dni"]
    return ghi, dni, np.maximum(ghi - dni * up, 0)


def sky_series(
    weather: Weather, sky_model: str, offset_hours: float | None, warn: Warn
) -> list[Series]:
    """The fields of `kernels.pv.Sky`, from weather in the site's standard time."""
    lights = {name: own for name, own in weather.series.items() if own.unit == "W/m2"}
    if not (lights.keys() & {"ghi", "poa_global"} or {"dni", "dhi"} <= lights.keys()):
        raise InputError("the file holds no irradiance; download it too, or give pv.profile")
    first = lights["poa_global"] if is_tilted(weather) else next(iter(lights.values()))
    if "temp_air" not in weather.series:
        warn("the file holds no air temperature, so 20 deg C is assumed")
    air = weather.series.get("temp_air", replace(first, values=np.full(len(first.values), 20.0)))
    if is_tilted(weather):
        if weather.source.longitude_deg is not None:
            Sun(first, weather, offset_hours).check(first.values, False, warn)
        none = replace(first, values=0 * first.values)
        return [none, none, none, first, first, air]  # as diffuse light on a level plane

    sun = Sun(first, weather, offset_hours)
    ghi, beam, diffuse = _split({name: own.values for name, own in lights.items()}, sun)
    sun.check(ghi, True, warn)
    if sky_model == "haydavies":
        # Hay and Davies 1980: the clearer the sky, the more diffuse light comes from near the sun.
        clearness = beam / pvlib_part("irradiance").get_extra_radiation(sun.moments).to_numpy()
        beam = beam + diffuse * clearness / np.maximum(np.cos(sun.zenith), np.cos(np.radians(89)))
        diffuse = diffuse * np.maximum(1 - clearness, 0)
    level = beam * np.sin(sun.zenith)
    terms = (level * np.sin(sun.azimuth), level * np.cos(sun.azimuth), beam * np.cos(sun.zenith))
    return [*(replace(first, values=term) for term in (*terms, diffuse, ghi)), air]
