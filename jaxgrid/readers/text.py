"""From a file's bytes to text: encodings, line ends and workbooks."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from ..errors import InputError, unknown

MOST_BYTES = 1_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949", "big5",
               "mac_roman", "cp850")  # fmt: skip
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it",
    b"%PDF": "a PDF; save the table as CSV or xlsx",
}


def _marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > len(head) / 4 > 4 * head[1 - first :: 2].count(0):
            return encoding
    return None


def decode(content: bytes, encoding: str | None, holding: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"the file is {what}")
    known, guessed = _marked(content) or encoding, False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f'unknown encoding {known!r}; write it like "cp1251"') from None
    except UnicodeError:
        if known:
            raise InputError(f"the file is not {known} text; check encoding") from None
        # Numbers are the same in every code page. A name that is looked for settles the rest.
        head = content[:100_000]
        fits = [p for p in _CODE_PAGES if holding.lower() in head.decode(p, "replace").lower()]
        text = content.decode(fits[0] if fits else "cp1252", "replace")
        guessed = holding.isascii() or not fits
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("the file is not text; save it as CSV or xlsx")
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text, guessed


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


def _chosen(book: Any, name: str | None, holding: str) -> Any:
    if name is not None:
        if name not in book.sheetnames:
            raise InputError(unknown("sheet", name, book.sheetnames))
        return book[name]
    tops = {
        sheet: [cell for row in islice(sheet.values, 100) for cell in row if cell is not None]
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


def sheet_as_text(content: bytes, name: str | None, holding: str) -> str:
    """A sheet of an xlsx workbook as CSV. A formula gives the value that was saved with it."""
    import openpyxl

    text = io.StringIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"the workbook unpacks to over {MOST_BYTES / 1e9:g} GB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            rows = (map(_cell, row) for row in _chosen(book, name, holding).values)
            csv.writer(text, lineterminator="\n").writerows(rows)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            "the file is an archive, but no sound xlsx workbook; unpack it, or save it as CSV"
        ) from None
    return text.getvalue()
