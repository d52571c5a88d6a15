"""Read a survey of appliances, in the columns of RAMP's spreadsheet."""

import json
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, unknown, within
from ..scenario.inputs import FileInput
from .cells import MISSING, column_decimal_mark, decimal_mark, folded, is_number, parse_numbers
from .documents import refuse_other_documents
from .files import Files, Warn
from .rows import Row, first_rows, split_cells, too_many_cells
from .separators import detect_separator

MAX_USERS = 100_000
_MAX_ROWS, _MAX_CHARACTERS = 1000, 10_000_000
_MAX_WATTS = 1e7
_MAX_CYCLES_A_DAY = 500
_DAY = 1440
_NO_APPLIANCE = "it has no appliance; give each a row below the header"
_YES, _NO = ("yes", "y", "true", "1", "1.0"), ("no", "n", "false", "0", "0.0")
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::00)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)
_ENDS = ("start", "end")
_REQUIRED = ("user_name", "power", "window_1_start", "window_1_end")
_COLUMNS = (
    *_REQUIRED, "num_users", "user_preference", "name", "number", "num_windows", "func_time",
    "time_fraction_random_variability", "func_cycle", "fixed", "fixed_cycle",
    "continuous_duty_cycle", "occasional_use", "flat", "thermal_p_var", "pref_index", "wd_we_type",
    "random_var_w",
    *(f"window_{window}_{end}" for window in "23" for end in _ENDS),
    *(f"{kind}_{cycle}{part}" for kind in "pt" for cycle in "123" for part in "12"),
    *(f"cw{cycle}{part}_{end}" for cycle in "123" for part in "12" for end in _ENDS),
    *(f"r_c{cycle}" for cycle in "123"),
)  # fmt: skip

Window = tuple[int, int]  # in minutes from midnight


class DutyCycle(NamedTuple):
    """Two parts that follow each other in a run, as a compressor's work and its rest do."""

    watts: tuple[float, ...]
    minutes: tuple[int, ...]
    spread: float  # of those minutes
    windows: tuple[Window, ...]


@dataclass(frozen=True)
class SurveyRow:
    """One appliance of one class of users. Times are minutes, and spreads are fractions."""

    name: str
    units: int
    watts: tuple[float, ...]  # of one unit: one value, or one for each day
    minutes: int
    minutes_spread: float
    shortest_run: int
    windows: tuple[Window, ...]
    window_spread: float
    use_chance: float
    days: int  # 0: weekdays, 1: weekends, 2: both
    together: bool
    flat: bool
    power_spread: float
    preference: int
    cycles: tuple[DutyCycle, ...]
    repeats: bool


class UserClass(NamedTuple):
    """The users of one type, who all have the same appliances."""

    users: int | None  # None if the survey doesn't say
    choices: int  # among which a user chooses each day
    appliances: tuple[SurveyRow, ...]


Survey = dict[str, UserClass]


class _Notation(NamedTuple):
    """How the file writes its numbers."""

    decimal: str | None  # as the scenario gives it
    proven_decimal: str | None
    separator: str


