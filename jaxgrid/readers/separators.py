"""Detect the character that separates the cells of a text table."""

import re
from statistics import mode

from .cells import is_number
from .dates import is_time

_QUOTED = re.compile(r'"[^"]*"')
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
    firsts = [float(cells[0] or 0) for cells in pairs if re.fullmatch(r"\d*\.?\d+|", cells[0])]
    if len(firsts) == len(rows) > 2 and firsts == sorted(set(firsts)):
        return False  # a rising first column numbers the rows, or has a power curve's speeds
    return (
        bool(above)
        or len(pairs) < len(rows)
        or any(re.fullmatch(r"0\d+", cells[1]) for cells in pairs)
        or all(len(cells[1]) == 1 for cells in pairs)
    )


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
