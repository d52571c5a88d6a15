"""Convert NEM12, Australia's format for meter data, to an ordinary table.

A record that starts with 200 opens a channel of a meter. Each 300 record then holds one day,
and the 400 records after it give the quality of that day's intervals.
"""

import csv
import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..cells import is_number
from ..separators import detect_separator

_DIRECTIONS = {"E": "import", "B": "export"}  # by the first letter of a channel's suffix
_MARKET_TIME = "+10:00"


class _Channel(NamedTuple):
    meter: str
    name: str
    power_unit: str


def is_nem12(text: str) -> bool:
    head = re.sub('[" ]', "", text[:5000])
    return bool(re.search(r"(?m)^100[,;\t]NEM12\b|^200[,;\t].*\n+300[,;\t]\d{8}[,;\t]", head))


def _parse_channel(fields: list[str]) -> tuple[_Channel, int]:
    """Return the channel of a 200 record, and its step in minutes."""
    meter, suffix, energy_unit, step_minutes = fields[0], fields[3], fields[6], int(fields[7])
    if step_minutes < 1 or 60 % step_minutes:
        raise ValueError
    name = f"{_DIRECTIONS.get(suffix[0], 'channel')} {suffix}"
    return _Channel(meter, name, re.sub("(?i)h$", "", energy_unit)), step_minutes


def _parse_day(fields: list[str], step_minutes: int) -> list[str]:
    """Return the power in each step of a 300 record. A day with the quality flag N has no data."""
    step_count = 1440 // step_minutes
    date, energies, quality = fields[0], fields[1 : 1 + step_count], fields[1 + step_count :][:1]
    if len(energies) < step_count or not re.fullmatch(r"\d{8}", date):
        raise ValueError
    if quality and is_number(quality[0]):  # the day has more intervals than its channel says
        raise ValueError
    powers = [float(text.replace(",", ".") or "nan") * 60 / step_minutes for text in energies]
    if np.isinf(powers).any():
        raise ValueError
    return ["" if quality and _is_null(quality[0]) else f"{power:.10g}" for power in powers]


def _is_null(quality: str) -> bool:
    """Return whether a quality flag says that there is no data. The file then writes 0."""
    return quality[:1].upper() == "N"


def _empty_null_intervals(fields: list[str], day: list[str]) -> None:
    """Apply a 400 record, which has a first and a last interval from 1, and their quality."""
    first, last = int(fields[0]), int(fields[1])
    if _is_null(fields[2]):
        if not 1 <= first <= last <= len(day):
            raise ValueError
        day[first - 1 : last] = [""] * (last - first + 1)


def as_csv(text: str) -> str:
    """Return a row for each channel and step, at the finest step. A day's last copy is used."""
    text, separator = detect_separator(text, None)
    days: dict[tuple[_Channel, str], tuple[int, list[str]]] = {}
    channel, day = None, list[str]()
    for line_number, line in enumerate(text.split("\n"), 1):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
            record_type, *fields = cells or [""]
            if record_type == "200":
                (channel, minutes), day = _parse_channel(fields), []
            elif record_type == "300" and channel:
                day = _parse_day(fields, minutes)
                days[channel, fields[0]] = minutes, day
            elif record_type == "400":
                _empty_null_intervals(fields, day)
        except (ValueError, IndexError, csv.Error):
            raise InputError(
                f"line {line_number} is no sound record of NEM12; correct it, or download it again"
            ) from None
    if not days:
        raise InputError("it is NEM12, but has no day of readings (300); download it again")
    step = int(np.gcd.reduce([minutes for minutes, _ in days.values()]))
    times = [f"{minute // 60:02}:{minute % 60:02}{_MARKET_TIME}" for minute in range(0, 1440, step)]
    return "time;meter;channel;value;unit\n" + "".join(
        f"{date[:4]}-{date[4:6]}-{date[6:]} {time};meter {meter};{name};{power};{unit}\n"
        for ((meter, name, unit), date), (minutes, powers) in days.items()
        for time, power in zip(times, np.repeat(powers, minutes // step), strict=True)
    )
