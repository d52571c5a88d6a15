"""The columns of a table that tell the time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import folded
from .dates import parse_clock, parse_days, parse_offset, split_stamp
from .table import Table
from .units import without_unit

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año",
    "month": "month|mo|mon|monat|mois|mes",
    "day": "day|dy|dd|tag|jour|día",
    "hour": "hours?|hr|hh|he|hourending|hourofday|hourofyear|stunde|heure|hora",
    "minute": "minutes?|min|mn",
    "stamp": "time|date|datetime|date/time|timestamp|datum|zeit|fecha|unixtime|epoch|timeutc",
    "counter": r"index|step|row|id|no\.?|nr\.?|n|#|t|period|interval",
}
_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*(?:([-+]\d\d?)(?::?(\d\d))?)?", re.I)
NEW_YEAR = np.datetime64("2001-01-01", "s")


@dataclass(frozen=True)
class Stamps:
    """Times as a file writes them."""

    times: np.ndarray  # datetime64[s]
    offset_hours: np.ndarray | float | None = None  # from UTC, if stated
    ending: bool | None = None  # they end their steps; None if the file doesn't show it
    dated: bool = True  # False for times of day, or hours from the start
    typical: bool = False  # the year is nominal
    summer_time: bool = False  # their clock is known to have it, whether or not `times` show it


def _seconds(values: np.ndarray) -> np.ndarray:
    return np.round(values).astype("timedelta64[s]")


def _ends(heading: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return bool(
        re.search(
            r"(?i)(?<![a-z])(end|ending|he|until)(?![a-z])|^(to|bis|tot)\b|\b(to|bis|tot)$", words
        )
    )


def time_columns(table: Table) -> dict[str, int]:
    """The places of the columns that tell the time or count rows, by what they hold."""
    found: dict[str, int] = {}
    # Of a step's two ends, its start counts.
    for place in sorted(range(len(table.names)), key=lambda own: _ends(table.names[own])):
        name, kind = table.names[place], table.kinds[place]
        plain = folded(re.sub(r"(?i)(?<=time)[_ ](h|min|s)$", "", without_unit(name)))
        part = next((part for part, names in _PARTS.items() if re.fullmatch(names, plain)), None)
        if kind == "time":
            date, clock = zip(*map(split_stamp, table.cells[place].head(30)), strict=True)
            part = "clock" if not any(date) else "stamp" if any(clock) else "date"
        elif kind != "number":
            continue
        elif part is None and place == 0 and name in ("1", "column 1") and len(table.names) > 1:
            first = table.cells[0].head(30).tolist()  # as pandas writes its index
            part = "counter" if first[1:] == [str(i) for i in range(1, len(first))] else None
            part = "counter" if first == [str(i + 1) for i in range(len(first))] else part
        if part == "stamp" and part in found and kind == "number":
            part = "clock"
        if part:
            found.setdefault(part if part not in found else f"{part} {place}", place)
    return found


def _from_number(table: Table, place: int) -> Stamps | None:
    """Unix time, digits such as 201601312300, or a spreadsheet's days since 1899."""
    values = table.complete_numbers(place)
    first = abs(values[0])
    digits = table.column(place).str.strip()
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", digits.iloc[0]) and (
        len(digits.iloc[0]) != 10 or np.median(np.abs(np.diff(values[:50]))) < 30
    ):
        return _from_text(digits.str[:8], digits.str[8:], None)
    if first > 1e8:
        return Stamps(np.datetime64(0, "s") + _seconds(values / (1000 if first > 1e11 else 1)), 0.0)
    if 10_000 < first < 100_000:
        # Few decimals miss the minute by some seconds.
        minutes = np.round(values * 1440)
        whole = len(np.unique(minutes)) == len(np.unique(values))
        return Stamps(
            np.datetime64("1899-12-30", "s") + _seconds(minutes * 60 if whole else values * 86_400)
        )
    return None


def _from_text(dates: pd.Series, clocks: pd.Series, day_first: bool | None) -> Stamps:
    return _with_clock(Stamps(parse_days(dates, day_first)), clocks)


def _with_clock(days: Stamps, clocks: pd.Series, alone: bool = False) -> Stamps:
    seconds, offsets = parse_clock(clocks, alone)
    stated = ~np.isnan(offsets)
    if stated.any() and not stated.all():
        raise InputError(f"line {clocks.index[np.argmin(stated)]} has no zone, but others have")
    ending = True if seconds.max() == 86_400 and seconds.min() > 0 else None
    return Stamps(days.times + _seconds(seconds), offsets if stated.all() else None, ending)


def _from_stamps(table: Table, place: int, day_first: bool | None) -> Stamps | None:
    if table.kinds[place] == "number":
        return _from_number(table, place)
    column = table.column(place)
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", column.iloc[0]) and (
        len(set(map(len, column.to_numpy()))) == 1
    ):
        times = pd.to_datetime(column, format="ISO8601", errors="coerce", cache=False)  # fast
        if not times.hasnans:
            return Stamps(times.to_numpy("datetime64[s]"))
    parts = pd.DataFrame(map(split_stamp, column.to_numpy()), column.index, dtype=object)
    dates = parts[0].where(parts[0] != "", parts[1])  # so that an error shows the cell
    return _from_text(dates, parts[1], day_first)