class _Cells:
    """The cells of one row, by RAMP's names. An empty cell takes the default that is asked for."""

    def __init__(self, texts: Mapping[str, str], line: int, notation: _Notation) -> None:
        self._texts, self._line, self._notation = texts, line, notation

    def text(self, column: str) -> str:
        return self._texts.get(column, "")

    def has(self, column: str) -> bool:
        text = self.text(column).lower()
        return text not in MISSING or text.startswith("#")  # a spreadsheet's error is no default

    def error(self, column: str, problem: str) -> InputError:
        return InputError(f"line {self._line}, column {column!r}: {problem}")

    def _parsed(self, column: str, text: str, unit: str) -> float:
        if re.fullmatch(r"\d{1,15}", text):
            return float(text)
        cell = pd.Series([text], [self._line], dtype=object, name=column)
        decimal, proven, separator = self._notation
        mark = decimal or column_decimal_mark(cell, proven, separator)
        if np.isnan(value := parse_numbers(cell, mark, unit)[0]):
            raise self.error(column, f"{text!r} is not a number; correct it")
        return float(value)

    def number(self, column: str, default: float | None, high: float, unit: str = "") -> float:
        if not self.has(column):
            if default is None:
                raise self.error(column, "the value is missing; fill it in")
            return default
        value = self._parsed(column, self.text(column), unit)
        if not 0 <= value <= high:
            raise self.error(column, f"{value:g} must lie between 0 and {high:,.0f}")
        return value

    def whole(self, column: str, default: int | None, high: int) -> int:
        if (value := self.number(column, default, high)) != int(value):
            raise self.error(column, f"{value:g} must be a whole number")
        return int(value)

    def share(self, column: str, default: float) -> float:
        value = self.number(column, default, np.inf, "%")
        value /= 100 if self.text(column).endswith("%") else 1
        if value > 1:
            raise self.error(
                column, f"{value:g} is above 1; it is a fraction, so write 0.2 for 20%"
            )
        return value

    def minutes(self, column: str, default: int | None) -> int:
        if not (clock := _CLOCK.fullmatch(self.text(column))):
            if ":" in self.text(column):
                raise self.error(column, f"{self.text(column)[:40]!r} is no time such as 18:00")
            if (value := self.number(column, default, _DAY, "min")) != int(value):
                raise self.error(
                    column, f"{value:g} is neither whole minutes nor a time like 18:30"
                )
            return int(value)
        hours = int(clock[1])
        if clock[3] and hours <= 12:
            hours = hours % 12 + 12 * (clock[3].lower() == "p")
        if (minutes := 60 * hours + int(clock[2])) > _DAY:
            raise self.error(column, f"{clock[0]} is beyond 24:00")
        return minutes

    def yes(self, column: str, default: bool) -> bool:
        if not self.has(column):
            return default
        if (word := self.text(column).lower()) not in (*_YES, *_NO):
            raise self.error(column, f"{word[:40]!r} is neither yes nor no")
        return word in _YES

    def windows(self, prefix: str) -> list[Window]:
        """No window, one, or the two parts of one that passes midnight."""
        first, last = f"{prefix}_start", f"{prefix}_end"
        if not (self.has(first) or self.has(last)):
            return []
        start, end = self.minutes(first, None), self.minutes(last, None)
        if start == end != 0:
            raise self.error(last, "the window ends when it starts; for all day, write 0 to 1440")
        parts = [(start, end)] if start <= end else [(0, end), (start, _DAY)]
        return [(start, end) for start, end in parts if start < end]


def _watts(cells: _Cells, default: float | None) -> tuple[float, ...]:
    text = cells.text("power")
    if re.search(r"[A-Z]\$?\d+:\$?[A-Z]", text):
        raise cells.error(
            "power",
            "a range of cells is read only in an xlsx workbook, as =Days!B2:B367; "
            "or write the daily values as [510, 498, ...]",
        )
    if not text.startswith("["):
        return (cells.number("power", default, _MAX_WATTS, "W"),)
    with suppress(ValueError, TypeError, RecursionError, OverflowError):
        daily = np.array(json.loads(text), float).squeeze()
        if daily.shape in ((365,), (366,)) and ((daily >= 0) & (daily <= _MAX_WATTS)).all():
            return tuple(daily[:365].tolist())
    raise cells.error("power", "a list or a range needs 365 or 366 daily values in W")


def _use_windows(cells: _Cells) -> tuple[Window, ...]:
    stated = [cells.windows(f"window_{number}") for number in (1, 2, 3)]
    count = cells.whole("num_windows", 3, 3)
    if any(stated[count:]):
        raise cells.error("num_windows", f"it is {count}, but a later window has times too")
    windows = sorted(window for parts in stated for window in parts)
    if not windows:
        raise cells.error("window_1_end", "the appliance has no window; all day is 0 to 1440")
    if len(windows) > 3:
        raise cells.error(
            "window_3_end", "a window past midnight counts as two, and 3 is the limit"
        )
    return tuple(windows)


