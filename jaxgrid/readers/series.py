"""Evenly spaced series in known units."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, unknown, within
from ..scenario.inputs import SeriesInput, TimedInput
from .cells import as_numbers
from .clock import Warn, starts_of, usual_step
from .files import MOST_ROWS, Files
from .gaps import by_the_hour, filled, means, on_even_steps, unmarked
from .services import read_download
from .services.download import Column, Download
from .stamps import Stamps, check_untimed, read_stamps, time_columns
from .table import Table, matching, read_table
from .units import IRRADIANCE, POWER, PROFILE, SPEED, Quantity, settle_unit, stated_unit


@dataclass(frozen=True)
class Series:
    """Means over consecutive steps."""

    values: np.ndarray
    unit: str
    step_minutes: float
    start: pd.Timestamp
    dated: bool = False  # if not, only the start's time of day means anything
    typical: bool = False  # its year is nominal
    daily: bool = False  # every day repeats it
    yearly: bool = False  # every year may
    offset_hours: float | None = None  # of `start` from UTC; None for the site's standard time
    source: Download | None = None
    height_m: float | None = None
    told: str = ""  # how the input was understood

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step."""
        step = pd.Timedelta(minutes=self.step_minutes)
        return pd.date_range(self.start, periods=len(self.values), freq=step)

    @property
    def hours(self) -> float:
        return len(self.values) * self.step_minutes / 60

    def means(self, start_minutes: np.ndarray, minutes: float) -> np.ndarray:
        """Over other steps, which keeps energy."""
        edges = np.arange(len(self.values) + 1) * self.step_minutes
        return means(self.values, edges, start_minutes, minutes)

    def by_hour_and_month(self) -> tuple[list[float], list[float]]:
        """The means in each, NaN where it has none."""
        hours = pd.date_range(self.start.floor("h"), periods=int(np.ceil(self.hours)) + 1, freq="h")
        first = (self.start - hours[0]) / pd.Timedelta(minutes=1)
        which = ((first + np.arange(len(self.values)) * self.step_minutes) / 60 + 1e-9).astype(int)
        sums = [np.bincount(which, own, len(hours)) for own in (self.values, None)]

        def means_by(key: Any, count: int) -> list[float]:
            total, steps = (np.bincount(key, own, count) for own in sums)
            return (total / np.where(steps > 0, steps, np.nan)).tolist()

        return means_by(hours.hour, 24), means_by(hours.month - 1, 12)

    def summary(self) -> dict[str, Any]:
        return {
            "rows": len(self.values),
            "step_minutes": round(self.step_minutes, 6),
            "mean": float(self.values.mean()),
            "peak": float(self.values.max()),
            "unit": self.unit,
            "start": f"{self.start:%Y-%m-%d %H:%M}" if self.dated else None,
            "read_as": self.told,
        }


def warner(place: str, files: Files) -> Warn:
    return lambda warning: files.warn(f"{place}: {warning}")


def read_series(path: str, given: SeriesInput, quantity: Quantity, files: Files) -> Series:
    """The series that the scenario gives at `path`."""
    warn = warner(path, files)
    with within(path):
        if given.unit is not None:
            quantity.factor(given.unit)
        if given.file is None:
            column, stamps = Column(as_numbers(given.values), ""), _stamps_of(given.values)
            content = column.values.tobytes() + (stamps.times.tobytes() if stamps else b"")
            files.hashes[path] = hashlib.sha256(content).hexdigest()
            return series_of(column, stamps, given, quantity, warn)
        with within(given.file):
            if download := read_download(given, files, given.column or ""):
                column = _downloaded(download, given, quantity)
                return series_of(column, download.stamps, given, quantity, warn, download)
            table = read_table(given, files, given.column or "")
            stamps = read_stamps(table, given.day_first)
            return series_of(
                _tabled(table, stamps, given, quantity, warn), stamps, given, quantity, warn
            )


def _stamps_of(values: Any) -> Stamps | None:
    index = getattr(values, "index", None)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError(f"value {np.argmax(index.isna()) + 1} has no time")
    times = index.tz_localize(None).to_numpy("datetime64[s]")
    if index.tz is None:
        return Stamps(times)
    utc = index.tz_convert(None).to_numpy("datetime64[s]")
    return Stamps(times, (times - utc).astype(int) / 3600)


def _downloaded(download: Download, given: SeriesInput, quantity: Quantity) -> Column:
    usual = ((PROFILE, "output"), (POWER, "output"), (SPEED, "wind_speed"), (IRRADIANCE, "ghi"))
    name = given.column or next((name for own, name in usual if own is quantity), "")
    headings = list(download.columns)
    if not (found := matching(name, headings)):
        raise InputError(unknown("column", given.column or "", headings))
    column = download.columns[headings[found[0]]]
    if quantity is PROFILE and download.rated_kw and column.unit and POWER.named(column.unit):
        return column._replace(values=column.values / download.rated_kw, unit=f"{column.unit}/kW")
    return column


