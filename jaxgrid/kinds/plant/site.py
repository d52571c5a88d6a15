"""The load and the weather of a site, and all its time series on the load's steps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ...errors import InputError, within
from ...kernels.plant.time_series import TimeSeries
from ...quantities import Changing, Key
from ...readers.bills import billed_year
from ...readers.files import Files
from ...readers.series import Series, warn_at
from ...readers.sources import read_series
from ...readers.timeline import Timeline, read_all
from ...readers.units import POWER, Quantity
from ...readers.weather import Weather, read_weather
from ...scenario.base import Scenario
from ...scenario.inputs import SeriesInput, WeatherInput
from ...scenario.numbers import Range
from ...scenario.tables import Table
from .appliances import TARIFF_KEYS, Appliances
from .critical import CRITICAL, ShareOrSeries, critical_on_steps
from .keys import Escalation, ScaleFactor
from .synthetic import SyntheticLoad
from .village import Village

# The series to read by key, each with its physical quantity. A series that is None is skipped.
SeriesRequests = dict[str, tuple[SeriesInput | None, Quantity]]


class Load(Table):
    """The electric load. Its time steps are those of the whole simulation."""

    power: SeriesInput | None = None
    """A time series of the load. Give one of this, `appliances` and `synthetic`."""
    monthly_kwh: list[Annotated[float, Field(ge=0, le=1e12, strict=True)]] | None = Field(
        None, min_length=12, max_length=12
    )
    """Twelve bills in kWh, from January. The days of `power`, which may be a record of days or
    weeks, are repeated through a year on their weekdays, and each month is scaled to its bill."""
    appliances: Appliances | None = None
    """A survey of the customers' appliances, for a site that has no meter yet."""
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
        reasons = {"growth_rate": "beside year_factors"} if self.year_factors else {}
        return reasons | (
            {} if self.power else {"monthly_kwh": "without power, a record to extend"}
        )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.power, self.appliances, self.synthetic)) != 1:
            raise InputError("the load needs either power or synthetic or appliances")
        return self

    def read(self, files: Files) -> Series:
        if self.synthetic is None:
            return read_all({"load.power": (self.power, POWER)}, files)["load.power"]
        power_kw = self.synthetic.generate().to_numpy()
        values = SeriesInput(values=power_kw, step_minutes=self.synthetic.step_minutes)
        return replace(read_series("load.power", values, POWER, files), read_as="synthetic")


class SiteScenario(Scenario):
    """A scenario with a load, and perhaps with a weather file."""

    has_customers: ClassVar[bool] = False
    """Whether the kind of study follows the classes of a survey over the years, and their money."""

    load: Load
    weather: WeatherInput | None = None
    """A weather file. PV and wind use it where they name no series."""

    @property
    def horizon_years(self) -> int:
        """The number of years in which the load may differ."""
        return 1

    @property
    def draws_behaviour(self) -> bool:
        """Whether each realisation is another year of a survey's behaviour."""
        return bool(
            self.has_customers and self.load.appliances and "uncertainty" in self.model_fields_set
        )

    def paths_that_change_the_survey(self) -> list[str]:
        """The reasons why one series can't stand for a survey in all years and realisations."""
        changing = self.load.appliances.changing_paths() if self.load.appliances else []
        return changing + ["[uncertainty]"] * self.draws_behaviour

    def paths_that_need_the_survey(self) -> list[str]:
        """The reasons why no other series can replace a survey's load."""
        tariffs = self.load.appliances.paths_with(*TARIFF_KEYS) if self.load.appliances else []
        return self.paths_that_change_the_survey() + tariffs

    @model_validator(mode="after")
    def _critical_series_has_one_load(self) -> Self:
        causes = self.paths_that_change_the_survey()
        if causes and isinstance(self.load.critical, SeriesInput):
            raise InputError(
                f"{CRITICAL} can't be a series, as the survey's load differs with {causes[0]}; "
                "make it a share"
            )
        return self

    @model_validator(mode="after")
    def _follows_its_customers(self) -> Self:
        if (survey := self.load.appliances) and not self.has_customers:
            prices = survey.paths_with(*TARIFF_KEYS, "connection_cost")
            for path in (*survey.changing_paths(), *prices):
                raise InputError(f"{path} is for a sizing study; remove it")
        return self


