"""Find the columns of a table that hold the time, and read its time stamps from them."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import folded
from .dates import (
    is_one_hour,
    is_span,
    parse_dates,
    parse_times_of_day,
    split_stamp,
    zone_names,
)
from .stated_zones import UTC_HEADINGS, zone_of_table
from .table import Table
from .units import without_unit
from .zone_names import NamedZone, zones_by_row

# The roles that a column of numbers can have, and the headings that show each.
_ROLE_HEADINGS = {
    "year": "year|yearnu|yr|yyyy|jahr|année|año",
    "month": "month|monthnu|mo|mon|monat|mois|mes",
    "day": "day|daynu|dy|dd|tag|jour|día",
    "hour": "hours?|hr|hh|he|hourending|hourofday|hourofyear|stunde|heure|hora",
    "minute": "minutes?|min|mn",
    "stamp": "(time|date|datetime|date/time|timestamp)(utc)?|datum|zeit|fecha|unixtime|epoch|"
    "validtime|messdatum|yyyymmdd",
    "row_number": r"index|step|row|id|no\.?|nr\.?|n|#|t|period|interval",
}
# Under any heading with one of these words, digits such as 2016013123 are a stamp.
_STAMP_WORD = re.compile(r"(?i)date|datum|time|zeit|fecha")
_STAMP_DIGITS = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")
# The time at which a row was written is not the time that the row is about.
_BOOKKEEPING = re.compile(r"(?i)modified|update|created|generated|evaluated|published")
_END_WORDS = re.compile(
    r"(?i)(?<![a-z])(end|ending|he|until)(?![a-z])|^(to|bis|tot)\b|\b(to|bis|tot)$"
)
_START_WORDS = re.compile(
    r"(?i)(?<![a-z])(start|starting|begin|beginning)(?![a-z])|^(from|von|van)\b|\b(from|von|van)$"
)
# Series without a year are placed in this one, which has 365 days and starts on a Monday.
NOMINAL_YEAR_START = np.datetime64("2001-01-01", "s")
NOMINAL_LEAP_YEAR_START = np.datetime64("2004-01-01", "s")


@dataclass(frozen=True)
class Stamps:
    """Time stamps as a file writes them, before any correction for zones or daylight saving."""

    times: np.ndarray
    """The stamps, as datetime64[s]."""
    offset_hours: np.ndarray | float | None = None
    """The offset from UTC of each stamp or of all, if the file states it."""
    ending: bool | None = None
    """Whether the stamps mark the ends of their steps. None if the file does not show it."""
    dated: bool = True
    """False for times of day alone, and for the time since the start."""
    typical: bool = False
    """The stamps have no real year, as in a typical meteorological year."""
    summer_time: bool = False
    """The stamps' zone is known to have daylight saving, whether or not `times` show a change."""
    named_zone: NamedZone | None = None
    """The zone that the file names by its letters, such as CET."""

    @property
    def newest_first(self) -> bool:
        return bool(self.times[0] > self.times[-1])

    @property
    def all_midnight(self) -> bool:
        return bool((self.times == self.times.astype("datetime64[D]")).all())


def _timedelta(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds).astype("timedelta64[s]")


def _has_word(words: re.Pattern[str], heading: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)  # as in "IntervalEnd"
    return words.search(spaced) is not None


def _role_of(table: Table, index: int) -> str | None:
    name, kind = table.names[index], table.kinds[index]
    if kind == "time":
        dates, times = zip(*map(split_stamp, table.cells[index].head(30)), strict=True)
        if not any(dates):
            return "time_of_day"
        return "stamp" if any(times) else "date"
    if kind != "number":
        is_hours = kind == "text" and all(map(is_one_hour, table.cells[index].head(30)))
        return "time_of_day" if is_hours else None
    first_cells = table.cells[index].head(30)
    if _STAMP_WORD.search(name) and all(_STAMP_DIGITS.fullmatch(c.strip()) for c in first_cells):
        return "stamp"
    heading = folded(re.sub(r"(?i)(?<=time)[_ ](h|min|s)$", "", without_unit(name)))
    for role, headings in _ROLE_HEADINGS.items():
        if re.fullmatch(headings, heading):
            return role
    if index == 0 and name in ("1", "column 1") and len(table.names) > 1:
        cells = table.cells[0].head(30).tolist()  # pandas writes its index without a heading
        numbers = [str(number) for number in range(len(cells) + 1)]
        if cells[1:] == numbers[1:-1] or cells == numbers[1:]:
            return "row_number"
    return None


