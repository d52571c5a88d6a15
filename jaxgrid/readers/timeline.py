"""Put every series on the load's steps, in the site's standard time."""

from collections.abc import Mapping
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..errors import InputError, within
from ..scenario.inputs import SeriesInput
from .clock import DAY, offsets_hours, parse_zone, standard_offset_hours, zone_label
from .files import MOST_ROWS, Files
from .series import Series
from .sources import read_series
from .units import Quantity

_DAY, _YEAR = 1440.0, 365 * 1440.0
_MINUTE = pd.Timedelta(minutes=1)
Part = tuple[int, int]  # which of how many equal parts of each step
_WHOLE = (0, 1)
# A nominal year has the calendar of 28 years later, and takes the summer time of that year.
_CALENDAR_CYCLE = pd.Timedelta(days=28 * 365 + 7)


def _zone_of(path: str, series: Series) -> tuple[float, str] | None:
    """What a service's file says of the site's zone, or what its coordinates do."""
    if (source := series.source) is None:
        return None
    zone, how = source.site_zone, f"from {path.partition('.')[0]}"
    if zone is None and source.longitude_deg is not None and source.latitude_deg is not None:
        from tzfpy import get_tz

        zone = get_tz(source.longitude_deg, source.latitude_deg) or round(source.longitude_deg / 15)
        how = f"{zone}, by the coordinates {how}"
    if zone is None:
        return None
    parsed = parse_zone(zone) if isinstance(zone, str) else zone
    year = 2025 if series.typical else series.start.year
    return (parsed if isinstance(parsed, int | float) else standard_offset_hours(parsed, year)), how


def _site_zone(
    series: Mapping[str, Series], given: float | None, files: Files
) -> tuple[float | None, str]:
    if given is not None:
        return given, "from utc_offset_hours"
    if found := next(filter(None, (_zone_of(*pair) for pair in series.items())), None):
        return found
    zoned = {path: own.offset_hours for path, own in series.items() if own.offset_hours is not None}
    if path := next((path for path, offset in zoned.items() if offset), None):
        return zoned[path], f"from {path}"
    if not zoned:
        return None, ""
    cure = "set utc_offset_hours, at the top of the scenario, to the site's standard time"
    if local := next((p for p, own in series.items() if own.dated and p not in zoned), None):
        raise InputError(f"{next(iter(zoned))} is in UTC, but {local} in local time; {cure}")
    files.warn(f"{next(iter(zoned))} is in UTC, so all times stay in UTC; {cure}")
    return 0.0, "assumed"