class SiteData:
    """The time series of a site, while they are being read.

    At first `series` has the load and the weather. `align` adds the components' series and makes
    `time_series`, the input of the simulation, which each component's `read` then fills in.
    """

    def __init__(self, scenario: SiteScenario, files: Files) -> None:
        self.files, self.scenario = files, scenario
        survey = scenario.load.appliances
        self.village = Village(survey, files, scenario.horizon_years) if survey else None
        self.series = {
            "load.power": self.village.load if self.village else scenario.load.read(files)
        }
        draws_years = getattr(scenario.uncertainty, "weather", "fixed") != "fixed"
        self.period = self.series["load.power"].period(draws_years)
        if scenario.load.monthly_kwh:  # the bills make a year of the record
            self.period = self.period._replace(length=pd.Timedelta(days=365), has_real_year=False)
        self._scale_paths: dict[str, list[str]] = {"load.power": ["load.scale"]}  # by series
        if isinstance(scenario.load.critical, SeriesInput):
            critical = read_all({CRITICAL: (scenario.load.critical, POWER)}, files)[CRITICAL]
            self.series[CRITICAL] = replace(critical, weekly=True)  # it moves as the load does
            self.note_scale_factor("load.scale", [CRITICAL])
        self.weather: Weather | None = None
        if scenario.weather:
            with within("weather"):
                self.weather = read_weather(scenario.weather, files, self.period)
            for name, series in self.weather.series.items():
                self.series[f"weather.{name}"] = series

    @property
    def step_hours(self) -> float:
        return self.load.step_minutes / 60

    def align(self, requests: SeriesRequests, added_load_kw: float, all_years: bool) -> None:
        """Read the requested series, and put every series on the load's clock."""
        series = self.series | read_all(requests, self.files, self.period)
        if bills := self.scenario.load.monthly_kwh:
            series |= self._billed_year(series, bills)
        self.timeline = Timeline(series, self.scenario.utc_offset_hours, self.files, all_years)
        self.load, self.series = self.timeline.load, self.timeline.series
        # The times that are simulated. Where all years are kept, a realisation draws one year.
        self.has_all_years = all_years
        year_steps = round(365 * 1440 / self.load.step_minutes)
        self.times = self.load.times[:year_steps] if all_years else self.load.times
        # These stay NumPy arrays until the engine puts them on a device.
        arrays: dict[str, Any] = {
            "step_hours": np.float64(self.step_hours),
            "peak_load_kw": self.load.values.max() + added_load_kw,
            "mean_load_kw": self.load.values.mean(),
            "load_kw": self.load.values,
            "year_factors": self._year_factors(),
            "customers": self.village.customers if self.village else None,
            "critical_kw": critical_on_steps(self.timeline) if CRITICAL in self.series else None,
        }
        self.time_series = TimeSeries(**arrays, series={}, schedules={}, curves={})

    def _billed_year(self, series: Mapping[str, Series], bills: list[float]) -> dict[str, Series]:
        """The load and any series of its critical part, as a year in the site's standard time."""
        timeline = Timeline(series, self.scenario.utc_offset_hours, self.files)
        records = {"load.power": timeline.series["load.power"]}
        if CRITICAL in series:
            critical_kw, read_as = critical_on_steps(timeline), series[CRITICAL].read_as
            records[CRITICAL] = replace(timeline.load, values=critical_kw, read_as=read_as)
        with within("load.monthly_kwh"):
            year = billed_year(timeline.load, bills)
        warn_at("load.monthly_kwh", self.files)(year.notice)
        return {path: year.of(record) for path, record in records.items()}

    def _year_factors(self) -> np.ndarray | None:
        """The scenario's factors on the load by year, times those of a survey's users."""
        stated = self.scenario.load.year_factors
        of_users = self.village.year_factors if self.village else None
        if of_users is None:
            return np.array(stated) if stated else None
        return of_users * stated[: len(of_users)] if stated else of_users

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
