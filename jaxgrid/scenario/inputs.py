"""The tables with which a scenario names its data: time series, weather, curves and tariffs."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, SkipValidation, field_validator, model_validator

from ..errors import InputError
from .tables import Table

MAX_GAP_HOURS = 24 * 31
MAX_RIVER_GAP_HOURS = 24 * 183  # a gauge may give no flow for a whole winter
# The readers check these, so that an error can name the value and no array is copied here.
InlineValues = SkipValidation[Sequence[float] | np.ndarray | None]


class FileInput(Table):
    """A file that holds a table, as text or as an xlsx workbook."""

    file: str | None = None
    """The file's path, relative to the scenario file. In a dict, the path is relative to the
    working folder. The file may be gzipped or zipped."""
    encoding: str | None = None
    """The text encoding, such as `"cp1251"`. UTF-8, UTF-16 and UTF-32 need no such key. Any other
    file is read as Windows-1252, unless another code page has the column's name."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. It is needed only if the file's numbers are ambiguous, as 1.234 is."""
    sheet: str | None = None
    """The sheet of a workbook, or the file within a zip archive. It is needed only if several could
    be meant."""

    @field_validator("file", mode="before")
    @classmethod
    def _path_as_text(cls, file: object) -> object:
        if isinstance(file, list | tuple):
            return [cls._path_as_text(path) for path in file]
        return os.fspath(file) if isinstance(file, os.PathLike) else file


class TimedInput(FileInput):
    """A file whose rows are steps in time."""

    timezone: str | None = None
    """The zone of the time stamps: `"UTC"`, an offset such as `"+05:30"`, or a name such as
    `"Europe/Paris"`, which includes daylight saving. If the key is left out, the zone is the one
    that the file states, or else the site's standard time."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time stamp marks the start or the end of its step. If the key is left out, a stamp
    marks the start, unless the file shows otherwise, as with 24:00 or a heading with "end"."""
    day_first: bool | None = None
    """Whether the day comes before the month in a date such as 01/02/2024. It is needed only if
    the order of the rows does not show this."""
    max_gap_hours: float = Field(6, ge=0, le=MAX_RIVER_GAP_HOURS)
    """The longest gap that is filled, in hours; above 744 only for a river. A series with a longer
    gap is refused, and so is one that lacks more than a fifth of its values, or for a river half.
    Years that are not used may have any gaps."""


class SeriesInput(TimedInput):
    """A time series: a column of a file, or a list of values.

    A list may stand in place of the whole table. In Python, so may an array or a pandas Series.
    """

    file: str | list[str] | None = None  # type: ignore[assignment]
    """The file's path, relative to the scenario file. It may be a list of paths or a pattern such
    as `"meter/*.csv"`; those files are joined by their time stamps. A file may be gzipped or
    zipped."""
    column: str | list[str] | None = None
    """The column's heading, in any letter case and with or without its unit, or its position
    counted from 1. A list of columns is added up. Leave the key out if only one column holds
    numbers."""
    rows: str | list[str] | None = Field(None, min_length=1)
    """Read only the rows that hold this text, such as `"Export"`, a meter's number or a market's
    node. With a list, a row must hold all of its texts."""
    cumulative: bool | None = None
    """Whether the values are the readings of a counter, such as an energy meter's register. If the
    key is left out, this is detected from the values."""
    values: InlineValues = None
    """The values themselves, in place of `file`. NaN is refused here."""
    unit: str | None = None
    """The unit of the values. The default is the unit that the file states, or else the first of
    its list here. The key and the file may not disagree. Power: `kW`, `W`, `MW`, `GW`, or energy
    per step in `Wh` to `GWh` or `J` to `GJ`. Profile: `kW/kW`, `W/kW`, `%`. Wind speed: `m/s`,
    `km/h`, `kn`, `mph`. Water demand: `m3/h`, `m3/day`, `L/h`, or `m3` per step. River flow:
    `m3/s`, `L/s`, `m3/h`, `ft3/s`, `ML/day`. Price: `/kWh`, `/MWh`, `cent/kWh`.
    Availability: `share`, `%`."""
    step_minutes: float | None = Field(None, ge=1, le=60)
    """Without time stamps, the length of a step, which is 60 by default. With time stamps, the
    step to which the series is resampled."""
    daily: bool = False
    """If true, the series covers 24 hours, which every day repeats. The load can't be daily."""
    start: str | None = None
    """The first date of a series without dates, such as `2023-01-01`. It gives the series its
    months and weekdays. Without time stamps the series starts at midnight, in `timezone` if that
    is given."""

    @field_validator("start", mode="before")
    @classmethod
    def _iso_date(cls, start: object) -> str | None:
        if start is None:
            return None
        with suppress(ValueError):
            day = date.fromisoformat(str(start).removesuffix("T00:00:00"))
            if 1900 <= day.year <= 2200:
                return day.isoformat()
        raise InputError(f"{start!r} is no date from 1900 to 2200; write it like 2023-01-31")

    @field_validator("column", mode="before")
    @classmethod
    def _position_as_text(cls, column: object) -> object:
        if isinstance(column, list | tuple):
            return [cls._position_as_text(item) for item in column]
        return str(column) if type(column) is int else column

    @property
    def columns(self) -> list[str]:
        """The key `column` as a list, which is empty if the key is left out."""
        return [self.column] if isinstance(self.column, str) else self.column or []

    @property
    def row_texts(self) -> list[str]:
        """The key `rows` as a list, which is empty if the key is left out."""
        return [self.rows] if isinstance(self.rows, str) else self.rows or []

    @model_validator(mode="before")
    @classmethod
    def _wrap_bare_values(cls, value: object) -> object:
        if isinstance(value, np.ndarray | pd.Series | list | tuple) or hasattr(value, "__array__"):
            return {"values": value}
        if not isinstance(value, Mapping | cls):
            raise InputError(f'{value!r} is no series; write {{ file = "...", column = "..." }}')
        return value

    @model_validator(mode="after")
    def _check_file_or_values(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise InputError("a series needs either file or values")
        if self.daily and self.start:
            raise InputError("a daily series holds on every date; remove start")
        return self

    def to_dict(self) -> dict[str, Any]:
        """Return the table without its values. A run stores only their hash, as for a file."""
        summary = {} if self.values is None else {"values": f"{len(self.values)} numbers"}
        return super().to_dict() | summary


class CurveInput(FileInput):
    """A wind turbine's power curve: a file with a column of speed and one of power, or two lists.

    A curve has 2 to 500 points. Negative power counts as 0. A repeated speed, as in `25, 25`, is a
    step in power, and at that speed the higher power holds.
    """

    unit: str | None = None
    """The unit of the file's power. The default is the unit that the file states, or else kW."""
    turbine: str | None = None
    """The turbine's name, in a file that holds the curves of several."""
    speed_m_s: InlineValues = None
    """The wind speeds of the curve's points in m/s, in rising order, in place of `file`."""
    power_kw: InlineValues = None
    """The output of one turbine at each of those speeds, in kW."""

    @model_validator(mode="after")
    def _check_file_or_lists(self) -> Self:
        list_count = (self.speed_m_s is not None) + (self.power_kw is not None)
        if list_count != (2 if self.file is None else 0):
            raise InputError("a power curve needs either file, or speed_m_s and power_kw")
        if (self.unit or self.turbine) and self.file is None:
            raise InputError("unit and turbine are for a file; power_kw is in kW")
        return self


class WeatherInput(TimedInput):
    """The site's weather. PV and wind use it unless they name a series themselves."""

    file: str
    """The path of a weather service's file, or of any table with a column of times and columns
    such as `ghi` and `wind_speed`. The format is recognised by the file's content."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The site's latitude in degrees north. It replaces the file's, if the file states one."""
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    """The site's longitude in degrees east. It replaces the file's, if the file states one."""


class TariffInput(Table):
    """A record of the U.S. Utility Rate Database, which is read into the keys of `[utility]`."""

    file: str
    """The path of a JSON file with the record, relative to the scenario file."""
    label: str | None = None
    """The record's `label`. It is needed only if the file has several records."""
    title: str | None = None
    """The tariff's name in a report. The default is the record's utility and name."""

    @field_validator("file", mode="before")
    @classmethod
    def _path_as_text(cls, file: object) -> object:
        return os.fspath(file) if isinstance(file, os.PathLike) else file
