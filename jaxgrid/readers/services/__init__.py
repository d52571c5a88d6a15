"""Recognise the files of weather services by their content, and read them.

Each format has a module here, with a function from the file's text to a `WeatherFile`. Those that
use pvlib import it inside the function, because the import is slow.
"""

import csv
import re
from collections.abc import Callable
from typing import NamedTuple

from ...errors import InputError
from ...scenario.inputs import FileInput, SeriesInput
from ..files import Files
from ..separators import detect_separator
from ..table import Table
from ..units import SPEED, Quantity
from . import epw, nasa_power, ninja, open_meteo, pvgis, sam, tmy
from .metadata import parse_site, with_site
from .weather_file import HEADINGS, WeatherFile, table_columns, table_stamps, wind_height


class _Format(NamedTuple):
    pattern: str
    """The regular expression that the file's first lines match."""
    readers: list[Callable[[str], WeatherFile]]
    """The readers to try in turn. Those from pvlib need a file that nobody has edited."""
    is_csv: bool = True
    keep_empty_lines: bool = False


_FORMATS = {
    "TMY3": _Format(r".*\n\"?Date \(MM/DD/YYYY\)", [tmy.read_tmy3]),
    "TMY2": _Format(
        r"\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+ *\n ?\d{16}", [tmy.read_tmy2], is_csv=False
    ),
    "SolarAnywhere": _Format(r".*\n\"?ObservationTime\(LST\)", [tmy.read_solaranywhere]),
    "SAM wind resource": _Format(
        r"(?i).*\n.*\n(?=.*speed)(\W*(temperature|pressure|speed|direction))+\W*\n.*m/s",
        [sam.read_wind],
    ),
    "PVGIS JSON": _Format(r'(?s)\{\s*"inputs"\s*:.*"meteo_data"', [pvgis.read_json], is_csv=False),
    "EPW": _Format(r"LOCATION[,;\t].*\n\"?DESIGN CONDITIONS", [epw.read]),
    "PVGIS TMY": _Format(
        r"(?s)Latitude \(decimal degrees\).*time\(UTC\)", [pvgis.read_tmy, pvgis.read_edited]
    ),
    "PVGIS hourly": _Format(
        r"Latitude \(decimal degrees\)",
        [pvgis.read_hourly, pvgis.read_edited],
        keep_empty_lines=True,  # one marks the end of the rows
    ),
    "NSRDB, SAM CSV": _Format(
        r"(?i)(?=.*\blat).*\b(time ?zone|tz)\b.*\n.*\n(.*\n)?.*\bmonth",
        [sam.read_nsrdb, sam.read_csv],
    ),
    "NASA POWER": _Format(r"'?-BEGIN HEADER-", [nasa_power.read]),
    "Open-Meteo": _Format(r".*latitude.*utc_offset_seconds", [open_meteo.read]),
    "Renewables.ninja": _Format(
        r"(?i)(#|.*version).*renewables\.ninja|renewables\.ninja.*version", [ninja.read]
    ),
}
# The errors that pvlib and the readers here raise for a damaged file.
_PARSE_ERRORS = (
    ValueError,
    LookupError,
    AttributeError,
    TypeError,
    RecursionError,
    ArithmeticError,
    StopIteration,
    FileNotFoundError,  # when its PVGIS parser fails, pvlib tries the text buffer as a path
    csv.Error,
)


def read_service_file(
    settings: FileInput, files: Files, expected_word: str = ""
) -> WeatherFile | None:
    """Read the file of a weather service. None if the file is in none of the known formats."""
    text = files.text(str(settings.file), settings.encoding, settings.sheet, expected_word).content
    if (recognised := _recognise(text)) is None:
        return None
    name, skipped_lines = recognised
    return files.parse_once(
        (name, text), lambda: _parse(name, text.split("\n", skipped_lines)[-1], settings.decimal)
    )


def _recognise(text: str) -> tuple[str, int] | None:
    """Return the format's name, and the number of lines of notes that a user has put above it."""
    lines = [(i, line) for i, line in enumerate(text[:20_000].split("\n")) if line.strip(" ,;\t")]
    for first, (lines_above, _) in enumerate(lines[:10]):
        head = "\n".join(line for _, line in lines[first : first + 30]).lstrip('" ')
        for name, file_format in _FORMATS.items():
            if re.match(file_format.pattern, head):
                return name, lines_above
    return None


def _parse(name: str, text: str, decimal: str | None) -> WeatherFile:
    file_format = _FORMATS[name]
    if file_format.is_csv:
        text = _undo_spreadsheet(text, decimal)
    if not file_format.keep_empty_lines:
        text = re.sub(r"\n\n+", "\n", text)
    for read in file_format.readers:
        try:
            return read(text)
        except _PARSE_ERRORS as error:
            reason = str(error).partition("\n")[0][:200]
    raise InputError(f"it looks like {name}, but can't be read as that: {reason}")


def _undo_spreadsheet(text: str, decimal: str | None) -> str:
    """Undo what saving from a spreadsheet does: other separators, decimal commas, padded rows."""
    text, separator = detect_separator(text, decimal)
    if separator != ",":
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(separator, ",")
    return re.sub(r"(?m)[, ]+$", "", text) if re.search(r"[, ]\n", text[:20_000]) else text


def table_as_weather(table: Table, day_first: bool | None) -> WeatherFile:
    """Read any table with a column of times, and headings such as ghi and wind_speed."""
    columns = table_columns(table)
    weather_names = [name for name in HEADINGS if name not in ("pressure", "output")]
    if not columns.keys() & {*weather_names, "pv_output"}:
        raise InputError(
            f"this is no weather file that is known ({'; '.join(_FORMATS)}), "
            f"and no table with a column named {', '.join(weather_names)}"
        )
    stamps = table_stamps(table, None, day_first)
    return with_site("table", columns, stamps, parse_site(table.metadata))


def table_with_site(table: Table, settings: SeriesInput, quantity: Quantity) -> WeatherFile | None:
    """Read one series' table as a weather file, if that yields more than the series' values.

    That is so if the table states its site, its zone or its plant's rating, or has wind speeds at
    several heights. Otherwise the result is None.
    """
    site = parse_site(table.metadata)
    has_site = site.keys() & {"zone", "rating"} or {"latitude", "longitude"} <= site.keys()
    heights_m = {wind_height(name) for name in table.names} - {None} if quantity is SPEED else ()
    if not has_site and len(heights_m) < 2:
        return None
    try:
        columns, stamps = table_columns(table), table_stamps(table, None, settings.day_first)
        source = with_site("table", columns, stamps, site)
    except InputError:  # the mistake may be in a column that isn't needed
        return None
    default_column = "wind_speed" if quantity is SPEED else "output"
    has_column = settings.columns or default_column in source.columns
    return source if source.stamps.dated and has_column else None
