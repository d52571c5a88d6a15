"""Pick the rows of a table that mixes a meter's registers, such as import and export."""

import re

import pandas as pd

from ...errors import InputError, Notice
from ..files import Warn
from ..table import Table

# Words in several languages, OBIS codes such as 1.8.0, and Australian suffixes such as E1.
_IMPORT = re.compile(
    r"(?i)import|offtake|afname|consum|consom|verbr(au|ui)|bezug|deliver|levering|soutir|"
    r"pr[eé]l[eè]v|usage|withdraw|forward|pobra|förbruk|forbru|\b1\.(8|29)\.|\ba\+|^(e\d|gc|cl)$"
)
_EXPORT = re.compile(
    r"(?i)export|inje[ck]t|terug|einspeis|receiv|generat|produ[cz]|erzeug|feed.?in|immess|reverse|"
    r"vertid|odda|return|\b2\.(8|29)\.|\ba-|^(b\d|gg)$"
)
_REACTIVE = re.compile(r"(?i)r[eé]a[ck]ti|blind|kva")
_MAX_REGISTERS = 24


def is_export(label: str) -> bool:
    return bool(_EXPORT.search(label))


def is_import(label: str) -> bool:
    """Return whether a label names active energy that is drawn from the grid."""
    return bool(_IMPORT.search(label)) and not is_export(label) and not _REACTIVE.search(label)


def select_registers(table: Table, rows: str | None, is_load: bool, warn: Warn) -> list[Table]:
    """Return a table for each register that is part of the series.

    Args:
        table: The whole table.
        rows: The scenario's key `rows`: only the rows that hold this text are read.
        is_load: Whether to keep only the imports, if the table has other registers too.
        warn: Receives the warnings.
    """
    selected_by = None  # the column whose labels chose the rows
    if rows is not None:
        table, selected_by = _rows_holding(table, rows)
    for labels in _label_columns(table) if is_load else ():
        distinct = labels.unique()
        imports = [label for label in distinct if is_import(label.strip())]
        has_exports = any(is_export(label.strip()) for label in distinct)
        if imports and (has_exports or _has_repeated_times(table)):
            keep = labels.isin(imports)
            table, selected_by = table.rows(keep), labels[keep]
            left_out = "" if keep.all() else f", and not those of {_listed(labels[~keep])}"
            cause = f"the rows of {_listed(selected_by)} are taken{left_out}"
            warn(Notice(cause, 'rows = "..." picks others'))
            break
    if not _label_columns(table) or not _has_repeated_times(table):
        return [table]

    # Each of several registers may have a row for every step. Selected registers are added up.
    for labels in ([] if selected_by is None else [selected_by]) + _label_columns(table):
        registers = [table.rows(labels == label) for label in labels.unique()]
        if len(registers) > 1 and not any(map(_has_repeated_times, registers)):
            if selected_by is not None and labels.name == selected_by.name:
                return registers
            raise InputError(
                f"each time has several rows; say which: rows = one of {_listed(labels)}"
            )
    return [table]


def _label_columns(table: Table) -> list[pd.Series]:
    """Return the columns that repeat a few texts."""
    columns = map(table.column, table.columns_of_kind("text"))
    return [
        cells for cells in columns if 1 < cells.nunique() <= min(_MAX_REGISTERS, len(cells) / 2)
    ]


def _listed(labels: pd.Series) -> str:
    return ", ".join(repr(label.strip()) for label in labels.unique()[:_MAX_REGISTERS])


def _has_repeated_times(table: Table) -> bool:
    """Return whether many rows have the same time as another row."""
    times = table.columns_of_kind("time")
    return bool(times) and table.cells[times].duplicated().mean() > 0.3


def _rows_holding(table: Table, text: str) -> tuple[Table, pd.Series]:
    """Return the rows in which a cell is `text`, or else contains it, and those cells."""
    text_columns = table.columns_of_kind("text")
    other_columns = [index for index, kind in enumerate(table.kinds) if kind != "text"]
    searches = (str.__eq__, text_columns + other_columns), (str.__contains__, text_columns)
    for matches, columns in searches:
        for cells in map(table.column, columns):
            labels = [c for c in cells.unique() if matches(c.strip().casefold(), text.casefold())]
            if labels:
                keep = cells.isin(labels)
                return table.rows(keep), cells[keep]
    known = "; ".join(map(_listed, _label_columns(table)))
    raise InputError(f"no row holds {text!r}" + (f"; choose from {known}" if known else ""))
