"""Evenly spaced series in known units."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, unknown, within
from ..scenario.inputs import SeriesInput
from .files import Files
from .table import as_numbers, numbers_in, read_table


class Quantity(NamedTuple):
    """Factors from each accepted unit to ours, which comes first, and the most that can be real."""

    units: Mapping[str, float]
    most: float

    @property
    def unit(self) -> str:
        return next(iter(self.units))


POWER = Quantity({"kW": 1, "W": 1e-3, "MW": 1e3}, 1e9)
PROFILE = Quantity({"kW/kW": 1, "W/kW": 1e-3, "%": 1e-2}, 2)
IRRADIANCE = Quantity({"W/m2": 1, "kW/m2": 1e3}, 2000)
PRICE = Quantity({"/kWh": 1, "/MWh": 1e-3}, 1e9)
FLOW = Quantity({"m3/h": 1, "m3/day": 1 / 24, "L/h": 1e-3}, 1e9)
SPEED = Quantity({"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}, 120)


@dataclass(frozen=True)
class Series:
    """Means over consecutive steps. `start` is None where the input has no time stamps."""

    values: np.ndarray
    unit: str
    step_minutes: float
    start: pd.Timestamp | None

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step; without stamps, from New Year of a year of 365 days."""
        step = pd.Timedelta(minutes=self.step_minutes)
        return pd.date_range(self.start or "2001-01-01", periods=len(self.values), freq=step)

    @property
    def hours(self) -> float:
        return len(self.values) * self.step_minutes / 60

    def summary(self) -> dict[str, float | str]:
        return {
            "rows": len(self.values),
            "step_minutes": round(self.step_minutes, 6),
            "mean": float(self.values.mean()),
            "peak": float(self.values.max()),
            "unit": self.unit,
        }


def read_series(path: str, given: SeriesInput, quantity: Quantity, files: Files) -> Series:
    """The series that the scenario gives at `path`."""
    with within(path):
        unit = given.unit or quantity.unit
        if unit not in quantity.units:
            raise InputError(unknown("unit", unit, quantity.units))
        if given.file is None:
            values, index = as_numbers(given.values), getattr(given.values, "index", None)
            times = index if isinstance(index, pd.DatetimeIndex) else None
            files.hashes[path] = hashlib.sha256(values.tobytes()).hexdigest()
        else:
            text = files.text(given.file)
            with within(given.file):
                values, times = _from_table(read_table(text), given.column)
        values = values * quantity.units[unit]
        _check_plausible(values, quantity)
        step_minutes = _step_minutes(times, given.step_minutes)
    if times is None and given.step_minutes is None and len(values) not in (24, 8760, 8784):
        files.warnings.append(
            f"{path} has no time stamps, so its {len(values):,} values are read as hours; "
            "step_minutes says otherwise"
        )
    return Series(values, quantity.unit, step_minutes, None if times is None else times[0])


def _from_table(
    table: pd.DataFrame, column: str | None
) -> tuple[np.ndarray, pd.DatetimeIndex | None]:
    dated = [
        name
        for name in table
        if name.lower() in ("time", "date", "datetime", "timestamp")
        or table[name].head(3).str.contains(r"\d[-/.]\d+[-/.]\d|\d:\d\d").any()
    ]
    others = [name for name in table if name not in dated]
    if column is None and len(others) != 1:
        raise InputError(f"say which column to read: column = one of {', '.join(others)}")
    if column is not None and column not in table:
        raise InputError(unknown("column", column, table))
    return numbers_in(table[column or others[0]]), _times_in(table[dated[0]]) if dated else None


def _times_in(column: pd.Series) -> pd.DatetimeIndex:
    try:
        times = pd.DatetimeIndex(
            pd.to_datetime(column.str.strip(), format="ISO8601", errors="coerce")
        )
    except ValueError:
        raise InputError(
            f"column {column.name!r} mixes time zones; give it in local standard time"
        ) from None
    if times.hasnans:
        row = int(np.argmax(times.isna()))
        raise InputError(
            f"line {column.index[row]}: {column.iloc[row]!r} is no time like 2016-01-31 23:00"
        )
    return times


def _step_minutes(times: pd.DatetimeIndex | None, stated: float | None) -> float:
    if times is None or len(times) < 2:
        return stated or 60.0
    steps = np.asarray((times[1:] - times[:-1]) / pd.Timedelta(minutes=1))
    step = float(np.nanmedian(steps))
    if (steps != step).any():
        row = int(np.argmax(steps != step))
        raise InputError(
            f"{times[row]} is followed by {times[row + 1]}, but the step is {step:g} minutes; "
            "fill gaps and remove repeats"
        )
    if not 1 <= step <= 60:
        raise InputError(f"the step is {step:g} minutes; it must be from 1 to 60")
    if stated is not None and stated != step:
        raise InputError(f"step_minutes is {stated:g}, but the time stamps are {step:g} apart")
    return step


def _check_plausible(values: np.ndarray, quantity: Quantity) -> None:
    if values.min() < 0:
        row = int(np.argmax(values < 0))
        raise InputError(f"value {row + 1} is negative ({values[row]:g}); it must be at least 0")
    if values.max() > quantity.most:
        raise InputError(
            f"a peak of {values.max():g} {quantity.unit} can't be real; "
            f"check unit, which may be {', '.join(quantity.units)}"
        )
