"""An evenly spaced time series in a known unit, and how a column of a file becomes one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from ..scenario.inputs import SeriesInput, TimedInput
from .assumed_units import assumed_unit
from .files import MAX_ROWS, Files, Warn
from .gaps import (
    RIVER_LIMITS,
    USUAL_LIMITS,
    GapLimits,
    fill_gaps,
    interval_means,
    markers_to_nan,
    price_markers_to_nan,
)
from .meters.counters import amounts_per_step
from .services.weather_file import Column, WeatherFile
from .stamps import NOMINAL_YEAR_START, Stamps
from .starts import rows_of_skipped_hours, step_starts
from .steps import ExpandedHours, expand_to_hours, median_step, on_even_steps
from .stretches import Period, usable_stretch
from .units import RIVER, TARIFF, Quantity, resolve_unit


class ClassSummary(TypedDict):
    """The load of one class of a survey's users. A peak is the mean of the daily peaks."""

    users: int
    yearly_kwh: float
    minute_peak_kw: float
    step_peak_kw: float


@dataclass(frozen=True)
class Series:
    """A time series without gaps. Each value is the mean over one step, and the steps are equal."""

    values: np.ndarray
    unit: str
    step_minutes: float
    start: pd.Timestamp
    """The start of the first step."""
    dated: bool = False
    """The start is a real date. Otherwise only its time of day has a meaning."""
    typical: bool = False
    """The dates have no real year, as in a typical meteorological year."""
    daily: bool = False
    """The series covers 24 hours, which every day repeats."""
    yearly: bool = False
    """The series covers a year by the day or the month, which every year may repeat."""
    weekly: bool = False
    """When the series is moved to another year, each day keeps its weekday."""
    summer_time: bool = False
    """The zone of the file's stamps has daylight saving. The series is still in standard time."""
    offset_hours: float | None = None
    """The offset of `start` from UTC. None means the site's standard time."""
    zone_is_ambiguous: bool = False
    """The offset comes from a name such as CST, which zones on other continents have too."""
    source: WeatherFile | None = None
    """The weather file that the series comes from, if any."""
    height_m: float | None = None
    """The height of a wind speed above the ground, if the file states it."""
    read_as: str = ""
    """How the input was understood, for `jaxgrid check`."""
    classes: Mapping[str, ClassSummary] | None = None
    """For a load from a survey: each class by name, and last all of them together."""

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step."""
        step = pd.Timedelta(minutes=self.step_minutes)
        return pd.date_range(self.start, periods=len(self.values), freq=step)

    @property
    def has_weekdays(self) -> bool:
        """Whether the dates are those of a real year, so that their weekdays are real too."""
        return self.dated and not self.typical

    @property
    def hours(self) -> float:
        """The length of the whole series."""
        return len(self.values) * self.step_minutes / 60

    @property
    def whole_years(self) -> int:
        return int(self.hours / 8760 + 1e-9)

    def period(self, all_years: bool = False) -> Period:
        """Return the time for which other series are needed, if this one is the load."""
        return Period(self.start, pd.Timedelta(hours=self.hours), self.has_weekdays, all_years)

    def means(self, start_minutes: np.ndarray, minutes: float) -> np.ndarray:
        """Average over intervals of `minutes`, which begin `start_minutes` after the start."""
        edges = np.arange(len(self.values) + 1) * self.step_minutes
        return interval_means(self.values, edges, start_minutes, minutes)

    def by_hour_and_month(self) -> tuple[list[float], list[float]]:
        """Return the means by hour of the day and by month, with NaN where there are no values."""
        hours = pd.date_range(self.start.floor("h"), periods=int(np.ceil(self.hours)) + 1, freq="h")
        start_minute = (self.start - hours[0]) / pd.Timedelta(minutes=1)
        first_rows = np.ceil((np.arange(len(hours)) * 60 - start_minute) / self.step_minutes - 1e-9)
        first_rows = first_rows.clip(0, len(self.values)).astype(int)
        row_counts = np.diff(first_rows, append=len(self.values))
        sums = np.where(row_counts > 0, np.add.reduceat(np.append(self.values, 0), first_rows), 0)

        def means_by(groups: pd.Index, group_count: int) -> list[float]:
            totals = np.bincount(groups, sums, group_count)
            counts = np.bincount(groups, row_counts, group_count)
            return (totals / np.where(counts > 0, counts, np.nan)).tolist()

        return means_by(hours.hour, 24), means_by(hours.month - 1, 12)

    def summary(self) -> dict[str, Any]:
        """Describe the series for run.json and for `jaxgrid check`."""
        return {
            "rows": len(self.values),
            "step_minutes": round(self.step_minutes, 6),
            "mean": float(self.values.mean()),
            "peak": float(self.values.max()),
            "unit": self.unit,
            "start": f"{self.start:%Y-%m-%d %H:%M}" if self.dated else None,
            "read_as": self.read_as,
        }


def warn_at(place: str, files: Files) -> Warn:
    """Return a `Warn` that records each warning in `files`, with a key's path in front."""
    return lambda notice: files.warn(notice.at(place))


