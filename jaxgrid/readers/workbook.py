"""Choose a sheet of an xlsx workbook, and turn it into CSV text for the table reader."""

import csv
import datetime
import io
import zipfile
from collections.abc import Iterator
from itertools import islice

from ..errors import InputError, unknown
from .cell_ranges import listed_ranges
from .text import MAX_BYTES
from .xlsx import CellValue, Sheet, Workbook

_MAX_ROWS = 1_048_576  # the limit of the xlsx format
_MAX_CELLS = 50_000_000
_SAMPLE_ROWS = 100


def _cell_text(value: CellValue | None) -> str:
    # Spreadsheets store times as fractions of a day, so they are rounded to the second.
    if isinstance(value, datetime.datetime):
        return f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).splitlines())


def _checked_rows(
    book: Workbook, sheet: Sheet, keep_ranges: bool = False
) -> Iterator[tuple[int, dict[int, CellValue]]]:
    for row_number, values in book.rows(sheet, keep_ranges):
        if row_number > _MAX_ROWS:
            raise InputError(
                f"sheet {sheet.title!r} has a row numbered {row_number:,}, and a workbook ends at "
                f"{_MAX_ROWS:,}; save it again, or as CSV"
            )
        yield row_number, values


def _choose_sheet(book: Workbook, title: str | None, expected_word: str) -> Sheet:
    """Return the sheet with `title`, or else the visible one with `expected_word` and numbers."""
    if title is not None:
        by_title = {sheet.title: sheet for sheet in book.sheets}
        if title not in by_title:
            raise InputError(unknown("sheet", title, by_title))
        return by_title[title]
    sheets = [sheet for sheet in book.sheets if sheet.visible]
    if not sheets:
        raise ValueError("every workbook has a visible sheet")
    samples = {
        sheet: [
            value
            for _, values in islice(_checked_rows(book, sheet), _SAMPLE_ROWS)
            for value in values.values()
        ]
        for sheet in sheets
    }

    def has_word(sheet: Sheet) -> bool:
        return any(expected_word.lower() in str(value).lower() for value in samples[sheet])

    def has_numbers(sheet: Sheet) -> bool:
        return sum(not isinstance(value, str) for value in samples[sheet]) > 1

    for is_candidate in (has_word, has_numbers):
        sheets = list(filter(is_candidate, sheets)) or sheets
    if len(sheets) > 1:
        titles = ", ".join(sheet.title for sheet in sheets)
        raise InputError(f"several sheets could be meant; say which: sheet = one of {titles}")
    return sheets[0]


def _as_csv(book: Workbook, sheet: Sheet, list_ranges: bool) -> str:
    """Write row n of the sheet as line n, so that errors name the row that the user sees."""
    text, last_row_number, cell_count = io.StringIO(), 0, 0
    writer = csv.writer(text, lineterminator="\n")
    lists = {}
    if list_ranges:
        cells = (cell for _, row in _checked_rows(book, sheet, True) for cell in row.values())
        lists = listed_ranges(book, sheet, cells)
    for row_number, values in _checked_rows(book, sheet, list_ranges):
        width = max(values, default=0)
        cell_count += width
        if cell_count > _MAX_CELLS:
            raise InputError(f"its values span over {_MAX_CELLS:,} cells; delete the far ones")
        if values:
            text.write("\n" * (row_number - last_row_number - 1))
            texts = [_cell_text(values.get(column)) for column in range(1, width + 1)]
            writer.writerow([lists.get(cell, cell) for cell in texts] if lists else texts)
            last_row_number = max(row_number, last_row_number)
    return text.getvalue()


def sheet_as_csv(
    content: bytes, title: str | None, expected_word: str, list_ranges: bool = False
) -> str:
    """Return one sheet of a workbook as CSV. Without a `title`, `expected_word` picks the sheet.

    With `list_ranges`, a cell that refers to a range of cells gives the list of their numbers.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(
                    f"it unpacks to over {MAX_BYTES / 1e9:g} GB, the limit; save it as CSV"
                )
            book = Workbook(archive)
            return _as_csv(book, _choose_sheet(book, title, expected_word), list_ranges)
    except InputError:
        raise
    except Exception:  # a damaged archive can fail in any decompressor, or in the XML parser
        raise InputError(
            "the file is no sound xlsx workbook; open it, and save its table as xlsx or CSV"
        ) from None
