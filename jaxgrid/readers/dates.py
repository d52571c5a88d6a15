"""Parse dates and times of day as people write them."""

import datetime
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError

# How the months start in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = ("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mag|mei",
           "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov",
           "dec|dez|dic")  # fmt: skip
_MONTH_NAME = r"[^\W\d_]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?:[-/ ,]+(?:de )?(?:\d{4}|\d\d)(?![:\d]))?"
_DATE = "|".join(
    (
        r"\d{8}(?=[T:_ ]\d|\d\d:\d\d$)",  # 20160131, before a time
        r"(?:19|20)\d\d-(?:0[1-9]|1[0-2])$",  # 2016-01, a month
        r"\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}(?![:\d])[日.]?",  # 2016-01-31 or 31.01.16
        rf"\d{{4}}[-/ ]{_MONTH_NAME}[-/ ]\d\d?",  # 2016-Jan-31
        rf"{_DAY}[-/ ]?(?:de )?{_MONTH_NAME}{_YEAR}",  # 31 January 2016
        rf"{_MONTH_NAME}[-/ ]+{_DAY}{_YEAR}",  # January 31, 2016
        r"\d\d?[/.]\d\d?\.?(?= +\d\d?:)",  # 01/31, before a time
    )
)
# A weekday, a date, and the rest. Each may be absent.
_STAMP = re.compile(
    rf"'?(?:(?:[^\W\d_]{{2,10}}\.?,? +)?({_DATE}))?"
    r"(?:^|$|[T\s_,:]+(?:at )?|(?<=\d{8})(?=\d\d:))(.*)"
)
_ISO_STAMP = re.compile(r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?")
_TIME_FIRST = re.compile(rf"([\d:]+(?: ?[APap][Mm])?),? +({_DATE})")  # 23:00 31.01.2016
_YEAR_LAST = re.compile(r"(\D+\d\d?) +(\d\d:[\d:]+(?: \w+)?) (\d{4})")  # Sun Jan 31 23:00:00 2016
# Hours, minutes, seconds and AM or PM; then a zone's name, and its offset in hours and minutes.
_TIME_OF_DAY = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.? ?m\b\.?)?(?: ?uhr)?"
    r"\s*\(?(?:(z|utc|gmt)\b|[a-z]{2,4}t\b|mes?z\b)?\s*(?:([-+]\d\d?)(?::?(\d\d))?)?\)?",
    re.IGNORECASE,
)
# Only the start of a span such as 13:00 - 14:00 is used.
_SPAN_END = re.compile(r"\s+(?:[-\u2013]|to)\s+\d.*")
_SPAN_WITHOUT_SPACES = re.compile(r"^(\d\d?:\d\d)[-\u2013]\d\d?:\d\d$")
# Whole hours, as in 13 - 14. Its spaces may be no-break ones, which a wrong encoding makes letters.
_SPAN_OF_HOURS = re.compile(r"^(\d\d?)[\sÂÊ\ufffd]*[-\u2013][\sÂÊ\ufffd]*(\d\d?)$")
_ZONE_AFTER_TIME = re.compile(r"\b[A-Z]{3,4}(?=\)?$)")


class TimesOfDay(NamedTuple):
    seconds: np.ndarray  # from midnight; 24:00 is 86,400
    offset_hours: np.ndarray  # from UTC; NaN where none is stated


def _month_number(word: str) -> int | None:
    letters = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((month for month, start in enumerate(_MONTHS, 1) if re.match(start, letters)), None)


def _date_fields(date: str) -> tuple[list[int], str]:
    """Return a date's numbers, and their order, such as "ymd". The order is "" if it is unclear."""
    if date.isdecimal():
        return [int(digits or 0) for digits in (date[:4], date[4:6], date[6:])], "ymd"
    numbers = [int(number) for number in re.findall(r"\d+", date)]
    year_first = re.match(r"\d{4}", date) is not None
    if month_name := re.search(r"[^\W\d_年月日]{3,}", date):
        return [_month_number(month_name[0]) or 0, *numbers], "myd" if year_first else "mdy"
    if year_first and numbers[2:] in ([], [0]):  # a month, which may be written as its day 00
        return [*numbers[:2], 1], "ymd"
    return numbers, "ymd" if year_first else ""


def is_time(cell: str) -> bool:
    """Return whether a cell looks like a date, a time of day, or both."""
    if _ISO_STAMP.fullmatch(cell):  # the fast path
        return True
    date, time = split_stamp(cell)
    if date:
        numbers, _ = _date_fields(date)
        return numbers[0] > 0 and (not time or time[0].isdigit())
    return re.match(r"\d\d?(:\d\d|\s*[ap]m$)", time, re.IGNORECASE) is not None


def is_one_hour(cell: str) -> bool:
    """Return whether a cell is a span such as "13 - 14"."""
    match = _SPAN_OF_HOURS.match(cell.strip())
    return match is not None and int(match[1]) < 24 and (int(match[2]) - int(match[1])) % 24 == 1


def is_span(time: str) -> bool:
    """Return whether a time of day is followed by the end of its step."""
    return bool(_SPAN_END.search(time) or _SPAN_WITHOUT_SPACES.match(time) or is_one_hour(time))