def column_to_series(
    column: Column,
    stamps: Stamps | None,
    settings: TimedInput,
    quantity: Quantity,
    warn: Warn,
    source: WeatherFile | None = None,
    cumulative: bool = False,
    period: Period | None = None,
) -> Series:
    """Put a column on even steps, fill its gaps, and convert it to the model's unit.

    Args:
        column: The values as they were read.
        stamps: The time stamp of each value, if there are any.
        settings: The scenario's keys for this series, or for the weather.
        quantity: The physical quantity of the values.
        warn: Receives the warnings.
        source: The weather file that holds the column, if any.
        cumulative: Whether the values are a counter's readings.
        period: The time that is needed. A long gap in another part of the record is then accepted.
    """
    unit_key, step_key, start_key = None, None, None
    if isinstance(settings, SeriesInput):
        unit_key, step_key, start_key = settings.unit, settings.step_minutes, settings.start
    limits = RIVER_LIMITS if quantity is RIVER else USUAL_LIMITS
    if settings.max_gap_hours > limits.hours:
        raise InputError(
            f"max_gap_hours may be at most {limits.hours:g}, except for a river's flow"
        )
    values = column.values
    if settings.file is not None:
        values = (
            price_markers_to_nan(values, warn) if quantity is TARIFF else markers_to_nan(values)
        )
    if len(values) > MAX_ROWS:
        raise InputError(f"it has {len(values):,} values; the limit is {MAX_ROWS:,}")

    if cumulative and quantity.per_step and not (unit_key or column.unit):
        unit_key = next(iter(quantity.per_step))
        warn(
            Notice(
                f"the values only rise, so they are taken for a counter's readings in {unit_key}",
                "unit and cumulative say otherwise",
            )
        )
    per_step = quantity.canonical(unit_key or column.unit or "") in quantity.per_step
    if cumulative and not per_step:
        raise InputError(
            f"a counter's unit is one of {', '.join(quantity.per_step) or 'an amount'}; check unit"
        )

    if cumulative or not stamps or not stamps.dated or stamps.typical:
        period = None
    expanded = None
    if quantity.daily_or_monthly and not step_key:
        expanded = expand_to_hours(values, stamps, start_key)
    if expanded:
        typical = stamps.typical if stamps else not start_key
        series = _from_days_or_months(expanded, quantity.unit, typical)
    elif stamps is None or len(values) < 2:
        if cumulative:
            times = NOMINAL_YEAR_START + np.arange(len(values)) * round(60 * (step_key or 60))
            values = amounts_per_step(times, values, settings.max_gap_hours, warn).values
        series = _without_stamps(values, quantity.unit, step_key, warn)
    else:
        if column.ending and settings.stamps != "end":
            stamps = replace(stamps, times=stamps.times - median_step(stamps.times))
        # Absent rows become missing values here, and the stretch or a river's limits judge them.
        lenient = settings
        if period or quantity is RIVER:
            lenient = settings.model_copy(update={"max_gap_hours": np.inf})
        series = _with_stamps(values, stamps, quantity.unit, lenient, cumulative, per_step, warn)
    if period and series.has_weekdays:
        series = _without_long_gaps(series, settings.max_gap_hours, period, warn, limits)
    if start_key and (stamps or not expanded):
        series = _starting_on(series, pd.Timestamp(start_key))
        if not stamps and settings.timezone is not None:
            series = _in_zone(series, settings, warn)
    monthly = expanded is not None and expanded.period == "month"

    step_hours = series.step_minutes / 60
    unit = resolve_unit(unit_key, column.unit, quantity, step_hours)
    if not (unit_key or column.unit):
        unit = assumed_unit(
            series.values, column.heading, quantity, series.step_minutes, bool(settings.file), warn
        )
    start = series.start if series.dated else None
    values = fill_gaps(
        series.values, start, series.step_minutes, settings.max_gap_hours, warn, limits
    )
    series = replace(series, values=values * quantity.factor(unit, step_hours))
    may_set_unit = isinstance(settings, SeriesInput) and not quantity.canonical(column.unit or "")
    series = _resample(_check_plausible(series, quantity, unit, may_set_unit), step_key)

    if cumulative:
        unit = f"a counter in {unit}"
    elif per_step:
        unit = f"{unit} per step"
    return replace(
        series,
        weekly=quantity.weekly and not monthly,
        source=source,
        height_m=column.height_m,
        read_as=_describe(series, column, source, unit),
    )