def _from_parts(table: Table, places: dict[str, int]) -> Stamps:
    parts = {p: table.complete_numbers(places[p]) for p in ("year", "month", "day") if p in places}
    leap = ((parts["month"] == 2) & (parts["day"] == 29)).any()
    days = pd.to_datetime(pd.DataFrame({"year": 2001 + 3 * leap} | parts), errors="coerce")
    if days.hasnans:
        raise InputError(f"line {table.cells.index[np.argmax(days.isna())]}: there is no such date")
    return Stamps(days.to_numpy("datetime64[s]"))


def _in_the_day(days: Stamps, table: Table, places: dict[str, int]) -> Stamps:
    """Dates with the time of day that other columns give."""
    if "clock" in places and table.kinds[places["clock"]] == "time":
        return _with_clock(
            days, table.column(places["clock"]).str.replace(r"^18\S+ ", "", regex=True), True
        )
    if "clock" in places or "hour" in places:
        hours = table.complete_numbers(places.get("hour", places.get("clock", 0)))
        if "hour" not in places:  # a share of the day, or digits such as 1330
            hours = hours * 24 if hours.max() <= 1 else hours
            hours = hours // 100 + hours % 100 / 60 if hours.max() > 25 else hours
        minutes = table.complete_numbers(places["minute"]) if "minute" in places else 0 * hours
        ending = bool(hours.max() >= 24 and hours.min() > 0)
        if ending and "minute" in places and (minutes[hours == 24] > 0).any():
            hours, ending = hours - 1, bool(minutes.max() == 60)  # the hours are numbered from 1
        times = days.times + _seconds(hours * 3600 + minutes * 60)
        if len(np.unique(times)) > 0.6 * len(times):
            return Stamps(times, None, ending or None)
        days = Stamps(times - _seconds(np.array(3600 * ending)))
    # Rows that share a date, or an hour, divide it evenly.
    distinct, first, counts = np.unique(days.times, return_index=True, return_counts=True)
    if counts[0] > 1 and (counts == counts[0]).all() and (np.diff(first) == counts[0]).all():
        span = 3600 if "hour" in places and len(distinct) > 1 else 86_400
        return Stamps(days.times + _seconds(np.arange(counts.sum()) % counts[0] * span / counts[0]))
    return days


def _undated(table: Table, places: dict[str, int]) -> Stamps | None:
    zero = Stamps(np.full(len(table.cells), NEW_YEAR))
    if "clock" in places or ("hour" in places and "minute" in places):
        found = _in_the_day(zero, table, places)
        days = np.cumsum(np.diff(found.times, prepend=found.times[0]) < np.timedelta64(-12, "h"))
        return Stamps(found.times + _seconds(days * 86_400), None, found.ending, dated=False)
    lengths = {"hour": 3600, "minute": 60}
    if (own := places.get("stamp")) is not None:  # a time from the start, with its unit
        unit = re.search(
            r"[\[(_ ](h|m(?=in)|s)[a-z]*[\])]?$",
            " ".join([table.names[own], *table.units(own)]).lower(),
        )
        lengths |= {"stamp": {"h": 3600, "m": 60, "s": 1}[unit[1]]} if unit else {}
    for part, seconds in lengths.items():
        if part in places and (np.diff(counts := table.complete_numbers(places[part])) > 0).all():
            return Stamps(zero.times + _seconds((counts - counts[0]) * seconds), dated=False)
    return None


def check_untimed(table: Table) -> None:
    """Refuse to take rows for hours where a column seems to say otherwise."""
    for place, name in enumerate(table.names):
        if re.fullmatch(_PARTS["stamp"], folded(without_unit(name))) and (
            table.kinds[place] == "text" or (np.diff(table.numbers(place)) != 1).any()
        ):
            raise InputError(
                f"column {name!r}: {table.cells[place].iloc[-1][:40]!r} is no time that is known; "
                "write times like 2016-01-31 23:00, or give step_minutes to pass the column over"
            )


def read_stamps(table: Table, day_first: bool | None) -> Stamps | None:
    """None for a table that doesn't tell the time."""
    places = time_columns(table)
    found = None
    for part in ("stamp", "date"):
        if found is None and part in places:
            found, used = _from_stamps(table, places[part], day_first), places[part]
    if found is None and {"month", "day"} <= places.keys():
        found, used = _from_parts(table, places), places.get("hour", places["day"])
    if found is None:
        return _undated(table, places)
    if (found.times == found.times.astype("datetime64[D]")).all():
        if "date" in places and "stamp" in places and table.kinds[places["stamp"]] == "number":
            places["clock"] = places["stamp"]
        found = _in_the_day(found, table, places)

    own = [used, *(places[part] for part in ("clock", "hour") if part in places)]
    heading = " ".join(cell for place in own for cell in (table.names[place], *table.units(place)))
    titles = " ".join(cell for row in table.titles for cell in row)
    prose = re.search(r"(?i)\b(?:in|zone:?|are|times?:?)\s+\(?((?:utc|gmt)\b.{0,7})", titles)
    offset = found.offset_hours
    if offset is None and (zone := _ZONE.search(heading) or (prose and _ZONE.search(prose[1]))):
        offset = parse_offset(*zone.groups(""))
    typical = not places.keys() & {"stamp", "date", "year"}
    return Stamps(found.times, offset, True if _ends(heading) else found.ending, typical=typical)
