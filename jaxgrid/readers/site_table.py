"""Read the table of `[sites]`: a row for each site, and a column for each dotted path.

Each cell is read by itself, because a row may hold only text, or nothing but its name.
"""

import csv
import io
import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from pathlib import PurePosixPath, PureWindowsPath
from typing import NamedTuple

import pandas as pd

from ..errors import InputError, unknown, within
from ..quantities import joined
from ..scenario.sites import Sites
from .cells import MISSING, column_decimal_mark, decimal_mark, folded, is_number, parse_numbers
from .documents import refuse_other_documents
from .files import Files
from .rows import too_many_cells

NAME, LATITUDE, LONGITUDE = "site", "latitude_deg", "longitude_deg"
NOT_A_PATH = "if the column is a note, list it in sites.notes"
MOST_SITES = 100_000

_COORDINATES = dict.fromkeys(("latitudedeg", "latitude", "lat"), LATITUDE)
_COORDINATES |= dict.fromkeys(("longitudedeg", "longitude", "lon", "lng"), LONGITUDE)
_LARGEST_DEG = {LATITUDE: 90, LONGITUDE: 180}
_PATHS_WITHOUT_DOT = ("utc_offset_hours",)
# These keys hold text, also where that text is a number, as a meter's name may be.
_TEXT_KEYS = ("file", "column", "rows", "sheet", "label", "turbine", "title", "encoding")
_SAME_AT_ALL_SITES = re.compile(r"(sites|cases)\..*|search\.(?!limits\.).*|project\.currency")
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_UNKNOWN = {text for text in MISSING if not text.startswith("#")}  # but no spreadsheet's error
_MOST_TITLE_ROWS = 50


class SiteRow(NamedTuple):
    """One site, as its row describes it."""

    name: str
    values: dict[str, object]  # by dotted path, without the empty cells
    notes: dict[str, str]  # by heading
    coordinates: dict[str, float]
    mistakes: list[str]  # in its cells


class SiteTable(NamedTuple):
    paths: list[str]  # those that have a column
    notes: list[str]  # the headings of the notes
    rows: list[SiteRow]

    def row(self, name: str) -> SiteRow:
        """Return the site of this name."""
        by_name = {row.name: row for row in self.rows}
        if (name := _tidy(name)) not in by_name:
            raise InputError(unknown("site", name, by_name))
        return by_name[name]


def _tidy(text: str) -> str:
    """Remove the differences that nobody can see."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", text)).split())


def _find_header(content: str) -> tuple[str, int]:
    """Return the separator of the cells, and the number of lines above the header."""
    for number, line in enumerate(content.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]):
        for separator in ",;\t|":
            cells = [folded(cell.strip(' "#')) for cell in line.split(separator)]
            if NAME in cells and sum(map(bool, cells)) > 1:
                return separator, number
    raise InputError(
        f"no row has the heading {NAME!r} beside other headings; begin the table with a row such "
        f"as {NAME},load.power.file,diesel.fuel_price"
    )


def _split(content: str) -> tuple[list[str], dict[int, list[str]], str]:
    """Return the headings, the cells of each row by its line, and the separator."""
    separator, above = _find_header(content)
    lines = io.StringIO(content.split("\n", above)[-1])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = {}, above + 1
    try:
        for cells in reader:
            rows[line], line = [cell.strip() for cell in cells], above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} can't be read: {error}") from None
    # A quote that is never closed would swallow all the rows after it.
    last_line = max(rows)
    if content.count('"') % 2 and line - last_line > 1:
        raise InputError(f"line {last_line} opens a quote that is never closed")
    headings = [_tidy(cell.lstrip("#")) for cell in rows.pop(above + 1)]
    body = {}
    for line, cells in rows.items():
        if any(cells[len(headings) :]):
            raise too_many_cells(line)
        cells = (cells + [""] * len(headings))[: len(headings)]
        is_comment = re.match(r"#(\s|$)", cells[0])
        if any(cells) and not is_comment and list(map(_tidy, cells)) != headings:
            body[line] = cells
    if not 0 < len(body) <= MOST_SITES:
        raise InputError(f"it has {len(body):,} sites; give 1 to {MOST_SITES:,}")
    return headings, body, separator


def _matching(names: list[str], headings: list[str]) -> set[str]:
    """Return the headings that these names mean, in any letter case."""
    for name in names:
        if folded(name) not in map(folded, headings):
            raise InputError(unknown("column", name, headings))
    return {heading for heading in headings if folded(heading) in map(folded, names)}


def _columns(
    headings: list[str], rows: dict[int, list[str]], settings: Sites, known: Collection[str]
) -> pd.DataFrame:
    """Return the cells that are read, under the name of a note, a coordinate or a path."""
    with within("sites.notes"):
        notes = _matching(settings.notes, headings)
    with within("sites.ignore"):
        ignored = _matching(settings.ignore, headings)
    spellings = {folded(path): path for path in (*known, *_PATHS_WITHOUT_DOT, NAME)} | _COORDINATES
    columns, mistakes = {}, []
    for index, heading in enumerate(headings):
        cells = [row[index] for row in rows.values()]
        numbers_the_rows = index == 0 and all(map(str.isdecimal, cells))
        if heading in ignored or (not heading and (numbers_the_rows or not any(cells))):
            continue
        as_written = heading in notes or heading in known
        name = heading if as_written else spellings.get(folded(heading), heading)
        if not heading:
            mistakes.append(f"column {index + 1} has values but no heading; give it one")
        elif name in columns:
            mistakes.append(f"two columns are named {name!r}; remove one")
        elif heading in notes:
            pass
        elif _SAME_AT_ALL_SITES.fullmatch(name):
            mistakes.append(f"{name} is the same at all sites; set it in the scenario")
        elif "." not in name and name not in (NAME, *_LARGEST_DEG, *_PATHS_WITHOUT_DOT):
            message = unknown("column", name, [*_LARGEST_DEG, *_PATHS_WITHOUT_DOT, *known])
            mistakes.append(f"{message.partition('; choose')[0]} ({NOT_A_PATH})")
        columns[name] = cells
    if NAME not in columns:
        mistakes.append(f"the column {NAME!r} has the names, so it can't be ignored")
    if mistakes:
        raise InputError("\n".join(mistakes))
    return pd.DataFrame(columns, list(rows), dtype=object)


def _check_names(names: pd.Series, cells: pd.DataFrame, files: Files) -> None:
    lines = defaultdict(list)
    for line, name in names.items():
        lines[name].append(str(line))
    mistakes = [
        f"line {line} has no name in the column {NAME!r}; name the site, or remove the line"
        for line in lines.pop("", ())
    ]
    mistakes += [
        f"{name!r} names the lines {' and '.join(found)}; give each site another name"
        for name, found in lines.items()
        if len(found) > 1
    ]
    if mistakes:
        raise InputError("\n".join(mistakes))
    is_total = names.str.fullmatch(r"(?i)(grand |sub-?)?(totals?|sum|mean|average):?").astype(bool)
    is_bare = (cells == "").all(axis=1) & bool(cells.size)  # as a note or a subheading would be
    if doubtful := list(map(repr, names[is_total | is_bare])):
        files.warn(
            f"a row that looks like a note or a total is taken for a site: {joined(doubtful, 8)}",
            'if it is no site, remove it, or begin it with "# "',
        )


def _beside_table(table_file: str, name: str) -> str:
    """Turn a file's name that is relative to the table into one relative to the scenario."""
    if name.startswith("~") or PureWindowsPath(name).anchor:
        return name
    return str(PurePosixPath(table_file.replace("\\", "/")).parent / name)


