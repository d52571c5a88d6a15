"""The interface of a component's replacement, and the replacement that derives nothing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from ....errors import InputError
from ....kernels.loop.types import PyTree
from ....kernels.plant.components.user import NOW
from ....kernels.plant.time_series import TimeSeries
from ..site import SiteData

# Marks a field of a replacement that shapes the compiled code. All other fields are arrays.
STATIC = {"static": True}


class Request(NamedTuple):
    """The series that a user replaces, and the component that must follow them."""

    site: SiteData
    path: str  # of the component
    series: Collection[str]  # the paths of all series that are replaced
    numbers: Collection[str]  # the paths of the numbers that the designs set


class ComponentReplacement(Protocol):
    """A pytree that puts a user's series into one component's part of the time series."""

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        """The time series in which the component at `path` follows `series`."""


@runtime_checkable
class DerivesSeries(Protocol):
    """A table whose `read` does more than to pass its series on to its kernel."""

    def replacement(self, request: Request) -> ComponentReplacement | None:
        """The component's replacement. None if none of the replaced series affects it."""


def with_entry(time_series: TimeSeries, path: str, entry: PyTree) -> TimeSeries:
    """The time series with another entry for the component at `path`."""
    return time_series._replace(series=time_series.series | {path: entry})


@register_dataclass
@dataclass(frozen=True)
class AsGiven:
    """Replaces series that a kernel takes as they were read."""

    # The path of each series, after its key in the component's entry. None: the whole entry.
    places: tuple[tuple[str | None, str], ...] = field(metadata=STATIC)

    @staticmethod
    def of(request: Request, keys: Collection[str]) -> "AsGiven | None":
        """Find where a table's `read` has put the series of these keys, if they are replaced."""
        site, places = request.site, []
        entry = site.time_series.series.get(request.path)
        arrays: dict[str | None, PyTree] = dict(entry) if isinstance(entry, dict) else {None: entry}
        for key in keys:
            if (name := f"{request.path}.{key}") not in request.series:
                continue
            as_read = site.timeline.series_on_steps(site.unscaled_series[name], name)
            found = [
                (place, name)
                for place, values in arrays.items()
                if place in (None, key, NOW + key) and np.array_equal(values, as_read)
            ]
            if not found:
                raise InputError(f"{name} can't be replaced; load a scenario with the new series")
            places += found
        return AsGiven(tuple(places)) if places else None

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        given = {place: series[name] for place, name in self.places}
        entry = given[None] if None in given else time_series.series[path] | given
        return with_entry(time_series, path, entry)
