"""From a sizing scenario's files to arrays, and from a design's arrays to tables."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import within
from ...kernels.economics import Costs
from ...kernels.pv import Sky
from ...kernels.system import Record
from ...kernels.wind import PowerCurve
from ...readers.curve import read_curve
from ...readers.files import Files
from ...readers.series import POWER, PROFILE, SPEED, Quantity, Series, read_series
from ...readers.timeline import align, lay_typical_year
from ...readers.weather import Weather, read_weather, sky_series
from ...scenario.inputs import SeriesInput
from ..interface import Case
from .model import SizingModel
from .schema import PV, Load, Sizing, Wind

_SERIES_COLUMNS = (
    "load_kw",
    "shiftable_kw",
    "pv_kw",
    "wind_kw",
    "diesel_kw",
    "battery_kw",
    "mobile_kw",
    "unmet_kw",
    "spilled_kw",
    "converter_loss_kw",
    "capacity_shortage_kw",
    "battery_soc",
    "diesel_units",
    "mobile_packs_online",
)
_PRICES = (
    "pv.capex_per_kw",
    "wind.capex_per_kw",
    "battery.capex_per_kwh",
    "diesel.capex_per_kw",
    "diesel.fuel_price",
    "converter.capex_per_kw",
)


class Site:
    """Reads a site's series, and puts each on the load's steps."""

    def __init__(self, scenario: Sizing, files: Files) -> None:
        self.files = files
        self.load = self._read_load(scenario.load)
        self.series = {"load.power": self.load}
        self.weather: Weather | None = None
        if scenario.weather:
            with within("weather"):
                self.weather = read_weather(scenario.weather.file, files)
            self.series |= {f"weather.{name}": s for name, s in self.weather.series.items()}

    def _read_load(self, load: Load) -> Series:
        given = SeriesInput(values=load.synthetic.generate()) if load.synthetic else load.power
        assert given is not None
        return read_series("load.power", given, POWER, self.files)

    def read(self, path: str, given: SeriesInput, quantity: Quantity) -> Any:
        self.series[path] = read_series(path, given, quantity, self.files)
        with within(path):
            return align(self.series[path], self.load)

    def sun(self, pv: PV) -> Any:
        if pv.profile:
            return self.read("pv.profile", pv.profile, PROFILE)
        assert self.weather is not None
        if pv.tilt_deg is None:
            pv.tilt_deg = abs(self.weather.latitude_deg)
        if pv.azimuth_deg is None:
            pv.azimuth_deg = 180.0 if self.weather.latitude_deg >= 0 else 0.0
        terms = sky_series(self.weather, pv.sky_model)
        return Sky._make(lay_typical_year(term, self.load) for term in terms)

    def wind(self, wind: Wind) -> Any:
        if wind.profile:
            return self.read("wind.profile", wind.profile, PROFILE)
        if wind.speed:
            return self.read("wind.speed", wind.speed, SPEED)
        assert self.weather is not None
        return lay_typical_year(self.weather.series["wind_speed"], self.load)

    def power_curve(self, wind: Wind) -> PowerCurve | None:
        if wind.power_curve is None:
            return None
        curve = PowerCurve._make(read_curve("wind.power_curve", wind.power_curve, self.files))
        rating_kw, peak_kw = wind.curve_kw or wind.kw, float(curve.power_kw.max())
        if isinstance(rating_kw, float) and rating_kw and not 0.8 <= peak_kw / rating_kw <= 1.5:
            self.files.warnings.append(
                f"wind.power_curve peaks at {peak_kw:g} kW, but the turbine is rated "
                f"{rating_kw:g} kW; output follows the curve, and cost follows wind.kw"
            )
        return curve


def build(scenario: Sizing, files: Files) -> Case:
    site = Site(scenario, files)
    record = Record._make(
        (
            np.float64(site.load.step_minutes / 60),
            site.load.values.max(),
            site.load.values,
            site.sun(scenario.pv) if scenario.pv else None,
            site.wind(scenario.wind) if scenario.wind else None,
            site.power_curve(scenario.wind) if scenario.wind else None,
        )
    )
    if site.load.hours < 0.9 * 8760:
        files.warnings.append(
            f"load.power covers only {site.load.hours / 24:.3g} days; "
            "yearly figures are scaled up from them"
        )
    for path in _PRICES:
        name, key = path.split(".")
        table = getattr(scenario, name)
        if table and key not in table.model_fields_set:
            files.warnings.append(f"{path} is not given, so it counts as 0")
    model = SizingModel(scenario.dispatch.rule, scenario.project.salvage)
    return Case(model, record, site.series, partial(_tables, site.load))


def _tables(load: Series, details: Any) -> dict[str, pd.DataFrame]:
    flows, costs = details
    series = pd.DataFrame(
        {"time": load.times, **{name: flows.get(name, 0.0) for name in _SERIES_COLUMNS}}
    )
    split = pd.DataFrame(
        np.array(list(costs.values()), float).reshape(-1, len(Costs._fields)) + 0.0,
        pd.Index(list(costs), name="component"),
        Costs._fields,
    )
    return {"series": series, "costs": split.assign(total=split.sum(axis=1))}
