"""The load and the weather of a site, and all its time series on the load's steps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError, within
from ...kernels.plant.time_series import TimeSeries
from ...quantities import Changing, Key
from ...readers.files import Files
from ...readers.series import Series
from ...readers.sources import read_series
from ...readers.timeline import Timeline, read_all
from ...readers.units import POWER, Quantity
from ...readers.weather import Weather, read_weather
from ...scenario.base import Scenario
from ...scenario.inputs import SeriesInput, WeatherInput
from ...scenario.numbers import Range
from ...scenario.tables import Table
from .critical import CRITICAL, ShareOrSeries, critical_on_steps
from .keys import Escalation, ScaleFactor
from .synthetic import SyntheticLoad

# The series to read by key, each with its physical quantity. A series that is None is skipped.
SeriesRequests = dict[str, tuple[SeriesInput | None, Quantity]]


class Load(Table):
    """The electric load. Its time steps are those of the whole simulation."""

    power: SeriesInput | None = None
    """A time series of the load. Give either this or `synthetic`."""
    synthetic: SyntheticLoad | None = None
    """A made-up load, for a site that has no measurements."""
    critical: Annotated[ShareOrSeries, Key("critical part of the load", "fraction")] = None
    """The part of the load that is served first when power is short: a share of the load in every
    step, or a time series of power that is nowhere above the load. It follows `scale` and the
    load's growth, and `[survival]` counts only this part."""
    scale: Annotated[ScaleFactor, Key("factor on the load", "factor")] = 1.0
    growth_rate: Annotated[Escalation, Changing("yearly growth", "fraction")] = None
    """Year 1 has the load as it is given. The demand for water and the missions do not grow."""
    year_factors: list[Annotated[float, Field(ge=0, le=1000, strict=True)]] | None = Field(
        None, min_length=1
    )
    """A factor on the load for each year of the project, in place of `growth_rate`."""

    def keys_without_effect(self) -> Mapping[str, str]:
        return {"growth_rate": "beside year_factors"} if self.year_factors else {}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.power is None) == (self.synthetic is None):
            raise InputError("the load needs either power or synthetic")
        return self

    def read(self, files: Files) -> Series:
        if self.synthetic is None:
            return read_all({"load.power": (self.power, POWER)}, files)["load.power"]
        power_kw = self.synthetic.generate().to_numpy()
        values = SeriesInput(values=power_kw, step_minutes=self.synthetic.step_minutes)
        return replace(read_series("load.power", values, POWER, files), read_as="synthetic")


class SiteScenario(Scenario):
    """A scenario with a load, and perhaps with a weather file."""

    load: Load
    weather: WeatherInput | None = None
    """A weather file. PV and wind use it where they name no series."""


class SiteData:
    """The time series of a site, while they are being read.

    At first `series` has the load and the weather. `align` adds the components' series and makes
    `time_series`, the input of the simulation, which each component's `read` then fills in.
    """

    def __init__(self, scenario: SiteScenario, files: Files) -> None:
        self.files, self.scenario = files, scenario
        self.series = {"load.power": scenario.load.read(files)}
        self._scale_paths: dict[str, list[str]] = {"load.power": ["load.scale"]}  # by series
        if isinstance(scenario.load.critical, SeriesInput):
            critical = read_all({CRITICAL: (scenario.load.critical, POWER)}, files)[CRITICAL]
            self.series[CRITICAL] = replace(critical, weekly=True)  # it moves as the load does
            self.note_scale_factor("load.scale", [CRITICAL])
        self.weather: Weather | None = None
        if scenario.weather:
            with within("weather"):
                self.weather = read_weather(scenario.weather, files)
            for name, series in self.weather.series.items():
                self.series[f"weather.{name}"] = series

    @property
    def step_hours(self) -> float:
        return self.load.step_minutes / 60

    def align(self, requests: SeriesRequests, added_load_kw: float, all_years: bool) -> None:
        """Read the requested series, and put every series on the load's clock."""
        series = self.series | read_all(requests, self.files)
        self.timeline = Timeline(series, self.scenario.utc_offset_hours, self.files, all_years)
        self.load, self.series = self.timeline.load, self.timeline.series
        # The times that are simulated. Where all years are kept, a realisation draws one year.
        self.has_all_years = all_years
        year_steps = round(365 * 1440 / self.load.step_minutes)
        self.times = self.load.times[:year_steps] if all_years else self.load.times
        year_factors = self.scenario.load.year_factors
        # These stay NumPy arrays until the engine puts them on a device.
        arrays: dict[str, Any] = {
            "step_hours": np.float64(self.step_hours),
            "peak_load_kw": self.load.values.max() + added_load_kw,
            "mean_load_kw": self.load.values.mean(),
            "load_kw": self.load.values,
            "year_factors": np.array(year_factors) if year_factors else None,
            "critical_kw": critical_on_steps(self.timeline) if CRITICAL in self.series else None,
        }
        self.time_series = TimeSeries(**arrays, series={}, schedules={}, curves={})

    def note_scale_factor(self, scale_path: str, series_paths: Iterable[str]) -> None:
        """Note that the simulation multiplies these series by the number at `scale_path`."""
        for path in series_paths:
            self._scale_paths.setdefault(path, []).append(scale_path)

    def scale_displayed_series(self) -> None:
        """Scale the series that users see as they are simulated. `time_series` stays unscaled."""
        self.unscaled_series = dict(self.series)
        for path, scale_paths in self._scale_paths.items():
            scalings = [scaling for scaling in map(self._scaling, scale_paths) if scaling]
            if not scalings:
                continue
            factor, note = scalings[0]
            if len(scale_paths) > 1:
                factor, note = 1, f"before {' and '.join(scale_paths)}"
            series = self.series[path]
            self.series[path] = replace(
                series, values=series.values * factor, read_as=f"{series.read_as}, {note}"
            )

    def _scaling(self, path: str) -> tuple[float, str] | None:
        """The factor to display for the number at `path`, and a note. None if it is just 1."""
        factor = self.scenario.numbers()[path]
        if distribution := self.scenario.uncertainty.drawn.get(path):
            if distribution.relative and not isinstance(factor, Range):
                return factor, f"x {factor:g} ({path}), before its draws"
            return 1, f"before {path}, which is drawn"
        if not isinstance(factor, Range):
            return None if factor == 1 else (factor, f"x {factor:g} ({path})")
        span = f"{path}, from {factor.min:g} to {factor.max:g}"
        if factor.default is None:
            return 1, f"before {span}"
        return factor.default, f"x {factor.default:g} ({span})"
