"""A site's series: read, and put on the load's steps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError, within
from ...kernels.plant.record import Record
from ...quantities import Key, Lifelong
from ...readers.files import Files
from ...readers.series import Series
from ...readers.sources import read_series
from ...readers.timeline import Timeline, read_all
from ...readers.units import POWER, Quantity
from ...readers.weather import Weather, read_weather
from ...scenario.base import Scenario
from ...scenario.inputs import SeriesInput, WeatherInput
from ...scenario.numbers import Allowed, Number, Range
from ...scenario.tables import Table
from .synthetic import SyntheticLoad


class Load(Table):
    power: SeriesInput | None = None
    synthetic: SyntheticLoad | None = None
    scale: Annotated[Number, Allowed(high=100), Key("factor on the load", "factor")] = 1.0
    growth_rate: Annotated[
        Number, Allowed(low=-0.3, high=0.3, fraction=True), Lifelong("yearly growth", "fraction")
    ] = None
    year_factors: list[Annotated[float, Field(ge=0, le=1000, strict=True)]] | None = Field(
        None, min_length=1
    )

    def idle(self) -> Mapping[str, str]:
        return {"growth_rate": "beside year_factors"} if self.year_factors else {}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.power is None) == (self.synthetic is None):
            raise InputError("the load needs either power or synthetic")
        return self

    def read(self, files: Files) -> Series:
        if self.synthetic:
            made = self.synthetic.generate().to_numpy()
            given = SeriesInput(values=made, step_minutes=self.synthetic.step_minutes)
            return replace(read_series("load.power", given, POWER, files), told="synthetic")
        return read_all({"load.power": (self.power, POWER)}, files)["load.power"]


class Sited(Scenario):
    load: Load
    weather: WeatherInput | None = None


class Site:
    """The load and the weather. `lay_out` adds the components' series, and they fill `record`."""

    def __init__(self, scenario: Sited, files: Files) -> None:
        self.files, self.scenario = files, scenario
        self.series = {"load.power": scenario.load.read(files)}
        self.weather: Weather | None = None
        if scenario.weather:
            with within("weather"):
                self.weather = read_weather(scenario.weather, files)
            self.series |= {f"weather.{name}": own for name, own in self.weather.series.items()}
        self._scales: dict[str, list[str]] = {"load.power": ["load.scale"]}

    def lay_out(
        self,
        inputs: Mapping[str, tuple[SeriesInput | None, Quantity]],
        more_load_kw: float,
        all_years: bool,
    ) -> None:
        series = self.series | read_all(inputs, self.files)
        self.timeline = Timeline(series, self.scenario.utc_offset_hours, self.files, all_years)
        self.load, self.series = self.timeline.load, self.timeline.series
        # Those that are simulated: of all years, one is drawn.
        self.times = self.load.times[
            : round(365 * 1440 / self.load.step_minutes) if all_years else None
        ]
        factors = self.scenario.load.year_factors
        self.record = Record(
            step_hours=np.float64(self.load.step_minutes / 60),  # type: ignore[arg-type]
            peak_load_kw=self.load.values.max() + more_load_kw,
            mean_load_kw=self.load.values.mean(),
            load_kw=self.load.values,  # type: ignore[arg-type]
            series={},
            plans={},
            curves={},
            year_factors=factors and np.array(factors),  # type: ignore[arg-type]
        )

    def scaled_by(self, key: str, paths: Iterable[str]) -> None:
        for path in paths:
            self._scales.setdefault(path, []).append(key)

    def show_scaled(self) -> None:
        """The record takes the series as they were read. Users are shown what is simulated."""
        for path, keys in self._scales.items():
            scalings = [own for own in map(self._scaling, keys) if own]
            if not scalings:
                continue
            scale, note = scalings[0] if len(keys) == 1 else (1, f"before {' and '.join(keys)}")
            own = self.series[path]
            self.series[path] = replace(own, values=own.values * scale, told=f"{own.told}, {note}")

    def _scaling(self, key: str) -> tuple[float, str] | None:
        number, drawn = self.scenario.numbers()[key], self.scenario.uncertainty.drawn.get(key)
        if drawn:
            if drawn.relative and not isinstance(number, Range):
                return number, f"x {number:g} ({key}), before its draws"
            return 1, f"before {key}, which is drawn"
        if isinstance(number, Range):
            span, scale = f"{key}, from {number.min:g} to {number.max:g}", number.default
            return (1, f"before {span}") if scale is None else (scale, f"x {scale:g} ({span})")
        return None if number == 1 else (number, f"x {number:g} ({key})")
