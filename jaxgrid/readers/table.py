"""A user's table: its cells, its column names, and the rows around them."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, unknown
from ..scenario.inputs import FileInput
from .cells import (
    MISSING,
    column_decimal_mark,
    decimal_mark,
    folded,
    is_number,
    parse_numbers,
    unit_in,
)
from .documents import refuse_other_documents, refuse_stray_numbers
from .files import Files, Warn, ignore_warning
from .layout import NO_NUMBERS, Kind, Layout, cell_kind
from .rows import SAMPLE_ROWS, Row, first_rows, position_after, split_cells, too_many_cells
from .separators import detect_separator
from .text import Text
from .units import without_unit

_CHUNK_CHARACTERS = 3_000_000


def matching_headings(name: str, headings: list[str]) -> list[int]:
    """Return the indices of the headings that `name` may mean.

    An exact match comes first, then one that ignores case and spaces, then one that ignores units.
    """
    for normalise in (str, folded, lambda text: folded(without_unit(text))):
        wanted = normalise(name)
        if matches := [i for i, text in enumerate(headings) if text and normalise(text) == wanted]:
            return matches
    return []


@dataclass(frozen=True)
class Table:
    """A table of text. Its methods take a column by its index, counted from 0."""

    cells: pd.DataFrame
    """The rows of data, indexed by their line in the file."""
    names: list[str]
    """The headings. A column without one is named by its position, counted from 1."""
    kinds: list[Kind]
    has_header: bool
    titles: list[Row]
    """The rows above the header."""
    subheaders: list[Row]
    """The rows between the header and the data, such as a row of units."""
    footers: list[Row]
    """The rows after the data, such as notes and totals."""
    blank_lines: np.ndarray
    """The numbers of the empty lines among the data."""
    separator: str
    decimal: str | None
    """The decimal mark, if the scenario gives it."""
    encoding_guessed: bool

    def rows(self, keep: pd.Series) -> "Table":
        """Return the table with only the rows in which `keep` is true."""
        return replace(self, cells=self.cells[keep])

    def with_words_replaced(self, words: Mapping[str, str]) -> "Table":
        """Replace words that stand for numbers, such as "Calm", in the columns of numbers."""
        if not words:
            return self
        # Without times, such a word in the first or the last row has been taken for a note.
        if "time" not in self.kinds:
            rows = (*self.subheaders, *self.footers, *([self.names] if self.titles else []))
            for word in (cell for row in rows for cell in row if cell.lower() in words):
                raise InputError(
                    f"{word!r} in the first or the last row may be a value or a note; "
                    f"write {words[word.lower()]} in its place, or remove the row"
                )
        cells, kinds = self.cells.copy(deep=False), list(self.kinds)
        for index in (i for i, kind in enumerate(kinds) if kind in ("number", "text")):
            codes, distinct = pd.factorize(cells[index].to_numpy())
            replaced = [words.get(cell.strip().lower(), cell) for cell in distinct]
            if replaced == list(distinct):
                continue
            others = (cell_kind(cell.strip()) for cell in replaced)
            if kinds[index] == "number" or all(kind in ("number", "empty") for kind in others):
                cells[index] = pd.Series(np.array(replaced, object)[codes], cells.index, object)
                kinds[index] = "number"
        return replace(self, cells=cells, kinds=kinds)

    def columns_of_kind(self, kind: Kind) -> list[int]:
        return [index for index, column_kind in enumerate(self.kinds) if column_kind == kind]

    @cached_property
    def metadata(self) -> list[tuple[str, str]]:
        """Pairs of a label and a possible value, from the rows above the header.

        A value follows its label after ":" or "=", or is in the next cell, or in the cell below.
        """
        pairs = []
        for row, row_below in zip(self.titles, [*self.titles[1:], []], strict=False):
            for index, cell in enumerate(row[:200]):
                label, *in_cell = map(str.strip, re.split("[:=]", cell.lstrip("# "), maxsplit=1))
                values = (*in_cell, *row[index + 1 : index + 2], *row_below[index : index + 1])
                pairs += [(label, value) for value in values if value and label]
        return pairs

    def _matching_columns(self, name: str) -> list[int]:
        for headings in (self.names, *self.subheaders, *self.titles[-1:]):
            if matches := matching_headings(name, headings):
                return [index for index in matches if index < len(self.names)]
        return []

    def find(self, name: str, warn: Warn = ignore_warning) -> int:
        """Return the index of the column with this heading, or else at this position from 1."""
        matches = self._matching_columns(name)
        if len(matches) > 1:
            listed = " and ".join(f"{index + 1} ({self.names[index]!r})" for index in matches)
            raise InputError(f"{name!r} fits the columns {listed}; rename one")
        if not matches and name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not matches:
            message = unknown("column", name, self.names)
            if self.encoding_guessed:
                message += ' If the names look garbled, set encoding, such as "cp1251".'
            raise InputError(message)
        position = matches[0] + 1
        if name.isdecimal() and int(name) != position and int(name) <= len(self.names):
            warn(
                Notice(
                    f"column {name} is taken to be the one with that heading, in place {position}"
                )
            )
        return matches[0]

    def column(self, index: int) -> pd.Series:
        """Return a column's cells as they are, under its name."""
        return self.cells[index].rename(self.names[index])

    def text_column(self, index: int, warn: Warn) -> pd.Series:
        """Return a column of names, with a warning if a guessed encoding may have garbled one."""
        names = self.column(index).str.strip().str.normalize("NFC")
        if self.encoding_guessed and (doubtful := [name for name in names if not name.isascii()]):
            warn(
                Notice(
                    "the file is not UTF-8, and is read as Windows-1252",
                    f'if {doubtful[0]!r} looks wrong, set encoding, such as "cp1251"',
                )
            )
        return names

    def units(self, index: int) -> list[str]:
        """Return the texts that may be a column's unit: its subheaders, and its first value's."""
        texts = [row[index] for row in self.subheaders] + [self.unit_in_cells(index)]
        return [text for text in texts if text]

    def unit_in_cells(self, index: int) -> str:
        """Return the unit after a column's first value, as in "41 °F", if there is one."""
        values = (cell for cell in self.cells[index] if cell != "0" and cell.lower() not in MISSING)
        return unit_in(next(values, "")) or ""

    @cached_property
    def proven_decimal_mark(self) -> str | None:
        """The decimal mark that the first rows of all columns of numbers prove, if any."""
        sample = self.cells[self.columns_of_kind("number")].head(100)
        return decimal_mark(sample.to_numpy().ravel()[:20_000])

    def numbers(self, index: int, unit: str = "") -> np.ndarray:
        """Parse a column, with NaN for each missing value. Its cells may end in `unit`."""
        column = self.column(index)
        mark = self.decimal or column_decimal_mark(
            column, self.proven_decimal_mark, self.separator, " ".join(map(" ".join, self.titles))
        )
        return parse_numbers(column, mark, unit)

    def complete_numbers(self, index: int, unit: str = "") -> np.ndarray:
        """Parse a column as `numbers` does, but refuse a missing value."""
        values = self.numbers(index, unit)
        if np.isnan(values).any():
            raise InputError(
                f"line {self.cells.index[np.argmax(np.isnan(values))]}, column "
                f"{self.names[index]!r}: the value is missing (NaN); fill it in"
            )
        return values


