"""How a scenario names its data: series, weather and power curves."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from .tables import Table

MOST_GAP_HOURS = 24 * 31


class FileInput(Table):
    file: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    @field_validator("file", mode="before")
    @classmethod
    def _path_as_text(cls, file: Any) -> Any:
        if isinstance(file, list | tuple):
            return [cls._path_as_text(own) for own in file]
        return file.__fspath__() if hasattr(file, "__fspath__") else file


class TimedInput(FileInput):
    timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    day_first: bool | None = None
    max_gap_hours: float = Field(6, ge=0, le=MOST_GAP_HOURS)


class SeriesInput(TimedInput):
    """A column of a file, or values. An array or a pandas Series may stand for the whole table."""

    file: str | list[str] | None = None  # type: ignore[assignment]
    column: str | list[str] | None = None
    rows: str | None = Field(None, min_length=1)
    cumulative: bool | None = None
    values: Any = None
    unit: str | None = None
    step_minutes: float | None = Field(None, ge=1, le=60)
    daily: bool = False  # one day from midnight, which every day repeats
    start: str | None = None  # the first day, of a series without dates

    @field_validator("start", mode="before")
    @classmethod
    def _iso_date(cls, start: Any) -> str | None:
        if start is None:
            return None
        with suppress(ValueError):
            day = date.fromisoformat(str(start).removesuffix("T00:00:00"))
            if 1900 <= day.year <= 2200:
                return day.isoformat()
        raise InputError(f"{start!r} is no date from 1900 to 2200; write it like 2023-01-31")

    @field_validator("column", mode="before")
    @classmethod
    def _place_as_text(cls, column: Any) -> Any:
        if isinstance(column, list | tuple):
            return [cls._place_as_text(own) for own in column]
        return str(column) if type(column) is int else column

    @property
    def columns(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else self.column or []

    @model_validator(mode="before")
    @classmethod
    def _bare_values(cls, given: Any) -> Any:
        if isinstance(given, np.ndarray | pd.Series | list | tuple) or hasattr(given, "__array__"):
            return {"values": given}
        if not isinstance(given, Mapping | cls):
            raise InputError(f'{given!r} is no series; write {{ file = "...", column = "..." }}')
        return given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise InputError("a series needs either file or values")
        if self.daily and self.start:
            raise InputError("a daily series holds on every date; remove start")
        return self

    def resolved(self) -> dict[str, Any]:
        """Values, like a file's content, are recorded by their hash alone."""
        told = {} if self.values is None else {"values": f"{len(self.values)} numbers"}
        return super().resolved() | told


class CurveInput(FileInput):
    """A file with a column of speed and one of power, or those columns as lists."""

    unit: str | None = None  # of the file's power
    turbine: str | None = None  # in a file of several
    speed_m_s: Any = None
    power_kw: Any = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        listed = (self.speed_m_s is not None) + (self.power_kw is not None)
        if listed != (2 if self.file is None else 0):
            raise InputError("a power curve needs either file, or speed_m_s and power_kw")
        if (self.unit or self.turbine) and self.file is None:
            raise InputError("unit and turbine are for a file; power_kw is in kW")
        return self


class WeatherInput(TimedInput):
    file: str
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    longitude_deg: float | None = Field(None, ge=-180, le=180)
