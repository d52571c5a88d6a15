"""NREL's TMY3: local standard time, with stamps that end their hours."""

import csv
import io
import re

from ..pvlib_parts import pvlib_part
from ..stamps import Stamps
from .download import Download, as_written, frame_columns


def read(text: str) -> Download:
    read_tmy3 = pvlib_part("iotools.tmy").read_tmy3
    site, rows = text.split("\n", 1)  # pvlib can't take a comma in the station's name
    if re.search(" ,|, ", rows.partition("\n")[0]):  # nor spaces around the headings
        rows = re.sub(" *, *", ",", rows).lstrip(" ")
    cells = (cell.replace(",", " ") for cell in next(csv.reader([site])))
    frame, meta = read_tmy3(io.StringIO(",".join(cells) + "\n" + rows), map_variables=False)
    stamps = Stamps(as_written(frame), meta["TZ"], ending=True)
    return Download(
        "TMY3",
        stamps,
        frame_columns(frame),
        meta["latitude"],
        meta["longitude"],
        meta["TZ"],
        elevation_m=meta["altitude"],
    )
