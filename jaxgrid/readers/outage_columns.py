"""Find the columns of an outage log that hold each outage's start, and its end or duration."""

import re
from typing import Literal, NamedTuple

from ..errors import InputError
from .dates import is_time, split_stamp
from .layout import cell_kind
from .table import Table

Shape = Literal["stamp", "date", "time", "span", "other"]
Role = Literal["start", "end", "duration"]
_Words = tuple[tuple[Role, str], ...]

# Two times of day in one cell, such as 06:00 - 08:30.
_TIME = r"\d\d?[:.h]\d\d(?::\d\d)?(?: ?[AaPp][Mm])?"
SPAN = re.compile(rf"({_TIME}) ?(?:[-\u2013]|to) ?({_TIME})")
# The words that give a heading its role. Strong words leave no doubt, and are tried first: in
# "Started on", the weak word "on" would mean the end.
_STRONG_WORDS: _Words = (
    ("duration", r"durat\w*|dur|length|lasted|downtime|dauer|dur[ée]e|dura[cç]\w+|duur"),
    ("start", r"start\w*|beg[aiu]n\w*|anfang|d[ée]but|in[ií][cz]io"),
    ("end", r"end(s|ed|ing|e|time|date)?|fi(n|ne|m)|fini?sh\w*|stop\w*|restor\w+|einde?|back"),
)
_WORDS: _Words = (
    *_STRONG_WORDS,
    ("start", r"from|since|off|out|down|lost|fail\w*|trip\w*|interrupt\w*|von|desde|van"),
    ("end", r"to|until|till|on|up|return\w*|resum\w+|bis|hasta|tot"),
    ("duration", r"(hours?|hrs?|minutes?|mins?|seconds?|secs?)"),
)
_HOW = (
    "set column to the start and then the end or duration, such as "
    'column = ["start", "end"] or ["date", "from", "to"]'
)


class Moment(NamedTuple):
    """The columns of a start or an end. One column may have both the date and the time."""

    date: int | None  # None for an end on the day of its start, or on the next
    time: int | None  # None for a whole day


class OutageColumns(NamedTuple):
    start: Moment
    end: Moment | None
    duration: int | None


def words_of(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)  # as in "OutageStart"
    return re.findall(r"[^\W\d_]+", spaced.lower())


def role_of(heading: str, known_words: _Words = _WORDS) -> Role | None:
    words = words_of(heading)
    roles = (
        role for role, known in known_words if any(re.fullmatch(known, word) for word in words)
    )
    return next(roles, None)


def _has_whole_hours(heading: str, cells: list[str]) -> bool:
    """Return whether a column such as "Start hour" has times of day such as 6 or 0630."""
    is_plain = len(set(words_of(heading)) - {"hour", "time"}) == 1
    is_moment = is_plain and role_of(heading) in ("start", "end")
    return is_moment and all(re.fullmatch(r"\d{1,4}", cell) for cell in cells)


def shape_of(table: Table, index: int) -> Shape:
    """Return what a column's cells hold. Unix time and a spreadsheet's days are stamps."""
    cells = [cell.strip() for cell in table.cells[index].head(500) if cell_kind(cell) != "empty"]
    if not cells:
        return "other"
    if SPAN.fullmatch(cells[0]):
        return "span"
    if table.kinds[index] == "number":
        if _has_whole_hours(table.names[index], cells):
            return "time"
        is_long = re.fullmatch(r"\d{8,14}|[3-6]\d{4}([.,]\d+)?", cells[0])
        return "stamp" if is_long and role_of(table.names[index]) != "duration" else "other"
    if 2 * len(stamps := list(filter(is_time, cells))) < len(cells):
        return "other"
    dates, times = zip(*map(split_stamp, stamps), strict=True)
    if not any(date for date in dates if not date.startswith("1899")):  # a spreadsheet's day zero
        return "time"
    return "stamp" if any(times) else "date"


def _is_day(table: Table, index: int) -> bool:
    """Return whether a column has only dates, to which a workbook adds the time 00:00."""
    cells = table.cells[index].head(500)
    if shape_of(table, index) not in ("date", "stamp"):
        return False
    if table.kinds[index] == "number":
        return bool(cells.str.fullmatch(r"\d{5}|\d{8}").all())
    return not any(split_stamp(cell)[1].strip("0:") for cell in cells)


