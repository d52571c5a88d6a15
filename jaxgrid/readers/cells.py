"""Parse numbers as people write them: with decimal commas, thousands separators and units."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import InputError

# The texts that stand for a missing value, in lower case.
MISSING = frozenset(("", "nan", "na", "n/a", "n.a.", "null", "none", "nil", "-", "--", "---", "?",
                     "\u2013", "\u2014", "missing", "no data", "#n/a", "#nv", "#value!", "#div/0!",
                     "#ref!", "#num!", "n/e", "***"))  # fmt: skip
_DIGITS = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
# Currency signs, quotes, a spreadsheet's leading =, spaces or apostrophes between thousands, and
# the degree sign that a table copied from Weather Underground has before every unit.
_DECORATION = re.compile(
    r"^[='$€£¥]+\s*|(?<=^-)[$€£¥]\s*|\"|\s*[$€£¥]$|(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|"
    r"°(?=%|mph|km/h|in|hPa|mm)"
)
# A number, and the unit that may follow it.
_NUMBER = re.compile(
    rf"(?:{_DIGITS}|(?i:[-+]?inf(?:inity)?))\s?"
    r"(%|[kKM]?Wh?|m/s|km/h|mph|[Ww]/m[2²]|°[CF]|(?<= )(?:[CF]|in|mm|hPa))?"
)
# A whole number with this mark between its thousands, such as 1,234 or India's 1,23,456.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d\d\d?)*\{mark}\d{{3}}") for mark in ".,"
}
_OTHER_MARK = {".": ",", ",": "."}


def folded(name: str) -> str:
    """Normalise a name for comparison, by removing case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def _undecorated(cell: str) -> str:
    return _DECORATION.sub("", unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-"))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_undecorated(cell)) is not None


def unit_in(cell: str) -> str | None:
    """Return the unit of a cell such as "12 kW"."""
    return match[1] if (match := _NUMBER.fullmatch(_undecorated(cell))) else None


def _bare(cell: str) -> str:
    """Remove a number's decoration and its unit."""
    text = _undecorated(cell)
    return (
        text[: match.start(1)].strip() if (match := _NUMBER.fullmatch(text)) and match[1] else text
    )


def _proven_mark(number: str) -> str | None:
    """Return the decimal mark that one number proves. 1,5 proves a comma, but 1,500 nothing."""
    marks = [mark for mark in ".," if mark in number]
    if len(marks) != 1:  # of two different marks, the decimal mark is the later
        return max(marks, key=number.rfind, default=None)
    mark = marks[0]
    if _GROUPED[mark].fullmatch(number):
        return _OTHER_MARK[mark] if number.count(mark) > 1 else None
    return mark if number.count(mark) == 1 else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most of these cells prove, or None if none proves one."""
    marks = [_proven_mark(text) for text in map(_bare, cells) if re.fullmatch(_DIGITS, text)]
    return max(".,", key=marks.count) if any(marks) else None


def column_decimal_mark(
    column: pd.Series, table_mark: str | None, separator: str, notes: str = ""
) -> str:
    """Decide a column's decimal mark, or refuse the column as ambiguous.

    Args:
        column: The cells as text.
        table_mark: The mark that the table's other columns prove, if any.
        separator: The character between the table's cells.
        notes: The text above the table.
    """
    sample = [_bare(cell) for cell in column.iloc[:: len(column) // 5000 + 1]]
    if mark := decimal_mark(sample) or table_mark:
        return mark
    # Any number that has a mark now looks like 1.234 or 1,234.
    grouped = (cell for cell in sample if any(form.fullmatch(cell) for form in _GROUPED.values()))
    if (example := next(grouped, None)) is None:
        return "," if separator == ";" else "."
    mark = example[-4]
    if mark == "." and separator == ",":
        return mark
    # The mark of a missing value is -999 with the column's decimals, and never -999 thousand.
    if any(f"-999{mark}000" in text for text in (notes, *sample)):
        return mark
    if mark == "." and "GRDC" in notes:  # the Global Runoff Data Centre writes three decimals
        return mark
    # Semicolons go with decimal commas. But 1,234 beside a number such as 980 may be thousands.
    suits_separator = (mark == ",") == (separator == ";")
    if suits_separator and not any(re.fullmatch(r"\d{3}", cell) for cell in sample):
        return mark
    raise InputError(
        f"column {column.name!r}: {example} may be {example.replace(mark, '')} or "
        f'{example.replace(mark, ".")}; say which with decimal = "." or ","'
    )


def parse_numbers(column: pd.Series, mark: str, unit: str = "") -> np.ndarray:
    """Parse a column of text, with NaN for each missing value.

    Args:
        column: The cells, indexed by their line in the file.
        mark: The decimal mark.
        unit: A unit with which the cells may end.
    """
    cells = column.to_numpy()
    try:  # the fast path, for ordinary numbers
        if mark == "." and np.isfinite(values := cells.astype(float)).all():
            return values
    except ValueError:
        pass
    point, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    well_formed = re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:{group}\d\d\d?)*{group}\d{{3}}|\d*)(?:{point}\d*)?"
        r"(?:[eE][-+]?\d+)?"
    )
    codes, distinct_cells = pd.factorize(cells)
    values = np.full(len(distinct_cells), np.nan)
    for code, cell in enumerate(distinct_cells):
        text = (
            cell if well_formed.fullmatch(cell) else _undecorated(cell).removesuffix(unit).strip()
        )
        if text.lower() in MISSING:
            continue
        if well_formed.fullmatch(text) and re.match(r"[-+.,]*\d", text):
            values[code] = float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
        if not np.isfinite(values[code]):
            hint = f' with "{mark}" as its decimal mark' if _OTHER_MARK[mark] in text else ""
            raise InputError(
                f"line {column.index[np.argmax(codes == code)]}, column {column.name!r}: "
                f"{cell.strip()[:40]!r} is not a finite number{hint}; correct it"
            )
    return values[codes]


def as_numbers(values: object) -> np.ndarray:
    """Convert a scenario's list or array to one column of finite numbers."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError("the values must all be numbers") from None
    if array.ndim != 1 or not len(array):
        raise InputError(f"expected one column of values, not an array of shape {array.shape}")
    if not np.isfinite(array).all():
        row = int(np.argmax(~np.isfinite(array)))
        raise InputError(f"value {row + 1} is NaN or infinite; fill it in")
    return array
