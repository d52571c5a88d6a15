"""A list of designs: a row each, a column for each path."""

import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, InputWarning, within
from ..kernels.loop.statistics import Statistic
from ..scenario.inputs import FileInput
from ..scenario.loading import validate
from .cells import MISSING, folded
from .files import Files
from .table import Table, read_table
from .units import POWER, stated_unit, without_unit

_LABELS = ("name", "id", "label", "design", "pick", "case", "index", "note", "notes", "comment")


def read_designs(
    path: Path,
    paths: Mapping[str, str],
    metrics: Collection[str],
    worded: Collection[str] = (),
    **how: str | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The designs, and the columns that label them. `paths` gives each one's unit.

    Columns named after `metrics` are skipped, so that a `front.csv` can be read again.
    """
    known = {folded(path): path for path in paths}
    with within(str(path)):
        # Designs have no total, so "Max" and "Total" are names like any other.
        table = read_table(validate(FileInput, {"file": path, **how}), Files(Path()), totals=False)
        _warn_of_names_without_numbers(table)
        designs, labels = {}, {}
        for place, heading in enumerate(table.names):
            plain = (known.get(folded(text)) for text in (heading, without_unit(heading)))
            name = heading if heading in paths else next(filter(None, plain), heading)
            cells = (
                table.words(place, lambda text: warnings.warn(text, InputWarning, stacklevel=2))
                if table.kinds[place] != "number"
                else table.column(place)
            )
            if name in designs or name in labels:
                raise InputError(f"two columns are named {name!r}; remove one")
            if name == str(place + 1) and (place == 0 or not cells.any()):  # an index or a margin
                continue
            if any(
                Statistic.named(n.lower()).metric in metrics for n in (name, without_unit(name))
            ):
                continue
            if name in worded:
                designs[name] = cells.str.strip().to_numpy()
                continue
            if (
                name not in paths
                and "." not in name
                and (folded(name) in _LABELS or table.kinds[place] != "number")
            ):
                labels[name] = cells.to_numpy()
                continue
            unit = (
                stated_unit(heading, table.units(place), POWER)
                if name != heading or table.units(place)
                else None
            )
            designs[name] = table.complete_numbers(place, unit or "") * _factor(
                paths.get(name, ""), unit
            )
        if not designs or all(name.isdecimal() for name in designs):
            raise InputError("no column is named after a number of the scenario, such as pv.kw")
    found = pd.DataFrame(designs), pd.DataFrame(labels, range(len(table.cells)))
    _warn_of_a_total(*found)
    return found


def _warn_of_a_total(designs: pd.DataFrame, labels: pd.DataFrame) -> None:
    numbers = designs.select_dtypes("number").to_numpy()
    for name in map(str, labels.iloc[-1]):
        if re.search("(?i)total|sum", name) and np.allclose(numbers[-1], numbers[:-1].sum(axis=0)):
            warnings.warn(
                f"the last row, {name!r}, is the sum of the others; it is taken for a design",
                InputWarning,
                stacklevel=2,
            )


def _warn_of_names_without_numbers(table: Table) -> None:
    """Before the first design or after the last, such a row looks like a note."""
    numeric = [place for place, kind in enumerate(table.kinds) if kind == "number"]
    for row in (*table.beneath, *table.footers):
        if all(row[place].lower() in MISSING for place in numeric) and not row[0].startswith("#"):
            name = next(filter(None, row))[:40]
            warnings.warn(
                f"the row {name!r} has no numbers, so it is taken for a note and not for a design",
                InputWarning,
                stacklevel=2,
            )


def _factor(own: str, unit: str | None) -> float:
    """A column may state another unit of the same kind as its key's own."""
    if own in ("kW", "kWh") and (stated := POWER.named(unit or "")):
        return POWER.factor(stated)
    return 0.01 if unit == "%" else 1