def _value(path: str, cell: str, line: int, mark: str, table_file: str) -> object:
    """Read a cell. Text where a number belongs is left for the scenario to refuse."""
    key = path.rpartition(".")[2]
    if key in _TEXT_KEYS:
        return _beside_table(table_file, cell) if key == "file" else cell
    if is_number(cell):
        number = float(parse_numbers(pd.Series([cell], [line], name=path), mark, "%")[0])
        number = float(f"{number / 100:.15g}") if cell.endswith("%") else number
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    if cell[0] in "[{":
        try:
            return tomllib.loads(f"value = {cell}")["value"]
        except (ValueError, RecursionError):
            raise InputError(f"{path}: {cell[:40]!r} is no list or table of TOML") from None
    return _TRUTH.get(cell.lower(), cell)


def _coordinate(name: str, value: object) -> float:
    largest = _LARGEST_DEG[name]
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > largest:
        raise InputError(f"{name}: {value!r} is no number from -{largest} to {largest}")
    return float(value)


def _decimal_marks(cells: pd.DataFrame, settings: Sites, separator: str) -> dict[str, str]:
    numbers = {
        path: column[column.map(is_number).astype(bool)].str.rstrip("% ")
        for path, column in cells.items()
        if isinstance(path, str) and path.rpartition(".")[2] not in _TEXT_KEYS
    }
    proven = decimal_mark(cell for column in numbers.values() for cell in column.head(1000))
    return {
        path: settings.decimal or column_decimal_mark(column, proven, separator)
        for path, column in numbers.items()
    }


def read_site_table(settings: Sites, files: Files, known: Collection[str] = ()) -> SiteTable:
    """Read the table. A mistake in a cell is kept with its row, and any other is raised.

    Args:
        settings: The scenario's `[sites]`.
        files: Opens the file, and records the warnings.
        known: Some valid paths, by which a heading's spelling is corrected or suggested.
    """
    with within(settings.file):
        text = files.text(settings.file, settings.encoding, settings.sheet, NAME)
        refuse_other_documents(text.content)
        headings, body, separator = _split(text.content)
        cells = _columns(headings, body, settings, known)
        names = cells.pop(NAME).map(_tidy)
        _check_names(names, cells, files)
        notes = [name for name in cells if folded(str(name)) in map(folded, settings.notes)]
        marks = _decimal_marks(cells.drop(columns=notes), settings, separator)
    if text.encoding_guessed and (doubtful := [name for name in names if not name.isascii()]):
        files.warn(
            f"{settings.file} is not UTF-8, and is read as Windows-1252",
            f'if {doubtful[0]!r} looks wrong, set sites.encoding, such as "cp1251"',
        )
    rows = []
    for line, name, row_cells in zip(body, names, cells.to_numpy(), strict=True):
        rows.append(row := SiteRow(name, {}, {}, {}, []))
        for path, cell in zip(cells, row_cells, strict=True):
            try:
                if path in notes:
                    row.notes[path] = cell
                elif cell and not (path in _LARGEST_DEG and cell.lower() in _UNKNOWN):
                    value = _value(path, cell, line, marks.get(path, "."), settings.file)
                    if path in _LARGEST_DEG:
                        row.coordinates[path] = _coordinate(path, value)
                    else:
                        row.values[path] = value
            except InputError as error:
                row.mistakes.append(str(error))
    return SiteTable([path for path in cells if path not in (*notes, *_LARGEST_DEG)], notes, rows)
