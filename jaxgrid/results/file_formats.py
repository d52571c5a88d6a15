"""Text, CSV and JSON as jaxgrid writes them."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

# A function that writes one file's content to the path that it is given.
Writer = Callable[[Path], object]

# Text that a spreadsheet would run as a formula, with any apostrophes that already lead it.
_FORMULA = re.compile(r"'*\s*[-+=@\t\r]")


def text_writer(text: str) -> Writer:
    return lambda path: path.write_text(text, "utf-8")


def _escape_formula(cell: object) -> object:
    """Put an apostrophe in front of text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """Remove the apostrophe that `csv_writer` put in front of a cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_writer(table: pd.DataFrame) -> Writer:
    """Return a writer of `table` without its index, in which no text can run as a formula."""
    text_columns = {
        name: table[name].map(_escape_formula) for name in table if table[name].dtype.kind == "O"
    }
    escaped = table.assign(**text_columns).rename(columns=_escape_formula)
    return lambda path: escaped.to_csv(path, index=False)


def _json_value(value: object) -> object:
    """Convert arrays and NumPy's scalars to Python's types, and non-finite floats to None."""
    if isinstance(value, dict):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, np.generic):
        return _json_value(value.item())
    if hasattr(value, "__array__"):
        return _json_value(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: object) -> str:
    """Encode a value as strict JSON, in which infinity and NaN become null."""
    return json.dumps(_json_value(value), indent=2, allow_nan=False)
