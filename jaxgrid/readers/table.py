"""A table as people save it: find its header and its body among titles, units and footers."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from ..scenario.inputs import FileInput
from .cells import MISSING, decimal_mark, folded, is_number, parse_numbers, settle_mark, unit_in
from .dates import is_time
from .files import Files, Text
from .separators import separated
from .units import is_unit, without_unit

_SAMPLE_ROWS = 300
_MOST_COLUMNS = 60_000
_PIECE_LETTERS = 3_000_000
_SUMMARY = re.compile(
    r"(grand |sub-?|annual |yearly )?(totals?|totale|totaal|sum|summe|gesamt|somme|suma|mean|"
    r"average|avg|mittelwert|moyenne|promedio|m[ai][xn](imum)?|peak|count|合计|合計|итого)\b:?",
    re.IGNORECASE,
)


def matching(name: str, headings: list[str]) -> list[int]:
    """The places of the headings that `name` may mean, by the strictest reading that finds any."""
    for plain in (str, folded, lambda text: folded(without_unit(text))):
        if found := [i for i, h in enumerate(headings) if h and plain(h) == plain(name)]:
            return found
    return []


@dataclass(frozen=True)
class Table:
    """Cells as text, indexed by line number, in columns that are numbered from 0."""

    cells: pd.DataFrame
    names: list[str]  # a column without a heading is named by its place, from 1
    kinds: list[str]  # "number", "time" or "text"
    titles: list[list[str]]  # the rows above the header
    beneath: list[list[str]]  # those between it and the body, such as units
    blanks: np.ndarray  # the lines within the body that are empty
    separator: str
    decimal: str | None
    guessed: bool
    headed: bool
    footers: list[list[str]]  # the rows after the body, such as notes and totals

    def rows(self, kept: pd.Series) -> "Table":
        return replace(self, cells=self.cells[kept])

    @cached_property
    def facts(self) -> list[tuple[str, str]]:
        """Labels above the header, each with what follows it in its cell, its row or its column."""
        found = []
        for row, below in zip(self.titles, [*self.titles[1:], []], strict=False):
            for place, cell in enumerate(row[:200]):
                label, *inside = (
                    own.strip() for own in re.split("[:=]", cell.lstrip("# "), maxsplit=1)
                )
                values = (*inside, *row[place + 1 : place + 2], *below[place : place + 1])
                found += [(label, own) for own in values if own and label]
        return found

    def matches(self, name: str) -> list[int]:
        """The columns that `name` may mean, by the first row of headings that has any."""
        for headings in (self.names, *self.beneath, *self.titles[-1:]):
            if found := matching(name, headings):
                return [place for place in found if place < len(self.names)]
        return []

    def find(self, name: str, warn: Callable[[str], None] = lambda _: None) -> int:
        found = self.matches(name)
        if len(found) > 1:
            listed = " and ".join(f"{place + 1} ({self.names[place]!r})" for place in found)
            raise InputError(f"{name!r} fits the columns {listed}; rename one")
        if not found and name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not found:
            hint = ' If the names look garbled, set encoding, such as "cp1251".' * self.guessed
            raise InputError(unknown("column", name, self.names) + hint)
        if name.isdecimal() and found[0] + 1 != int(name) <= len(self.names):
            warn(f"column {name} is taken to be the one with that heading, in place {found[0] + 1}")
        return found[0]

    def column(self, place: int) -> pd.Series:
        return self.cells[place].rename(self.names[place])

    def words(self, place: int, warn: Callable[[str], None]) -> pd.Series:
        """A column of names."""
        words = self.column(place).str.strip().str.normalize("NFC")
        if self.guessed and (odd := [word for word in words if not word.isascii()]):
            warn(
                f"the file is not UTF-8, and is read as Windows-1252; if {odd[0]!r} looks wrong, "
                'set encoding, such as "cp1251"'
            )
        return words

    def units(self, place: int) -> list[str]:
        """What may state a column's unit, other than its heading."""
        found = [row[place] for row in self.beneath] + [unit_in(self.cells[place].iloc[0]) or ""]
        return list(filter(None, found))

    @cached_property
    def _mark(self) -> str | None:
        numeric = [place for place, kind in enumerate(self.kinds) if kind == "number"]
        return decimal_mark(self.cells[numeric].head(100).to_numpy().ravel()[:20_000])

    def numbers(self, place: int, unit: str = "") -> np.ndarray:
        """NaN where a value is missing. Cells may end in `unit`."""
        column = self.column(place)
        mark = self.decimal or settle_mark(column, self._mark, self.separator)
        return parse_numbers(column, mark, unit)

    def complete_numbers(self, place: int, unit: str = "") -> np.ndarray:
        values = self.numbers(place, unit)
        if np.isnan(values).any():
            raise InputError(
                f"line {self.cells.index[np.argmax(np.isnan(values))]}, column "
                f"{self.names[place]!r}: the value is missing (NaN); fill it in"
            )
        return values


