"""Comma-separated tables with a header row."""

import csv
import io
import warnings
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import InputError

_MOST_TITLE_ROWS = 50


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def read_table(text: str) -> pd.DataFrame:
    """The cells as text, indexed by line number. Titles above and empty rows below are dropped."""
    try:
        top = list(islice(csv.reader(io.StringIO(text)), _MOST_TITLE_ROWS))
    except csv.Error as error:
        raise InputError(f"not a CSV file: {error}") from None
    first = next((i for i, row in enumerate(top) if any(map(_is_number, row))), len(top))
    worded = [i for i in range(first) if any(top[i])]
    if first == len(top) or not worded:
        raise InputError("expected a header row, then rows of numbers separated by commas")
    # Of the widest rows of words, the first: a later one is data with a fault in it.
    header = max(worded, key=lambda i: sum(map(bool, top[i])))
    names = [name.strip() for name in top[header]]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"two columns are named {name!r}; rename one")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.StringIO(text),
                skiprows=header + 1,
                names=range(len(names)),
                index_col=False,
                dtype=str,
                na_filter=False,
                skip_blank_lines=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        raise InputError(
            "a row has more cells than the header, or an open quote; "
            "use commas between cells and a point in numbers"
        ) from None
    table.columns = names
    table.index += header + 2
    filled = np.flatnonzero((table != "").any(axis=1))
    return table.iloc[: filled[-1] + 1, [bool(name) for name in names]]


def numbers_in(column: pd.Series) -> np.ndarray:
    """A column of `read_table` as finite numbers."""
    values = pd.to_numeric(column.str.strip(), errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        row = int(np.argmax(~np.isfinite(values)))
        cell = column.iloc[row].strip()
        fault = f"{cell!r} is not a finite number" if cell else "the value is missing (NaN)"
        raise InputError(f"line {column.index[row]}, column {column.name!r}: {fault}; fill it in")
    return values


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
