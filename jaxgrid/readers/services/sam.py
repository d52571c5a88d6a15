"""SAM's files: its CSV, in which the NSRDB comes too, and its wind resource, `.srw`."""

import csv
import io
from typing import Any

import numpy as np

from ..cells import folded
from ..files import Text
from ..pvlib_parts import pvlib_part
from ..stamps import NEW_YEAR, Stamps
from ..table import parse_table
from .download import (
    Column,
    Download,
    as_written,
    frame_columns,
    stated_number,
    table_columns,
    table_stamps,
)
from .tables import located, site_of


def read_nsrdb(text: str) -> Download:
    read_nsrdb_psm4 = pvlib_part("iotools.psm4").read_nsrdb_psm4
    frame, meta = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    return _sam(frame_columns(frame), Stamps(as_written(frame), ending=False), meta)


def read(text: str) -> Download:
    keys, values, rows = text.split("\n", 2)
    table = parse_table(Text("\n\n" + rows))
    facts = dict(zip(*csv.reader([keys, values]), strict=False))
    return _sam(table_columns(table), table_stamps(table, None), facts)


def _sam(columns: dict[str, Column], stamps: Stamps, facts: dict[str, Any]) -> Download:
    source = next((str(value) for key, value in facts.items() if folded(key) == "source"), "")
    if "NSRDB" in source and "wind_speed" in columns and not columns["wind_speed"].height_m:
        wind = columns["wind_speed"]._replace(height_m=2.0)  # from MERRA-2
        columns |= {"wind_speed": wind, wind.heading: wind}
    return located("NSRDB or SAM CSV", columns, stamps, site_of(facts.items()))


def read_wind(text: str) -> Download:
    """The site, a remark, and three rows of headings; then a year from 1 January, in local time."""
    *head, rows = text.split("\n", 5)
    site, _, *about = (
        [cell.strip() for cell in row] for row in csv.reader(head, skipinitialspace=True)
    )
    headings = [f"{name} at {float(m):g}m ({unit})" for name, unit, m in zip(*about, strict=True)]
    table = parse_table(Text("\n" * 4 + ",".join(headings) + "\n" + rows))
    steps = len(table.cells)
    hours = 8784 if steps % 8784 == 0 else 8760 if steps % 8760 == 0 else steps
    start = np.datetime64("2004-01-01", "s") if hours == 8784 else NEW_YEAR
    stamps = Stamps(start + np.arange(steps) * (3600 * hours // steps), ending=False, typical=True)
    columns = table_columns(table)
    latitude, longitude, elevation = (stated_number(own) for own in (site + [""] * 8)[5:8])
    columns |= {"Speed": columns["wind_speed"]}
    return Download(
        "SAM wind resource", stamps, columns, latitude, longitude, elevation_m=elevation
    )
