"""Read the cells of an xlsx workbook, which is a zip archive of XML files.

openpyxl's row iterator fills in every empty cell and row. One formatted cell in the last column
makes each of its rows 16,384 cells long. So the XML is parsed here, and openpyxl converts dates.
"""

import datetime
import posixpath
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from openpyxl.styles.numbers import builtin_format_code, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from .safe_xml import closed_elements

CellValue = str | float | datetime.date | datetime.time | datetime.timedelta
CELL_RANGE = re.compile(
    r"=?(?:(?P<sheet>'(?:[^']|''){1,62}'|[\w.]{1,31})!)?"
    r"(?P<cells>\$?[A-Z]{1,3}\$?\d{1,7}:\$?[A-Z]{1,3}\$?\d{1,7})"
)

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_RELATIONSHIP_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_ROW, _VALUE, _INLINE_TEXT = f"{_MAIN}row", f"{_MAIN}v", f"{_MAIN}is"
_MAX_SHEET_ELEMENTS = 160_000_000  # a cell has up to three
_MAX_KEPT_ELEMENTS = 5_000_000  # of a file that is held in memory whole


class Sheet(NamedTuple):
    title: str
    visible: bool
    path: str  # within the archive


class _Link(NamedTuple):
    """A link from one file of the archive to another."""

    kind: str  # such as "worksheet" or "styles"
    path: str


def _root(archive: ZipFile, path: str) -> Element:
    with archive.open(path) as file:
        return deque(closed_elements(file, _MAX_KEPT_ELEMENTS), maxlen=1)[0]


def _links(archive: ZipFile, path: str) -> dict[str, _Link]:
    """Return the links of the file at `path`, by their ids. The path "" is the archive itself."""
    folder, name = posixpath.split(path)
    links = {}
    for element in _root(archive, posixpath.join(folder, "_rels", f"{name}.rels")):
        target = posixpath.normpath(posixpath.join(folder, element.attrib["Target"]))
        kind = element.attrib["Type"].rpartition("/")[2]
        links[element.attrib["Id"]] = _Link(kind, target.lstrip("/"))
    return links


def _text_of(element: Element) -> str:
    """Join a string's text and its formatted runs. Phonetic hints are left out."""
    parts = (element, *element.findall(f"{_MAIN}r"))
    return "".join(part.findtext(f"{_MAIN}t", "") for part in parts)


def _shared_strings(archive: ZipFile, path: str) -> list[str]:
    strings = []
    with archive.open(path) as file:
        for element in closed_elements(file, _MAX_SHEET_ELEMENTS):
            if element.tag == f"{_MAIN}si":
                strings.append(_text_of(element).replace("x005F_", ""))  # an escaped "_"
                element.clear()
    return strings


def _number_formats(archive: ZipFile, path: str) -> list[str | None]:
    """Return the number format of each cell style, such as "yyyy-mm-dd"."""
    styles = _root(archive, path)
    custom = {
        int(element.attrib["numFmtId"]): element.attrib["formatCode"]
        for element in styles.iterfind(f"{_MAIN}numFmts/{_MAIN}numFmt")
    }
    cell_styles = styles.iterfind(f"{_MAIN}cellXfs/{_MAIN}xf")
    format_ids = (int(style.get("numFmtId", 0)) for style in cell_styles)
    return [custom.get(format_id, builtin_format_code(format_id)) for format_id in format_ids]


class Workbook:
    """The sheets of an open archive. A formula gives the value that was saved with it."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        path = {link.kind: link.path for link in _links(archive, "").values()}["officeDocument"]
        book, links = _root(archive, path), _links(archive, path)
        present = set(archive.namelist())

        self.sheets: list[Sheet] = []
        for element in book.iterfind(f"{_MAIN}sheets/{_MAIN}sheet"):
            link = links.get(element.get(_RELATIONSHIP_ID, ""))
            if link and link.kind == "worksheet" and link.path in present:
                visible = element.get("state", "visible") == "visible"
                self.sheets.append(Sheet(element.attrib["name"], visible, link.path))

        properties = book.find(f"{_MAIN}workbookPr")
        from_1904 = properties is not None and properties.get("date1904") in ("1", "true")
        self._epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH

        paths = {link.kind: link.path for link in links.values() if link.path in present}
        strings_path, styles_path = paths.get("sharedStrings"), paths.get("styles")
        self._strings = _shared_strings(archive, strings_path) if strings_path else []
        formats = list(enumerate(_number_formats(archive, styles_path) if styles_path else []))
        self._date_styles = {style for style, code in formats if is_date_format(code)}
        self._duration_styles = {style for style, code in formats if is_timedelta_format(code)}

    def rows(
        self, sheet: Sheet, keep_ranges: bool = False
    ) -> Iterator[tuple[int, dict[int, CellValue]]]:
        """Yield the number of each stored row, and its values by column. Both count from 1.

        With `keep_ranges`, a formula that is only a range gives its text. The value that was saved
        with such a formula is that of one cell.
        """
        row_number = 0
        with self._archive.open(sheet.path) as file:
            for element in closed_elements(file, _MAX_SHEET_ELEMENTS):
                if element.tag == _ROW:
                    # A row or a cell without a reference follows the one before it.
                    row_number = int(float(element.get("r", row_number + 1)))
                    yield row_number, self._values_by_column(element, keep_ranges)
                    element.clear()

    def _values_by_column(self, row: Element, keep_ranges: bool) -> dict[int, CellValue]:
        values, column = dict[int, CellValue](), 0
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            if keep_ranges and CELL_RANGE.fullmatch(formula := cell.findtext(f"{_MAIN}f", "")):
                values[column] = f"={formula}"
            elif (value := self._value(cell)) is not None:
                values[column] = value
        return values

    def _value(self, cell: Element) -> CellValue | None:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            inline = cell.find(_INLINE_TEXT)
            return None if inline is None else _text_of(inline)
        if not (text := cell.findtext(_VALUE)):
            return None
        match kind:
            case "n":
                return self._number_or_date(text, int(cell.get("s") or 0))
            case "s":
                return self._strings[int(text)]
            case "b":
                return bool(int(text))
            case "d":
                return from_ISO8601(text)
        return text  # a formula's text, or an error such as #N/A

    def _number_or_date(self, text: str, style: int) -> CellValue:
        """A date is stored as a number of days. Only the cell's style shows that it is a date."""
        number = float(text) if "." in text or "e" in text.lower() else int(text)
        if style not in self._date_styles:
            return number
        try:
            return from_excel(number, self._epoch, timedelta=style in self._duration_styles)
        except (OverflowError, ValueError):
            return "#VALUE!"
