"""Replace the load of a plant, and let each component follow its replaced series."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from jax import Array, lax

from ....errors import InputError
from ....kernels.loop.arithmetic import minimum
from ....kernels.plant.time_series import TimeSeries
from ....readers.units import IRRADIANCE, POWER, SPEED, TEMPERATURE
from ...interface import InputSeries
from ..critical import CRITICAL
from ..schema import Plant
from ..site import SiteData
from .base import AsGiven, ComponentReplacement, DerivesSeries, Request
from .wind import AIR_DENSITY

_LOAD = "load.power"


class _HasTimeSeries(Protocol):
    @property
    def time_series(self) -> TimeSeries: ...

    def _replace(self, *, time_series: TimeSeries) -> Self: ...


Data = TypeVar("Data", TimeSeries, _HasTimeSeries)


class PlantReplacement(NamedTuple):
    """The `Replacement` of a kind whose data is a plant's `TimeSeries`, or holds one."""

    added_load_kw: np.float64  # the most that the components add to the load
    components: dict[str, ComponentReplacement]  # by path

    def applied(self, data: Data, series: Mapping[str, Array]) -> Data:
        if not isinstance(data, TimeSeries):
            return data._replace(time_series=self.applied(data.time_series, series))
        if (load_kw := series.get(_LOAD)) is not None:
            # The peak sets only tolerances, so no gradient should single out its step.
            peak_kw = lax.stop_gradient(load_kw.max()) + self.added_load_kw
            data = data._replace(load_kw=load_kw, peak_load_kw=peak_kw, mean_load_kw=load_kw.mean())
        if (critical_kw := series.get(CRITICAL)) is not None:
            # Compiled code can't refuse a value, so what lies above the load is cut off.
            data = data._replace(critical_kw=minimum(data.load_kw, critical_kw))
        for path, replacement in self.components.items():
            data = replacement.applied(data, path, series)
        return data


def input_series(plant: Plant, site: SiteData) -> InputSeries:
    """Declare that `inputs` may replace every series of a plant's site."""
    by_unit = {one.unit: one for one in (IRRADIANCE, TEMPERATURE, SPEED, AIR_DENSITY)}
    requested = {_LOAD: POWER, CRITICAL: POWER} | {
        f"{path}.{key}": quantity
        for path, component in plant.components()
        for key, (_, quantity) in component.series_inputs().items()
    }
    quantities = {
        path: requested.get(path) or by_unit[series.unit] for path, series in site.series.items()
    }
    return InputSeries(len(site.load.values), quantities, partial(_replacement, plant, site))


def _replacement(
    plant: Plant, site: SiteData, series: Collection[str], numbers: Collection[str]
) -> PlantReplacement:
    if _LOAD in series and CRITICAL in site.series and CRITICAL not in series:
        raise InputError(
            f"{CRITICAL} is a series that is part of {_LOAD}; give both as inputs, or make "
            f"{CRITICAL} a share"
        )
    if _LOAD in series and (causes := plant.paths_that_need_the_survey()):
        raise InputError(
            f"{_LOAD} can't be replaced, as {causes[0]} needs the survey's classes; "
            "remove one of the two"
        )
    replacements, added_load_kw = {}, 0.0
    for path, component in plant.components():
        request = Request(site, path, series, numbers)
        added_load_kw += component.max_added_load_kw
        if isinstance(component, DerivesSeries):
            replacement = component.replacement(request)
        else:
            replacement = AsGiven.of(request, component.series_inputs())
        if replacement is not None:
            replacements[path] = replacement
    return PlantReplacement(np.float64(added_load_kw), replacements)
