"""Open-Meteo: radiation is the mean of the step before its stamp, and the rest is not."""

import csv
import re
from dataclasses import replace

from ...errors import InputError
from ..files import Text
from ..table import parse_table
from .download import Download, stated_number, table_columns, table_stamps


def read(text: str) -> Download:
    keys, values, rows = text.split("\n", 2)
    site = dict(zip(*csv.reader([keys, values], skipinitialspace=True), strict=False))
    if "location_id" in site:
        raise InputError("it holds several locations; download one")
    blocks = re.split(r"\n+(?=time,)", "\n" + rows)  # current, hourly and daily values
    table = parse_table(Text("\n\n\n" + max(blocks, key=lambda block: block.count("\n"))))
    stamps = table_stamps(table, None)
    offset_hours = float(site["utc_offset_seconds"]) / 3600
    if stamps.offset_hours is None:
        stamps = replace(stamps, offset_hours=offset_hours)
    means = re.compile(r"(radiation|irradiance)(?!_instant)")
    columns = {
        name: column._replace(ending=means.search(column.heading) is not None)
        for name, column in table_columns(table).items()
    }
    return Download(
        "Open-Meteo",
        replace(stamps, ending=False),
        columns,
        float(site["latitude"]),
        float(site["longitude"]),
        sampled_minutes=0.0 if "ghi" in columns and not columns["ghi"].ending else None,
        elevation_m=stated_number(site.get("elevation")),
    )