def _without_long_gaps(
    series: Series, max_gap_hours: float, period: Period, warn: Warn, limits: GapLimits
) -> Series:
    minutes = series.step_minutes
    rows = usable_stretch(series.values, series.start, minutes, max_gap_hours, period, warn, limits)
    if len(values := series.values[rows]) == len(series.values):
        return series
    start = series.start + pd.Timedelta(minutes=rows.start * minutes)
    note = ", ".join(filter(None, (series.read_as, "between long gaps")))
    return replace(series, values=values, start=start, yearly=False, read_as=note)


def _from_days_or_months(expanded: ExpandedHours, unit: str, typical: bool) -> Series:
    return Series(
        expanded.values,
        unit,
        60.0,
        expanded.start,
        dated=True,
        typical=typical,
        yearly=len(expanded.values) in (8760, 8784),
        read_as=f"by the {expanded.period}",
    )


def _without_stamps(
    values: np.ndarray, unit: str, step_minutes: float | None, warn: Warn
) -> Series:
    if step_minutes is None and len(values) not in (24, 8760, 8784):
        warn(
            Notice(
                f"without time stamps, its {len(values):,} values are read as hours",
                "step_minutes says otherwise",
            )
        )
    step_minutes = step_minutes or 60.0
    is_leap_year = len(values) * step_minutes == 366 * 1440
    return Series(values, unit, step_minutes, pd.Timestamp("2004" if is_leap_year else "2001"))


def _with_stamps(
    values: np.ndarray,
    stamps: Stamps,
    unit: str,
    settings: TimedInput,
    cumulative: bool,
    per_step: bool,
    warn: Warn,
) -> Series:
    max_gap_hours = settings.max_gap_hours
    if len(skipped := rows_of_skipped_hours(stamps, values, settings)) and len(values) > len(
        skipped
    ):
        offsets = stamps.offset_hours
        offsets = np.delete(offsets, skipped) if isinstance(offsets, np.ndarray) else offsets
        stamps = replace(stamps, times=np.delete(stamps.times, skipped), offset_hours=offsets)
        values = np.delete(values, skipped)
    if cumulative:  # a reading belongs to the instant of its stamp, and not to a step
        starts = step_starts(stamps, settings.model_copy(update={"stamps": "start"}), warn)
        even = amounts_per_step(starts.times, values, max_gap_hours, warn)
    else:
        starts = step_starts(stamps, settings, warn)
        even = on_even_steps(starts.times, stamps.times, values, max_gap_hours, per_step, warn)
    return Series(
        even.values,
        unit,
        even.step_minutes,
        even.start,
        dated=starts.dated,
        typical=starts.typical,
        summer_time=starts.summer_time,
        offset_hours=starts.offset_hours,
        zone_is_ambiguous=starts.zone_is_ambiguous,
        read_as=starts.read_as,
    )


