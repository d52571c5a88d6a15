"""NREL's TMY3 and TMY2, and SolarAnywhere: a line about the station, then rows in its time."""

import csv
import io
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..pvlib_parts import pvlib_part
from ..stamps import Stamps
from ..units import SPEED, stated_unit
from .download import Download, as_written, by_step, frame_columns


def read_tmy3(text: str) -> Download:
    read = pvlib_part("iotools.tmy").read_tmy3
    site, rows = text.split("\n", 1)  # pvlib can't take a comma in the station's name
    if re.search(" ,|, ", rows.partition("\n")[0]):  # nor spaces around the headings
        rows = re.sub(" *, *", ",", rows).lstrip(" ")
    cells = (cell.replace(",", " ") for cell in next(csv.reader([site])))
    frame, meta = read(io.StringIO(",".join(cells) + "\n" + rows), map_variables=False)
    return _station("TMY3", frame, meta, ending=True)


def _by_pvlib(read: Callable[[Path], Any], text: str) -> Any:
    """For those of its readers that take only a file's name."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "weather")).write_text(text, "ascii", "replace")
        return read(path)


def read_tmy2(text: str) -> Download:
    site, rows = text.split("\n", 1)
    place = " ".join(site.split()[-8:])  # pvlib can't take a space in the station's name
    rows = "\n".join(f" {row.strip()}" for row in rows.split("\n") if row.strip())
    frame, meta = _by_pvlib(pvlib_part("iotools.tmy").read_tmy2, f"0 city state {place}\n{rows}")
    for name in ("DryBulb", "Wspd"):  # in tenths
        frame[name] = frame[name].where(frame[name] < 999) / 10
    return _station("TMY2", frame, meta, ending=False)


def read_solaranywhere(text: str) -> Download:
    read = pvlib_part("iotools.solaranywhere").read_solaranywhere
    frame, meta = _by_pvlib(partial(read, map_variables=False), text)
    units = {name: stated_unit(name, [], SPEED) or "" for name in frame}
    stamped = meta.get("Averaging Method", "End").lower()
    found = _station("SolarAnywhere", frame, meta, stamped.startswith("end"), units)
    return replace(found, stamps=replace(found.stamps, times=by_step(found.stamps.times)[0]))


def _station(
    name: str, frame: Any, meta: Any, ending: bool, units: Mapping[str, str] = {}
) -> Download:
    stamps, place = (
        Stamps(as_written(frame), meta["TZ"], ending),
        (meta["latitude"], meta["longitude"]),
    )
    return Download(
        name, stamps, frame_columns(frame, units), *place, meta["TZ"], elevation_m=meta["altitude"]
    )
