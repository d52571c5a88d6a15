"""Let wind turbines follow a replaced speed, air density or air temperature."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass

from ....errors import within
from ....kernels.plant.time_series import TimeSeries
from ....readers.air import STANDARD_KG_M3
from ....readers.series import Series
from ....readers.services.weather_file import Column, WeatherFile
from ....readers.units import Quantity
from ....scenario.numbers import highest
from ..site import SiteData
from ..step_parts import by_part, parts_per_step, without_equal_parts
from ..wind_speeds import density_by_part, in_simulated_parts
from .base import STATIC, Request, with_entry

AIR_DENSITY = Quantity({"kg/m3": 1}, minimum=0.1, maximum=3)
_TEMPERATURE = "weather.temp_air"
_TRIAL_DEG_C = 50.0


def density_ratio_key(path: str) -> str:
    """The key in `TimeSeries.curves` of a factor on a rotor's `air_kg_m3`."""
    return f"{path}.rotor"


@register_dataclass
@dataclass(frozen=True)
class WindReplacement:
    """Makes the speeds in air of the reference density, as `Wind.read` does.

    The arrays broadcast to [parts of a step, steps]. A replaced value holds in all parts.
    """

    speed_path: str = field(metadata=STATIC)
    has_rotor: bool = field(metadata=STATIC)
    speeds_m_s: np.ndarray | None = None  # None if they are replaced
    density_kg_m3: np.ndarray | None = None  # None if it is unknown or replaced, or follows below
    # If the temperature is replaced: the air's volume in m3/kg at 0 deg C, and its rise for each K.
    volume: tuple[np.ndarray, np.ndarray] | None = None
    # A rotor's `air_kg_m3` as it was loaded, if that number is to follow the mean density.
    rotor_kg_m3: np.float64 | None = None

    @staticmethod
    def of(
        request: Request,
        speed_path: str,
        name: str,
        has_rotor: bool,
        density_of: Callable[[WeatherFile], Series | float | None],
    ) -> "WindReplacement | None":
        """Warnings call the speed `name`. `density_of` gives the air's density for a weather."""
        site, density_path = request.site, f"{request.path}.air_density"
        speed, air = site.unscaled_series[speed_path], site.unscaled_series.get(density_path)
        density_changes = air is not None and bool({density_path, _TEMPERATURE} & {*request.series})
        if speed_path not in request.series and not density_changes:
            return None
        # A weather file keeps its steps. A series that stood alone now has those of the load.
        stands_alone = speed_path in request.series and speed.source is None
        parts = 1 if stands_alone else parts_per_step(speed, site.load)
        result = WindReplacement(speed_path, has_rotor)
        if speed_path not in request.series:
            speeds_m_s = without_equal_parts(by_part(site.timeline, speed, name, parts))
            result = replace(result, speeds_m_s=speeds_m_s)
        if air is None:
            return result
        if density_changes and has_rotor:
            result = replace(result, rotor_kg_m3=_rotor_density(request))
        if density_path in request.series:
            return result
        if density_changes:
            return replace(result, volume=_volume_terms(site, density_of, name, parts))
        density_kg_m3 = density_by_part(site.timeline, air, name, parts)
        return replace(result, density_kg_m3=without_equal_parts(density_kg_m3))

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        speeds = series[self.speed_path][None] if self.speeds_m_s is None else self.speeds_m_s
        density = series.get(f"{path}.air_density", self.density_kg_m3)
        if self.volume is not None:
            density = 1 / (self.volume[0] + self.volume[1] * series[_TEMPERATURE])
        if density is not None:
            reference_kg_m3 = _rounded_mean(density) if self.has_rotor else STANDARD_KG_M3
            speeds = speeds * jnp.exp(jnp.log(density / reference_kg_m3) / 3)  # faster than `cbrt`
            if self.rotor_kg_m3 is not None:
                ratio = {density_ratio_key(path): reference_kg_m3 / self.rotor_kg_m3}
                time_series = time_series._replace(curves=time_series.curves | ratio)
        return with_entry(
            time_series, path, tuple(in_simulated_parts(jnp.asarray(speeds), jnp.sort))
        )


def _rounded_mean(density_kg_m3: Array | np.ndarray) -> Array:
    """The mean with the four decimals that loading keeps, and with the mean's derivative."""
    mean = jnp.mean(density_kg_m3)
    return mean + lax.stop_gradient(jnp.round(mean, 4) - mean)


def _rotor_density(request: Request) -> np.float64 | None:
    """The rotor's density as it was loaded. None if a design or a draw takes its place."""
    scenario, path = request.site.scenario, f"{request.path}.rotor.air_kg_m3"
    distribution = scenario.uncertainty.drawn.get(path)
    if path in request.numbers or (distribution and not distribution.relative):
        return None
    return np.float64(highest(scenario.numbers()[path]))


def _volume_terms(
    site: SiteData,
    density_of: Callable[[WeatherFile], Series | float | None],
    name: str,
    parts: int,
) -> tuple[np.ndarray, np.ndarray]:
    """An ideal gas's volume is linear in its temperature, so two temperatures give both terms."""
    assert site.weather is not None
    source = site.weather.source

    def volume_m3_kg(deg_c: float) -> np.ndarray:
        column = Column(np.full(len(source.columns["temp_air"].values), deg_c), "")
        air = density_of(replace(source, columns={**source.columns, "temp_air": column}))
        assert isinstance(air, Series)
        with within(f"{_TEMPERATURE} can't be replaced"):
            return 1 / by_part(site.timeline, site.timeline.in_site_time(air), name, parts)

    at_zero = volume_m3_kg(0.0)
    per_deg_c = (volume_m3_kg(_TRIAL_DEG_C) - at_zero) / _TRIAL_DEG_C
    return without_equal_parts(at_zero), without_equal_parts(per_deg_c)
