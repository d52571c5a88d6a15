"""SAM CSV, in which the NSRDB comes too: two rows about the site, then the table."""

import csv
import io
from collections.abc import Mapping
from typing import Any

from ..cells import folded
from ..files import Text
from ..pvlib_parts import pvlib_part
from ..stamps import Stamps
from ..table import parse_table
from .download import (
    Column,
    Download,
    as_written,
    by_step,
    frame_columns,
    stated_number,
    table_columns,
    table_stamps,
)


def read_nsrdb(text: str) -> Download:
    read_nsrdb_psm4 = pvlib_part("iotools.psm4").read_nsrdb_psm4
    frame, meta = read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    site = {folded(key): value for key, value in meta.items()}
    return _sam(frame_columns(frame), Stamps(as_written(frame), ending=False), site)


def read(text: str) -> Download:
    keys, values, rows = text.split("\n", 2)
    site = {folded(key): value for key, value in zip(*csv.reader([keys, values]), strict=False)}
    table = parse_table(Text("\n\n" + rows))
    return _sam(table_columns(table), table_stamps(table, None), site)


def _sam(columns: dict[str, Column], stamps: Stamps, site: Mapping[str, Any]) -> Download:
    """With a column of minutes, values are of that moment; without, they are an hour's means."""

    def number(*keys: str) -> float:
        return float(site[next((key for key in keys if key in site), keys[0])])

    zone = number("timezone", "tz")
    times, minutes = by_step(stamps.times)
    if "NSRDB" in str(site.get("source")) and "wind_speed" in columns:
        wind = columns["wind_speed"]._replace(height_m=2.0)  # from MERRA-2
        columns |= {"wind_speed": wind, wind.heading: wind}
    return Download(
        "NSRDB or SAM CSV",
        Stamps(times, zone, stamps.ending or False),
        columns,
        number("latitude", "lat"),
        number("longitude", "lon"),
        float(site["localtimezone"]) if "localtimezone" in site else zone or None,
        sampled_minutes=minutes if "minute" in map(folded, columns) else None,
        elevation_m=stated_number(site.get("elevation", site.get("elev"))),
    )
