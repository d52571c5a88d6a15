"""Look up the values of a range such as =Days!B2:B367, to which one cell of a workbook refers."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

from openpyxl.utils.cell import range_boundaries

from ..errors import InputError, unknown
from .xlsx import CELL_RANGE, CellValue, Sheet, Workbook

_MAX_CELLS = 400_000  # of all ranges together
_Place = tuple[int, int]  # a row and a column


def _places(reference: re.Match[str], room: int) -> list[_Place]:
    first_column, first_row, last_column, last_row = range_boundaries(reference["cells"])
    rows, columns = range(first_row, last_row + 1), range(first_column, last_column + 1)
    if len(rows) * len(columns) > room:
        raise InputError(f"its ranges have over {_MAX_CELLS:,} cells; shorten {reference[0]}")
    return list(product(rows, columns))


def _sheet_of(reference: re.Match[str], book: Workbook, own_sheet: Sheet) -> Sheet:
    if not (title := reference["sheet"]):
        return own_sheet
    if title.startswith("'"):
        title = title[1:-1].replace("''", "'")
    by_title = {sheet.title.casefold(): sheet for sheet in book.sheets}
    if title.casefold() not in by_title:
        titles = [sheet.title for sheet in book.sheets]
        raise InputError(f"{reference[0]}: {unknown('sheet', title, titles)}")
    return by_title[title.casefold()]


def listed_ranges(book: Workbook, sheet: Sheet, values: Iterable[CellValue]) -> dict[str, str]:
    """Map each of a sheet's values that names a range to the range's numbers, as "[510, 498]"."""
    by_sheet, room = defaultdict[Sheet, dict[str, list[_Place]]](dict), _MAX_CELLS
    for text in dict.fromkeys(value for value in values if isinstance(value, str)):
        is_marked = text.startswith("=") or "!" in text  # unlike a name such as PV1:PV2
        if is_marked and (reference := CELL_RANGE.fullmatch(text)):
            places = by_sheet[_sheet_of(reference, book, sheet)][text] = _places(reference, room)
            room -= len(places)
    lists = {}
    for source, ranges in by_sheet.items():
        wanted = {place for places in ranges.values() for place in places}
        found = {
            (row, column): value
            for row, cells in book.rows(source)
            for column, value in cells.items()
            if (row, column) in wanted
        }
        for text, places in ranges.items():
            for row, column in places:
                if type(found.get((row, column))) not in (int, float):
                    raise InputError(f"{text} has no number in row {row}; fill it in")
            lists[text] = str([found[place] for place in places])
    return lists
