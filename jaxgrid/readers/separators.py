"""Detect the character that separates the cells of a text table."""

import re
from itertools import pairwise
from statistics import mode

from .cells import is_number
from .dates import is_time

_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_ROW = re.compile(r'(?m)^"((?:[^"\n]|"")*)"$')
_SEVERAL_SPACES = r" {2,}"
_SPACES_OUTSIDE_STAMPS = r"(?<![ \d]) +|(?<=\d) +(?! |\d\d?:\d\d|[AaPp][Mm])"
_ANY_SPACES = r" +"


def detect_separator(text: str, decimal: str | None) -> tuple[str, str]:
    """Return the text as a CSV parser can read it, with the same line numbers, and its separator.

    Spaces between cells are replaced by tabs. A single column also gets a tab as its separator.
    """
    if excel_hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        return text[excel_hint.end() :], excel_hint[1]
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip()]
    # A spreadsheet that opens a table as one column saves each row as one quoted cell.
    if len(lines) > 2 and all(',""' in line and _QUOTED_ROW.match(line) for line in lines[1:-1]):
        unquoted = _QUOTED_ROW.sub(lambda row: row[1].replace('""', '"'), text)
        return unquoted, ","
    with_digits = [_QUOTED.sub("0", line) for line in lines if re.search(r"\d", line)]
    data_lines = with_digits[len(with_digits) // 3 :] or [""]  # the first third may be titles
    half = len(data_lines) / 2
    candidates = [
        mark for mark in "\t;|," if sum(mark in line.strip(" ") for line in data_lines) > half
    ]

    def splits_off_values(separator: str) -> bool:
        cells = (cell for line in data_lines[:20] for cell in line.split(separator)[:50])
        return any(
            is_number(cell) or (is_time(cell) and set(cell).isdisjoint(candidates))
            for cell in cells
        )

    if candidates:
        separator = next(filter(splits_off_values, candidates), candidates[0])
        numeric = [line for line in lines if not re.search(r"[^-+\d.,eE\s]|^[,\s]*$", line)]
        if separator == "," and len(numeric) > half and _is_one_column(lines, numeric, decimal):
            return text, "\t"
        return text, separator
    if sum(map(is_number, data_lines)) > half:
        return text, "\t"
    # In a table of a row or two, the titles may outnumber the data.
    for mark in "\t;|," if 1 < len(lines) < 12 else "":
        if lines[-2].count(mark) == lines[-1].count(mark) > 0 and is_time(lines[-1].split(mark)[0]):
            return text, mark
    return _spaces_to_tabs(text, lines, data_lines), "\t"


def _is_one_column(lines: list[str], numeric_lines: list[str], decimal: str | None) -> bool:
    """Return whether lines such as 12,5 are one number each, and not two."""
    if not all(map(is_number, numeric_lines)):
        return False
    if decimal == ",":
        return True
    above = lines[: lines.index(numeric_lines[0])]
    if above and not is_number(above[-1]) and "," in above[-1]:
        return False  # a header of several columns
    rows = [line.strip().split(",") for line in numeric_lines]
    pairs = [cells for cells in rows if len(cells) == 2]
    if any(len(cells) > 2 or "." in cells[-1] for cells in rows if len(cells) > 1):
        return any(len(cells) == 1 for cells in rows)  # then the commas separate thousands
    if len(pairs) == len(rows) and _has_index([first for first, _ in pairs]):
        return False
    return (
        bool(above)
        or len(pairs) < len(rows)
        or any(re.fullmatch(r"0\d+", cells[1]) for cells in pairs)
        or all(len(cells[1]) == 1 for cells in pairs)
    )


def _has_index(first_cells: list[str]) -> bool:
    """Return whether the first column numbers the rows, or has a power curve's rising speeds."""
    cells = first_cells[not first_cells[0] :]  # pandas writes its index without a heading
    if len(first_cells) < 3 or not all(re.fullmatch(r"\d*\.?\d+", cell) for cell in cells):
        return False
    rises = [float(after) - float(before) for before, after in pairwise(cells)]
    # An index may start again, as the hour of the day does, or that of tables that were joined.
    return min(rises) > 0 or rises.count(1) > 0.9 * len(rises)


def _spaces_to_tabs(text: str, lines: list[str], data_lines: list[str]) -> str:
    """Split at the first kind of spacing that gives the data as many columns as a header has."""

    def widths(spacing: str, sample: list[str]) -> list[int]:
        return [len(re.split(spacing, line.strip())) for line in sample]

    headers = [line for line in lines if not is_number(line.split()[-1])]
    fitting = (
        spacing
        for spacing in (_SEVERAL_SPACES, _SPACES_OUTSIDE_STAMPS, _ANY_SPACES)
        if (width := mode(widths(spacing, data_lines))) > 1 and width in widths(spacing, headers)
    )
    trimmed = re.sub(r"(?m)^ +| +$", "", text)
    return re.sub(next(fitting, _SPACES_OUTSIDE_STAMPS), "\t", trimmed)