def zone_names(times: pd.Series) -> pd.Series:
    """Return the letters of the zone after each time of day, or "" where there are none."""
    codes, cells = pd.factorize(times.to_numpy())
    matches = (_ZONE_AFTER_TIME.search(_SPAN_END.sub("", cell.strip())) for cell in cells)
    return pd.Series(np.array([match[0] if match else "" for match in matches], object)[codes])


def split_stamp(cell: str) -> tuple[str, str]:
    """Split a time stamp into its date and its time of day. Either may be empty."""
    cell = cell.strip()
    if ":" in cell[:3] and (match := _TIME_FIRST.fullmatch(cell)):
        cell = f"{match[2]} {match[1]}"
    elif cell[-5:-4] == " " and (match := _YEAR_LAST.fullmatch(cell)):
        cell = f"{match[1]} {match[3]} {match[2]}"
    match = _STAMP.fullmatch(cell)
    return (match[1] or "", match[2]) if match else ("", cell)


def _invalid_cell(column: pd.Series, cell: str, expected: str) -> InputError:
    line = column.index[np.argmax(column.to_numpy() == cell)]
    return InputError(
        f"line {line}: {cell[:40]!r} is no {expected}; write times like 2016-01-31 23:00"
    )


def _make_day(numbers: list[int], order: str, default_year: int) -> np.datetime64:
    """Return the day that these numbers mean in this order, or NaT if there is no such day."""
    fields = dict(zip(order, numbers, strict=False))
    year = fields.get("y", default_year)
    if year <= 99:
        year += 2000 if year < 70 else 1900
    if 1700 < year < 2250:
        with suppress(KeyError, ValueError, OverflowError):
            return np.datetime64(datetime.date(year, fields["m"], fields["d"]), "s")
    return np.datetime64("NaT", "s")


def parse_dates(column: pd.Series, day_first: bool | None) -> np.ndarray:
    """Return midnight of each date.

    If `day_first` is None, the order of day and month is the one with the fewest invalid dates, and
    then the fewest jumps between days. A tie is refused as ambiguous.
    """
    codes, dates = pd.factorize(column.to_numpy())
    fields = [_date_fields(date) for date in dates]
    has_leap_day = any(sorted(numbers) == [2, 29] for numbers, _ in fields)
    year = 2004 if has_leap_day else 2001
    orders = {None: ("dmy", "mdy", "ymd"), True: ("dmy",), False: ("mdy",)}[day_first]
    candidates = [
        np.array([_make_day(numbers, evident or order, year) for numbers, evident in fields])
        for order in orders
    ]

    def defects(days: np.ndarray) -> tuple[int, int]:
        jumps = np.abs(np.diff(np.sort(days))) > np.timedelta64(1, "D")
        return int(np.isnat(days).sum()), int(jumps.sum())

    best = min(candidates, key=defects)
    if np.isnat(best).any():
        raise _invalid_cell(column, dates[np.argmax(np.isnat(best))], "date")
    tied = [days for days in candidates[:2] if defects(days) == defects(best)]
    if len(tied) == 2 and (tied[0] != tied[1]).any():
        date = dates[np.argmax(tied[0] != tied[1])]
        if "." not in date:  # with points, the day always comes first
            raise InputError(
                f"{date} may have the day or the month first; "
                "say which with day_first = true or false"
            )
    return best[codes]


def parse_offset(hours: str, minutes: str) -> float:
    """Return the hours ahead of UTC, from parts such as "-03" and "30". Either may be empty."""
    return int(hours or 0) + int(minutes or 0) / (-60 if hours.startswith("-") else 60)


def parse_times_of_day(column: pd.Series, separate_column: bool = False) -> TimesOfDay:
    """Parse times of day. An empty cell is midnight.

    After a date, 13:00-14:00 is a time with an offset from UTC. In a `separate_column`, which has
    no dates, it is a span.
    """
    codes, cells = pd.factorize(column.to_numpy())
    all_seconds, offset_hours = np.full((2, len(cells)), np.nan)
    for code, cell in enumerate(cells):
        text = _SPAN_END.sub("", cell.strip())
        if separate_column:
            text = _SPAN_OF_HOURS.sub(r"\1", _SPAN_WITHOUT_SPACES.sub(r"\1", text))
        if not (match := _TIME_OF_DAY.fullmatch(text or "0")):
            raise _invalid_cell(column, cell, "time of day")
        hour, minute, second, am_or_pm, utc, zone_hours, zone_minutes = match.groups("")
        hours = int(hour)
        if am_or_pm:
            hours = hours % 12 + (12 if am_or_pm.lower() == "p" else 0)
        seconds = 3600 * hours + 60 * int(minute or 0) + float(second.replace(",", ".") or 0)
        if seconds > 86_400 or int(minute or 0) > 59:
            raise _invalid_cell(column, cell, "time of day")
        all_seconds[code] = round(seconds)
        if zone_hours or utc:
            offset_hours[code] = parse_offset(zone_hours, zone_minutes)
    return TimesOfDay(all_seconds[codes], offset_hours[codes])
