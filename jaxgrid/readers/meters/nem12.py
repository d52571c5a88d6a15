"""Convert NEM12, Australia's format for meter data, to an ordinary table.

A record that starts with 200 opens a channel of a meter. Each 300 record then holds one day.
"""

import csv
import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..separators import detect_separator

_DIRECTIONS = {"E": "import", "B": "export"}  # by the first letter of a channel's suffix
_MARKET_TIME = "+10:00"


class _Channel(NamedTuple):
    meter: str
    name: str
    power_unit: str


def is_nem12(text: str) -> bool:
    head = re.sub('[" ]', "", text[:5000])
    return bool(re.search(r"(?m)^200[,;\t].*\n+300[,;\t]\d{8}[,;\t]", head))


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
    powers = [float(text.replace(",", ".") or "nan") * 60 / step_minutes for text in energies]
    return ["" if quality == ["N"] else f"{power:.10g}" for power in powers]


def as_csv(text: str) -> str:
    """Return a row for each channel and step, at the finest step. A day's last copy is used."""
    text, separator = detect_separator(text, None)
    days: dict[tuple[_Channel, str], tuple[int, list[str]]] = {}
    channel = None
    for line_number, line in enumerate(text.split("\n"), 1):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
            record_type, *fields = cells or [""]
            if record_type == "200":
                channel, minutes = _parse_channel(fields)
            elif record_type == "300" and channel:
                days[channel, fields[0]] = minutes, _parse_day(fields, minutes)
        except (ValueError, IndexError, csv.Error):
            raise InputError(f"line {line_number} is no sound record of NEM12") from None
    step = int(np.gcd.reduce([minutes for minutes, _ in days.values()] or [60]))
    times = [f"{minute // 60:02}:{minute % 60:02}{_MARKET_TIME}" for minute in range(0, 1440, step)]
    return "time;meter;channel;value;unit\n" + "".join(
        f"{date[:4]}-{date[4:6]}-{date[6:]} {time};meter {meter};{name};{power};{unit}\n"
        for ((meter, name, unit), date), (minutes, powers) in days.items()
        for time, power in zip(times, np.repeat(powers, minutes // step), strict=True)
    )
