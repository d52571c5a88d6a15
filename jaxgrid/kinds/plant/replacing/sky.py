"""Let a PV array follow a replaced irradiance or air temperature."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from ....kernels.plant.components.irradiance import SunPosition, by_direction
from ....kernels.plant.time_series import TimeSeries
from ....readers.series import Series
from ....readers.sky import is_tilted, sun_of
from ....readers.units import IRRADIANCE
from ..site import SiteData
from ..step_parts import by_part, parts_per_step
from .base import STATIC, Request, with_entry

_WEATHER = "weather."
_TEMPERATURE = "weather.temp_air"


@register_dataclass
@dataclass(frozen=True)
class SkyReplacement:
    """Makes a PV array's `Sky` from new weather, under the sun of the scenario's location.

    A weather file may be finer than the load. Its arrays are therefore [parts of a step, steps],
    and a replaced value holds in all parts of its step.
    """

    replaced: tuple[str, ...] = field(metadata=STATIC)  # the irradiance, by names such as "ghi"
    circumsolar: bool = field(metadata=STATIC)
    kept: dict[str, np.ndarray]  # the weather's other irradiance
    sun: SunPosition | None  # None if no irradiance is replaced, or if it is already tilted

    @staticmethod
    def of(request: Request, circumsolar: bool) -> "SkyReplacement | None":
        site, weather = request.site, request.site.weather
        assert weather is not None
        irradiance = {
            name: site.unscaled_series[_WEATHER + name]
            for name, series in weather.series.items()
            if series.unit == IRRADIANCE.unit
        }
        first = next(iter(irradiance.values()))
        used = irradiance.keys() & ({"poa_global"} if is_tilted(weather) else {"ghi", "dni", "dhi"})
        replaced = tuple(sorted(name for name in used if _WEATHER + name in request.series))
        if not replaced and _TEMPERATURE not in request.series:
            return None
        if not replaced or is_tilted(weather):
            return SkyReplacement(replaced, circumsolar, {}, None)
        rows = _rows_by_part(site, first)
        kept = {name: irradiance[name].values[rows] for name in used - {*replaced}}
        return SkyReplacement(replaced, circumsolar, kept, _sun_position(site, first, rows))

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        given = {name: series[_WEATHER + name] for name in self.replaced}
        changes = {}
        if self.sun is not None:
            known = {name: jnp.atleast_2d(values) for name, values in (self.kept | given).items()}
            terms = by_direction(known, self.sun, self.circumsolar)
            changes = {name: term.mean(axis=0) for name, term in terms.items()}
        elif given:
            changes = dict.fromkeys(("diffuse_w_m2", "global_w_m2"), given["poa_global"])
        if _TEMPERATURE in series:
            changes["air_deg_c"] = series[_TEMPERATURE]
        return with_entry(time_series, path, time_series.series[path]._replace(**changes))


def _rows_by_part(site: SiteData, series: Series) -> np.ndarray:
    """The row of the weather file in each part of each step, as [parts, steps]."""
    rows = replace(series, values=np.arange(len(series.values), dtype=float))
    parts = parts_per_step(series, site.load)
    return np.rint(by_part(site.timeline, rows, "weather", parts)).astype(int)


def _sun_position(site: SiteData, irradiance: Series, rows: np.ndarray) -> SunPosition:
    assert site.weather is not None
    sun = sun_of(irradiance, site.weather, site.timeline.offset_hours)
    sideways = np.sin(sun.zenith_rad)
    terms = (
        sideways * np.sin(sun.azimuth_rad),
        sideways * np.cos(sun.azimuth_rad),
        np.cos(sun.zenith_rad),
        sun.extraterrestrial_w_m2,
    )
    return SunPosition._make(term[rows] for term in terms)
