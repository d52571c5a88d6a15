"""Extend a short record of a load to a year, and scale each month to its bill."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice
from ..quantities import number
from .alignment import DAY_MINUTES
from .series import Series

_SATURDAY = 5
_DOUBTFUL_FACTOR = 1.5  # between the bill and the record, in the month of the record


class BilledYear(NamedTuple):
    """How a year is made from a record."""

    start: pd.Timestamp
    rows: np.ndarray  # of the record, for each step of the year
    factors: np.ndarray  # for each step of the year
    notice: Notice  # says what is assumed

    def of(self, record: Series) -> Series:
        """The year of a series that is on the record's steps."""
        return replace(
            record,
            values=record.values[self.rows] * self.factors,
            start=self.start,
            read_as=f"{record.read_as}, made a year by load.monthly_kwh",
        )


def _whole_days(record: Series) -> tuple[pd.DatetimeIndex, np.ndarray, pd.Timedelta]:
    """The record's days, their rows as [days, steps], and the time of each day's first step."""
    day_steps = round(DAY_MINUTES / record.step_minutes)
    if not np.isclose(day_steps * record.step_minutes, DAY_MINUTES):
        raise InputError(f"a day is no whole number of {record.step_minutes:g}-minute steps")
    if not 24 <= record.hours + 1e-9 <= 367 * 24:
        raise InputError(
            f"load.power covers {record.hours / 24:.3g} days; the bills need a record of one day "
            "to one year"
        )
    midnight = record.start.normalize()
    missed, lag = divmod(record.start - midnight, pd.Timedelta(minutes=record.step_minutes))
    first = -missed % day_steps
    if not (count := (len(record.values) - first) // day_steps):  # as from noon to noon
        return pd.DatetimeIndex([midnight]), np.roll(np.arange(day_steps), missed)[None], lag
    days = pd.date_range(midnight + pd.Timedelta(days=int(missed > 0)), periods=count)
    return days, first + np.arange(count * day_steps).reshape(count, -1), lag


def _source_days(recorded: pd.DatetimeIndex, year: pd.DatetimeIndex) -> np.ndarray:
    """For each date, the recorded day that stands for it. A recorded date stands for itself."""
    sources = np.zeros(len(year), int)
    for weekday in range(7):
        same_kind = (recorded.day_of_week >= _SATURDAY) == (weekday >= _SATURDAY)
        choices = (recorded.day_of_week == weekday, same_kind, np.ones(len(recorded), bool))
        alike = np.flatnonzero(next(choice for choice in choices if choice.any()))
        is_due = year.day_of_week == weekday
        weeks = (year[is_due] - recorded[alike[0]]).days.to_numpy() // 7
        sources[is_due] = alike[weeks % len(alike)]
    return sources


def _assumptions(
    record: Series, days: pd.DatetimeIndex, year: pd.DatetimeIndex, factors: np.ndarray
) -> Notice:
    length = "1 whole day" if len(days) == 1 else f"{len(days)} whole days"
    sentences = [
        f"the year repeats the {length} of load.power, weekday on weekday, and each month is "
        f"scaled to its bill, by {number(factors.min(), 3)} to {number(factors.max(), 3)}"
    ]
    cure = "a longer record shows more of the peaks and the seasons"
    if len(days) >= len(year) - 1:
        sentences[0], cure = sentences[0].partition(", and ")[2], ""
    else:
        sentences.append("So every season has the record's daily shape, and no other peaks")
    if len(days) < 7:
        sentences.append("Other days stand in for the weekdays that the record lacks")
    factor = factors[days[len(days) // 2].month - 1]
    if not record.dated:
        sentences.append(f"The record has no dates, so it starts on a {days[0]:%A} in January")
    elif not 1 / _DOUBTFUL_FACTOR < factor < _DOUBTFUL_FACTOR:
        sentences.append(f"Even the record's own month is scaled by {number(factor, 3)}")
        cure = "check the units, and that the bills start with January"
    return Notice(". ".join(sentences), cure)


def billed_year(record: Series, monthly_kwh: Sequence[float]) -> BilledYear:
    """Lay the days of a load in kW on a year whose months have these energies, from January."""
    days, day_rows, lag = _whole_days(record)
    first = days[0].replace(day=1, month=1 if days[0].year == days[-1].year else days[0].month)
    year = pd.date_range(first, first + pd.DateOffset(years=1), inclusive="left")
    rows, months = day_rows[_source_days(days, year)], year.month.to_numpy() - 1
    daily_kwh = record.values[rows].sum(axis=1) * record.step_minutes / 60
    unscaled_kwh, bills = np.bincount(months, daily_kwh, 12), np.array(monthly_kwh)
    if (is_empty := (unscaled_kwh <= 0) & (bills > 0)).any():
        raise InputError(f"load.power has no energy to scale to bill {is_empty.argmax() + 1}")
    factors = bills / np.where(unscaled_kwh > 0, unscaled_kwh, 1)
    by_step = np.repeat(factors[months], rows.shape[1])
    return BilledYear(first + lag, rows.ravel(), by_step, _assumptions(record, days, year, factors))
