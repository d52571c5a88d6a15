"""Tell a table's data from its titles, header, rows of units, notes and totals."""

import re
from collections import Counter
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import MISSING, is_number
from .dates import is_time
from .rows import SAMPLE_ROWS, Row
from .units import is_unit, without_unit

Kind = Literal["number", "time", "text", "empty"]
NO_NUMBERS = "no rows of numbers were found; expected a table, or one column"
_TOTAL_LABEL = re.compile(
    r"(grand |sub-?|annual |yearly )?(totals?|totale|totaal|sum|summe|gesamt|somme|suma|mean|"
    r"average|avg|mittelwert|moyenne|promedio|m[ai][xn](imum)?|peak|count|合计|合計|итого)\b:?",
    re.IGNORECASE,
)


def cell_kind(cell: str) -> Kind:
    if cell.lower() in MISSING:
        return "empty"
    if is_time(cell):
        return "time"
    return "number" if is_number(cell) else "text"


def _most_common_kind(kinds: tuple[Kind, ...]) -> Kind:
    counts = Counter(kind for kind in kinds if kind != "empty")
    return counts.most_common(1)[0][0] if counts else "empty"


def _filled_count(row: Row) -> int:
    return sum(map(bool, row))


def _without_zones(row: Row) -> Row:
    """A header that is repeated for each day may name that day's zone, as in TimeEST."""
    return [re.sub(r"[A-Z]{2,3}T$", "", cell) for cell in row]


class Body(NamedTuple):
    cells: pd.DataFrame  # the rows of data
    blank_lines: np.ndarray  # the numbers of the empty lines among them
    footers: list[Row]  # the rows after them


