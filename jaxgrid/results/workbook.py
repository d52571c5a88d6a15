"""Writing `results.xlsx`. Text is stored as text, so no spreadsheet runs it as a formula."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .file_formats import Writer

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

CellValue = str | float | None
Rows = Iterable[Sequence[CellValue]]

_MAX_CELLS_PER_SHEET = 500_000
_FORBIDDEN_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# The first column of these is wider.
_SHEETS_OF_SENTENCES = ("Summary", "Assumptions", "P50 and P90", "For a lender")
_RED = "B91C1C"


class Heading(str):
    """Text that is written in bold, although it is not in a sheet's first row."""


class Prominent(str):
    """Text that is written in bold red."""


def rows_of(table: pd.DataFrame) -> Rows:
    """Convert a table to a sheet's rows, headings first, without the variables of a schedule."""
    flat = table.reset_index() if any(table.index.names) else table
    flat = flat[[name for name in flat if not str(name).startswith("schedule.")]]
    max_rows = _MAX_CELLS_PER_SHEET // max(flat.shape[1], 1)
    rows = [list(map(str, flat.columns)), *flat.head(max_rows).to_numpy(object).tolist()]
    if len(flat) > max_rows:
        rows.append([f"The other {len(flat) - max_rows:,} rows are in the CSV file."])
    return rows


def _number_cell(value: float | None) -> CellValue:
    """Replace NaN and infinity, which a workbook can't hold."""
    if value is None or math.isnan(value):
        return None
    return value if math.isfinite(value) else "infinite"


def _text_cell(sheet: "Worksheet", text: str, is_heading: bool) -> "Cell":
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    cell = WriteOnlyCell(sheet, _FORBIDDEN_IN_XML.sub("", text))
    cell.data_type = "s"  # openpyxl would take text that begins with "=" for a formula
    cell.quotePrefix = text.lstrip().startswith(tuple("=+-@"))  # it stays text when it is edited
    is_prominent = isinstance(text, Prominent)
    cell.font = Font(bold=True, color=_RED) if is_prominent else Font(bold=is_heading)
    return cell


def workbook_writer(sheets: Mapping[str, Rows]) -> Writer:
    """Return a writer of a workbook with these sheets. The first row of each is its heading."""

    def write(path: Path) -> None:
        from openpyxl import Workbook

        workbook = Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            sheet.freeze_panes = "A2"
            sheet.sheet_format.defaultColWidth = 18
            sheet.column_dimensions["A"].width = 50 if name in _SHEETS_OF_SENTENCES else 24
            for row_number, row in enumerate(rows):
                cells = [
                    _text_cell(sheet, value, row_number == 0 or isinstance(value, Heading))
                    if isinstance(value, str)
                    else _number_cell(value)
                    for value in row
                ]
                sheet.append(cells)
        workbook.save(path)

    return write