def _tabled(
    table: Table, stamps: Stamps | None, given: SeriesInput, quantity: Quantity, warn: Warn
) -> Column:
    if given.column is None:
        timing = time_columns(table).values()
        numeric = [place for place, kind in enumerate(table.kinds) if kind == "number"]
        others = [place for place in numeric if place not in timing] or numeric
        if len(others) != 1:
            hint = ', or if 1,5 is one number, set decimal = ","' * (table.names == ["1", "2"])
            names = ", ".join(
                repr(table.names[place]) for place in (others or range(len(table.names)))[:40]
            )
            raise InputError(f"say which column to read: column = one of {names}{hint}")
    place = others[0] if given.column is None else table.find(given.column)
    unit = stated_unit(table.names[place], table.units(place), quantity)
    values = table.numbers(place, unit or "")
    if stamps is None:
        if given.step_minutes is None:
            check_untimed(table)
        values = _untimed(values, table, given.step_minutes or 60, warn)
    return Column(values, table.names[place], unit)


def _untimed(values: np.ndarray, table: Table, step_minutes: float, warn: Warn) -> np.ndarray:
    """Without stamps, only the count tells a total or an empty line from a value."""

    def whole_days(rows: int) -> bool:
        return rows * step_minutes % 1440 == 0

    if whole_days(len(values) - 1) and np.isclose(values[-1], np.nansum(values[:-1]), 1e-3):
        warn("the last row is the total of the others, and is left out")
        return values[:-1]
    if not len(table.blanks) or whole_days(len(values)):
        return values
    if not whole_days(len(values) + len(table.blanks)):
        warn(f"{len(table.blanks):,} empty lines are skipped, from line {table.blanks[0]} on")
        return values
    return np.insert(values, np.searchsorted(table.cells.index, table.blanks), np.nan)


def series_of(
    column: Column,
    stamps: Stamps | None,
    given: TimedInput,
    quantity: Quantity,
    warn: Warn,
    source: Download | None = None,
) -> Series:
    """Values as they were read, on even steps and in our unit."""
    values = column.values if given.file is None else unmarked(column.values)
    if len(values) > MOST_ROWS:
        raise InputError(f"it has {len(values):,} values; the limit is {MOST_ROWS:,}")
    asked_unit, asked_minutes = getattr(given, "unit", None), getattr(given, "step_minutes", None)
    amounts = quantity.named(asked_unit or column.unit or "") in quantity.per_step
    if quantity.slow and not asked_minutes and (slow := by_the_hour(values, stamps)):
        series = Series(slow[0], quantity.unit, 60.0, slow[1], True, stamps is None, told=slow[2])
        values, series = slow[0], replace(series, yearly=len(slow[0]) in (8760, 8784))
    elif stamps is None or len(values) < 2:
        year = "2004" if len(values) * (asked_minutes or 60) == 366 * 1440 else "2001"
        series = Series(values, quantity.unit, asked_minutes or 60.0, pd.Timestamp(year))
        if asked_minutes is None and len(values) not in (24, 8760, 8784):
            warn(
                f"without time stamps, its {len(values):,} values are read as hours; "
                "step_minutes says otherwise"
            )
    else:
        if column.ending:
            stamps = replace(stamps, times=stamps.times - usual_step(stamps.times))
        starts = starts_of(stamps, given, warn)
        start, minutes, values = on_even_steps(
            starts.times, values, given.max_gap_hours, amounts, warn
        )
        series = Series(values, quantity.unit, minutes, start, starts.dated, starts.typical)
        series = replace(series, offset_hours=starts.offset_hours, told=starts.told)
    unit = settle_unit(asked_unit, column.unit, quantity, series.step_minutes / 60)
    start = series.start if series.dated else None
    values = filled(values, start, series.step_minutes, given.max_gap_hours, warn)
    if (
        amounts
        and len(values) > 24
        and (np.diff(values) >= 0).all()
        and (np.diff(values) > 0).mean() > 0.5
    ):
        raise InputError(
            "the values only rise, like a meter's readings; give the amount in each step"
        )
    series = replace(series, values=values * quantity.factor(unit, series.step_minutes / 60))
    series = _resampled(_plausible(series, quantity), asked_minutes)
    origin = [source.name if source else "", f"column {column.heading!r}" * bool(column.heading)]
    height = f"at {column.height_m:g} m" if column.height_m else ""
    told = [
        *origin,
        unit + " per step" * amounts,
        height,
        series.told or "local standard time" * series.dated,
    ]
    return replace(
        series, source=source, height_m=column.height_m, told=", ".join(filter(None, told))
    )


def _plausible(series: Series, quantity: Quantity) -> Series:
    values = series.values
    if values.min() < quantity.least - quantity.noise:
        row = int(np.argmax(values < quantity.least - quantity.noise))
        where = f"the value at {series.times[row]}" if series.dated else f"value {row + 1}"
        fault = "is too low to be real" if quantity.least else "is negative"
        raise InputError(
            f"{where} {fault} ({values[row]:g}); it must be at least {quantity.least:g}"
        )
    if values.max() > quantity.most:
        raise InputError(
            f"a peak of {values.max():g} {quantity.unit} can't be real; "
            f"check unit, which may be {', '.join(quantity.units)}"
        )
    return replace(series, values=np.maximum(values, quantity.least) + 0.0)


def _resampled(series: Series, minutes: float | None) -> Series:
    minutes = minutes or max(series.step_minutes, 1)
    if minutes == series.step_minutes:
        return series
    if not 1 <= (count := int(series.hours * 60 / minutes + 1e-9)) <= MOST_ROWS:
        raise InputError(
            f"it makes {count:,} steps of {minutes:g} minutes; 1 to {MOST_ROWS:,} are taken"
        )
    return replace(
        series, values=series.means(np.arange(count) * minutes, minutes), step_minutes=minutes
    )
