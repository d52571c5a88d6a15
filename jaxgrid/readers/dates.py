"""Dates and times of day as people spell them."""

import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError

# English, German, French, Spanish, Portuguese, Italian and Dutch, by their first letters.
_MONTHS = ("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mag|mei",
           "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov",
           "dec|dez|dic")  # fmt: skip
_NAME, _DAY = r"[^\W\d_]{3,10}\.?", r"\d\d?(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?:[-/ ,]+(?:de )?(?:\d{4}|\d\d)(?![:\d]))?"
_DATE = (
    rf"\d{{8}}(?=[T:_ ]\d)|\d{{1,4}}[-/.年] ?\d\d?[-/.月] ?\d{{1,4}}(?![:\d])[日.]?"
    rf"|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?|{_DAY}[-/ ]?(?:de )?{_NAME}{_YEAR}|{_NAME}[-/ ]+{_DAY}{_YEAR}"
    r"|\d\d?[/.]\d\d?\.?(?= +\d\d?:)"
)
_STAMP = re.compile(rf"'?(?:(?:[^\W\d_]{{2,10}}\.?,? +)?({_DATE}))?(?:^|$|[T\s_,:]+(?:at )?)(.*)")
_PLAIN_STAMP = re.compile(r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?")
_CLOCK_FIRST = re.compile(rf"([\d:]+(?: ?[APap][Mm])?),? +({_DATE})")
_YEAR_LAST = re.compile(r"(\D+\d\d?) +(\d\d:[\d:]+(?: \w+)?) (\d{4})")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.? ?m\b\.?)?(?: ?uhr)?"
    r"\s*(?:(z|utc|gmt)\b|[a-z]{2,4}t\b)?\s*(?:([-+]\d\d?)(?::?(\d\d))?)?",
    re.IGNORECASE,
)
# Of a span such as 13:00 - 14:00, the start counts. Without spaces it reads like an offset.
_SPAN_END = re.compile(r"\s+(?:[-\u2013]|to)\s+\d.*")
_TIGHT_SPAN = re.compile(r"^(\d\d?:\d\d)[-\u2013]\d\d?:\d\d$")


class Clock(NamedTuple):
    seconds: np.ndarray  # from midnight; 24:00 is 86,400
    offset_hours: np.ndarray  # from UTC; NaN where none is stated


def _month(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((i for i, start in enumerate(_MONTHS, 1) if re.match(start, plain)), None)


def _fields(date: str) -> tuple[list[int], str]:
    """A date's numbers, and their order if its spelling tells, such as "ymd"."""
    if date.isdecimal():
        return [int(own or 0) for own in (date[:4], date[4:6], date[6:])], "ymd"
    numbers = [int(number) for number in re.findall(r"\d+", date)]
    yearly = re.match(r"\d{4}", date) is not None
    if word := re.search(r"[^\W\d_年月日]{3,}", date):
        return [_month(word[0]) or 0, *numbers], "myd" if yearly else "mdy"
    return numbers, "ymd" if yearly else ""


def is_time(cell: str) -> bool:
    if _PLAIN_STAMP.fullmatch(cell):  # the usual kind, quickly
        return True
    date, clock = split_stamp(cell)
    if date:
        return _fields(date)[0][0] > 0 and (not clock or clock[0].isdigit())
    return re.match(r"\d\d?(:\d\d|\s*[ap]m$)", clock, re.IGNORECASE) is not None


def split_stamp(cell: str) -> tuple[str, str]:
    cell = cell.strip()
    if ":" in cell[:3] and (turned := _CLOCK_FIRST.fullmatch(cell)):
        cell = f"{turned[2]} {turned[1]}"
    elif cell[-5:-4] == " " and (turned := _YEAR_LAST.fullmatch(cell)):
        cell = f"{turned[1]} {turned[3]} {turned[2]}"
    found = _STAMP.fullmatch(cell)
    return (found[1] or "", found[2]) if found else ("", cell)


def _refuse(column: pd.Series, cell: str, what: str) -> InputError:
    line = column.index[np.argmax(column.to_numpy() == cell)]
    return InputError(f"line {line}: {cell[:40]!r} is no {what}; write times like 2016-01-31 23:00")


def _day(fields: list[int], order: str, default_year: int) -> np.datetime64:
    parts = dict(zip(order, fields, strict=False))
    year = parts.get("y", default_year)
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        if not 1700 < year < 2250:
            raise ValueError
        return np.datetime64(datetime.date(year, parts["m"], parts["d"]), "s")
    except (KeyError, ValueError, OverflowError):
        return np.datetime64("NaT", "s")


def parse_days(column: pd.Series, day_first: bool | None) -> np.ndarray:
    """Midnight of each date. Day or month first is settled by which makes the days follow on."""
    places, distinct = pd.factorize(column.to_numpy())
    fields = [_fields(date) for date in distinct]
    year = 2004 if any(sorted(numbers) == [2, 29] for numbers, _ in fields) else 2001
    orders = {None: ("dmy", "mdy", "ymd"), True: ("dmy",), False: ("mdy",)}[day_first]
    readings = [np.array([_day(f, own or order, year) for f, own in fields]) for order in orders]

    def faults(days: np.ndarray) -> tuple[int, int]:
        jumps = np.abs(np.diff(np.sort(days))) > np.timedelta64(1, "D")
        return int(np.isnat(days).sum()), int(jumps.sum())

    best = min(readings, key=faults)
    if np.isnat(best).any():
        raise _refuse(column, distinct[np.argmax(np.isnat(best))], "date")
    rivals = [days for days in readings[:2] if faults(days) == faults(best)]
    if len(rivals) == 2 and (rivals[0] != rivals[1]).any():
        date = distinct[np.argmax(rivals[0] != rivals[1])]
        if "." not in date:  # with points, the day always comes first
            raise InputError(
                f"{date} may have the day or the month first; "
                "say which with day_first = true or false"
            )
    return best[places]


def parse_offset(hours: str, minutes: str) -> float:
    """Hours from UTC, from parts such as "-03" and "30". Either may be empty."""
    return int(hours or 0) + int(minutes or 0) / (-60 if hours.startswith("-") else 60)


def parse_clock(column: pd.Series, alone: bool = False) -> Clock:
    """Times of day; an empty one is midnight. `alone` is for a column that holds no dates."""
    places, distinct = pd.factorize(column.to_numpy())
    found = np.full((2, len(distinct)), np.nan)
    for place, cell in enumerate(distinct):
        text = _SPAN_END.sub("", cell.strip())
        parts = _CLOCK.fullmatch((_TIGHT_SPAN.sub(r"\1", text) if alone else text) or "0")
        if not parts:
            raise _refuse(column, cell, "time of day")
        hour, minute, second, half, utc, zone, zone_minutes = parts.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute or 0) + float(second.replace(",", ".") or 0)
        if seconds > 86_400 or int(minute or 0) > 59:
            raise _refuse(column, cell, "time of day")
        found[0, place] = round(seconds)
        if zone or utc:
            found[1, place] = parse_offset(zone, zone_minutes)
    return Clock(*found[:, places])
