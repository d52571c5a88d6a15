"""A sheet of an xlsx workbook as CSV. A formula gives the value that was saved with it."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..errors import InputError, unknown
from .text import MOST_BYTES

_MOST_ROWS, _MOST_CELLS = 1_048_576, 50_000_000  # the first is the format's own


def _cell(value: Any) -> str:
    # Spreadsheets keep times as fractions of a day, which miss the second by a little.
    if isinstance(value, datetime.datetime):
        return f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).splitlines())


def _rows(sheet: Any) -> Iterator[tuple[int, dict[int, Any]]]:
    """Each one's number, and its values by column. openpyxl's own rows fill in all empty places."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as source:
        parser = WorkSheetParser(source, sheet._shared_strings, True, book.epoch, **formats)
        for number, cells in parser.parse():
            if number > _MOST_ROWS:
                raise InputError(
                    f"sheet {sheet.title!r} has a row numbered {number:,}, and a workbook ends at "
                    f"{_MOST_ROWS:,}; save it again, or as CSV"
                )
            yield number, {own["column"]: own["value"] for own in cells if own["value"] is not None}


def _chosen(book: Any, name: str | None, holding: str) -> Any:
    if name is not None:
        if name not in book.sheetnames:
            raise InputError(unknown("sheet", name, book.sheetnames))
        return book[name]
    tops = {
        sheet: [cell for _, row in islice(_rows(sheet), 100) for cell in row.values()]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    sheets = list(tops)
    for wanted in (
        lambda cells: any(holding.lower() in str(cell).lower() for cell in cells),
        lambda cells: sum(not isinstance(cell, str) for cell in cells) > 1,
    ):
        sheets = [sheet for sheet in sheets if wanted(tops[sheet])] or sheets
    if len(sheets) != 1:
        names = ", ".join(sheet.title for sheet in sheets)
        raise InputError(f"several sheets could be meant; say which: sheet = one of {names}")
    return sheets[0]


def _as_text(sheet: Any) -> str:
    text, last, cells = io.StringIO(), 0, 0
    writer = csv.writer(text, lineterminator="\n")
    for number, row in _rows(sheet):
        if (cells := cells + (width := max(row, default=0))) > _MOST_CELLS:
            raise InputError(f"its values span over {_MOST_CELLS:,} cells; delete the far ones")
        if row:
            text.write("\n" * (number - last - 1))
            writer.writerow([_cell(row.get(column)) for column in range(1, width + 1)])
            last = max(number, last)
    return text.getvalue()


def sheet_as_text(content: bytes, name: str | None, holding: str) -> str:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"the workbook unpacks to over {MOST_BYTES / 1e9:g} GB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _as_text(_chosen(book, name, holding))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            "the file is an archive, but no sound xlsx workbook; unpack it, or save it as CSV"
        ) from None
