"""Split the text of a table into rows of cells."""

import csv
import io
import re
import warnings
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import InputError

Row = list[str]
SAMPLE_ROWS = 300
_MAX_COLUMNS = 60_000


def first_rows(text: str, separator: str) -> tuple[list[Row], list[int]]:
    """Return a sample of the first rows, and the number of lines before each and after the last.

    The rows are padded to the width of the widest row at either end of the text.
    """
    reader = csv.reader(io.StringIO(text[:5_000_000]), delimiter=separator, skipinitialspace=True)
    rows, lines_before = [], [0]
    try:
        for row in islice(reader, SAMPLE_ROWS):
            rows.append([cell.strip() for cell in row])
            lines_before.append(reader.line_num)
            if sum(map(len, rows)) > 200_000 and len(rows) > 5:
                break
    except csv.Error:
        raise InputError(
            f"line {lines_before[-1] + 1} opens a quote that is never closed"
        ) from None
    last_widths = (line.count(separator) + 1 for line in text[-20_000:].split("\n"))
    if (width := max([*map(len, rows), *last_widths])) > _MAX_COLUMNS:
        raise InputError(f"it has {width:,} columns; the limit is {_MAX_COLUMNS:,}")
    return [row + [""] * (width - len(row)) for row in rows], lines_before


def position_after(text: str, line_count: int) -> int:
    """Return the index in `text` at which its first `line_count` lines end."""
    position = 0
    for _ in range(line_count):
        position = text.find("\n", position) + 1 or len(text)
    return position


def split_cells(text: str, separator: str, width: int, skipped_lines: int) -> pd.DataFrame:
    """Return all cells after `skipped_lines` as text, indexed by their line, counted from 1."""
    body = text[position_after(text, skipped_lines) :]
    if (array := _split_simple_cells(body, separator, width)) is not None:
        lines = pd.RangeIndex(skipped_lines + 1, skipped_lines + 1 + len(array))
        return pd.DataFrame(array, lines, dtype=object, copy=False)
    full_row = separator * (width - 1) + " \n"  # pandas takes the width from its first row
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(
                io.BytesIO((full_row + body).encode()),
                sep=separator,
                names=range(width),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if match := re.search(r"fields in line (\d+)", str(error)):
            raise too_many_cells(int(match[1]) + skipped_lines - 1) from None
        raise InputError("a quote is never closed") from None
    cells.index += skipped_lines
    return cells.iloc[1:]


def _split_simple_cells(text: str, separator: str, width: int) -> np.ndarray | None:
    """Split rows of equal width without quotes, much faster than a parser. None for other rows."""
    if '"' in text or f"{separator} " in text or "\n " in text or text[:1] in (" ", ""):
        return None
    # Each line end becomes a cell, so that one split serves all rows and shows their widths.
    marked = text.removesuffix("\n").replace("\n", f"{separator}\n{separator}") + f"{separator}\n"
    cells, row_count = marked.split(separator), marked.count("\n")
    if len(cells) != row_count * (width + 1) or cells[width :: width + 1].count("\n") != row_count:
        return None
    return np.fromiter(cells, object, len(cells)).reshape(row_count, -1)[:, :-1]


def too_many_cells(line: int) -> InputError:
    return InputError(
        f"line {line} has more cells than the header; "
        "if its numbers hold commas, quote them or separate the cells with semicolons"
    )