def _kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return ""
    return "time" if is_time(cell) else "number" if is_number(cell) else "text"


class _Shape:
    """What each column holds in most rows of a sample, and so which rows are data."""

    def __init__(self, rows: list[list[str]], totals: bool) -> None:
        self._totals = totals
        data = [row for row in ([*map(_kind, row)] for row in rows) if {"number", "time"} & {*row}]
        if not data:
            raise InputError("no rows of numbers were found; expected a table, or one column")
        counts = [
            Counter(filter(None, cells)) for cells in zip(*data[len(data) // 3 :], strict=True)
        ]
        self.kinds = [max(count, key=count.__getitem__, default="") for count in counts]
        self.typed = [place for place, kind in enumerate(self.kinds) if kind in ("number", "time")]
        self.time = self.kinds.index("time") if "time" in self.kinds else None

    def fits(self, row: list[str]) -> bool:
        if self.time is not None:
            return _kind(row[self.time]) == "time"
        cells = [row[place] for place in self.typed]
        return bool({*cells} - {"", "-"}) and all(_kind(cell) in ("number", "") for cell in cells)

    def worded(self, row: list[str]) -> bool:
        """Whether it is a title, a header or a note, rather than data with a fault in it."""
        if self.time is not None:
            return not self.fits(row) and not re.match(r"\d+\D\d", row[self.time])
        kinds = {_kind(row[place]) for place in self.typed}
        return any(row) and not self.fits(row) and "number" not in kinds

    def sums_up(self, row: list[str]) -> bool:
        if not self._totals:
            return False
        words = [cell for cell in row if _kind(cell) == "text"]
        if self.time is not None:
            return self.worded(row) and bool(words) and _SUMMARY.match(words[0]) is not None
        return len(words) == 1 and _SUMMARY.fullmatch(without_unit(words[0])) is not None

    def _numbered(self, row: list[str], body: list[list[str]], named: bool) -> bool:
        """Whether it is a header of numbers: years, places or sizes, as programs write them.

        If a row above has `named` every column, this row is more likely data.
        """
        first, *cells = (row[place] for place in self.typed)
        if not cells or not all(re.fullmatch(r"\d{1,9}", own) for own in cells):
            return False
        counts = [own[self.typed[0]] for own in body[:20]]
        if named and _kind(first) != "number":
            return any(counts == [str(n) for n in range(start, start + 20)] for start in (0, 1))
        if not first.isdecimal():  # over a column that counts the rows
            return (
                _kind(first) != "number"
                and (len(set(counts)) == len(counts) or bool(first))
                and all(counts)
            )
        rising = (np.diff(list(map(int, (first[:9], *cells)))) == 1).all()
        fractions = (re.search(r"[.,]\d", own[p]) for own in body[:20] for p in self.typed)
        return (
            bool(rising)
            and (not named or 1900 < int(first[:9]) < 2100)
            and counts[0] != str(int(first[:9]) + 1)
            and float(np.mean(list(map(bool, fractions)))) > 0.7
        )

    def header(self, rows: list[list[str]]) -> tuple[int | None, int]:
        """The header's row, if there is one, and the first row of the body."""
        first = next((i for i, row in enumerate(rows) if self.fits(row)), len(rows))

        def heads(row: list[str]) -> bool:
            filled = sum(bool(row[place]) for place in self.typed)
            return self.worded(row) and filled >= max(len(self.typed) - 1, 1) and not is_note(row)

        def is_note(row: list[str]) -> bool:
            return row[0].startswith("#") and sum(map(bool, row)) < len(self.typed)

        def units(row: list[str]) -> bool:
            filled = [cell for place, cell in enumerate(row) if cell and place != self.time]
            return 2 * sum(is_unit(c) or c[0] in "[(-" for c in filled) >= len(filled)

        def names_every_column(row: list[str]) -> bool:
            names = {row[place] for place in self.typed if _kind(row[place]) == "text"}
            return len(names) == len(self.typed)

        filled = [i for i, row in enumerate(rows) if any(row)]
        before = [i for i in filled if i < first]
        named = any(names_every_column(rows[i]) for i in before[-2:])
        for i in [first, *before[-1:]] if self.time is None else ():
            below = [own for own in filled if own > i][:20]
            if len(below) > 1 and self._numbered(rows[i], [rows[n] for n in below], named):
                return i, below[0]
        above = [i for i in range(first) if heads(rows[i])]
        if not above:  # a logger may write its header now and then
            later = (i for i, row in enumerate(rows[:-1]) if heads(row) and self.fits(rows[i + 1]))
            return next(later, None) if len(self.typed) > 2 else None, first
        header = above.pop()
        while above and units(rows[header]):
            if sum(map(bool, rows[above[-1]])) < sum(map(bool, rows[header])) - 1:
                break
            header = above.pop()
        body = (i for i in range(header + 1, first) if any(rows[i]) and not self.worded(rows[i]))
        return header, next(body, first)


def _top(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, all as wide as any at either end, and the line on which each starts."""
    reader = csv.reader(io.StringIO(text[:5_000_000]), delimiter=separator, skipinitialspace=True)
    rows, lines = [], [0]
    try:
        for row in islice(reader, _SAMPLE_ROWS):
            rows.append([cell.strip() for cell in row])
            lines.append(reader.line_num)
            if sum(map(len, rows)) > 200_000 and len(rows) > 5:
                break
    except csv.Error:
        raise InputError(f"line {lines[-1] + 1} opens a quote that is never closed") from None
    ends = (line.count(separator) + 1 for line in text[-20_000:].split("\n"))
    if (width := max([*map(len, rows), *ends])) > _MOST_COLUMNS:
        raise InputError(f"it has {width:,} columns; the limit is {_MOST_COLUMNS:,}")
    return [row + [""] * (width - len(row)) for row in rows], lines


def _start_of(text: str, lines: int) -> int:
    start = 0
    for _ in range(lines):
        start = text.find("\n", start) + 1 or len(text)
    return start


def _plain_cells(text: str, separator: str, width: int) -> np.ndarray | None:
    """Of rows without quotes that are all as wide, which split much faster than a parser reads."""
    if '"' in text or f"{separator} " in text or "\n " in text or text[:1] in (" ", ""):
        return None
    ended = text.removesuffix("\n").replace("\n", f"{separator}\n{separator}") + f"{separator}\n"
    cells, rows = ended.split(separator), ended.count("\n")
    if len(cells) != rows * (width + 1) or cells[width :: width + 1].count("\n") != rows:
        return None
    return np.fromiter(cells, object, len(cells)).reshape(rows, -1)[:, :-1]


def _body(text: str, separator: str, width: int, skipped: int) -> pd.DataFrame:
    start = _start_of(text, skipped)
    if (plain := _plain_cells(text[start:], separator, width)) is not None:
        return pd.DataFrame(
            plain, pd.RangeIndex(skipped + 1, skipped + 1 + len(plain)), dtype=object, copy=False
        )
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(
                io.BytesIO((separator * (width - 1) + " \n" + text[start:]).encode()),
                sep=separator,
                names=range(width),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        found = re.search(r"fields in line (\d+)", str(error))
        raise InputError(
            _too_wide(int(found[1]) + skipped - 1) if found else "a quote is never closed"
        ) from None
    cells.index += skipped  # the row that was put in front fixes the width
    return cells.iloc[1:]


def _too_wide(line: int) -> str:
    return (
        f"line {line} has more cells than the header; "
        "if its numbers hold commas, quote them or separate the cells with semicolons"
    )


def _tidied(
    cells: pd.DataFrame, shape: _Shape, repeats: list[list[str]]
) -> tuple[pd.DataFrame, np.ndarray, list[list[str]]]:
    """The rows of data, the empty lines among them, and the rows after them."""
    anchor = cells[shape.typed[0] if shape.time is None else shape.time].to_numpy()
    doubtful = ~np.char.isdigit(anchor.astype("U1"))
    doubtful[-_SAMPLE_ROWS:] = True
    places = np.flatnonzero(doubtful)
    dropped, blanks, footers, in_footer = [], [], [], True
    for place, own in zip(places[::-1], cells.iloc[places[::-1]].to_numpy(), strict=True):
        row = [cell.strip() for cell in own]
        if not any(row):
            blanks += [place] * (not in_footer)
        elif in_footer:
            in_footer = shape.worded(row) or shape.sums_up(row)
            if not in_footer:
                continue
            footers.append(row)
        elif not (
            row in repeats
            or (row[0].startswith("#") and shape.worded(row))
            or (shape.time is not None and shape.sums_up(row))
        ):
            continue
        dropped.append(place)
    kept = cells.drop(cells.index[dropped]) if dropped else cells
    return kept, cells.index[blanks[::-1]].to_numpy(), footers[::-1]


def parse_table(text: Text, decimal: str | None = None, totals: bool = True) -> Table:
    """With `totals`, a row that is labelled like "Total" or "Max" is passed over."""
    if re.match(r'\s*(\[\s*)?\{\s*"', text.content):
        raise InputError("the file is JSON; save or download it as CSV")
    content, separator = separated(text.content, decimal)
    rows, lines = _top(content, separator)
    shape = _Shape(rows, totals)
    header, first = shape.header(rows)
    titles = rows[: first if header is None else min(header, first)]
    beneath = [] if header is None else [row for row in rows[header + 1 : first] if any(row)]
    names = [""] * len(shape.kinds) if header is None else list(rows[header])
    body = _body(content, separator, len(names), lines[first])
    cells, blanks, footers = _tidied(body, shape, [names, *beneath, *titles])
    if header is not None:
        leading = [lines[i] + 1 for i in range(header + 1, first) if not any(rows[i])]
        blanks = np.append(leading, blanks).astype(int)
    if cells.empty:
        raise InputError("no rows of numbers were found; expected a table, or one column")

    named = [place for place, name in enumerate(names) if name]
    width = 1 + max(named or (place for place, kind in enumerate(shape.kinds) if kind))
    if named == [shape.time] and len(shape.typed) == 2:  # a title, and no header
        titles, names, width = [*titles, names], [""] * len(names), shape.typed[-1] + 1
    for place in range(width, len(names) if separator == "," else 0):
        beyond = cells[place][cells[place] != ""]
        if len(split := beyond[[is_number(cell) for cell in beyond]]):
            raise InputError(_too_wide(split.index[0]))
    names[0] = names[0].removeprefix("#").strip() or names[0]
    names = [" ".join(unicodedata.normalize("NFC", name).split()) for name in names[:width]]
    return Table(
        cells.iloc[:, :width],
        [name or f"{'column ' * (str(n) in names)}{n}" for n, name in enumerate(names, 1)],
        # A column may be empty all through the sample.
        [
            kind or next(filter(None, map(_kind, cells[place].unique())), "")
            for place, kind in enumerate(shape.kinds[:width])
        ],
        [row for row in titles if any(row)],
        beneath,
        blanks,
        separator,
        decimal,
        text.guessed,
        any(names),
        footers,
    )


def pieces_of(text: Text, decimal: str | None) -> Iterator[Table]:
    """A long table as several, each under the lines that lead it. A short one gives none."""
    content = text.content
    if len(content) < 2 * _PIECE_LETTERS:
        return
    head, start = "", 0
    while start < len(content):
        stop = content.find("\n", start + _PIECE_LETTERS) + 1
        stop = stop if 0 < stop < len(content) - _PIECE_LETTERS else len(content)
        piece = head + content[start:stop]
        table = parse_table(text._replace(content=piece), decimal)
        # Rows that end a piece and aren't data would pass for a footer.
        if stop < len(content) and table.cells.index[-1] != piece.count("\n"):
            raise InputError("it can't be cut here")
        head = head if start else content[: _start_of(content, table.cells.index[0] - 1)]
        start, decimal = stop, decimal or table._mark
        yield table


def read_table(given: FileInput, files: Files, holding: str = "", totals: bool = True) -> Table:
    text = files.text(str(given.file), given.encoding, given.sheet, holding)
    if (key := (text, given.decimal, totals)) not in files.parsed:
        files.parsed[key] = parse_table(text, given.decimal, totals)
    return files.parsed[key]