def _duty_cycle(cells: _Cells, number: int, count: int) -> DutyCycle:
    parts = f"{number}1", f"{number}2"
    minutes = tuple(cells.minutes(f"t_{part}", 0) for part in parts)
    if not sum(minutes):
        raise cells.error(f"t_{number}1", f"duty cycle {number} of {count} needs its minutes")
    windows = tuple(window for part in parts for window in cells.windows(f"cw{part}"))
    if len(windows) > 2:
        raise cells.error(
            f"cw{number}2_end", "a window past midnight counts as two; 2 is the limit"
        )
    if not windows and count > 1:
        raise cells.error(f"cw{number}1_end", f"duty cycle {number} of {count} needs a window")
    watts = tuple(cells.number(f"p_{part}", 0, _MAX_WATTS, "W") for part in parts)
    return DutyCycle(watts, minutes, cells.share(f"r_c{number}", 0), windows or ((0, _DAY),))


def _duty_cycles(cells: _Cells) -> tuple[DutyCycle, ...]:
    timed = [n for n in (1, 2, 3) if cells.minutes(f"t_{n}1", 0) or cells.minutes(f"t_{n}2", 0)]
    count = cells.whole("fixed_cycle", max(timed, default=0), 3)
    return tuple(_duty_cycle(cells, number, count) for number in range(1, count + 1))


def _appliance(cells: _Cells) -> SurveyRow:
    flat = cells.yes("flat", False)
    cycles = () if flat else _duty_cycles(cells)
    return SurveyRow(
        name=cells.text("name"),
        units=cells.whole("number", 1, 10_000),
        watts=_watts(cells, max(cycles[0].watts) if cycles else None),
        minutes=cells.minutes("func_time", _DAY if flat else None),
        minutes_spread=cells.share("time_fraction_random_variability", 0),
        shortest_run=max(cells.minutes("func_cycle", 1), 1),
        windows=_use_windows(cells),
        window_spread=cells.share("random_var_w", 0),
        use_chance=cells.share("occasional_use", 1),
        days=cells.whole("wd_we_type", 2, 2),
        together=cells.yes("fixed", False),
        flat=flat,
        power_spread=cells.share("thermal_p_var", 0),
        preference=cells.whole("pref_index", 0, 100),
        cycles=cycles,
        repeats=cells.yes("continuous_duty_cycle", True),
    )


def _check_times(row: SurveyRow, cells: _Cells) -> None:
    """Refuse times with which the appliance could not run as the survey says."""
    if row.flat or not row.minutes:
        return
    lengths = [end - start for start, end in row.windows]
    if row.minutes > sum(lengths):
        raise cells.error(
            "func_time",
            f"{row.minutes} minutes don't fit into windows of {sum(lengths)}; a window's ends are "
            "minutes from midnight, or times such as 18:00",
        )
    if row.shortest_run > max(lengths):
        raise cells.error("func_cycle", f"a run of {row.shortest_run} minutes fits into no window")
    if row.cycles and not any(
        first < end and start < last
        for cycle in row.cycles
        for first, last in cycle.windows
        for start, end in row.windows
    ):
        raise cells.error("cw11_start", "no duty cycle's window meets a window of use")
    if not row.repeats and any(
        row.minutes > _MAX_CYCLES_A_DAY * sum(cycle.minutes) for cycle in row.cycles
    ):
        raise cells.error(
            "continuous_duty_cycle", f"over {_MAX_CYCLES_A_DAY} single cycles a day; set it to 1"
        )


def _columns(header: Row, rows: Mapping[int, Row], separator: str) -> dict[str, int]:
    """The index of each of RAMP's columns that the table has. Other columns may hold only text."""
    known, columns = {folded(name): name for name in _COLUMNS}, dict[str, int]()
    for index, heading in enumerate(header):
        if (name := known.get(folded(heading))) in columns:
            raise InputError(f"two columns are named {name!r}; remove one")
        if name:
            columns[name] = index
        elif index or heading not in ("", "Unnamed: 0"):  # pandas numbers the rows there
            for line, row in rows.items():
                cell = row[index]
                if not (is_number(cell) or _CLOCK.fullmatch(cell) or cell.lower() in _YES):
                    continue
                if not heading and separator == ",":
                    raise too_many_cells(line)
                raise InputError(f"line {line}: {unknown('column', heading, _COLUMNS)}")
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise InputError(f"a survey needs the columns {', '.join(missing)}; add them")
    return columns