def time_columns(table: Table) -> dict[str, int]:
    """Return the indices of the columns that hold the time or number the rows, by their role.

    The roles are "date", "time_of_day", and those of `_ROLE_HEADINGS`. A second column of the same
    role is listed under the role and its index, such as "stamp 3".
    """
    columns: dict[str, int] = {}
    # Of several columns with one role, the first in this order gets it: a row's time before the
    # time of its update, a step's start before its end, and UTC before any other clock.
    ranks = [
        (
            bool(_BOOKKEEPING.search(name)),
            _has_word(_END_WORDS, name),
            folded(name) not in UTC_HEADINGS,
        )
        for name in table.names
    ]
    for index in sorted(range(len(ranks)), key=ranks.__getitem__):
        role = _role_of(table, index)
        if role and ranks[index][0] and columns.keys() & {"stamp", "date"}:
            role = f"{role} {index}"
        if role == "stamp" and role in columns and table.kinds[index] == "number":
            is_whole_stamp = _STAMP_DIGITS.fullmatch(table.cells[index].iloc[0].strip())
            role = role if is_whole_stamp else "time_of_day"
        if role:
            columns[f"{role} {index}" if role in columns else role] = index
    return columns


def _from_numbers(table: Table, index: int) -> Stamps | None:
    """Read digits such as 201601312300, Unix time, or a spreadsheet's days since 1899."""
    values = table.complete_numbers(index)
    digits = table.column(index).str.strip()
    if (
        not re.fullmatch("[0-9]+", digits.iloc[0])
        and 1e7 < values[0] < 1e14
        and not (values % 1).any()
    ):
        digits = pd.Series(values, digits.index).map(
            "{:.0f}".format
        )  # a spreadsheet formatted them
    # Ten digits may also be Unix time, which rises by far more from row to row.
    if _STAMP_DIGITS.fullmatch(digits.iloc[0]) and (
        len(digits.iloc[0]) != 10 or np.median(np.abs(np.diff(values[:50]))) < 30
    ):
        return _from_text(digits.str[:8], digits.str[8:], None)
    size = abs(values[0])
    if size > 1e8:
        ticks_per_second = 1000 if size > 1e11 else 1
        return Stamps(np.datetime64(0, "s") + _timedelta(values / ticks_per_second), 0.0)
    if 10_000 < size < 100_000:
        # Days with few decimals miss the minute by some seconds, so round if no stamps merge.
        minutes = np.round(values * 1440)
        stay_distinct = len(np.unique(minutes)) == len(np.unique(values))
        seconds = minutes * 60 if stay_distinct else values * 86_400
        return Stamps(np.datetime64("1899-12-30", "s") + _timedelta(seconds))
    return None


def _from_text(dates: pd.Series, times: pd.Series, day_first: bool | None) -> Stamps:
    return _add_times_of_day(parse_dates(dates, day_first), times)


def _add_times_of_day(days: np.ndarray, times: pd.Series, separate_column: bool = False) -> Stamps:
    seconds, offset_hours = parse_times_of_day(times, separate_column)
    ending = True if seconds.max() == 86_400 and seconds.min() > 0 else None  # 24:00, but no 00:00
    if is_span(first := times.iloc[0].strip()) and (separate_column or " " in first):
        ending = False
    stamps, has_zone = Stamps(days + _timedelta(seconds), ending=ending), ~np.isnan(offset_hours)
    if has_zone.all():
        return replace(stamps, offset_hours=offset_hours)
    if named := zones_by_row(zone_names(times)):
        return replace(stamps, named_zone=named[0], offset_hours=named[1])
    if has_zone.any():
        raise InputError(f"line {times.index[np.argmin(has_zone)]} has no zone, but others have")
    return stamps