def _starting_on(series: Series, day: pd.Timestamp) -> Series:
    """Give a series the real dates that the key `start` asks for. It keeps its time of day."""
    if series.has_weekdays:
        raise InputError(f"its stamps have dates, from {series.start:%Y-%m-%d}; remove start")
    if series.dated and (day.month, day.day) != (series.start.month, series.start.day):
        raise InputError(f"its stamps begin on {series.start:%d %B}, so start must be that day")
    time_of_day = series.start - series.start.normalize()
    return replace(series, start=day + time_of_day, dated=True, typical=False)


def _in_zone(series: Series, settings: TimedInput, warn: Warn) -> Series:
    """Read the start of a series without stamps as a time in the key `timezone`."""
    stamp = Stamps(np.array([series.start], "datetime64[s]"), ending=False)
    start = step_starts(stamp, settings, warn)
    return replace(
        series,
        start=pd.Timestamp(start.times[0]),
        offset_hours=start.offset_hours,
        summer_time=start.summer_time,
        read_as=start.read_as,
    )


def _check_plausible(series: Series, quantity: Quantity, unit: str, may_set_unit: bool) -> Series:
    """Refuse values that the quantity can't have, and raise those within its tolerance."""
    values, lowest_accepted = series.values, quantity.minimum - quantity.tolerance
    if values.min() < lowest_accepted:
        row = int(np.argmax(values < lowest_accepted))
        where = f"the value at {series.times[row]}" if series.dated else f"value {row + 1}"
        problem = "is too low to be real" if quantity.minimum else "is negative"
        raise InputError(
            f"{where} {problem} ({values[row]:g}); it must be at least {quantity.minimum:g}"
        )
    if values.max() > quantity.maximum:
        as_written = values.max() / quantity.factor(unit, series.step_minutes / 60)
        fitting = [
            n for n, factor in quantity.units.items() if as_written * factor <= quantity.maximum
        ]
        cure = "correct that value, or the unit in the file"
        if may_set_unit and fitting:
            cure = f"check unit, which may be {', '.join(fitting)}"
        raise InputError(f"a peak of {values.max():g} {quantity.unit} can't be real; {cure}")
    return replace(series, values=np.maximum(values, quantity.minimum) + 0.0)  # -0.0 becomes 0.0


def _resample(series: Series, minutes: float | None) -> Series:
    """Average over steps of `minutes`. By default, only steps below a minute are changed."""
    minutes = minutes or max(series.step_minutes, 1)
    if minutes == series.step_minutes:
        return series
    count = int(series.hours * 60 / minutes + 1e-9)
    if not 1 <= count <= MAX_ROWS:
        raise InputError(
            f"it makes {count:,} steps of {minutes:g} minutes; 1 to {MAX_ROWS:,} are taken"
        )
    values = series.means(np.arange(count) * minutes, minutes)
    return replace(series, values=values, step_minutes=minutes)


def _describe(series: Series, column: Column, source: WeatherFile | None, unit: str) -> str:
    """Say how the input was understood, such as "EPW, column 'ghi', W/m2, UTC+01:00"."""
    notes = (
        source.name if source else "",
        f"column {column.heading!r}" if column.heading else "",
        unit,
        f"at {column.height_m:g} m" if column.height_m else "",
        series.read_as or ("local standard time" if series.dated else ""),
    )
    return ", ".join(filter(None, notes))
