"""The density of the air at a site, from what its weather tells."""

from dataclasses import replace

import numpy as np

from ..scenario.inputs import TimedInput
from .clock import Warn
from .gaps import MOST_MISSING, unmarked
from .series import Series, series_of
from .services.download import Column, Download
from .units import TEMPERATURE, Quantity
from .weather import in_deg_c

STANDARD_KG_M3 = 1.225  # that of a power curve
_DENSITY = Quantity({"kg/m3": 1}, 3)
_GAS_J_KG_K, _LAPSE_K_M, _SEA_LEVEL_K = 287.05, 0.0065, 288.15
_LOWEST_M, _HIGHEST_M = -500, 9000
_LOWEST_PA, _HIGHEST_PA = 30e3, 115e3


def _standard_pa(elevation_m: float) -> float:
    return 101_325 * (1 - _LAPSE_K_M * elevation_m / _SEA_LEVEL_K) ** 5.25588


def _sound(
    values: np.ndarray, least: float, most: float, name: str, warn: Warn
) -> np.ndarray | None:
    """With a straight line across missing and impossible values; None if there are too many."""
    rows = np.flatnonzero((values >= least) & (values <= most))
    missing = len(values) - len(rows)
    told = f"{missing:,} of {len(values):,} values of {name} are missing or can't be real"
    if missing > MOST_MISSING * len(values):
        if len(rows):  # a column without any value says no more than an absent one
            warn(f"{told}, so the air's density ignores that column")
        return None
    if missing:
        warn(f"{told}, and are filled by straight lines")
    return np.interp(np.arange(len(values)), rows, values[rows])


def _pressure_pa(column: Column | None, elevation_m: float | None, warn: Warn) -> np.ndarray | None:
    if column is None:
        return None
    # Pa, hPa, kPa and atm are told apart by size. Mercury is not, so its heading must say so.
    factors = (133.322, 3386.39) if "hg" in column.heading.lower() else (1, 100, 1000, 101_325)
    readings = (unmarked(column.values) * factor for factor in factors)
    pa = max(readings, key=lambda pa: np.sum((pa >= _LOWEST_PA) & (pa <= _HIGHEST_PA)))
    found = _sound(pa, _LOWEST_PA, _HIGHEST_PA, "pressure", warn)
    if found is None or elevation_m is None:
        return found
    if abs(found.mean() / _standard_pa(elevation_m) - 1) > 0.06:  # as if reduced to sea level
        warn(
            f"a mean pressure of {found.mean() / 100:.0f} hPa doesn't fit the file's elevation of "
            f"{elevation_m:g} m, so the elevation is used; wind.elevation_m settles it"
        )
        return None
    return found


def air_density(
    source: Download | None, given: TimedInput | None, elevation_m: float | None, warn: Warn
) -> Series | float | None:
    """Of dry air, in kg/m3. The standard atmosphere gives what `source` lacks.

    A given `elevation_m` replaces the file's pressure. None if nothing at all is known.
    """
    columns, stated_m = (source.columns, source.elevation_m) if source else ({}, None)
    if stated_m is not None and not _LOWEST_M <= stated_m <= _HIGHEST_M:
        stated_m = None
    height_m = stated_m if elevation_m is None else elevation_m
    pa = _pressure_pa(columns.get("pressure"), stated_m, warn) if elevation_m is None else None
    deg_c = None
    if "temp_air" in columns:
        read = in_deg_c(columns["temp_air"]).values
        deg_c = _sound(read, TEMPERATURE.least, TEMPERATURE.most, "temperature", warn)
    if pa is None and deg_c is None and height_m is None:
        return None

    kelvin: np.ndarray | float = _SEA_LEVEL_K - _LAPSE_K_M * (height_m or 0)
    if deg_c is not None:
        climb_m = 0 if stated_m is None or height_m is None else height_m - stated_m
        kelvin = deg_c + 273.15 - _LAPSE_K_M * climb_m
    density = (_standard_pa(height_m or 0) if pa is None else pa) / (_GAS_J_KG_K * kelvin)
    if not isinstance(density, np.ndarray):
        return density
    assert source is not None and given is not None
    # The wind's own series has told of the rows already.
    series = series_of(Column(density, ""), source.stamps, given, _DENSITY, lambda _: None, source)
    level = "sea level" if height_m is None else f"an elevation of {height_m:g} m"
    told = (level if pa is None else "pressure") + " and temperature" * (deg_c is not None)
    return replace(series, told=f"from {told}")