def parse_table(text: Text, decimal: str | None = None, skip_totals: bool = True) -> Table:
    """Parse a table. With `skip_totals`, rows with labels such as "Total" or "Max" are dropped."""
    lines = text.content
    if "<br" in lines[:2000]:  # a table that was published as a web page's text
        lines = re.sub(r"(?m)<br ?/?>$", "", lines)
    refuse_other_documents(lines)
    content, separator = detect_separator(lines, decimal)
    sample, lines_before = first_rows(content, separator)
    layout = Layout(sample, skip_totals)
    header, first_data = layout.find_header(sample)
    if header is None:
        titles, headings, below_header = sample[:first_data], [""] * len(layout.kinds), range(0)
    else:
        titles, headings = sample[: min(header, first_data)], sample[header]
        below_header = range(header + 1, first_data)
    subheaders = [sample[i] for i in below_header if any(sample[i])]
    leading_blanks = [lines_before[i] + 1 for i in below_header if not any(sample[i])]

    all_cells = split_cells(content, separator, len(headings), lines_before[first_data])
    cells, blank_lines, footers = layout.clean_body(all_cells, [headings, *subheaders, *titles])
    if cells.empty or cells[0].head(SAMPLE_ROWS).str.match(r"#(\s|$)").all():  # notes alone
        raise InputError(NO_NUMBERS)
    refuse_stray_numbers(lines, separator, headings, cells)

    with_heading = [index for index, heading in enumerate(headings) if heading]
    with_values = (index for index, kind in enumerate(layout.kinds) if kind != "empty")
    width = 1 + max(*with_heading or with_values, layout.time_column or 0)
    if with_heading == [layout.time_column] and len(layout.data_columns) == 2:
        # One text above the times, and none above the values, is a title and not a header.
        titles, headings = [*titles, headings], [""] * len(headings)
        width = layout.data_columns[-1] + 1
    if separator == ",":
        _refuse_numbers_beyond(cells, width)
    headings = _clean_headings(headings[:width])
    return Table(
        cells=cells.iloc[:, :width],
        names=_column_names(headings),
        kinds=[
            _first_kind(cells[index]) if kind == "empty" else kind
            for index, kind in enumerate(layout.kinds[:width])
        ],
        has_header=any(headings),
        titles=[row for row in titles if any(row)],
        subheaders=subheaders,
        footers=footers,
        blank_lines=np.append(leading_blanks, blank_lines).astype(int),
        separator=separator,
        decimal=decimal,
        encoding_guessed=text.encoding_guessed,
    )


