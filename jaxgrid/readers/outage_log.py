"""Read a file that has a row for each outage, into starts and ends in the site's standard time."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, within
from ..scenario.outage_log import OutageLog
from .cells import is_number
from .durations import read_durations
from .files import Files, Warn
from .layout import cell_kind
from .meters.registers import select_registers
from .outage_columns import OutageColumns, find_columns, role_of, words_of
from .outage_times import SiteClocks, in_site_time, read_moments, stated_zone
from .table import Table, read_table
from .zones import DAY, HOUR, SECOND, parse_zone

MAX_OUTAGES = 200_000
_PLACE_WORDS = {"area", "block", "circuit", "county", "feeder", "region", "site", "suburb"}


class Outages(NamedTuple):
    """The start and the end of each outage, as datetime64[s]."""

    starts: np.ndarray
    ends: np.ndarray


def _refuse_lost_rows(table: Table, columns: OutageColumns) -> None:
    """Refuse an outage whose start is unreadable, which the table would take for a note."""
    others = [*(columns.end or ()), columns.start.time]
    for row in (*table.subheaders, *table.footers):
        if any(index is not None and cell_kind(row[index]) == "time" for index in others):
            shown = ", ".join(filter(None, row))[:80]
            raise InputError(f"the row {shown!r} has no start; fill it in, or remove the row")


def _check_order(outages: Outages, lines: pd.Index, warn: Warn) -> None:
    starts, ends = outages
    if len(backward := lines[ends < starts]):
        raise InputError(
            f"line {backward[0]}: the outage ends before it starts; correct it, with the next "
            "day's date if it lasts over midnight"
        )
    if len(empty := lines[ends == starts]):
        warn(Notice(f"{len(empty):,} outages last no time and are left out, as on line {empty[0]}"))
    order = np.argsort(starts, kind="stable")
    pauses = starts[order][1:] - np.maximum.accumulate(ends[order])[:-1]
    if len(pauses) >= 11 and np.mean(np.abs(pauses) <= 60 * SECOND) > 0.95:
        raise InputError(
            "each row starts as another ends, so the line would never be up; pick the rows of the "
            'outages with rows = "...", or give a series of 1 and 0 as utility.available'
        )
    if len(overlapping := lines[order][1:][pauses < 0 * SECOND]):
        cause = f"outages overlap, as on line {overlapping[0]}, and the line is down in any of them"
        warn(Notice(cause, 'if they are of several places, pick one with rows = "..."'))


def _warn_of_guesses(table: Table, columns: OutageColumns, are_named: bool, warn: Warn) -> None:
    start, end, _ = columns
    if end and table.has_header and not are_named:
        first, last = (table.names[max(i for i in pair if i is not None)] for pair in (start, end))
        if first != last and not role_of(last):
            cause = f"outages are taken to last from {first!r} to {last!r}"
            warn(Notice(cause, "column picks others"))
    if start.time is None or (end and end.time is None):
        warn(Notice("a date without a time counts as down all day, also the date of an end"))


def _warn_of_several_places(table: Table, warn: Warn) -> None:
    for index, name in enumerate(table.names):
        places = table.cells[index].unique()
        if _PLACE_WORDS.intersection(words_of(name)) and len(places) > 1:
            cause = f"{name!r} lists {len(places):,} places, and the outages of all of them count"
            warn(Notice(cause, f"pick one, as with rows = {places[0].strip()!r}"))
            return


def _whole_days(excess: np.ndarray) -> np.ndarray:
    """Return the whole days by which durations exceed the span between two times of day."""
    days = np.round(excess / DAY).clip(0) * DAY
    return days * (np.abs(excess - days) <= HOUR)


def _is_only_a_header(text: str) -> bool:
    cells = re.split(r"[,;\t|]", text.strip(" \n,;\t"))
    roles = set(map(role_of, cells))
    is_one_line = not any("\n" in cell or is_number(cell) for cell in cells)
    return is_one_line and "start" in roles and bool(roles & {"end", "duration"})


def _read_file(settings: OutageLog, clocks: SiteClocks, files: Files, warn: Warn) -> Outages:
    expected_word = settings.column[0] if settings.column else ""
    text = files.text(str(settings.file), settings.encoding, settings.sheet, expected_word).content
    if (line_count := text.count("\n")) > MAX_OUTAGES:
        raise InputError(
            f"it has {line_count:,} rows; the limit is {MAX_OUTAGES:,}, so keep only the site's"
        )
    if len(text) < 2000 and _is_only_a_header(text):
        return Outages(*np.empty((2, 0), "datetime64[s]"))
    table = read_table(settings, files, expected_word)
    columns = find_columns(table, settings.column)
    _refuse_lost_rows(table, columns)
    if settings.rows is not None:
        parts = select_registers(table, settings.rows, False, warn)
        table = replace(table, cells=pd.concat(part.cells for part in parts))
    else:
        _warn_of_several_places(table, warn)
    start, end, duration = columns
    _warn_of_guesses(table, columns, bool(settings.column), warn)
    sides = [start, end] if end else [start]
    moments = read_moments(table, sides, settings.day_first)
    zone = (
        stated_zone(table, sides, clocks.timeline, warn)
        if settings.timezone is None
        else parse_zone(settings.timezone)
    )
    starts, *ends = in_site_time(moments, zone, clocks, warn)
    if duration is not None and end is None:
        ends = [starts + read_durations(table, duration, settings.unit)]
    elif duration is not None and end and end.date is None:
        with suppress(InputError):  # the column may be of something else
            ends[0] += _whole_days(
                starts + read_durations(table, duration, settings.unit) - ends[0]
            )
    _check_order(outages := Outages(starts, ends[0]), table.cells.index, warn)
    return outages


def read_outage_log(settings: OutageLog, clocks: SiteClocks, files: Files, warn: Warn) -> Outages:
    """Return the outages of all the log's files, in the site's standard time."""
    parts = []
    for name in files.expand_patterns(settings.file):
        with within(name):
            one_file = settings.model_copy(update={"file": name})
            parts.append(_read_file(one_file, clocks, files, warn))
    return Outages(*map(np.concatenate, zip(*parts, strict=True)))
