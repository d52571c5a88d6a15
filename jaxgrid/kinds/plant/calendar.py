"""Periods by month, weekday and hour, and a record's months."""

import calendar
from collections.abc import Sequence
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ...errors import InputError, unknown
from ...readers.gaps import means
from ...readers.timeline import Timeline
from ...scenario.tables import Table

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
Month = Annotated[int, Field(ge=1, le=12, strict=True)]
Hour = Annotated[float, Field(ge=0, le=24, strict=True)]
_DAY = 1440
_QUARTER = 15  # minutes; every clock changes at a whole quarter of an hour


class Period(Table):
    """What it leaves out is no limit. Hours past midnight are the same day's first."""

    months: list[Month] | None = Field(None, min_length=1)
    weekdays: list[str] | None = Field(None, min_length=1)
    from_hour: Hour = 0
    to_hour: Hour = 24

    @field_validator("weekdays")
    @classmethod
    def _known(cls, days: list[str]) -> list[str]:
        for day in days:
            if day.lower()[:3] not in WEEKDAYS:
                raise InputError(unknown("weekday", day, WEEKDAYS))
        return [day.lower()[:3] for day in days]

    def minutes(self) -> np.ndarray:
        """Whether it holds, as [month, weekday, minute of the day]."""
        first, end = round(self.from_hour * 60), round(self.to_hour * 60)
        if first == end or (first, end) == (_DAY, 0):
            raise InputError(f"from_hour {self.from_hour:g} to {self.to_hour:g} is no time at all")
        minutes = (np.arange(_DAY) - first) % _DAY < ((end - first) % _DAY or _DAY)
        months = np.isin(np.arange(1, 13), self.months or range(1, 13))
        return (
            months[:, None, None] & np.isin(WEEKDAYS, self.weekdays or WEEKDAYS)[:, None] & minutes
        )


class PricedPeriod(Period):
    price: float = Field(ge=-1e9, le=1e9, strict=True)


def _first(found: np.ndarray) -> str:
    month, day, minute = map(int, np.unravel_index(found.argmax(), found.shape))
    when = f"{calendar.day_name[day]}s in {calendar.month_name[month + 1]}"
    return f"{minute // 60:02}:{minute % 60:02} on {when}"


def prices_of(periods: Sequence[PricedPeriod]) -> np.ndarray:
    owner = np.zeros((12, 7, _DAY), int)
    for place, period in enumerate(periods, 1):
        if (twice := period.minutes() & (owner > 0)).any():
            raise InputError(
                f"periods {owner[twice][0]} and {place} overlap, first at {_first(twice)}; "
                "a period holds from from_hour until just before to_hour"
            )
        owner[period.minutes()] = place
    if not owner.all():
        raise InputError(f"the periods leave {_first(owner == 0)} without a price; add one for it")
    return np.array([period.price for period in periods])[owner - 1]


class WallClock:
    """The load's steps on the clock of a zone; without one, on the site's standard time."""

    def __init__(self, timeline: Timeline, zone: ZoneInfo | float | None) -> None:
        times, self._step_minutes = timeline.load.times, timeline.load.step_minutes
        margin = pd.Timedelta(days=3)  # more than any two zones are apart
        self._days = pd.date_range(times[0].normalize() - margin, times[-1] + margin)
        self._starts = np.asarray((times - self._days[0]) / pd.Timedelta(minutes=1))
        quarters = pd.date_range(
            self._days[0], periods=len(self._days) * _DAY // _QUARTER, freq=f"{_QUARTER}min"
        )
        self._leads = timeline.clock_lead_minutes(zone, quarters)
        self.lead_minutes = self._leads[(self._starts // _QUARTER).astype(int)]  # in each step
        self.times = times + self.lead_minutes.astype("timedelta64[m]")

    def on_steps(self, by_minute: np.ndarray) -> np.ndarray:
        """The mean in each step, of values like those of `Period.minutes`."""
        values = by_minute[self._days.month - 1, self._days.day_of_week].ravel().astype(float)
        if self._leads.any():
            minutes = np.arange(len(values)) + np.repeat(self._leads, _QUARTER)
            values = values.take(minutes, mode="clip")
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        edges = np.append(changes, len(values))
        return means(values[changes], edges, self._starts, self._step_minutes).round(12)


def month_ends(times: pd.DatetimeIndex, step_minutes: float) -> tuple[Any, Any, bool]:
    """Each step's month from 0; at a month's last step, its share in all the time that the record
    has of that month; and whether the record's two ends are parts of one month."""
    months = np.asarray(times.month) - 1
    ends = np.flatnonzero(np.diff(months, append=-1))
    lengths = np.diff(ends, prepend=-1)
    after = times[-1] + pd.Timedelta(minutes=step_minutes)
    wraps = len(ends) > 12 and months[0] == months[-1] and abs(after.day - times[0].day) <= 2
    if wraps:
        lengths[0] += lengths[-1]
        ends, lengths = ends[:-1], lengths[:-1]
    shares = np.zeros(len(times))
    shares[ends] = lengths / np.bincount(months[ends], lengths)[months[ends]]
    return months, shares, bool(wraps)
