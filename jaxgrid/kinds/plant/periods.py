"""Periods by month, weekday and hour for tariffs and outages, and the months of a bill."""

import calendar
from collections.abc import Sequence
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ...errors import InputError, unknown
from ...readers.gaps import interval_means
from ...readers.timeline import Timeline
from ...scenario.tables import Table

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
Month = Annotated[int, Field(ge=1, le=12, strict=True)]
Hour = Annotated[float, Field(ge=0, le=24, strict=True)]
_DAY_MINUTES = 1440
_QUARTER_MINUTES = 15  # every time zone changes its clock at a whole quarter of an hour


class Period(Table):
    """A period that comes back every year, by month, weekday and time of day."""

    months: list[Month] | None = Field(None, min_length=1)
    """The months, from 1 to 12. The default is all."""
    weekdays: list[str] | None = Field(None, min_length=1)
    """The weekdays, such as `["sat", "sun"]`. The default is all. They need a load with dates."""
    from_hour: Hour = 0
    """The time of day at which the period begins; 6.5 is 06:30."""
    to_hour: Hour = 24
    """The time of day just before which the period ends. If it is below `from_hour`, the period
    covers the last and the first hours of the same day."""

    @field_validator("weekdays")
    @classmethod
    def _known_weekdays(cls, days: list[str]) -> list[str]:
        for day in days:
            if day.lower()[:3] not in WEEKDAYS:
                raise InputError(unknown("weekday", day, WEEKDAYS))
        return [day.lower()[:3] for day in days]

    def mask(self) -> np.ndarray:
        """Whether each minute is in the period, as [month, weekday, minute of the day]."""
        start, end = round(self.from_hour * 60), round(self.to_hour * 60)
        if start == end or (start, end) == (_DAY_MINUTES, 0):
            raise InputError(f"from_hour {self.from_hour:g} to {self.to_hour:g} is no time at all")
        length = (end - start) % _DAY_MINUTES or _DAY_MINUTES
        minutes = (np.arange(_DAY_MINUTES) - start) % _DAY_MINUTES < length
        months = np.isin(np.arange(1, 13), self.months or range(1, 13))
        weekdays = np.isin(WEEKDAYS, self.weekdays or WEEKDAYS)
        return months[:, None, None] & weekdays[:, None] & minutes


class PricedPeriod(Period):
    """A period of a time-of-use tariff. Each minute of the year must be in exactly one period."""

    price: float = Field(ge=-1e9, le=1e9, strict=True)
    """The price of a kWh in this period."""


def first_minute_in_words(mask: np.ndarray) -> str:
    month, day, minute = map(int, np.unravel_index(mask.argmax(), mask.shape))
    days = f"{calendar.day_name[day]}s in {calendar.month_name[month + 1]}"
    return f"{minute // 60:02}:{minute % 60:02} on {days}"


def prices_by_minute(periods: Sequence[PricedPeriod]) -> np.ndarray:
    """The price as [month, weekday, minute of the day]. Overlaps and gaps are refused."""
    period_numbers = np.zeros((12, 7, _DAY_MINUTES), int)  # counted from 1
    for number, period in enumerate(periods, 1):
        overlap = period.mask() & (period_numbers > 0)
        if overlap.any():
            raise InputError(
                f"periods {period_numbers[overlap][0]} and {number} overlap, first at "
                f"{first_minute_in_words(overlap)}; "
                "a period holds from from_hour until just before to_hour"
            )
        period_numbers[period.mask()] = number
    if not period_numbers.all():
        gap = first_minute_in_words(period_numbers == 0)
        raise InputError(f"the periods leave {gap} without a price; add one for it")
    return np.array([period.price for period in periods])[period_numbers - 1]


class WallClock:
    """The load's steps on the clock of a time zone, or without a zone on the site's standard time.

    Attributes:
        times: the start of each step on that clock.
        lead_minutes: in each step, how far that clock is ahead of the site's standard time.
    """

    def __init__(self, timeline: Timeline, zone: ZoneInfo | float | None) -> None:
        times, self._step_minutes = timeline.load.times, timeline.load.step_minutes
        margin = pd.Timedelta(days=3)  # more than any two zones are apart
        self._days = pd.date_range(times[0].normalize() - margin, times[-1] + margin)
        self._start_minutes = np.asarray((times - self._days[0]) / pd.Timedelta(minutes=1))
        quarter_count = len(self._days) * _DAY_MINUTES // _QUARTER_MINUTES
        quarters = pd.date_range(
            self._days[0], periods=quarter_count, freq=f"{_QUARTER_MINUTES}min"
        )
        self._quarter_leads = timeline.clock_lead_minutes(zone, quarters)
        start_quarters = (self._start_minutes // _QUARTER_MINUTES).astype(int)
        self.lead_minutes = self._quarter_leads[start_quarters]
        self.times = times + self.lead_minutes.astype("timedelta64[m]")

    def step_means(self, by_minute: np.ndarray) -> np.ndarray:
        """The mean in each step, of values given as [month, weekday, minute of the day]."""
        values = by_minute[self._days.month - 1, self._days.day_of_week].ravel().astype(float)
        if self._quarter_leads.any():
            minutes = np.arange(len(values)) + np.repeat(self._quarter_leads, _QUARTER_MINUTES)
            values = values.take(minutes, mode="clip")
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        edges = np.append(changes, len(values))
        return interval_means(
            values[changes], edges, self._start_minutes, self._step_minutes
        ).round(12)


class BillingMonths(NamedTuple):
    """The months of a time series, for a bill."""

    months: np.ndarray  # of each step, counted from 0
    # At the last step of a month, that month's share of all steps in the same month of any year.
    # It is 0 at all other steps.
    end_shares: np.ndarray
    wraps: bool  # the two ends of the time series are parts of one month
    days: np.ndarray  # of each month of the year
    repeats: np.ndarray  # how often each whole month is in a yearly total


def billing_months(times: pd.DatetimeIndex, step_minutes: float) -> BillingMonths:
    months = np.asarray(times.month) - 1
    ends = np.flatnonzero(np.diff(months, append=-1))
    lengths = np.diff(ends, prepend=-1)
    end_time = times[-1] + pd.Timedelta(minutes=step_minutes)
    wraps = len(ends) > 12 and months[0] == months[-1] and abs(end_time.day - times[0].day) <= 2
    if wraps:
        lengths[0] += lengths[-1]
        ends, lengths = ends[:-1], lengths[:-1]
    end_shares = np.zeros(len(times))
    end_shares[ends] = lengths / np.bincount(months[ends], lengths)[months[ends]]
    steps = np.bincount(months, minlength=12)
    days = np.bincount(months, times.days_in_month, 12) / np.maximum(steps, 1)
    days = np.where(steps, days, pd.date_range("2001", periods=12, freq="MS").days_in_month)
    # In a time series of a year or more, each date counts once.
    shares = days if len(times) * step_minutes >= 364 * _DAY_MINUTES else steps
    repeats = 365 * shares / shares.sum() / days
    return BillingMonths(months, end_shares, bool(wraps), days, repeats)