def _from_one_column(table: Table, index: int, day_first: bool | None) -> Stamps | None:
    if table.kinds[index] == "number":
        return _from_numbers(table, index)
    column = table.column(index)
    is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", column.iloc[0])
    if is_iso and len(set(map(len, column.to_numpy()))) == 1:  # the fast path
        times = pd.to_datetime(column, format="ISO8601", errors="coerce", cache=False)
        if not times.hasnans:
            return Stamps(times.to_numpy("datetime64[s]"))
    halves = pd.DataFrame(map(split_stamp, column.to_numpy()), column.index, dtype=object)
    dates = halves[0].where(halves[0] != "", halves[1])  # so that an error shows the cell
    return _from_text(dates, halves[1], day_first)


def _from_month_and_day(table: Table, columns: dict[str, int]) -> Stamps:
    fields = {
        role: table.complete_numbers(columns[role])
        for role in ("year", "month", "day")
        if role in columns
    }
    has_leap_day = ((fields["month"] == 2) & (fields.get("day") == 29)).any()
    nominal_year = 2004 if has_leap_day else 2001
    days = pd.to_datetime(pd.DataFrame({"year": nominal_year, "day": 1} | fields), errors="coerce")
    if days.hasnans:
        raise InputError(f"line {table.cells.index[np.argmax(days.isna())]}: there is no such date")
    return Stamps(days.to_numpy("datetime64[s]"))


def _hours_of_day(table: Table, columns: dict[str, int]) -> np.ndarray:
    if "hour" in columns:
        return table.complete_numbers(columns["hour"])
    values = table.complete_numbers(columns["time_of_day"])
    if values.max() <= 1:  # a fraction of the day
        return values * 24
    if values.max() > 25:  # digits such as 1330
        return values // 100 + values % 100 / 60
    return values


def _with_time_of_day(days: Stamps, table: Table, columns: dict[str, int]) -> Stamps:
    """Add to each date the time of day that other columns give, or that the rows' order implies."""
    if "time_of_day" in columns and table.kinds[columns["time_of_day"]] != "number":
        # A spreadsheet may put its day zero, in 1899, before a time of day.
        texts = table.column(columns["time_of_day"]).str.replace(r"^18\S+ ", "", regex=True)
        return _add_times_of_day(days.times, texts, separate_column=True)
    if "time_of_day" in columns or "hour" in columns:
        hours = _hours_of_day(table, columns)
        minutes = table.complete_numbers(columns["minute"]) if "minute" in columns else 0 * hours
        ending = bool(hours.max() >= 24 and hours.min() > 0)
        if ending and "minute" in columns and (minutes[hours == 24] > 0).any():
            hours, ending = hours - 1, bool(minutes.max() == 60)  # the hours are numbered from 1
        times = days.times + _timedelta(hours * 3600 + minutes * 60)
        if len(np.unique(times)) > 0.6 * len(times):
            return Stamps(times, ending=ending or None)
        days = Stamps(times - np.timedelta64(3600 if ending else 0, "s"))
    # Rows that share a date, or an hour, divide it evenly.
    distinct, first_rows, counts = np.unique(days.times, return_index=True, return_counts=True)
    rows_each = counts[0]
    if rows_each > 1 and (counts == rows_each).all() and (np.diff(first_rows) == rows_each).all():
        span_seconds = 3600 if "hour" in columns and len(distinct) > 1 else 86_400
        seconds = np.arange(counts.sum()) % rows_each * span_seconds / rows_each
        return Stamps(days.times + _timedelta(seconds))
    return days