def _take_moment(table: Table, indices: list[int]) -> Moment | None:
    """Remove the columns of one moment from the front of a list."""
    shapes = [shape_of(table, index) for index in indices[:2]]
    if shapes[1:] in (["time"], ["span"]) and _is_day(table, indices[0]):
        return Moment(indices.pop(0), indices.pop(0))
    if not shapes or shapes[0] == "other":
        return None
    index = indices.pop(0)
    return Moment(
        index if shapes[0] in ("date", "stamp") else None, None if shapes[0] == "date" else index
    )


def _in_order(table: Table, indices: list[int]) -> OutageColumns | None:
    """Read columns as a start, and then an end or a duration. None if they are not that."""
    rest = list(indices)
    is_duration = bool(rest) and (
        shape_of(table, rest[-1]) == "other" or role_of(table.names[rest[-1]]) == "duration"
    )
    duration = rest.pop() if is_duration and shape_of(table, rest[-1]) != "span" else None
    start = _take_moment(table, rest)
    if start is None or start.date is None:
        return None
    if start.time is not None and shape_of(table, start.time) == "span":
        return None if rest else OutageColumns(start, Moment(None, start.time), None)
    end = _take_moment(table, rest)
    if rest or (end is None and duration is None):
        return None
    if end is None and start.time is None:  # a duration from an unknown hour
        return None
    return OutageColumns(start, end, duration)


def _may_name_times(table: Table, index: int) -> bool:
    """Return whether long numbers may be times. They may also be the numbers of customers."""
    words = words_of(table.names[index])
    return not table.has_header or any(re.match("dat[eu]|day|time", word) for word in words)


def _by_headings(table: Table) -> OutageColumns | None:
    indices = range(len(table.names))
    roles = [role_of(name) for name in table.names]
    shapes = [shape_of(table, index) for index in indices]
    # Two kinds of column only look like times: long numbers, if other columns have written dates,
    # and a heading with a weak word ("Reported on"), if another has a strong one ("End").
    written = [i for i in indices if shapes[i] in ("date", "stamp") and table.kinds[i] != "number"]
    strong_roles = {roles[i] for i in written if role_of(table.names[i], _STRONG_WORDS)}
    for i in indices:
        is_number = bool(written) and shapes[i] == "stamp" and i not in written
        is_weak = roles[i] in strong_roles and not role_of(table.names[i], _STRONG_WORDS)
        if is_number or (is_weak and i in written):
            shapes[i] = "other"
    # Dates come before their times.
    timed = sorted(
        (i for i in indices if shapes[i] != "other"), key=lambda i: not _is_day(table, i)
    )
    starts, ends, others = (
        [i for i in timed if roles[i] == role and shapes[i] != "span"]
        for role in ("start", "end", None)
    )
    others = [i for i in others if table.kinds[i] == "time" or _may_name_times(table, i)]
    durations = [i for i in indices if roles[i] == "duration" and shapes[i] != "span"]
    # Beside "duration", a heading such as "min_customers" is no number of minutes.
    durations = [i for i in durations if role_of(table.names[i], _STRONG_WORDS)] or durations
    if sum(shapes[i] in ("date", "stamp") for i in starts) > 1:  # as a planned and an actual one
        return None
    if all(shapes[i] == "time" for i in starts):
        days = [i for i in others if _is_day(table, i)]
        spans = [i for i in indices if shapes[i] == "span"]
        starts = [*days, *starts] if starts else [*others, *spans]
    if not table.has_header:
        starts.sort()
    if ends:
        return _in_order(table, [*starts, *ends, *durations[:1]]) or _in_order(table, starts + ends)
    return _in_order(table, starts + durations) if len(durations) < 2 else None


def find_columns(table: Table, names: list[str] | None) -> OutageColumns:
    """Return the columns that the scenario names, or else those that the headings show."""
    if names:
        columns = _in_order(table, [table.find(name) for name in names])
    else:
        columns = _by_headings(table)
    if columns is None:
        listed = ", ".join(map(repr, table.names[:24]))
        raise InputError(
            "each outage needs one row with a date, a start, and an end or a duration; if they are "
            f"among {listed}, {_HOW}. A series of 1 and 0 belongs in utility.available"
        )
    return columns
