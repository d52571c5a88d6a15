"""`results.xlsx`. Text is stored as text, so no spreadsheet runs it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .output import Writer

_MOST_CELLS = 500_000  # in a sheet
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # by XML
_RED = "B91C1C"
Rows = Iterable[Sequence[Any]]


class Prominent(str):
    """Text that is written in bold red."""


def rows_of(table: pd.DataFrame) -> Rows:
    flat = table.reset_index() if any(table.index.names) else table
    flat = flat[[name for name in flat if not str(name).startswith("schedule.")]]
    most = _MOST_CELLS // max(flat.shape[1], 1)
    rest = [[f"The other {len(flat) - most:,} rows are in the CSV file."]] * (len(flat) > most)
    return [list(map(str, flat.columns)), *flat.head(most).to_numpy(object).tolist(), *rest]


def workbook_writer(sheets: Mapping[str, Rows]) -> Writer:
    def write(path: Path) -> None:
        from openpyxl import Workbook
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Font

        def cell(value: Any, heading: bool) -> Any:
            if not isinstance(value, str):
                return (
                    value
                    if value is None or math.isfinite(value)
                    else None
                    if math.isnan(value)
                    else "infinite"
                )
            prominent = isinstance(value, Prominent)
            found = WriteOnlyCell(sheet, _FORBIDDEN.sub("", value))
            found.data_type, found.quotePrefix = "s", value.lstrip().startswith(tuple("=+-@"))
            found.font = Font(bold=True, color=_RED) if prominent else Font(bold=heading)
            return found

        book = Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_format.defaultColWidth, sheet.freeze_panes = 18, "A2"
            sheet.column_dimensions["A"].width = 50 if name in ("Summary", "Assumptions") else 24
            for place, row in enumerate(rows):
                sheet.append([cell(value, not place) for value in row])
        book.save(path)

    return write
