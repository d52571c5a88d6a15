"""Read a plant's time series, and warn of the prices that its tables leave out."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ...kernels.plant.time_series import TimeSeries
from ...readers.files import Files
from .critical import CRITICAL
from .schema import Plant
from .site import SiteData


def read_site(plant: Plant, files: Files, all_years: bool = False) -> SiteData:
    """Read the load, the weather and each component's series, and put them on the load's steps.

    With `all_years`, every year of the files is kept, so that a study can draw years from them.
    """
    site, components = SiteData(plant, files), dict(plant.components())
    for path, component in components.items():
        component.prepare(site, path)
    requests = {
        f"{path}.{key}": request
        for path, component in components.items()
        for key, request in component.series_inputs().items()
    }
    added_load_kw = sum(component.max_added_load_kw for component in components.values())
    site.align(requests, added_load_kw, all_years)
    for path, component in components.items():
        component.read(site, path)
    site.scale_displayed_series()
    return site


def warn_of_missing_prices(plant: Plant, files: Files, only: Collection[str] | None = None) -> None:
    """Warn of each of the tables' `price_keys` that is left out, or `only` of these keys."""
    existing = tuple(f"{path}." for path, component in plant.components() if component.is_existing)
    for prefix, table in plant.walk():
        replacement_keys = {leader: key for key, leader in table.default_from.items()}
        for key in getattr(table, "price_keys", ()):
            if key in table.model_fields_set or key in table.keys_without_effect():
                continue
            if prefix.startswith(existing):  # only its replacements will be bought
                key = replacement_keys.get(key, key)
            if key not in table.model_fields_set and (only is None or key in only):
                files.warn(f"{prefix}{key} is not given, so it counts as 0")


def series_gradients(plant: Plant, site: SiteData, gradient: TimeSeries) -> pd.DataFrame:
    """A metric's gradient by each step of each input series, after any resampling."""
    columns = {"load.power": np.asarray(gradient.load_kw)}
    if gradient.critical_kw is not None:
        columns[CRITICAL] = np.asarray(gradient.critical_kw)
    for path, component in plant.components():
        by_series = component.series_gradients(site, path, gradient.series.get(path))
        for name, column in by_series.items():
            columns[name] = columns.get(name, 0) + column
    return pd.DataFrame({"time": site.load.times, **columns})
