"""Pick the rows of a table that mixes a meter's registers, such as import and export."""

import re
from collections.abc import Sequence

import pandas as pd

from ...errors import InputError, Notice
from ..files import Warn
from ..stamps import time_columns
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
# The heading of a column of numbers that are names or flags, such as site_no or STATIONS_ID.
_IDENTIFIER = re.compile(
    r"(?i).*[ _](id|no|nr|nbr|cd|code|flag)|flag|quality|qn([ _]\d+)?|ptid|param"
)
_IS_CURRENT = re.compile(r"(?i)(row[ _])?is[ _]current")


def is_identifier(heading: str) -> bool:
    return _IDENTIFIER.fullmatch(heading) is not None


def is_export(label: str) -> bool:
    return bool(_EXPORT.search(label))


def is_import(label: str) -> bool:
    """Return whether a label names active energy that is drawn from the grid."""
    return bool(_IMPORT.search(label)) and not is_export(label) and not _REACTIVE.search(label)


def select_registers(
    table: Table, rows: str | list[str] | None, is_load: bool, warn: Warn, may_add: bool = True
) -> list[Table]:
    """Return a table for each register that is part of the series.

    Args:
        table: The whole table.
        rows: The scenario's key `rows`: only the rows that hold these texts are read.
        is_load: Whether to keep only the imports, if the table has other registers too.
        warn: Receives the warnings.
        may_add: Whether the sum of several registers has a meaning, which that of prices has not.
    """
    selected_by = None  # the column whose labels chose the rows
    texts = [rows] if isinstance(rows, str) else rows or []
    for index in (i for i, name in enumerate(table.names) if _IS_CURRENT.fullmatch(name)):
        is_current = table.cells[index].str.strip().str.lower() != "false"
        table = table.rows(is_current) if is_current.any() else table  # the others were corrected
    second_header = _second_header_line(table)
    for text in texts:
        table, selected_by = _rows_holding(table, text)
    if second_header and second_header <= table.cells.index[-1]:
        raise InputError(
            f"line {second_header} starts a second table, with other headings; keep only one table"
        )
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
    if not (columns := _label_columns(table) + _name_columns(table)) or not _has_repeated_times(
        table
    ):
        return [table]

    def several_rows(labels: pd.Series) -> InputError:
        narrows = selected_by is not None and labels.name == selected_by.name
        kept = texts[:-1] if narrows else texts
        choices = (label.strip() for label in labels.unique()[:_MAX_REGISTERS])
        listed = ", ".join(repr([*kept, label] if kept else label) for label in choices)
        return InputError(f"each time has several rows; say which: rows = one of {listed}")

    # Each of several registers may have a row for every step. Selected registers are added up.
    for labels in ([] if selected_by is None else [selected_by]) + columns:
        registers = [table.rows(labels == label) for label in labels.unique()[:_MAX_REGISTERS]]
        if len(registers) > 1 and not any(map(_has_repeated_times, registers)):
            is_selected = selected_by is not None and labels.name == selected_by.name
            if is_selected and may_add:
                return [table.rows(labels == label) for label in labels.unique()]
            raise several_rows(labels)
    # It may take two labels to tell the rows apart, such as an area and an auction.
    if _has_times_of_day(table) and not _has_repeated_times(table, columns):
        raise several_rows(columns[0])
    return [table]


def _second_header_line(table: Table) -> int | None:
    """Return the line in which the heading of the times comes again, as for a second gauge."""
    for index in table.columns_of_kind("time")[:1] if table.has_header else ():
        if len(lines := table.cells.index[table.cells[index].to_numpy() == table.names[index]]):
            return int(lines[0])
    return None


def _has_times_of_day(table: Table) -> bool:
    return bool(time_columns(table).keys() & {"stamp", "time_of_day", "hour"})


def _name_columns(table: Table) -> list[pd.Series]:
    """Return the columns that may name many places, such as a market's nodes, or number them."""
    numbered = [i for i in table.columns_of_kind("number") if is_identifier(table.names[i])]
    texts = table.columns_of_kind("text")
    if not (numbered or texts):
        return []
    texts = texts if _has_times_of_day(table) else []
    times = time_columns(table).values()
    columns = (table.column(index) for index in (*texts, *numbered) if index not in times)
    return [cells for cells in columns if 1 < cells.nunique() <= len(cells) / 2]


def _label_columns(table: Table) -> list[pd.Series]:
    """Return the columns that repeat a few texts."""
    columns = map(table.column, table.columns_of_kind("text"))
    return [
        cells for cells in columns if 1 < cells.nunique() <= min(_MAX_REGISTERS, len(cells) / 2)
    ]


def _listed(labels: pd.Series) -> str:
    return ", ".join(repr(label.strip()) for label in labels.unique()[:_MAX_REGISTERS])


def _has_repeated_times(table: Table, labels: Sequence[pd.Series] = ()) -> bool:
    """Return whether many rows have the same time as another row, and the same `labels`."""
    roles = time_columns(table)
    if not (table.columns_of_kind("time") or roles.keys() & {"stamp", "day"}):
        return False
    # A second stamp, such as the time of an update, has a role like "stamp 3" and is left out.
    times = [index for role, index in roles.items() if " " not in role and role != "row_number"]
    if "stamp" not in roles and "row_number" in roles and roles["row_number"] > min(times):
        times.append(roles["row_number"])  # which may count the steps of each day
    rows = pd.concat([table.cells[times], *labels], axis=1, ignore_index=True)
    return bool(rows.duplicated().mean() > 0.3)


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
    known = "; ".join(map(_listed, _label_columns(table) or _name_columns(table)))
    raise InputError(f"no row holds {text!r}" + (f"; choose from {known}" if known else ""))
