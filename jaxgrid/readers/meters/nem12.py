"""Australia's NEM12: a 200 record opens each channel, and a 300 record holds each of its days."""

import csv
import re

import numpy as np

from ...errors import InputError
from ..separators import separated

_CHANNELS = {"E": "import", "B": "export"}  # by a suffix's first letter


def is_nem12(text: str) -> bool:
    head = re.sub('[" ]', "", text[:5000])
    return bool(re.search(r"(?m)^200[,;\t].*\n+300[,;\t]\d{8}[,;\t]", head))


def as_table(text: str) -> str:
    """A row for each step, of power at the finest step. A later copy of a day holds."""
    text, separator = separated(text, None)
    days: dict[tuple[str, ...], tuple[int, list[str]]] = {}
    channel: tuple[str, ...] = ()
    for line, row in enumerate(text.split("\n"), 1):
        try:
            kind, *cells = [
                cell.strip() for cell in next(csv.reader([row], delimiter=separator))
            ] or [""]
            if kind == "200":
                name = f"{_CHANNELS.get(cells[3][0], 'channel')} {cells[3]}"
                channel, minutes = (cells[0], name, re.sub("(?i)h$", "", cells[6])), int(cells[7])
                if minutes < 1 or 60 % minutes:
                    raise ValueError
            elif kind == "300" and channel:
                values = cells[1 : 1 + 1440 // minutes]
                if len(values) * minutes < 1440 or not re.fullmatch(r"\d{8}", cells[0]):
                    raise ValueError
                unknown = cells[1 + len(values) :][:1] == ["N"]
                power = (float(own.replace(",", ".") or "nan") * 60 / minutes for own in values)
                days[*channel, cells[0]] = (
                    minutes,
                    ["" if unknown else f"{own:.10g}" for own in power],
                )
        except (ValueError, IndexError, csv.Error):
            raise InputError(f"line {line} is no sound record of NEM12") from None
    step = int(np.gcd.reduce([minutes for minutes, _ in days.values()] or [60]))
    clocks = [f"{own // 60:02}:{own % 60:02}+10:00" for own in range(0, 1440, step)]  # market time
    return "time;meter;channel;value;unit\n" + "".join(
        f"{day[:4]}-{day[4:6]}-{day[6:]} {clock};meter {meter};{name};{value};{unit}\n"
        for (meter, name, unit, day), (minutes, values) in days.items()
        for clock, value in zip(clocks, np.repeat(values, minutes // step), strict=True)
    )
