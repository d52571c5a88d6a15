"""NASA POWER, hourly: the zone is stated only in the header's prose."""

import re
from dataclasses import replace

from ...errors import InputError
from ..files import Text
from ..table import parse_table
from .download import Download, stated_number, table_columns, table_stamps


def read(text: str) -> Download:
    header = text[: text.index("-END HEADER-")]
    place = re.search(r"(?i)latitude\s+([-\d.]+)\s+longitude\s+([-\d.]+)", header)
    clock = re.search(r"\bin (UTC|LST)\b", header)
    if place is None:
        raise InputError("its header gives no latitude and longitude")
    # LST, the service's default, is the hour of the longitude and not the legal time.
    offset_hours = 0.0 if clock and clock[1] == "UTC" else float(round(float(place[2]) / 15))
    table = parse_table(Text("\n" * header.count("\n") + text[len(header) :]))
    units = dict(re.findall(r"(?m)^(\w+) .*\(([^()]+)\)[ ,\"]*$", header))
    stamps = replace(table_stamps(table, offset_hours), ending=False)
    elevation = re.search(r"Elevation.*= *(\S+) meters", header)
    return Download(
        "NASA POWER",
        stamps,
        table_columns(table, units),
        float(place[1]),
        float(place[2]),
        elevation_m=stated_number(elevation and elevation[1]),
    )
