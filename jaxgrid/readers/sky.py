"""Split a weather file's irradiance by direction, and check it against the sun's position.

pvlib is imported inside the functions, because the import is slow and many scenarios don't need it.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from .files import Warn
from .series import Series
from .weather import Weather

_MAX_NOON_ERROR_MINUTES = 40  # clouds and a sensor's tilt move the day's middle by less
_MAX_NIGHT_SHARE = 0.005
_NIGHT_ZENITH_DEG = 97
_LONG_SERIES_STEPS = 200_000
_KEPT_SUNS = 4  # few suffice, as sites with the same weather are loaded one after another
_CHECK_ZONE = "check the file's zone and stamps, which timezone and stamps set"


class Sun:
    """The sun's position at a place, at evenly spaced times. Several sites may share one.

    Args:
        first_utc: The first time, in UTC but without a zone.
        steps: The number of times.
        step_minutes: The time from one to the next.
        latitude_deg: North of the equator.
        longitude_deg: East of Greenwich.
    """

    def __init__(
        self,
        first_utc: pd.Timestamp,
        steps: int,
        step_minutes: float,
        latitude_deg: float,
        longitude_deg: float,
    ) -> None:
        from pvlib.solarposition import get_solarposition

        step = pd.Timedelta(minutes=step_minutes)
        self.times = pd.date_range(first_utc, periods=steps, freq=step, tz="UTC")
        self.longitude_deg = longitude_deg
        # The ephemeris is good to a hundredth of a degree, and takes a tenth of the memory.
        method = "nrel_numpy" if steps < _LONG_SERIES_STEPS else "ephemeris"
        position = get_solarposition(self.times, latitude_deg, longitude_deg, method=method)
        angles_rad = np.radians(position[["apparent_zenith", "azimuth"]].to_numpy().T)
        angles_rad.flags.writeable = False
        self.zenith_rad, self.azimuth_rad = angles_rad

    @cached_property
    def extraterrestrial_w_m2(self) -> np.ndarray:
        """The irradiance above the atmosphere, on a plane that faces the sun."""
        from pvlib.irradiance import get_extra_radiation

        return get_extra_radiation(self.times).to_numpy()

    @cached_property
    def _hour_angles(self) -> np.ndarray:
        """The sun's hour angles, as points on the unit circle. The angle is 0 at solar noon."""
        from pvlib.solarposition import equation_of_time_spencer71

        correction_minutes = equation_of_time_spencer71(np.asarray(self.times.day_of_year))
        minutes = np.asarray(self.times.hour * 60 + self.times.minute) + correction_minutes
        return np.exp(2j * np.pi * (minutes + 4 * self.longitude_deg - 720) / 1440)

    def check(self, irradiance: np.ndarray, horizontal: bool, warn: Warn) -> None:
        """Warn of light at night, and of `horizontal` irradiance that isn't centred on noon."""
        if not irradiance.any():
            return
        late_minutes = np.angle(irradiance @ self._hour_angles) / (2 * np.pi) * 1440
        at_night = self.zenith_rad > np.radians(_NIGHT_ZENITH_DEG)
        night_share = irradiance[at_night].sum() / irradiance.sum()
        over_a_week = self.times[-1] - self.times[0] > pd.Timedelta(days=7)
        off_noon = horizontal and over_a_week and abs(late_minutes) > _MAX_NOON_ERROR_MINUTES
        if night_share > _MAX_NIGHT_SHARE or off_noon:
            cause = (
                "irradiance disagrees with the sun's position: it is about "
                f"{abs(late_minutes) / 60:.1f} hours {'late' if late_minutes > 0 else 'early'}, "
                f"and {night_share:.1%} of it comes at night"
            )
            warn(Notice(cause, _CHECK_ZONE))


_kept_sun = lru_cache(maxsize=_KEPT_SUNS)(Sun)


def sun_of(series: Series, weather: Weather, offset_hours: float | None) -> Sun:
    """Return the sun in each step: at its middle, or at the moment at which the file samples it.

    The position is slow to compute, so that of a short series is kept, by its place and times.

    Args:
        series: Irradiance in the site's standard time.
        weather: The weather that has the site's coordinates.
        offset_hours: The site's standard time, in hours ahead of UTC.
    """
    source, steps, step_minutes = weather.source, len(series.values), series.step_minutes
    if source.latitude_deg is None or source.longitude_deg is None or offset_hours is None:
        raise InputError("the file doesn't say where it is; set latitude_deg and longitude_deg")
    minutes = step_minutes / 2 if source.sampled_minutes is None else source.sampled_minutes
    first_utc = series.times[0] + pd.Timedelta(minutes=minutes - 60 * offset_hours)
    make = _kept_sun if steps < _LONG_SERIES_STEPS else Sun
    return make(first_utc, steps, step_minutes, source.latitude_deg, source.longitude_deg)


