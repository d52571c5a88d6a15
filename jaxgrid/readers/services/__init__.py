"""The files of weather services, recognised by content. Each says where and when its rows are."""

import csv
import re
from collections.abc import Callable

from ...errors import InputError
from ...scenario.inputs import FileInput, SeriesInput
from ..files import Files
from ..separators import separated
from ..table import Table
from ..units import SPEED, Quantity
from . import epw, nasa_power, ninja, open_meteo, pvgis, sam, tmy
from .download import HEADINGS, Download, table_columns, table_stamps, wind_height
from .tables import located, site_of

# What a file's first lines match, and its readers. The first is tried first: pvlib's take only
# files that are as they were downloaded.
_FORMATS: dict[str, tuple[str, tuple[Callable[[str], Download], ...]]] = {
    "TMY3": (r".*\n\"?Date \(MM/DD/YYYY\)", (tmy.read_tmy3,)),
    "TMY2": (r"\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+ *\n ?\d{16}", (tmy.read_tmy2,)),
    "SolarAnywhere": (r".*\n\"?ObservationTime\(LST\)", (tmy.read_solaranywhere,)),
    "SAM wind resource": (
        r"(?i).*\n.*\n(?=.*speed)(\W*(temperature|pressure|speed|direction))+\W*\n.*m/s",
        (sam.read_wind,),
    ),
    "PVGIS JSON": (r'(?s)\{\s*"inputs"\s*:.*"meteo_data"', (pvgis.read_json,)),
    "EPW": (r"LOCATION[,;\t].*\n\"?DESIGN CONDITIONS", (epw.read,)),
    "PVGIS TMY": (
        r"(?s)Latitude \(decimal degrees\).*time\(UTC\)",
        (pvgis.read_tmy, pvgis.read_edited),
    ),
    "PVGIS hourly": (r"Latitude \(decimal degrees\)", (pvgis.read_hourly, pvgis.read_edited)),
    "NSRDB, SAM CSV": (
        r"(?i)(?=.*\blat).*\b(time ?zone|tz)\b.*\n.*\n(.*\n)?.*\bmonth",
        (sam.read_nsrdb, sam.read),
    ),
    "NASA POWER": (r"'?-BEGIN HEADER-", (nasa_power.read,)),
    "Open-Meteo": (r".*latitude.*utc_offset_seconds", (open_meteo.read,)),
    "Renewables.ninja": (
        r"(?i)(#|.*version).*renewables\.ninja|renewables\.ninja.*version",
        (ninja.read,),
    ),
}


def _as_downloaded(text: str, decimal: str | None) -> str:
    """Undo what saving from a spreadsheet does: other separators, and padded rows."""
    text, separator = separated(text, decimal)
    if separator != ",":
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(separator, ",")
    return re.sub(r"(?m)[, ]+$", "", text) if re.search(r"[, ]\n", text[:20_000]) else text


def _recognised(text: str) -> tuple[str, int] | None:
    """The format, and the line on which it starts; notes may have been put above it."""
    lines = [(i, line) for i, line in enumerate(text[:20_000].split("\n")) if line.strip(" ,;\t")]
    for skipped, (number, _) in enumerate(lines[:10]):
        head = "\n".join(line for _, line in lines[skipped : skipped + 30]).lstrip('" ')
        for name, (start, _) in _FORMATS.items():
            if re.match(start, head):
                return name, number
    return None


def read_download(given: FileInput, files: Files, holding: str = "") -> Download | None:
    """None for a file of no service that we know."""
    text = files.text(str(given.file), given.encoding, given.sheet, holding).content
    if (found := _recognised(text)) is None:
        return None
    name, line = found
    if (key := (name, text)) not in files.parsed:
        plain = text.split("\n", line)[-1]
        plain = plain if name in ("TMY2", "PVGIS JSON") else _as_downloaded(plain, given.decimal)
        if name != "PVGIS hourly":  # where an empty line ends the rows
            plain = re.sub(r"\n\n+", "\n", plain)
        for read in _FORMATS[name][1]:
            try:
                files.parsed[key] = read(plain)
                break
            except (
                ValueError,
                LookupError,
                AttributeError,
                TypeError,
                RecursionError,
                ArithmeticError,
                StopIteration,
                csv.Error,
            ) as error:
                fault = str(error).partition("\n")[0][:200]
        else:
            raise InputError(f"it looks like {name}, but can't be read as that: {fault}")
    return files.parsed[key]


def read_own_weather(table: Table, day_first: bool | None) -> Download:
    """A user's table, with a column of times and headings such as ghi and wind_speed."""
    columns = table_columns(table)
    names = [
        name for name in HEADINGS if name not in ("pressure", "output")
    ]  # which alone is no weather
    if not columns.keys() & {*names, "pv_output"}:
        raise InputError(
            f"this is no weather file that is known ({'; '.join(_FORMATS)}), "
            f"and no table with a column named {', '.join(names)}"
        )
    return located("table", columns, table_stamps(table, None, day_first), site_of(table.facts))


def site_table(table: Table, given: SeriesInput, quantity: Quantity) -> Download | None:
    """A table for one series, if it tells its site, its rating, or wind at several heights."""
    site = site_of(table.facts)
    heights = {wind_height(name) for name in table.names} - {None} if quantity is SPEED else ()
    if not (
        site.keys() & {"zone", "rating"}
        or {"latitude", "longitude"} <= site.keys()
        or len(heights) > 1
    ):
        return None
    try:
        found = located(
            "table", table_columns(table), table_stamps(table, None, given.day_first), site
        )
    except InputError:  # in a column that may not be the one that is asked for
        return None
    usual = "wind_speed" if quantity is SPEED else "output"
    return found if found.stamps.dated and (given.columns or usual in found.columns) else None