class Layout:
    """The kind of value in each column of a table, by which each row can be classified.

    Args:
        sample: The table's first rows, all of one width.
        skip_totals: Whether a row with a label such as "Total" or "Max" is not data.

    Attributes:
        kinds: The kind that each column has in most rows of the sample.
        data_columns: The columns of numbers or times.
        time_column: The first column of times, if there is one.
    """

    def __init__(self, sample: list[Row], skip_totals: bool) -> None:
        self._skip_totals = skip_totals
        kinds_by_row = ([cell_kind(cell) for cell in row] for row in sample)
        data_rows = [kinds for kinds in kinds_by_row if "number" in kinds or "time" in kinds]
        if not data_rows:
            raise InputError(NO_NUMBERS)
        later_rows = data_rows[len(data_rows) // 3 :]  # titles may hold numbers too
        self.kinds = [_most_common_kind(column) for column in zip(*later_rows, strict=True)]
        self.data_columns = [i for i, kind in enumerate(self.kinds) if kind in ("number", "time")]
        if not self.data_columns:
            raise InputError(NO_NUMBERS)
        self.time_column = self.kinds.index("time") if "time" in self.kinds else None

    def _is_data(self, row: Row) -> bool:
        if self.time_column is not None:
            return cell_kind(row[self.time_column]) == "time"
        cells = [row[column] for column in self.data_columns]
        has_value = any(cell not in ("", "-") for cell in cells)
        return has_value and all(cell_kind(cell) in ("number", "empty") for cell in cells)

    def _is_text(self, row: Row) -> bool:
        """Return whether a row is a title, a header or a note, and not data with a mistake."""
        if self.time_column is not None:
            return not self._is_data(row) and not re.match(r"\d+\D\d", row[self.time_column])
        kinds = {cell_kind(row[column]) for column in self.data_columns}
        return any(row) and not self._is_data(row) and "number" not in kinds

    def _is_total(self, row: Row) -> bool:
        if not self._skip_totals:
            return False
        labels = [cell for cell in row if cell_kind(cell) == "text"]
        if self.time_column is not None:
            return self._is_text(row) and bool(labels and _TOTAL_LABEL.match(labels[0]))
        return len(labels) == 1 and bool(_TOTAL_LABEL.fullmatch(without_unit(labels[0])))

    def _may_be_header(self, row: Row) -> bool:
        """Return whether a row has text above all the data columns, or above all but one."""
        width = len(self.data_columns)
        headings = sum(bool(row[column]) for column in self.data_columns)
        is_comment = row[0].startswith("#") and _filled_count(row) < width
        return self._is_text(row) and headings >= max(width - 1, 1) and not is_comment

    def _is_row_of_units(self, row: Row) -> bool:
        cells = [cell for column, cell in enumerate(row) if cell and column != self.time_column]
        if sum(bool(re.fullmatch(r"\d+[sdn]", cell)) for cell in cells) > max(len(cells) / 2, 1):
            return "n" in {cell[-1] for cell in cells}  # the columns' widths and types, as in 14n
        return 2 * sum(is_unit(cell) or cell[0] in "[(-$€£¥" for cell in cells) >= len(cells)

    def _names_every_column(self, row: Row) -> bool:
        names = {row[column] for column in self.data_columns if cell_kind(row[column]) == "text"}
        return len(names) == len(self.data_columns)

    def _is_numeric_header(self, row: Row, rows_below: list[Row], has_text_header: bool) -> bool:
        """Return whether a row's whole numbers are headings, such as years or column numbers.

        Below a row of text that names every column, such a row is more likely to be data.
        """
        first, *others = (row[column] for column in self.data_columns)
        if not others or not all(re.fullmatch(r"\d{1,9}", cell) for cell in others):
            return False
        first_column = [below[self.data_columns[0]] for below in rows_below]
        if cell_kind(first) != "number":  # perhaps the heading of a column that numbers the rows
            if has_text_header:
                return any(first_column == [str(start + n) for n in range(20)] for start in (0, 1))
            return all(first_column) and (
                bool(first) or len(set(first_column)) == len(first_column)
            )
        if not first.isdecimal():
            return False
        # Consecutive whole numbers above columns that mostly hold fractions.
        first_number = int(first[:9])
        consecutive = (np.diff([first_number, *map(int, others)]) == 1).all()
        is_fraction = [
            bool(re.search(r"[.,]\d", below[column]))
            for below in rows_below
            for column in self.data_columns
        ]
        return bool(
            consecutive
            and (not has_text_header or 1900 < first_number < 2100)
            and first_column[0] != str(first_number + 1)
            and np.mean(is_fraction) > 0.7
        )

    def find_header(self, rows: list[Row]) -> tuple[int | None, int]:
        """Return the index of the header, if there is one, and that of the body's first row."""
        first_data = next((i for i, row in enumerate(rows) if self._is_data(row)), len(rows))
        if self.time_column is None:
            filled = [i for i, row in enumerate(rows) if any(row)]
            above = [i for i in filled if i < first_data]
            has_text_header = any(self._names_every_column(rows[i]) for i in above[-2:])
            for candidate in [first_data, *above[-1:]]:
                below = [i for i in filled if i > candidate][:20]
                if len(below) > 1 and self._is_numeric_header(
                    rows[candidate], [rows[i] for i in below], has_text_header
                ):
                    return candidate, below[0]

        candidates = [i for i in range(first_data) if self._may_be_header(rows[i])]
        if not candidates:
            return self._find_later_header(rows), first_data
        header = candidates.pop()
        while candidates and self._is_row_of_units(rows[header]):
            if _filled_count(rows[candidates[-1]]) < _filled_count(rows[header]) - 1:
                break
            header = candidates.pop()
        # Data with a mistake in it belongs to the body, where an error will name its line.
        between = range(header + 1, first_data)
        faulty = (i for i in between if any(rows[i]) and not self._is_text(rows[i]))
        return header, next(faulty, first_data)

    def _find_later_header(self, rows: list[Row]) -> int | None:
        """Find a header among the data, because a logger may write one only now and then."""
        if len(self.data_columns) > 2:
            for index, (row, next_row) in enumerate(pairwise(rows)):
                if self._may_be_header(row) and self._is_data(next_row):
                    return index
        return None

    def clean_body(self, cells: pd.DataFrame, header_rows: list[Row]) -> Body:
        """Drop empty rows, comments, totals, footers, and repetitions of `header_rows`."""
        key_column = self.data_columns[0] if self.time_column is None else self.time_column
        # For speed, only the last rows and those that start with no digit are examined.
        is_suspect = ~np.char.isdigit(cells[key_column].to_numpy().astype("U1"))
        is_suspect[-SAMPLE_ROWS:] = True
        suspects = np.flatnonzero(is_suspect)[::-1]
        headers = list(map(_without_zones, header_rows))
        dropped, blanks, footers, in_footer = [], [], [], True
        for index, raw_row in zip(suspects, cells.iloc[suspects].to_numpy(), strict=True):
            row = [cell.strip() for cell in raw_row]
            if not any(row):
                dropped.append(index)
                if not in_footer:
                    blanks.append(index)
            elif in_footer:
                in_footer = self._is_text(row) or self._is_total(row)
                if in_footer:
                    dropped.append(index)
                    footers.append(row)
            elif (
                row in header_rows
                or (self.time_column is not None and _without_zones(row) in headers)
                or (row[0].startswith("#") and self._is_text(row))
                or (self.time_column is not None and self._is_total(row))
            ):
                dropped.append(index)
        data = cells.drop(cells.index[dropped]) if dropped else cells
        return Body(data, cells.index[blanks[::-1]].to_numpy(), footers[::-1])
