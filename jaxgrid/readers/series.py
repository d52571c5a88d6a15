"""Evenly spaced series in known units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..scenario.inputs import TimedInput
from .clock import Warn, starts_of, usual_step
from .files import MOST_ROWS, Files
from .gaps import by_the_hour, filled, means, on_even_steps, unmarked, unmarked_prices
from .meters import readings
from .services.download import Column, Download
from .stamps import NEW_YEAR, Stamps
from .units import POWER, TARIFF, Quantity, settle_unit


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
    weekly: bool = False  # in another year, it is laid weekday on weekday
    summer_time: bool = False  # the clock of its stamps has it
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
    def has_weekdays(self) -> bool:
        return self.dated and not self.typical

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
        edges = np.ceil((np.arange(len(hours)) * 60 - first) / self.step_minutes - 1e-9)
        edges = edges.clip(0, len(self.values)).astype(int)
        steps = np.diff(edges, append=len(self.values))
        sums = [np.add.reduceat(np.append(self.values, 0), edges) * (steps > 0), steps]

        def means_by(key: Any, count: int) -> list[float]:
            total, count_in = (np.bincount(key, own, count) for own in sums)
            return (total / np.where(count_in > 0, count_in, np.nan)).tolist()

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


def series_of(
    column: Column,
    stamps: Stamps | None,
    given: TimedInput,
    quantity: Quantity,
    warn: Warn,
    source: Download | None = None,
    counted: bool = False,
) -> Series:
    """Values as they were read, on even steps and in our unit. `counted` ones are a counter's."""
    values = column.values
    if given.file is not None:
        values = unmarked_prices(values, warn) if quantity is TARIFF else unmarked(values)
    if len(values) > MOST_ROWS:
        raise InputError(f"it has {len(values):,} values; the limit is {MOST_ROWS:,}")
    asked_unit, asked_minutes = getattr(given, "unit", None), getattr(given, "step_minutes", None)
    if counted and quantity.per_step and not (asked_unit or column.unit):
        asked_unit = next(iter(quantity.per_step))
        warn(
            "the values only rise, so they are taken for a counter's readings in "
            f"{asked_unit}; unit and cumulative say otherwise"
        )
    amounts = quantity.named(asked_unit or column.unit or "") in quantity.per_step
    if counted and not amounts:
        raise InputError(
            f"a counter's unit is one of {', '.join(quantity.per_step) or 'an amount'}; check unit"
        )
    first_day, slow = getattr(given, "start", None), None
    if quantity.slow and not asked_minutes and (slow := by_the_hour(values, stamps, first_day)):
        nominal = stamps.typical if stamps else not first_day
        series = Series(slow[0], quantity.unit, 60.0, slow[1], True, nominal, told=slow[2])
        values, series = slow[0], replace(series, yearly=len(slow[0]) in (8760, 8784))
    elif stamps is None or len(values) < 2:
        if counted:
            ticks = NEW_YEAR + np.arange(len(values)) * round(60 * (asked_minutes or 60))
            values = readings.amounts(ticks, values, given.max_gap_hours, warn)[2]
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
        # A reading is of its moment.
        starts = starts_of(
            stamps, given.model_copy(update={"stamps": "start"}) if counted else given, warn
        )
        start, minutes, values = (
            readings.amounts(starts.times, values, given.max_gap_hours, warn)
            if counted
            else on_even_steps(
                starts.times, stamps.times, values, given.max_gap_hours, amounts, warn
            )
        )
        series = Series(values, quantity.unit, minutes, start, starts.dated, starts.typical)
        series = replace(
            series,
            offset_hours=starts.offset_hours,
            told=starts.told,
            summer_time=starts.summer_time,
        )
    if first_day and (stamps or not slow):
        series = _from_day(series, pd.Timestamp(first_day), None if stamps else given, warn)
    by_month = slow is not None and slow[2].endswith("month")
    series = replace(series, weekly=quantity.weekly and not by_month)
    unit = settle_unit(asked_unit, column.unit, quantity, series.step_minutes / 60)
    if (
        quantity is POWER
        and given.file
        and not (asked_unit or column.unit)
        and series.step_minutes != 60
    ):
        warn(
            "the file states no unit, so its values are taken for kW; as kWh in "
            f"{series.step_minutes:g} minutes they would "
            f'be {60 / series.step_minutes:.3g} times as much; set unit = "kW" or "kWh"'
        )
    start = series.start if series.dated else None
    values = filled(values, start, series.step_minutes, given.max_gap_hours, warn)
    series = replace(series, values=values * quantity.factor(unit, series.step_minutes / 60))
    series = _resampled(_plausible(series, quantity), asked_minutes)
    origin = [source.name if source else "", f"column {column.heading!r}" * bool(column.heading)]
    height = f"at {column.height_m:g} m" if column.height_m else ""
    told = [
        *origin,
        f"a counter in {unit}" if counted else unit + " per step" * amounts,
        height,
        series.told or "local standard time" * series.dated,
    ]
    return replace(
        series, source=source, height_m=column.height_m, told=", ".join(filter(None, told))
    )


def _from_day(
    series: Series, day: pd.Timestamp, unstamped: TimedInput | None, warn: Warn
) -> Series:
    """With the dates that the key `start` gives. Without stamps, it starts at midnight."""
    if series.has_weekdays:
        raise InputError(f"its stamps have dates, from {series.start:%Y-%m-%d}; remove start")
    if series.dated and (day.month, day.day) != (series.start.month, series.start.day):
        raise InputError(f"its stamps begin on {series.start:%d %B}, so start must be that day")
    start = day + (series.start - series.start.normalize())
    series = replace(series, start=start, dated=True, typical=False)
    if unstamped is None or unstamped.timezone is None:
        return series
    midnight = starts_of(Stamps(np.array([day], "datetime64[s]"), ending=False), unstamped, warn)
    return replace(
        series,
        start=pd.Timestamp(midnight.times[0]),
        offset_hours=midnight.offset_hours,
        summer_time=midnight.summer_time,
        told=midnight.told,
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
