"""Read the files of NREL's System Advisor Model (SAM): CSV, as the NSRDB uses too, and `.srw`."""

import csv
import io
from collections.abc import Mapping

import numpy as np

from ..cells import folded
from ..stamps import NOMINAL_LEAP_YEAR_START, NOMINAL_YEAR_START, Stamps
from ..table import parse_table
from ..text import Text
from .metadata import parse_site, with_site
from .weather_file import (
    Column,
    WeatherFile,
    frame_columns,
    naive_times,
    optional_number,
    table_columns,
    table_stamps,
)

_NSRDB_WIND_HEIGHT_M = 2.0  # its wind comes from MERRA-2


def read_nsrdb(text: str) -> WeatherFile:
    """Read a file as the National Solar Radiation Database writes it."""
    from pvlib.iotools import read_nsrdb_psm4

    frame, metadata = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    return _weather_file(frame_columns(frame), Stamps(naive_times(frame), ending=False), metadata)


def read_csv(text: str) -> WeatherFile:
    """Read any SAM CSV: a row of labels and a row of values about the site, and then a table."""
    labels, values, rest = text.split("\n", 2)
    table = parse_table(Text("\n\n" + rest))  # the empty lines keep the line numbers right
    metadata = dict(zip(*csv.reader([labels, values]), strict=False))
    return _weather_file(table_columns(table), table_stamps(table, None), metadata)


def _weather_file(
    columns: dict[str, Column], stamps: Stamps, metadata: Mapping[str, object]
) -> WeatherFile:
    source = next(
        (str(value) for label, value in metadata.items() if folded(label) == "source"), ""
    )
    if "NSRDB" in source and "wind_speed" in columns and not columns["wind_speed"].height_m:
        wind = columns["wind_speed"]._replace(height_m=_NSRDB_WIND_HEIGHT_M)
        columns |= {"wind_speed": wind, wind.heading: wind}
    return with_site("NSRDB or SAM CSV", columns, stamps, parse_site(metadata.items()))


def read_wind(text: str) -> WeatherFile:
    """Read a wind resource file, which has no stamps but starts on 1 January in local time.

    Its first five rows hold the site, a remark, and each column's name, unit and height.
    """
    *header, rest = text.split("\n", 5)
    site, _, *heading_rows = (
        [cell.strip() for cell in row] for row in csv.reader(header, skipinitialspace=True)
    )
    headings = [
        f"{name} at {float(height_m):g}m ({unit})"
        for name, unit, height_m in zip(*heading_rows, strict=True)
    ]
    table = parse_table(Text("\n" * 4 + ",".join(headings) + "\n" + rest))
    steps = len(table.cells)
    hours = next((year for year in (8784, 8760) if steps % year == 0), steps)
    start = NOMINAL_LEAP_YEAR_START if hours == 8784 else NOMINAL_YEAR_START
    stamps = Stamps(start + np.arange(steps) * (3600 * hours // steps), ending=False, typical=True)
    columns = table_columns(table)
    columns["Speed"] = columns["wind_speed"]  # the file's name for it, which a scenario may use
    latitude_deg, longitude_deg, elevation_m = map(optional_number, (site + [""] * 8)[5:8])
    return WeatherFile(
        "SAM wind resource", stamps, columns, latitude_deg, longitude_deg, elevation_m=elevation_m
    )
