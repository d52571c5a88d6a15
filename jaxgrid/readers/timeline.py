"""Put every series of a scenario on the load's steps, in the site's standard time."""

from collections.abc import Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import InputError, within
from ..scenario.inputs import SeriesInput
from .alignment import (
    DAY_MINUTES,
    WHOLE_STEP,
    Aligned,
    Substep,
    align_by_date,
    minute_of_day,
    substep_means,
)
from .files import MAX_ROWS, Files
from .series import Series, warn_at
from .site_zone import find_site_zone
from .sources import read_series
from .stretches import Period
from .units import Quantity
from .zones import offsets_at_utc_hours, standard_offset_hours, zone_label

# A nominal year has the calendar of 28 years later, and takes the summer time of that year.
_CALENDAR_CYCLE = pd.Timedelta(days=28 * 365 + 7)


class Timeline:
    """The steps of a simulation, which are those of the load, and the series that go on them.

    Args:
        series: The scenario's series by dotted path. The first is the load.
        offset_hours: The site's standard time in hours ahead of UTC, if the scenario gives it.
        files: Records the warnings.
        all_years: Whether to repeat a load of whole years for as long as the longest series lasts.

    Attributes:
        series: The series by dotted path, in the site's standard time but still on their steps.
        load: The load, repeated if `all_years` asks for that.
        offset_hours: The site's standard time, or None if no input has a zone.
        zone: The zone and its origin, such as "UTC+01:00 (from weather)", or "".
        has_weekdays: Whether the load that the scenario gives has real dates.
    """

    def __init__(
        self,
        series: Mapping[str, Series],
        offset_hours: float | None,
        files: Files,
        all_years: bool = False,
    ) -> None:
        self._files = files
        zone = find_site_zone(series, offset_hours, files)
        self.offset_hours = zone.offset_hours if zone else None
        self.zone = f"{zone_label(zone.offset_hours)} ({zone.origin})" if zone else ""
        self.series = {path: self.in_site_time(original) for path, original in series.items()}
        load_path, load = next(iter(self.series.items()))
        if load.daily:
            raise InputError(
                f"{load_path}: the load sets the simulated period, so it can't be daily"
            )
        self.has_weekdays = load.has_weekdays
        # When it is repeated through other years, the load keeps its weekdays for the tariffs.
        self._original_load = self.load = replace(load, weekly=True)
        if all_years:
            self._repeat_load(load_path)

    def _repeat_load(self, load_path: str) -> None:
        dated = (series for series in self.series.values() if series.dated)
        longest = max(dated, key=lambda series: series.hours, default=self.load)
        if not 0 < self.load.whole_years < longest.whole_years:
            return
        # A change of zone may have moved the start a little from the first of a month.
        start = (longest.start + pd.Timedelta(days=2)).normalize()
        start = start.replace(day=1) if start.day < 5 else longest.start.ceil("D")
        days = (start + pd.DateOffset(years=longest.whole_years) - start).days
        if (steps := round(days * DAY_MINUTES / self.load.step_minutes)) > MAX_ROWS:
            raise InputError(f"all years make {steps:,} steps; the limit is {MAX_ROWS:,}")
        self.load = replace(
            self.load, values=np.zeros(steps), start=start, dated=True, typical=False
        )
        self.load = replace(self.load, values=self._by_date(self._original_load, load_path).values)

    def in_site_time(self, series: Series) -> Series:
        """Return a series with its start in the site's standard time."""
        if series.offset_hours is None:
            return series
        if self.offset_hours is None or (
            series.zone_is_ambiguous and abs(series.offset_hours - self.offset_hours) > 4
        ):  # far from North America, a name such as CST means the site's time
            return replace(series, offset_hours=None) if series.zone_is_ambiguous else series
        start = series.start + pd.Timedelta(hours=self.offset_hours - series.offset_hours)
        # Stamps an hour ahead of the site's standard time are in summer time, unless that is UTC.
        hour_ahead = series.offset_hours == self.offset_hours + 1
        summer_time = series.summer_time or (hour_ahead and series.offset_hours != 0)
        return replace(series, start=start, offset_hours=self.offset_hours, summer_time=summer_time)

    def clock_lead_minutes(
        self, zone: ZoneInfo | float | None, times: pd.DatetimeIndex
    ) -> np.ndarray:
        """Return how far a zone's wall clock is ahead of the site's standard time, at `times`.

        If no input has the site's zone, the site is taken to be in `zone`.
        """
        site_hours = self.offset_hours
        if not isinstance(zone, ZoneInfo):
            fixed_hours = 0 if zone is None or site_hours is None else zone - site_hours
            return np.full(len(times), round(60 * fixed_hours))
        times = times if self.load.has_weekdays else times + _CALENDAR_CYCLE
        if site_hours is None:
            site_hours = standard_offset_hours(zone, times[-1].year)
        lead_hours = offsets_at_utc_hours(zone, times - pd.Timedelta(hours=site_hours)) - site_hours
        return np.round(60 * lead_hours).astype(int)

    def on_steps(self, path: str) -> np.ndarray:
        """Return the mean of the scenario's series at `path` over each of the load's steps."""
        with within(path):
            return self.series_on_steps(self.series[path], path)

    def series_on_steps(
        self, series: Series, name: str, substep: Substep = WHOLE_STEP
    ) -> np.ndarray:
        """Return the mean of any series over each of the load's steps, which conserves energy.

        Args:
            series: A series in the site's standard time.
            name: The series' name in warnings.
            substep: The part of each step over which to average.
        """
        if series.daily:
            return self.repeat_daily(series, self.load.times, substep)
        load = self._original_load
        if self._matches_row_by_row(series):
            starts = np.arange(len(load.values)) * load.step_minutes
            values = substep_means(series, starts, load.step_minutes, substep)
            if self.load is load:
                return values
            return self._by_date(
                replace(load, values=values), name
            ).values  # repeated as the load is
        if not self._matches_by_date(series):
            raise self._length_mismatch(series)
        values, years = self._by_date(series, name, substep)
        if series.has_weekdays:
            self._warn_of_other_years(name, series, years)
        return values

    def repeat_daily(
        self, series: Series, times: pd.DatetimeIndex, substep: Substep = WHOLE_STEP
    ) -> np.ndarray:
        """Repeat a series of 24 hours. `times` are the starts of the load's steps, by its clock."""
        if not np.isclose(series.hours, 24):
            raise InputError(f"a daily series must cover 24 hours, not {series.hours:g}")
        starts = (minute_of_day(times) - minute_of_day(series.times)[0]) % DAY_MINUTES
        two_days = replace(series, values=np.tile(series.values, 2))  # a step may cross its end
        return substep_means(two_days, starts, self.load.step_minutes, substep)

    def _matches_row_by_row(self, series: Series) -> bool:
        """Return whether the series is as long as the load, and its dates need not be followed."""
        load = self._original_load
        starts_at_midnight = series.start == series.start.normalize()
        dates_matter = series.dated and (load.dated or series.source or not starts_at_midnight)
        return bool(np.isclose(series.hours, load.hours, rtol=1e-9, atol=0)) and not dates_matter

    def _matches_by_date(self, series: Series) -> bool:
        """Return whether dates can be matched, though the series or the load may lack them."""
        load = self._original_load
        differ_by_leap_day = {series.hours, load.hours} == {8760, 8784}
        load_is_whole_years = load.hours % 8760 in (0, 24)
        return bool(
            series.source
            or series.yearly
            or (differ_by_leap_day and load.start.day_of_year == 1)
            or (series.dated and (load.dated or load_is_whole_years))
        )

    def _by_date(self, series: Series, name: str, substep: Substep = WHOLE_STEP) -> Aligned:
        aligned = align_by_date(series, self.load, substep, warn_at(name, self._files))
        if aligned is None:
            raise self._length_mismatch(series)
        return aligned

    def _warn_of_other_years(self, name: str, series: Series, years: list[int]) -> None:
        load, listed = self.load, ", ".join(map(str, years))
        if not load.has_weekdays:
            if series.whole_years > max(load.whole_years, 1):
                self._files.warn(
                    f"{name}: of {series.whole_years} years, only {listed} is used",
                    'uncertainty.weather = "years" uses them all',
                )
            return
        in_other_years = not load.start.year <= years[0] <= years[-1] <= load.times[-1].year
        if in_other_years or 0 < series.whole_years < load.whole_years:
            how = ", weekday on weekday" if series.weekly else ""
            self._files.warn(f"{name}: values of {listed} are laid on the load's dates{how}")

    def _length_mismatch(self, series: Series) -> InputError:
        needed = "dates, in any year" if series.dated else "time, row for row"
        return InputError(
            f"length mismatch: {_extent(series)}, but the load has {_extent(self._original_load)}; "
            f"it must cover the load's {needed}"
        )


def _extent(series: Series) -> str:
    start = f" from {series.start:%Y-%m-%d %H:%M}" if series.dated else ""
    return f"{len(series.values):,} rows of {series.step_minutes:g} minutes{start}"


Inputs = Mapping[str, tuple[SeriesInput | None, Quantity]]
"""The series that a scenario may name, by dotted path. None stands for one that is left out."""


def read_all(inputs: Inputs, files: Files, period: Period | None = None) -> dict[str, Series]:
    """Read each series that the scenario names. `period` is as for `read_series`."""
    return {
        path: replace(read_series(path, settings, quantity, files, period), daily=settings.daily)
        for path, (settings, quantity) in inputs.items()
        if settings
    }


def read_timeline(inputs: Inputs, offset_hours: float | None, files: Files) -> Timeline:
    """Read the series, of which the first is the load, and return their timeline."""
    named = [(path, request) for path, request in inputs.items() if request[0]]
    series = read_all(dict(named[:1]), files)
    series |= read_all(dict(named[1:]), files, series[named[0][0]].period())
    return Timeline(series, offset_hours, files)
