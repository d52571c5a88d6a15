"""Parse a column of durations as people and programs write them."""

import re

import numpy as np

from ..errors import InputError
from .outage_columns import words_of
from .table import Table

_LONGEST_DAYS = 3660
_SECOND = np.timedelta64(1, "s")
# Each unit of a duration, with its seconds and the ways in which it is written.
_UNITS = {
    "days": (86_400, r"d|days?"),
    "h": (3600, r"h|hrs?|hours?|std|stunden?|heures?|horas?"),
    "min": (60, r"m|mins?|minut\w+"),
    "s": (1, r"s|secs?|se[ck][ou]nd\w*"),
}
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+)[ ,]*")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?")


def _unit_of(word: str) -> str | None:
    return next((unit for unit, (_, words) in _UNITS.items() if re.fullmatch(words, word)), None)


def _written_seconds(cell: str) -> float:
    """Parse a duration such as 2:30, "2 h 30 min", "0 days 02:30:00" or PT2H30M. NaN for others."""
    text, seconds = re.sub(r"^pt?|(?<=\dd)t", "", cell.strip().lower()), np.nan
    text = re.sub(r"^(\d+) ?h ?([0-5]\d)$", r"\1:\2", text)
    while (amount := _AMOUNT.match(text)) and (unit := _unit_of(amount[2])):
        seconds = np.nan_to_num(seconds) + float(amount[1].replace(",", ".")) * _UNITS[unit][0]
        text = text[amount.end() :]
    if clock := _CLOCK.fullmatch(text):
        return np.nan_to_num(seconds) + np.dot(list(map(float, clock.groups("0"))), (3600, 60, 1))
    return np.nan if text else seconds


def read_durations(table: Table, index: int, unit: str | None) -> np.ndarray:
    """Return a column as timedelta64[s]. `unit` is the scenario's, for plain numbers."""
    name, cells = table.names[index], table.column(index)
    heading = " ".join([name, *(row[index] for row in table.subheaders)])
    stated = list(dict.fromkeys(filter(None, map(_unit_of, words_of(heading)))))
    if table.kinds[index] != "number":
        seconds = np.array([_written_seconds(cell[:60]) for cell in cells])
        if re.search(r"(?i)(?<![h:])\bm+(in)?:s", heading):  # as in "mm:ss"
            seconds /= 60
    elif unit and len(stated) == 1 and stated != [unit]:
        raise InputError(f"unit is {unit}, but the heading is {name!r}; correct or remove one")
    elif unit or len(stated) == 1:
        seconds = table.numbers(index) * _UNITS[unit or stated[0]][0]
    else:
        raise InputError(f'column {name!r} states no unit; set unit = "min" or "h"')
    if not (is_real := (seconds >= 0) & (seconds <= _LONGEST_DAYS * 86_400)).all():
        line = cells.index[np.argmin(is_real)]
        raise InputError(
            f"line {line}: {cells[line][:40]!r} is no duration of an outage; write it as the other "
            "rows do, or all like 2:30 or 150 min"
        )
    return np.round(seconds) * _SECOND