def _without_dates(table: Table, columns: dict[str, int]) -> Stamps | None:
    """Read times of day, or the time since the start. None if the table has neither."""
    start = np.full(len(table.cells), NOMINAL_YEAR_START)
    if "time_of_day" in columns or ("hour" in columns and "minute" in columns):
        stamps = _with_time_of_day(Stamps(start), table, columns)
        new_day = np.diff(stamps.times, prepend=stamps.times[0]) < np.timedelta64(-12, "h")
        times = stamps.times + _timedelta(np.cumsum(new_day) * 86_400)
        return Stamps(times, ending=stamps.ending, dated=False)
    seconds_per_unit = {"hour": 3600, "minute": 60}
    if (index := columns.get("stamp")) is not None:  # such as "time (s)"
        heading = " ".join([table.names[index], *table.units(index)]).lower()
        if unit := re.search(r"[\[(_ ](h|m(?=in)|s)[a-z]*[\])]?$", heading):
            seconds_per_unit["stamp"] = {"h": 3600, "m": 60, "s": 1}[unit[1]]
    for role, seconds in seconds_per_unit.items():
        if role in columns:
            elapsed = table.complete_numbers(columns[role])
            if (np.diff(elapsed) > 0).all():
                return Stamps(start + _timedelta((elapsed - elapsed[0]) * seconds), dated=False)
    return None


def refuse_unreadable_times(table: Table) -> None:
    """Refuse a time column that gave no stamps, because its rows may well not be hours."""
    for index, name in enumerate(table.names):
        is_text, first = table.kinds[index] == "text", table.cells[index].iloc[0]
        if (is_text and _STAMP_WORD.search(name) and re.search(r"\d{4}", first)) or (
            re.fullmatch(_ROLE_HEADINGS["stamp"], folded(without_unit(name)))
            and (is_text or (np.diff(table.numbers(index)) != 1).any())
        ):
            raise InputError(
                f"column {name!r}: {table.cells[index].iloc[-1][:40]!r} is no time that is known; "
                "write times like 2016-01-31 23:00, or give step_minutes to pass the column over"
            )


def _has_row_for_each_month(table: Table, columns: dict[str, int]) -> bool:
    if not {"year", "month"} <= columns.keys():
        return False
    return not table.cells[[columns["year"], columns["month"]]].duplicated().any()


def read_stamps(table: Table, day_first: bool | None) -> Stamps | None:
    """Return a time stamp for each row, or None if no column holds the time."""
    columns = time_columns(table)
    stamps = None
    for role in ("stamp", "date"):
        if stamps is None and role in columns:
            stamps, main_column = _from_one_column(table, columns[role], day_first), columns[role]
    has_days = {"month", "day"} <= columns.keys()
    if stamps is None and (has_days or _has_row_for_each_month(table, columns)):
        stamps = _from_month_and_day(table, columns)
        main_column = columns.get("hour", columns.get("day", columns["month"]))
    if stamps is None:
        return _without_dates(table, columns)
    if stamps.all_midnight:
        if "date" in columns and "stamp" in columns and table.kinds[columns["stamp"]] == "number":
            columns["time_of_day"] = columns["stamp"]
        stamps = _with_time_of_day(stamps, table, columns)

    used = [main_column, *(columns[role] for role in ("time_of_day", "hour") if role in columns)]
    headings = " ".join(text for i in used for text in (table.names[i], *table.units(i)))
    if stamps.offset_hours is None:
        offset_hours, named_zone = zone_of_table(headings, table)
        stamps = replace(stamps, offset_hours=offset_hours, named_zone=named_zone)
    # The start of a span is read, whatever a heading such as "From - To" says.
    has_spans = any(is_span(table.cells[index].iloc[0]) for index in used)
    ending = stamps.ending
    if _has_word(_END_WORDS, headings) and not has_spans:
        ending = True
    elif ending is None and _has_word(_START_WORDS, headings.strip()):
        ending = False
    return replace(stamps, ending=ending, typical=not columns.keys() & {"stamp", "date", "year"})
