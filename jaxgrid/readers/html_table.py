"""Read a spreadsheet that is written in HTML, as many downloads named .xls are.

Such a file is one table and little else. Any other page is left for `documents` to refuse.
"""

import csv
import io
from html.parser import HTMLParser

from ..errors import InputError

_MAX_CHARACTERS = 50_000_000
_MAX_CELLS = 5_000_000
_MAX_TEXT_CHARACTERS = 1000  # in a cell, or outside the table
_MAX_TAG_CHARACTERS = 50_000
_PIECE_CHARACTERS = 10_000
_FEWEST_ROWS = 12  # an error page may be laid out as a short table
_TAGS_OF_WEB_PAGES = ("a", "form", "iframe", "nav", "script")
_UNSEEN_TAGS = ("style", "title")


class _NoSpreadsheetError(Exception):
    """The page is more than one plain table."""


class _TableParser(HTMLParser):
    """Collects the rows of a page's only table. Each text above the table becomes a row too."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.table_rows = 0
        self.characters_without_tag = 0
        self._has_table = False
        self._is_unseen = False
        self._note_characters = self._cell_count = 0
        self._open_cell: int | None = None  # its index in the last row

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.characters_without_tag, self._is_unseen = 0, tag in _UNSEEN_TAGS
        if tag in _TAGS_OF_WEB_PAGES or (tag == "table" and self._has_table):
            raise _NoSpreadsheetError
        if tag == "table":
            self._has_table = True
        elif tag == "tr":
            self.rows.append([])
            self.table_rows, self._open_cell = self.table_rows + 1, None
        elif tag in ("td", "th"):
            self._add_cell(dict(attrs))
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")

    def _add_cell(self, attributes: dict[str, str | None]) -> None:
        columns, rows = (attributes.get(name) or "1" for name in ("colspan", "rowspan"))
        if not self.table_rows or rows != "1" or not (columns.isdecimal() and len(columns) < 4):
            raise _NoSpreadsheetError
        self._open_cell = len(self.rows[-1])
        self.rows[-1] += [""] * max(int(columns), 1)
        self._cell_count += max(int(columns), 1)
        if self._cell_count > _MAX_CELLS:
            raise _NoSpreadsheetError

    def handle_endtag(self, tag: str) -> None:
        self._is_unseen = False
        if tag in ("td", "th", "tr", "table"):
            self._open_cell = None

    def handle_data(self, data: str) -> None:
        if self._open_cell is not None:
            self.rows[-1][self._open_cell] += data
            if len(self.rows[-1][self._open_cell]) > _MAX_TEXT_CHARACTERS:
                raise _NoSpreadsheetError
        elif not self._is_unseen and (note := data.strip()):
            self._note_characters += len(note)
            if self._note_characters > _MAX_TEXT_CHARACTERS:
                raise _NoSpreadsheetError
            if not self.table_rows:
                self.rows.append([note])


def only_table(page: str) -> str | None:
    """Return a page's table as text with tabs between the cells. None if it is no spreadsheet."""
    if len(page) > _MAX_CHARACTERS:
        raise InputError(
            f"its HTML is larger than the limit of {_MAX_CHARACTERS / 1e6:g} MB; "
            "open the file in a spreadsheet and save it as CSV"
        )
    parser = _TableParser()
    try:
        # The parser reads an unfinished tag again with each piece, so such a tag has a limit.
        for start in range(0, len(page), _PIECE_CHARACTERS):
            parser.characters_without_tag += _PIECE_CHARACTERS
            parser.feed(page[start : start + _PIECE_CHARACTERS])
            if parser.characters_without_tag > _MAX_TAG_CHARACTERS:
                return None
    except (_NoSpreadsheetError, AssertionError):  # the parser asserts on an unknown declaration
        return None
    if parser.table_rows < _FEWEST_ROWS:
        return None
    # Unlike a comma or a semicolon, a tab suggests neither decimal mark. Each row ends in one, so
    # that a single column is not split at its commas or spaces.
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\t\n")
    writer.writerows([" ".join(cell.split()) for cell in row] for row in parser.rows)
    return text.getvalue()
