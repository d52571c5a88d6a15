"""The density of the air at a site, by which a wind turbine's power curve is corrected."""

from dataclasses import replace

import numpy as np

from ..errors import Notice
from ..scenario.inputs import TimedInput
from .files import Warn, ignore_warning
from .gaps import MAX_MISSING_SHARE, markers_to_nan
from .series import Series, column_to_series
from .services.weather_file import Column, WeatherFile
from .stretches import Period
from .units import TEMPERATURE, Quantity
from .weather import in_deg_c

STANDARD_KG_M3 = 1.225  # the density for which power curves are stated
_DENSITY = Quantity({"kg/m3": 1}, maximum=3)
_GAS_CONSTANT_J_KG_K = 287.05  # of dry air
_LAPSE_RATE_K_M = 0.0065
_SEA_LEVEL_K = 288.15
_INHG_PA = 3386.39
_MIN_ELEVATION_M, _MAX_ELEVATION_M = -500, 9000
_MIN_PRESSURE_PA, _MAX_PRESSURE_PA = 30e3, 115e3


def air_density(
    source: WeatherFile | None,
    settings: TimedInput | None,
    elevation_m: float | None,
    warn: Warn,
    period: Period | None = None,
) -> Series | float | None:
    """Return the density of dry air at the ground, for the correction of IEC 61400-12-1.

    By the ideal gas law, density = pressure / (287.05 J/(kg K) x temperature). The standard
    atmosphere supplies a pressure or a temperature that the file lacks.

    Args:
        source: The weather file, if there is one.
        settings: The scenario's keys for reading that file's time stamps.
        elevation_m: The turbine's elevation, if the scenario gives it. It replaces the file's
            pressure, and lowers the file's temperature by 6.5 K for each km above the file's site.
        warn: Receives the warnings.
        period: The time for which the density is needed.

    Returns:
        The density in kg/m3: a series if the file has pressure or temperature, a number if only an
        elevation is known, and None if nothing is known.
    """
    columns, file_elevation_m = (source.columns, source.elevation_m) if source else ({}, None)
    if (
        file_elevation_m is not None
        and not _MIN_ELEVATION_M <= file_elevation_m <= _MAX_ELEVATION_M
    ):
        file_elevation_m = None
    site_elevation_m = file_elevation_m if elevation_m is None else elevation_m
    measured_pa, measured_deg_c = None, None
    if "pressure" in columns and elevation_m is None:
        measured_pa = _pressure_pa(columns["pressure"], file_elevation_m, warn)
    if "temp_air" in columns:
        deg_c = in_deg_c(columns["temp_air"]).values
        measured_deg_c = _repair(
            deg_c, TEMPERATURE.minimum, TEMPERATURE.maximum, "temperature", warn
        )
    if measured_pa is None and measured_deg_c is None and site_elevation_m is None:
        return None

    pressure_pa = (
        _standard_pressure_pa(site_elevation_m or 0) if measured_pa is None else measured_pa
    )
    temperature_k: np.ndarray | float = _SEA_LEVEL_K - _LAPSE_RATE_K_M * (site_elevation_m or 0)
    if measured_deg_c is not None:
        climb_m = 0.0
        if file_elevation_m is not None and site_elevation_m is not None:
            climb_m = site_elevation_m - file_elevation_m
        temperature_k = measured_deg_c + 273.15 - _LAPSE_RATE_K_M * climb_m
    density_kg_m3 = pressure_pa / (_GAS_CONSTANT_J_KG_K * temperature_k)
    if not isinstance(density_kg_m3, np.ndarray):
        return density_kg_m3

    assert source is not None and settings is not None
    # The wind speed comes with the same stamps, and has already warned about them.
    column = Column(density_kg_m3, "")
    series = column_to_series(
        column, source.stamps, settings, _DENSITY, ignore_warning, source, period=period
    )
    if measured_pa is not None:
        origin = "pressure"
    else:
        origin = (
            "sea level" if site_elevation_m is None else f"an elevation of {site_elevation_m:g} m"
        )
    if measured_deg_c is not None:
        origin += " and temperature"
    return replace(series, read_as=f"from {origin}")


def _standard_pressure_pa(elevation_m: float) -> float:
    """Return the pressure of the standard atmosphere, by the barometric formula."""
    return 101_325 * (1 - _LAPSE_RATE_K_M * elevation_m / _SEA_LEVEL_K) ** 5.25588


def _pressure_pa(column: Column, elevation_m: float | None, warn: Warn) -> np.ndarray | None:
    """Convert a column of pressures. None if it can't be the pressure at the site."""
    # Pa, hPa, inHg, kPa and atm are told apart by size. For mmHg, the heading must say "Hg".
    # About 30 may be inHg or kPa, and the first that fits is taken.
    is_mercury = "hg" in column.heading.lower()
    factors = (133.322, _INHG_PA) if is_mercury else (1, 100, _INHG_PA, 1000, 101_325)
    candidates = (markers_to_nan(column.values) * factor for factor in factors)
    best = max(
        candidates, key=lambda pa: np.sum((pa >= _MIN_PRESSURE_PA) & (pa <= _MAX_PRESSURE_PA))
    )
    pressure_pa = _repair(best, _MIN_PRESSURE_PA, _MAX_PRESSURE_PA, "pressure", warn)
    if pressure_pa is None or elevation_m is None:
        return pressure_pa
    # A pressure this far from the elevation's has probably been reduced to sea level.
    if abs(pressure_pa.mean() / _standard_pressure_pa(elevation_m) - 1) > 0.06:
        warn(
            Notice(
                f"a mean pressure of {pressure_pa.mean() / 100:.0f} hPa doesn't fit the file's "
                f"elevation of {elevation_m:g} m, so the elevation is used",
                "wind.elevation_m settles it",
            )
        )
        return None
    return pressure_pa


def _repair(
    values: np.ndarray, minimum: float, maximum: float, name: str, warn: Warn
) -> np.ndarray | None:
    """Interpolate across missing and impossible values. None if there are too many of them."""
    valid_rows = np.flatnonzero((values >= minimum) & (values <= maximum))
    missing = len(values) - len(valid_rows)
    problem = f"{missing:,} of {len(values):,} values of {name} are missing or can't be real"
    if missing > MAX_MISSING_SHARE * len(values):
        if len(valid_rows):  # a column without any value is no worse than an absent one
            warn(Notice(f"{problem}, so the air's density ignores that column"))
        return None
    if missing:
        warn(Notice(f"{problem}, and are filled by straight lines"))
    return np.interp(np.arange(len(values)), valid_rows, values[valid_rows])
