"""Read a list of designs: a table with a row for each design, and a column for each dotted path."""

import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, InputWarning, Notice, within
from ..kernels.loop.statistics import Statistic
from ..scenario.inputs import FileInput
from ..scenario.loading import validate
from .cells import MISSING, folded
from .files import Files
from .table import Table, read_table
from .units import POWER, stated_unit, without_unit

# A column with one of these headings labels the designs, even if it holds numbers.
_LABELS = ("name", "id", "label", "design", "pick", "case", "index", "note", "notes", "comment")


def read_designs(
    file: Path,
    units: Mapping[str, str],
    metrics: Collection[str],
    text_paths: Collection[str] = (),
    **file_keys: str | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read a file of designs.

    Args:
        file: The table, as text or as a workbook.
        units: The unit of each dotted path that a design may set.
        metrics: The study's metrics. Their columns are skipped, so that a front.csv can be read.
        text_paths: The paths whose values are names and not numbers, such as dispatch.rule.
        **file_keys: `decimal`, `encoding` and `sheet`, as for a file in a scenario.

    Returns:
        The designs, with a column for each path, and the columns that label them.
    """
    paths_by_folded_name = {folded(path): path for path in units}

    def path_of(heading: str) -> str:
        if heading in units:
            return heading
        matches = (
            paths_by_folded_name.get(folded(text)) for text in (heading, without_unit(heading))
        )
        return next(filter(None, matches), heading)

    def is_metric(name: str) -> bool:
        texts = name.lower(), without_unit(name).lower()
        return any(Statistic.named(text).metric in metrics for text in texts)

    with within(str(file)):
        settings = validate(FileInput, {"file": file, **file_keys})
        # Designs have no total, so "Max" and "Total" are names like any other.
        table = read_table(settings, Files(Path()), skip_totals=False)
        _warn_of_rows_without_numbers(table)
        designs, labels = {}, {}
        for index, heading in enumerate(table.names):
            name, is_numeric = path_of(heading), table.kinds[index] == "number"
            cells = table.column(index) if is_numeric else table.text_column(index, _warn)
            if name in designs or name in labels:
                raise InputError(f"two columns are named {name!r}; remove one")
            is_index_or_margin = name == str(index + 1) and (index == 0 or not cells.any())
            if is_index_or_margin or is_metric(name):
                continue
            may_be_path = name in units or "." in name
            if name in text_paths:
                designs[name] = cells.str.strip().to_numpy()
            elif not may_be_path and (folded(name) in _LABELS or not is_numeric):
                labels[name] = cells.to_numpy()
            else:
                designs[name] = _read_numbers(table, index, name, units.get(name, ""))
        if not designs or all(name.isdecimal() for name in designs):
            raise InputError("no column is named after a number of the scenario, such as pv.kw")
    design_table, label_table = pd.DataFrame(designs), pd.DataFrame(labels, range(len(table.cells)))
    _warn_of_a_total(design_table, label_table)
    return design_table, label_table


def _read_numbers(table: Table, index: int, path: str, key_unit: str) -> np.ndarray:
    """Read a column in its key's unit. The file may use another, such as MW for kW, or percent."""
    heading, unit = table.names[index], None
    if heading != path or table.units(index):  # the "kw" of pv.kw is no unit
        unit = stated_unit(heading, table.units(index), POWER)
    values = table.complete_numbers(index, unit or "")
    if key_unit in ("kW", "kWh") and (power_unit := POWER.canonical(unit or "")):
        return values * POWER.factor(power_unit)
    return values * 0.01 if unit == "%" else values


def _warn(notice: Notice) -> None:
    warnings.warn(notice, InputWarning, stacklevel=3)


def _warn_of_a_total(designs: pd.DataFrame, labels: pd.DataFrame) -> None:
    numbers = designs.select_dtypes("number").to_numpy()
    for name in map(str, labels.iloc[-1]):
        if re.search("(?i)total|sum", name) and np.allclose(numbers[-1], numbers[:-1].sum(axis=0)):
            _warn(
                Notice(
                    f"the last row, {name!r}, is the sum of the others; it is taken for a design"
                )
            )


def _warn_of_rows_without_numbers(table: Table) -> None:
    """Before the first design or after the last, a row without numbers is dropped as a note."""
    numeric = table.columns_of_kind("number")
    for row in (*table.subheaders, *table.footers):
        if all(row[index].lower() in MISSING for index in numeric) and not row[0].startswith("#"):
            name = next(filter(None, row))[:40]
            _warn(
                Notice(
                    f"the row {name!r} has no numbers, "
                    "so it is taken for a note and not for a design"
                )
            )
