"""What separates the cells of a text table."""

import re
from statistics import mode

from .cells import is_number
from .dates import is_time

_QUOTED = re.compile(r'"[^"]*"')
# Runs of spaces; single ones, but not within a time stamp; any.
_SPACES = (r" {2,}", r"(?<![ \d]) +|(?<=\d) +(?! |\d\d?:\d\d|[AaPp][Mm])", r" +")


def _decimal_commas(lines: list[str], numeric: list[str], decimal: str | None) -> bool:
    """Whether lines like 12,5 are one column, not two."""
    if not all(map(is_number, numeric)):
        return False
    parts = [line.strip().split(",") for line in numeric]
    pairs = [cells for cells in parts if len(cells) == 2]
    above = lines[: lines.index(numeric[0])]
    if decimal == ",":
        return True
    if above and not is_number(above[-1]) and "," in above[-1]:
        return False
    if any(len(cells) > 2 or "." in cells[-1] for cells in parts if len(cells) > 1):
        return len(pairs) < len(parts) and any(len(cells) == 1 for cells in parts)
    firsts = [float(cells[0] or 0) for cells in pairs if re.fullmatch(r"\d*\.?\d+|", cells[0])]
    if len(firsts) == len(parts) > 2 and firsts == sorted(set(firsts)):
        return False  # a counter, or a power curve's speeds
    return (
        bool(above)
        or len(pairs) < len(parts)
        or any(re.fullmatch(r"0\d+", cells[1]) for cells in pairs)
        or all(len(cells[1]) == 1 for cells in pairs)
    )


def separated(text: str, decimal: str | None) -> tuple[str, str]:
    """The text, line for line but ready for a CSV parser, and its separator."""
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        return text[stated.end() :], stated[1]
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip()]
    counted = [_QUOTED.sub("0", line) for line in lines if re.search(r"\d", line)]
    data = counted[len(counted) // 3 :] or [""]
    common = [
        own for own in "\t;|," if sum(own in line.strip(" ") for line in data) > len(data) / 2
    ]

    def parts_values(separator: str) -> bool:
        cells = (cell for line in data[:20] for cell in line.split(separator)[:50])
        return any(is_number(own) or (is_time(own) and not set(own) & set(common)) for own in cells)

    if common:
        separator = next(filter(parts_values, common), common[0])
        numeric = [line for line in lines if not re.search(r"[^-+\d.,eE\s]|^[,\s]*$", line)]
        bare = separator == "," and len(numeric) > len(data) / 2
        return text, "\t" if bare and _decimal_commas(lines, numeric, decimal) else separator
    if sum(map(is_number, data)) > len(data) / 2:
        return text, "\t"

    def widths(spaces: str, of: list[str]) -> list[int]:
        return [len(re.split(spaces, line.strip())) for line in of]

    worded = [line for line in lines if not is_number(line.split()[-1])]
    fits = [s for s in _SPACES if 1 < mode(widths(s, data)) in widths(s, worded)]
    trimmed = re.sub(r"(?m)^ +| +$", "", text)
    return re.sub(fits[0] if fits else _SPACES[1], "\t", trimmed), "\t"