def _minute_of_day(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((times - times.normalize()) / _MINUTE)


def _whole_years(series: Series) -> int:
    return int(series.hours / 8760 + 1e-9)


def _days_to_same_weekday(
    wanted: np.ndarray, dates: np.ndarray, room_before: np.ndarray, room_after: np.ndarray
) -> np.ndarray:
    """The days from each of `dates` to the nearest date that has the weekday of `wanted`.

    The series has so many days of room before and after each date. NaN if that is too little.
    """
    nearest = ((wanted - dates) / DAY + 3) % 7 - 3
    found = np.where(nearest == 0, 0, np.nan)
    for days in (nearest, nearest - 7 * np.sign(nearest)):
        fits = (days >= -room_before - 1e-9) & (days <= room_after + 1e-9)
        found = np.where(np.isnan(found) & fits, days, found)
    return found


class Timeline:
    """The first of `series` is the load, which sets the steps.

    With `all_years`, a load of whole years is repeated through the longest record.
    """

    def __init__(
        self,
        series: Mapping[str, Series],
        offset_hours: float | None,
        files: Files,
        all_years: bool = False,
    ) -> None:
        self._files = files
        self.offset_hours, how = _site_zone(series, offset_hours, files)
        self.zone = "" if self.offset_hours is None else f"{zone_label(self.offset_hours)} ({how})"
        self.series = {path: self.local(own) for path, own in series.items()}
        path, self.load = next(iter(self.series.items()))
        if self.load.daily:
            raise InputError(f"{path}: the load sets the record's length, so it can't be daily")
        self.has_weekdays = self.load.has_weekdays
        # Repeated through other years, the load keeps its weekdays, on which tariffs depend.
        self._given = self.load = replace(self.load, weekly=True)
        longest = max(
            (own for own in self.series.values() if own.dated),
            key=lambda own: own.hours,
            default=self.load,
        )
        if all_years and 0 < _whole_years(self.load) < _whole_years(longest):
            start = (longest.start + pd.Timedelta(days=2)).normalize()
            start = start.replace(day=1) if start.day < 5 else longest.start.ceil("D")
            days = (start + pd.DateOffset(years=_whole_years(longest)) - start).days
            if (steps := round(days * _DAY / self.load.step_minutes)) > MOST_ROWS:
                raise InputError(f"all years make {steps:,} steps; the limit is {MOST_ROWS:,}")
            self.load = replace(
                self.load, values=np.zeros(steps), start=start, dated=True, typical=False
            )
            self.load = replace(self.load, values=self._by_calendar(self._given, path)[0])

    def local(self, series: Series) -> Series:
        if series.offset_hours is None or self.offset_hours is None:
            return series
        start = series.start + pd.Timedelta(hours=self.offset_hours - series.offset_hours)
        # Stamps an hour ahead of the site's standard time are in summer time, unless that is UTC.
        hour_ahead = series.offset_hours == self.offset_hours + 1
        summer_time = series.summer_time or (hour_ahead and series.offset_hours != 0)
        return replace(series, start=start, offset_hours=self.offset_hours, summer_time=summer_time)

    def clock_lead_minutes(
        self, zone: ZoneInfo | float | None, times: pd.DatetimeIndex
    ) -> np.ndarray:
        """How far a zone's wall clock is ahead of the site's standard time, at each of `times`.

        If no input tells the site's zone, the site is taken to be in `zone`.
        """
        site_hours = self.offset_hours
        if not isinstance(zone, ZoneInfo):
            fixed_hours = 0 if zone is None or site_hours is None else zone - site_hours
            return np.full(len(times), round(60 * fixed_hours))
        times = times if self.load.has_weekdays else times + _CALENDAR_CYCLE
        if site_hours is None:
            site_hours = standard_offset_hours(zone, times[-1].year)
        lead_hours = offsets_hours(zone, times - pd.Timedelta(hours=site_hours)) - site_hours
        return np.round(60 * lead_hours).astype(int)

    def lay(self, path: str) -> np.ndarray:
        with within(path):
            return self.laid(self.series[path], path)

    def laid(self, series: Series, name: str, part: Part = _WHOLE) -> np.ndarray:
        """A series in the site's standard time at the load's steps, with its energy kept."""
        if series.daily:
            return self.each_day(series, self.load.times, part)
        given = self._given
        by_row = np.isclose(series.hours, given.hours, rtol=1e-9, atol=0) and not (
            series.dated
            and (given.dated or series.source or series.start != series.start.normalize())
        )
        if by_row:
            values = self._means(series, np.arange(len(given.values)) * given.step_minutes, part)
            return (
                values
                if self.load is given
                else self._by_calendar(replace(given, values=values), name)[0]
            )
        leap = {series.hours, given.hours} == {8760, 8784} and given.start.day_of_year == 1
        if not (
            series.source
            or series.yearly
            or leap
            or (series.dated and (given.dated or given.hours % 8760 in (0, 24)))
        ):
            raise self._mismatch(series)
        values, years = self._by_calendar(series, name, part)
        if series.has_weekdays:
            self._tell_years(name, series, years)
        return values

    def _means(self, series: Series, starts: np.ndarray, part: Part) -> np.ndarray:
        minutes = self.load.step_minutes / part[1]
        return series.means(starts + part[0] * minutes, minutes)

    def _tell_years(self, name: str, series: Series, years: list[int]) -> None:
        load, listed = self.load, ", ".join(map(str, years))
        if not load.has_weekdays:
            if _whole_years(series) > max(_whole_years(load), 1):
                self._files.warn(
                    f"{name}: of {_whole_years(series)} years, only {listed} is used; "
                    'uncertainty.weather = "years" uses them all'
                )
            return
        elsewhere = not load.start.year <= years[0] <= years[-1] <= load.times[-1].year
        if elsewhere or 0 < _whole_years(series) < _whole_years(load):
            how = ", weekday on weekday" * series.weekly
            self._files.warn(f"{name}: values of {listed} are laid on the load's dates{how}")

    def _mismatch(self, series: Series) -> InputError:
        def extent(own: Series) -> str:
            start = f" from {own.start:%Y-%m-%d %H:%M}" * own.dated
            return f"{len(own.values):,} rows of {own.step_minutes:g} minutes{start}"

        return InputError(
            f"length mismatch: {extent(series)}, but the load has {extent(self._given)}; it must "
            f"cover the load's {'dates, in any year' if series.dated else 'time, row for row'}"
        )

    def _by_calendar(
        self, series: Series, name: str, part: Part = _WHOLE
    ) -> tuple[np.ndarray, list[int]]:
        """Each step takes its own date and time of day: in its own year if the series has that,
        else in another, where a weekly series gives the nearest day of the same weekday.
        Also gives the years that were taken."""
        step, length = self.load.step_minutes, series.hours * 60
        # Where each of the series' steps holds whole ones of the load's, it is laid once for all.
        ratio = series.step_minutes / step
        aligned = all(
            own.start.floor(f"{round(series.step_minutes * 60)}s") == own.start
            for own in (series, self.load)
        )
        coarse = (
            aligned and ratio > 1 and float(ratio).is_integer() and not 60 % series.step_minutes
        )
        step, repeats = (series.step_minutes, int(ratio)) if coarse else (step, 1)
        count = -(-len(self.load.values) // repeats)
        times = pd.date_range(self.load.start, periods=count, freq=pd.Timedelta(minutes=step))
        which, days = pd.factorize(times.normalize())
        minute = _minute_of_day(times)
        firsts = np.flatnonzero(np.diff(which, prepend=-1))
        opens, closes = minute[firsts], minute[np.append(firsts[1:], len(which)) - 1] + step

        # Where each day starts in each of the series' years. 29 February may be the 28th.
        years = np.arange(series.start.year, (series.start + length * _MINUTE).year + 1)
        months = (years[:, None] - 1970) * 12 + np.asarray(days.month) - 1
        month_starts, next_starts = (
            (months + n).astype("datetime64[M]").astype("datetime64[D]") for n in (0, 1)
        )
        dates = np.minimum(month_starts + np.asarray(days.day) * DAY, next_starts) - DAY
        places = (dates - series.start.to_datetime64()) / np.timedelta64(1, "m")
        # A change of zone moves a few hours of a whole year past its end.
        slack = _DAY - 1 if length >= _YEAR - 1e-6 else 1e-6
        held = (places + opens >= -slack) & (places + closes <= length + slack)

        # The shift in years that covers most days: none if that does as well, else the latest.
        shifts = years[:, None] - np.asarray(days.year)
        candidates, covered = np.unique(shifts[held], return_counts=True)
        if not held.any(axis=0).all() and slack < 1:
            raise self._mismatch(series)
        good = candidates[covered >= covered.max() - 3]
        shift = 0 if 0 in good else good[-1]
        # Other days go round the series' years.
        cost = np.where((shifts - shift) % max(_whole_years(series), 1), 1000, 0) + np.abs(
            shifts - shift
        )
        rows = np.where(held, cost, 10_000 + cost).argmin(axis=0)
        day_starts, taken_dates = (each[rows, np.arange(len(days))] for each in (places, dates))
        if series.weekly and series.has_weekdays and self.load.has_weekdays:
            room = (day_starts + opens) / _DAY, (length - day_starts - closes) / _DAY
            moves = _days_to_same_weekday(days.to_numpy("datetime64[D]"), taken_dates, *room)
            if unmatched := np.isnan(moves).sum():
                self._files.warn(
                    f"{name}: it is too short to have the weekdays of {unmatched} of the load's "
                    "days, so those take the values of their dates"
                )
            day_starts = day_starts + _DAY * np.nan_to_num(moves)
        starts = day_starts[which] + minute
        if slack > 1:
            period = length if length <= _YEAR + _DAY else _YEAR
            starts = np.where(starts < -1e-6, starts % period, starts)
            starts -= period * np.maximum(np.floor((starts - length) / period + 1e-12) + 1, 0)
            after = series.values[len(series.values) - round(period / series.step_minutes) :]
            series = replace(series, values=np.append(series.values, after[:61]))
        taken, counts = np.unique(years[rows], return_counts=True)
        values = self._means(series, starts, part)
        values = np.repeat(values, repeats)[: len(self.load.values)] if coarse else values
        return values, taken[counts >= min(5, counts.max())].tolist()

    def each_day(self, series: Series, clock: pd.DatetimeIndex, part: Part = _WHOLE) -> np.ndarray:
        """A daily series, where `clock` is the time at which each of the load's steps starts."""
        if not np.isclose(series.hours, 24):
            raise InputError(f"a daily series must cover 24 hours, not {series.hours:g}")
        starts = (_minute_of_day(clock) - _minute_of_day(series.times)[0]) % _DAY
        twice = replace(series, values=np.tile(series.values, 2))
        return self._means(twice, starts, part)


Inputs = Mapping[str, tuple[SeriesInput | None, Quantity]]


def read_all(inputs: Inputs, files: Files) -> dict[str, Series]:
    return {
        path: replace(read_series(path, given, quantity, files), daily=given.daily)
        for path, (given, quantity) in inputs.items()
        if given
    }


def read_timeline(inputs: Inputs, offset_hours: float | None, files: Files) -> Timeline:
    return Timeline(read_all(inputs, files), offset_hours, files)
