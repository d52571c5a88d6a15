"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import InputError

MISSING = frozenset(("", "nan", "na", "n/a", "n.a.", "null", "none", "nil", "-", "--", "---", "?",
                     "\u2013", "\u2014", "missing", "no data", "#n/a", "#nv", "#value!", "#div/0!",
                     "#ref!", "#num!"))  # fmt: skip
_DIGITS = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_DECORATION = re.compile(
    r"^[='$€£¥]+\s*|(?<=^-)[$€£¥]\s*|\"|\s*[$€£¥]$|(?<=\d)[\s'\u2019](?=\d{3}(?!\d))"
)
_NUMBER = re.compile(rf"(?:{_DIGITS}|(?i:[-+]?inf(?:inity)?))\s?(%|[kKM]?Wh?|m/s|km/h|W/m[2²])?")
_GROUPED = {m: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{m}\d\d\d?)*\{m}\d{{3}}") for m in ".,"}
_OTHER = {".": ",", ",": "."}


def folded(name: str) -> str:
    """A name without what people vary: case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def _bare(cell: str) -> str:
    return _DECORATION.sub("", unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-"))


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_bare(cell)) is not None


def unit_in(cell: str) -> str | None:
    """The unit of a cell such as "12 kW"."""
    return found[1] if (found := _NUMBER.fullmatch(_bare(cell))) else None


def _mark_in(cell: str) -> str | None:
    """The decimal mark, if this cell proves it."""
    marks = [mark for mark in ".," if mark in cell]
    if len(marks) != 1:
        return max(marks, key=cell.rfind, default=None)
    if not _GROUPED[marks[0]].fullmatch(cell):
        return marks[0] if cell.count(marks[0]) == 1 else None
    return _OTHER[marks[0]] if cell.count(marks[0]) > 1 else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of these cells prove, if any does."""
    marks = [_mark_in(bare) for bare in map(_bare, cells) if re.fullmatch(_DIGITS, bare)]
    return max(".,", key=marks.count) if any(marks) else None


def settle_mark(column: pd.Series, elsewhere: str | None, separator: str) -> str:
    """A column's decimal mark. `elsewhere` is the one that other columns prove."""
    cells = [_bare(cell) for cell in column.iloc[:: len(column) // 5000 + 1]]
    if mark := decimal_mark(cells) or elsewhere:
        return mark
    # All that is left looks like 1.234 or 1,234.
    marked = next((c for c in cells if any(g.fullmatch(c) for g in _GROUPED.values())), None)
    if marked is None:
        return "," if separator == ";" else "."
    mark, hundreds = marked[-4], any(re.fullmatch(r"\d{3}", cell) for cell in cells)
    if (mark, separator) == (".", ",") or ((mark == ",") == (separator == ";") and not hundreds):
        return mark
    raise InputError(
        f"column {column.name!r}: {marked} may be {marked.replace(mark, '')} or "
        f'{marked.replace(mark, ".")}; say which with decimal = "." or ","'
    )


def parse_numbers(column: pd.Series, mark: str, unit: str = "") -> np.ndarray:
    """Cells indexed by line as numbers, NaN where one is missing. They may end in `unit`."""
    cells = column.to_numpy()
    try:
        if mark == "." and np.isfinite(values := cells.astype(float)).all():
            return values
    except ValueError:
        pass
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    sound = re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:{group}\d\d\d?)*{group}\d{{3}}|\d*)(?:{point}\d*)?"
        r"(?:[eE][-+]?\d+)?"
    )
    places, distinct = pd.factorize(cells)
    values = np.full(len(distinct), np.nan)
    for place, cell in enumerate(distinct):
        bare = cell if sound.fullmatch(cell) else _bare(cell).removesuffix(unit).strip()
        if bare.lower() in MISSING:
            continue
        if sound.fullmatch(bare) and re.match(r"[-+.,]*\d", bare):
            values[place] = float(bare.replace(_OTHER[mark], "").replace(mark, "."))
        if not np.isfinite(values[place]):
            hint = f' with "{mark}" as its decimal mark' * (_OTHER[mark] in bare)
            raise InputError(
                f"line {column.index[np.argmax(places == place)]}, column {column.name!r}: "
                f"{cell.strip()[:40]!r} is not a finite number{hint}; correct it"
            )
    return values[places]


def as_numbers(values: object) -> np.ndarray:
    """A list or an array from a scenario as one column of finite numbers."""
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