def check_noon(profile: Series, warn: Warn) -> None:
    """Warn if a PV profile isn't centred near noon. This check needs no coordinates."""
    times = profile.times
    hours = (times.hour + (times.minute + profile.step_minutes / 2) / 60).to_numpy()
    centre = profile.values @ np.exp(2j * np.pi * hours / 24)
    centre_hour = np.angle(centre) / (2 * np.pi) * 24 % 24
    has_daily_peak = profile.hours >= 24 and abs(centre) > 0.4 * profile.values.sum()
    if has_daily_peak and not 10 < centre_hour < 14.5:
        cause = f"output centres on {centre_hour:.0f}:00, which disagrees with the sun's position"
        warn(Notice(cause, _CHECK_ZONE))


def is_tilted(weather: Weather) -> bool:
    """Return whether the file's only usable irradiance is that in the plane of the array."""
    names = weather.series.keys()
    return "poa_global" in names and "ghi" not in names and not {"dni", "dhi"} <= names


def _complete_irradiance(
    known: dict[str, np.ndarray], sun: Sun
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return GHI, DNI and DHI in W/m2, from GHI or from any two of them.

    They are related by GHI = DNI x cos(zenith) + DHI. GHI alone is split as by Erbs et al. 1982.
    """
    from pvlib.irradiance import erbs

    cos_zenith = np.maximum(np.cos(sun.zenith_rad), 0)
    if {"dni", "dhi"} <= known.keys():
        ghi = known.get("ghi", known["dni"] * cos_zenith + known["dhi"])
        return ghi, known["dni"], known["dhi"]
    ghi = known["ghi"]
    if "dni" in known:
        dni = known["dni"]
    elif "dhi" in known:  # near the horizon, the division would magnify any error
        dni = np.clip((ghi - known["dhi"]) / np.maximum(cos_zenith, 0.05), 0, 1100)
        dni = np.where(cos_zenith > 0.05, dni, 0)
    else:
        dni = erbs(ghi, np.degrees(sun.zenith_rad), np.asarray(sun.times.day_of_year))["dni"]
    return ghi, dni, np.maximum(ghi - dni * cos_zenith, 0)


def _add_circumsolar(dni: np.ndarray, dhi: np.ndarray, sun: Sun) -> tuple[np.ndarray, np.ndarray]:
    """Move the diffuse light from near the sun into the beam (Hay and Davies 1980).

    Its share of DHI is the anisotropy index, A = DNI / extraterrestrial irradiance. So the beam is
    DNI + A x DHI / cos(zenith), and (1 - A) x DHI stays diffuse.
    """
    anisotropy = dni / sun.extraterrestrial_w_m2
    cos_zenith = np.maximum(np.cos(sun.zenith_rad), np.cos(np.radians(89)))
    return dni + dhi * anisotropy / cos_zenith, dhi * np.maximum(1 - anisotropy, 0)


def sky_series(
    weather: Weather, sky_model: str, offset_hours: float | None, warn: Warn
) -> list[Series]:
    """Return the series from which the PV model finds the irradiance on a plane of any tilt.

    Args:
        weather: The weather, in the site's standard time.
        sky_model: "haydavies", or "isotropic" for diffuse light that is equal from all directions.
        offset_hours: The site's standard time, in hours ahead of UTC.
        warn: Receives the warnings.

    Returns:
        The fields of the PV kernel's `Sky`: the beam's components towards east, north and up, and
        the diffuse and the global horizontal irradiance, all in W/m2; then the air in deg C.
    """
    irradiance = {name: series for name, series in weather.series.items() if series.unit == "W/m2"}
    if not (irradiance.keys() & {"ghi", "poa_global"} or {"dni", "dhi"} <= irradiance.keys()):
        raise InputError("the file holds no irradiance; download it too, or give pv.profile")
    first = irradiance["poa_global"] if is_tilted(weather) else next(iter(irradiance.values()))
    if (temperature := weather.series.get("temp_air")) is None:
        warn(Notice("the file holds no air temperature, so 20 deg C is assumed"))
        temperature = replace(first, values=np.full(len(first.values), 20.0))
    if is_tilted(weather):
        if weather.source.longitude_deg is not None:
            sun_of(first, weather, offset_hours).check(first.values, horizontal=False, warn=warn)
        # As diffuse light on a horizontal plane, the irradiance reaches the array unchanged.
        no_beam = replace(first, values=np.zeros_like(first.values))
        return [no_beam, no_beam, no_beam, first, first, temperature]

    sun = sun_of(first, weather, offset_hours)
    known = {name: series.values for name, series in irradiance.items()}
    ghi, beam, diffuse = _complete_irradiance(known, sun)
    sun.check(ghi, horizontal=True, warn=warn)
    if sky_model == "haydavies":
        beam, diffuse = _add_circumsolar(beam, diffuse, sun)
    sideways, up = beam * np.sin(sun.zenith_rad), beam * np.cos(sun.zenith_rad)
    east, north = sideways * np.sin(sun.azimuth_rad), sideways * np.cos(sun.azimuth_rad)
    fields = [replace(first, values=values) for values in (east, north, up, diffuse, ghi)]
    return [*fields, temperature]
