"""Lay out the simulated flows of a plant as the columns of the series table."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jax import Array

from ...kernels.plant.system import System
from .component import Component
from .critical import CRITICAL_COLUMNS
from .structure import ComponentStructure, PlantStructure

_BUS_FLOWS = ("load_kw", "unmet_kw", "spilled_kw", "converter_loss_kw", "capacity_shortage_kw")
# The format of series.csv promises these columns first, with zeros where a component is absent.
# The columns of all other components follow them.
_FIRST_COLUMNS = ("load_kw", "shiftable_kw", "pv_kw", "wind_kw", "diesel_kw", "battery_kw",
                  "mobile_kw", "unmet_kw", "spilled_kw", "converter_loss_kw",
                  "capacity_shortage_kw", "battery_soc", "diesel_units", "shiftable_units",
                  "mobile_packs_online")  # fmt: skip
_FREQUENCY_COLUMNS = ("nadir_hz", "rocof_hz_per_s", "insecure")
# The columns that are there without any component's declaration.
FIXED_COLUMNS = ("time", *_FIRST_COLUMNS, *_FREQUENCY_COLUMNS)


def column_names(structure: PlantStructure) -> list[str]:
    """The columns of the series table, without the time and the details of the frequency check."""
    names = [*_FIRST_COLUMNS, *(_FREQUENCY_COLUMNS if structure.frequency else ())]
    names += CRITICAL_COLUMNS if structure.has_critical_load else ()
    for component in structure.components:
        for name, flow in component.table.flows.items():
            if flow.column is not None:
                names += [flow.column, *([f"{component.path}.{name}"] * component.is_named)]
    return list(dict.fromkeys(names))


def flow_columns(
    structure: PlantStructure, system: System, flows: Mapping[str, Array]
) -> dict[str, Array]:
    """The flows of the bus, of each kind of component together, and of each named component."""
    columns = {name: flows[name] for name in _BUS_FLOWS}
    if structure.has_critical_load:
        columns |= {name: flows[name] for name in CRITICAL_COLUMNS}
    by_kind = defaultdict[type[Component], list[ComponentStructure]](list)
    for component in structure.components:
        by_kind[component.table].append(component)
    for table, members in by_kind.items():
        kernels = [system.components[member.path] for member in members]
        for name, flow in table.flows.items():
            if flow.column is None:
                continue
            each = {f"{member.path}.{name}": flows[f"{member.path}.{name}"] for member in members}
            columns[flow.column] = table.combine(name, kernels, list(each.values()))
            if members[0].is_named:
                columns |= each
    if structure.frequency:
        columns |= _frequency_columns(structure.frequency.nominal_hz, flows)
    return columns


def _frequency_columns(nominal_hz: int, flows: Mapping[str, Array]) -> dict[str, Array]:
    results = {
        name.removeprefix("frequency."): values
        for name, values in flows.items()
        if name.startswith("frequency.")
    }
    columns = {
        "nadir_hz": nominal_hz * (1 - results.pop("deviation")),
        "rocof_hz_per_s": nominal_hz * results.pop("rocof_per_s"),
        "insecure": results.pop("insecure"),
    }
    return columns | {f"frequency_{name}": values for name, values in results.items()}


def series_table(times: pd.DatetimeIndex, columns: dict[str, Array]) -> pd.DataFrame:
    """The series table. It empties `columns`, so that a long series is in memory only once."""
    table: dict[str, object] = {"time": times}
    for name in dict.fromkeys((*_FIRST_COLUMNS, *columns)):
        if name in columns:
            table[name] = columns.pop(name) + np.float32(0)  # turns -0.0 into 0.0
        else:
            table[name] = np.zeros(len(times), "f4")  # untouched zeros take no memory
    return pd.DataFrame(table, copy=False)
