"""Read files from Open-Meteo. Only their radiation is a mean over the step before its stamp."""

import csv
import re
from dataclasses import replace

from ...errors import InputError
from ..table import parse_table
from ..text import Text
from .weather_file import WeatherFile, optional_number, table_columns, table_stamps

_MEAN_RADIATION = re.compile(r"(radiation|irradiance)(?!_instant)")


def read(text: str) -> WeatherFile:
    labels, values, rest = text.split("\n", 2)
    site = dict(zip(*csv.reader([labels, values], skipinitialspace=True), strict=False))
    if "location_id" in site:
        raise InputError("it holds several locations; download one")
    blocks = re.split(r"\n+(?=time,)", "\n" + rest)  # current, hourly and daily values
    longest_block = max(blocks, key=lambda block: block.count("\n"))
    table = parse_table(Text("\n\n\n" + longest_block))  # the empty lines stand for the header
    stamps = table_stamps(table, None)
    offset_hours = float(site["utc_offset_seconds"]) / 3600
    if stamps.offset_hours is None:
        stamps = replace(stamps, offset_hours=offset_hours)
    columns = {
        name: column._replace(ending=_MEAN_RADIATION.search(column.heading) is not None)
        for name, column in table_columns(table).items()
    }
    return WeatherFile(
        "Open-Meteo",
        replace(stamps, ending=False),
        columns,
        latitude_deg=float(site["latitude"]),
        longitude_deg=float(site["longitude"]),
        sampled_minutes=0.0 if "ghi" in columns and not columns["ghi"].ending else None,
        elevation_m=optional_number(site.get("elevation")),
    )
