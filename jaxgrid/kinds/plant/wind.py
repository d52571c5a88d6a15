"""The wind that a turbine meets in each of the load's steps."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError, within
from ...readers.air import STANDARD_KG_M3, air_density
from ...readers.files import Files
from ...readers.series import Series, warner
from ...readers.timeline import Timeline
from ...readers.weather import Weather
from ...scenario.inputs import TimedInput
from ...scenario.numbers import highest
from .tables import Plant, Wind

# Each part of a step costs a pass through the power curve.
_MOST_PARTS, _FINEST_PARTS = 12, 60


def _parts(speed: Series, load: Series) -> int:
    """Into how many equal parts a step must be cut for each to hold one speed."""
    step_s, own_s = round(load.step_minutes * 60), round(speed.step_minutes * 60)
    offset_s = round((speed.start - load.start).total_seconds())
    return min(step_s // math.gcd(step_s, own_s, offset_s), _FINEST_PARTS)


def _fewer(speeds: np.ndarray) -> np.ndarray:
    """Of [parts, steps], the means of equal shares of each step, from calmest to windiest."""
    if np.allclose(speeds, speeds[0], rtol=1e-9, atol=0):
        return speeds[:1]
    if (parts := len(speeds)) <= _MOST_PARTS:
        return speeds
    shares = np.eye(parts).repeat(_MOST_PARTS, axis=0).reshape(_MOST_PARTS, parts, parts)
    return shares.mean(axis=1) @ np.sort(speeds, axis=0)


def _air(
    plant: Plant, wind: Wind, speed: Series, weather: Weather | None, files: Files
) -> Series | float | None:
    if not wind.correct_density or (wind.rotor and "air_kg_m3" in wind.rotor.model_fields_set):
        return None
    source, given = (weather.source, plant.weather) if weather else (speed.source, wind.speed)
    keys = given.model_dump(include=set(TimedInput.model_fields)) if given else {}
    return air_density(source, TimedInput(**keys), wind.elevation_m, warner("weather", files))


def _settle_height(plant: Plant, wind: Wind, speed: Series, files: Files) -> None:
    # A mast, or a simulated turbine, whose height the user chose.
    chosen = "measured_height_m" in wind.model_fields_set
    if speed.height_m and speed.height_m != wind.measured_height_m:
        if chosen:
            files.warn(f"wind.measured_height_m differs from the file's {speed.height_m:g} m")
        else:
            wind.measured_height_m = speed.height_m
    chosen |= bool(speed.source and speed.source.rated_kw)
    height_m = highest(wind.measured_height_m)
    given = wind.hub_height_m is not None or "wind.hub_height_m" in plant.uncertainty.distributions
    if not given and not (chosen and height_m > 10):
        files.warn(
            f"wind.hub_height_m is not given, so the turbine stands at the anemometer's "
            f"{height_m:g} m; give the hub's height, and wind.measured_height_m if the speed "
            "is of another height than that"
        )


def turbine_wind(
    plant: Plant, wind: Wind, timeline: Timeline, weather: Weather | None, files: Files
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Speeds for equal parts of each step, and the factor on them for the air's density.

    By IEC 61400-12-1, that is the cube root of the density over the turbine's own.
    """
    path, name = ("wind.speed",) * 2 if wind.speed else ("weather.wind_speed", "weather")
    if (speed := timeline.series.get(path)) is None:
        raise InputError("weather: the file holds no wind speed; download it, or give wind.speed")
    _settle_height(plant, wind, speed, files)
    parts = _parts(speed, timeline.load)
    with within(name):
        speeds = np.array([timeline.laid(speed, name, (i, parts)) for i in range(parts)])

    air = _air(plant, wind, speed, weather, files)
    if air is None:
        return tuple(_fewer(speeds)), np.ones(speeds.shape[1])
    density = np.full(speeds.shape, air.values.mean() if isinstance(air, Series) else air)
    if isinstance(air, Series):
        air = timeline.local(air)
        with suppress(InputError):  # weather that isn't of the load's dates gives its mean
            density[:] = [timeline.laid(air, name, (i, parts)) for i in range(parts)]
    else:
        air = replace(speed, values=np.full(len(speed.values), air), told="from the elevation")
    timeline.series["wind.air_density"] = replace(air, unit="kg/m3")
    own_kg_m3 = STANDARD_KG_M3
    if wind.rotor:  # its density is a number that a design can set, so it takes the mean
        wind.rotor.derive("air_kg_m3", own_kg_m3 := round(float(density.mean()), 4))
    factor = np.cbrt(density / own_kg_m3)
    return tuple(_fewer(speeds * factor)), factor.mean(axis=0)