def _is_remark(row: Row, is_first: bool) -> bool:
    """Whether a row is empty, a note, or a row of units below the header."""
    has_values = any(is_number(cell) or _CLOCK.fullmatch(cell) for cell in row)
    return not has_values and (is_first or sum(map(bool, row)) <= 1)


def _appliance_rows(text: str, decimal: str | None) -> list[_Cells]:
    """The rows below the header, which is the first row that has the column user_name."""
    if len(text) > _MAX_CHARACTERS or text.count("\n") > 100 * _MAX_ROWS:
        raise InputError(f"the file is too large for a survey of up to {_MAX_ROWS:,} rows")
    text, separator = detect_separator(text, decimal)
    sample, lines_before = first_rows(text, separator)
    at = next((i for i, row in enumerate(sample) if "username" in map(folded, row)), None)
    if at is None:
        raise InputError(f"a survey needs a header with the columns {', '.join(_REQUIRED)}")
    header, rows = sample[at], dict[int, Row]()
    if len(header) * text.count("\n") > _MAX_CHARACTERS:
        raise InputError(f"it has {len(header):,} columns; delete the empty ones")
    for line, *cells in split_cells(
        text, separator, len(header), lines_before[at + 1]
    ).itertuples():
        row = [unicodedata.normalize("NFC", cell.strip()) for cell in cells]
        if row != header and not _is_remark(row, is_first=not rows):
            rows[line] = row
        if len(rows) > _MAX_ROWS:
            raise InputError(f"it has over {_MAX_ROWS:,} appliances, which is the limit")
    if not rows:
        raise InputError(_NO_APPLIANCE)
    columns = _columns(header, rows, separator)
    proven = decimal_mark(row[index] for row in rows.values() for index in columns.values())
    notation = _Notation(decimal, proven, separator)
    return [
        _Cells({name: row[index] for name, index in columns.items()}, line, notation)
        for line, row in rows.items()
    ]


def _class_number(rows: list[_Cells], column: str, high: int) -> int | None:
    """A number of a whole class, which any of its rows may give."""
    values = [(cells.whole(column, None, high), cells) for cells in rows if cells.has(column)]
    for value, cells in values:
        if value != values[0][0]:
            raise cells.error(
                column, f"{value}, but an earlier row of the class has {values[0][0]}"
            )
    return values[0][0] if values else None


def _user_class(name: str, rows: list[_Cells], warn: Warn) -> UserClass:
    appliances = tuple(map(_appliance, rows))
    choices = _class_number(rows, "user_preference", 100) or 0
    for row, cells in zip(appliances, rows, strict=True):
        _check_times(row, cells)
        if row.preference > choices:
            cause = f"{row.name!r} of {name!r} never runs, as its pref_index is {row.preference}"
            warn(Notice(cause, f"raise user_preference, which is {choices}"))
    return UserClass(_class_number(rows, "num_users", MAX_USERS), choices, appliances)


def read_survey(settings: FileInput, files: Files, warn: Warn) -> Survey:
    """Read the classes of users, by name and in the order of the file."""
    with within(str(settings.file)):
        text = files.text(
            str(settings.file), settings.encoding, settings.sheet, "user_name", list_ranges=True
        )
        refuse_other_documents(text.content)
        names, rows = dict[str, str](), dict[str, list[_Cells]]()
        for cells in _appliance_rows(text.content, settings.decimal):
            name = " ".join(cells.text("user_name").split())
            if _TOTAL.fullmatch(name) and not cells.has("name") and not cells.has("window_1_end"):
                continue
            if not name.isprintable() or not name:
                raise cells.error("user_name", "name the class in each row, in plain text")
            # A stray full stop would make a second class, and so double its connections.
            spelling = names.setdefault(folded(name).rstrip(".,;:"), name)
            rows.setdefault(spelling, []).append(cells)
        if not rows:
            raise InputError(_NO_APPLIANCE)
        return {name: _user_class(name, cells, warn) for name, cells in rows.items()}