def _refuse_numbers_beyond(cells: pd.DataFrame, width: int) -> None:
    """Refuse a number beyond the last heading, which is probably half of one such as 12,5."""
    for index in cells.columns[width:]:
        filled = cells[index][cells[index] != ""]
        if len(numbers := filled[[is_number(cell) for cell in filled]]):
            raise too_many_cells(numbers.index[0])


def _clean_headings(headings: Row) -> Row:
    first = headings[0].removeprefix("#").strip() or headings[0]
    return [" ".join(unicodedata.normalize("NFC", text).split()) for text in (first, *headings[1:])]


def _column_names(headings: Row) -> list[str]:
    """Name each column without a heading "2", or "column 2" if another heading is "2"."""
    return [
        heading or (f"column {position}" if str(position) in headings else str(position))
        for position, heading in enumerate(headings, 1)
    ]


def _first_kind(column: pd.Series) -> Kind:
    """Return the kind of the first value, for a column that is empty throughout the sample."""
    return next((kind for kind in map(cell_kind, column.unique()) if kind != "empty"), "empty")


def parse_in_chunks(text: Text, decimal: str | None) -> Iterator[Table]:
    """Parse a long table as several, each with the titles and header. A short one yields none."""
    content = text.content
    if len(content) < 2 * _CHUNK_CHARACTERS:
        return
    head, start = "", 0
    while start < len(content):
        stop = content.find("\n", start + _CHUNK_CHARACTERS) + 1
        if not 0 < stop < len(content) - _CHUNK_CHARACTERS:
            stop = len(content)
        chunk = head + content[start:stop]
        table = parse_table(text._replace(content=chunk), decimal)
        # A row with a mistake at the end of a chunk would be dropped as a footer.
        if stop < len(content) and table.cells.index[-1] != chunk.count("\n"):
            raise InputError("it can't be cut here")
        if start == 0:
            head = content[: position_after(content, table.cells.index[0] - 1)]
        start, decimal = stop, decimal or table.proven_decimal_mark
        yield table


def read_table(
    settings: FileInput, files: Files, expected_word: str = "", skip_totals: bool = True
) -> Table:
    """Read the table that a scenario names. `expected_word` is as for `Files.text`."""
    text = files.text(str(settings.file), settings.encoding, settings.sheet, expected_word)
    key = text, settings.decimal, skip_totals
    return files.parse_once(key, lambda: parse_table(*key))
