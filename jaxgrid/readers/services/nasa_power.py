"""Read hourly files from NASA POWER, whose header gives the zone only within a sentence."""

import re
from dataclasses import replace

from ...errors import InputError
from ..table import parse_table
from ..text import Text
from .weather_file import WeatherFile, optional_number, table_columns, table_stamps


def read(text: str) -> WeatherFile:
    header = text[: text.index("-END HEADER-")]
    coordinates = re.search(r"(?i)latitude\s+([-\d.]+)\s+longitude\s+([-\d.]+)", header)
    if coordinates is None:
        raise InputError("its header gives no latitude and longitude")
    latitude_deg, longitude_deg = map(float, coordinates.groups())
    zone = re.search(r"\bin (UTC|LST)\b", header)
    # LST, the service's default, is the hour of the longitude and not the legal time.
    offset_hours = 0.0 if zone and zone[1] == "UTC" else float(round(longitude_deg / 15))
    # Empty lines in place of the header keep the line numbers in messages right.
    table = parse_table(Text("\n" * header.count("\n") + text[len(header) :]))
    units = dict(re.findall(r"(?m)^(\w+) .*\(([^()]+)\)[ ,\"]*$", header))
    elevation = re.search(r"Elevation.*= *(\S+) meters", header)
    return WeatherFile(
        "NASA POWER",
        replace(table_stamps(table, offset_hours), ending=False),
        table_columns(table, units),
        latitude_deg,
        longitude_deg,
        elevation_m=optional_number(elevation[1]) if elevation else None,
    )
