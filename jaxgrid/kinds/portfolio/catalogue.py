"""Read the catalogue file, which has a row for each type of unit."""

import pandas as pd

from ...errors import InputError, unknown, within
from ...kernels.station.supply import TECHNOLOGIES
from ...readers.cells import folded
from ...readers.files import Files
from ...readers.series import warn_at
from ...readers.table import Table, read_table
from ...readers.units import POWER, stated_unit
from ...scenario.inputs import FileInput
from ...scenario.numbers import Allowed

_NUMERIC_COLUMNS = ("kw", "mass_kg", "volume_m3", "capex_per_kw", "capex_per_unit",
                    "om_per_kw_year", "fuel_cost_per_kwh", "energy_kwh")  # fmt: skip
_MAX_UNITS = 500


def _column_index(table: Table, name: str) -> int:
    """Find a column. Its heading may also be like "Mass (kg)", but not "Mass (lb)"."""
    headings = [folded("".join(c for c in heading if c not in "()[]")) for heading in table.names]
    if headings.count(folded(name)) == 1:
        return headings.index(folded(name))
    without_units = (heading.partition("(")[0].partition("[")[0] for heading in table.names)
    if folded(name) not in map(folded, without_units):
        raise InputError(f"the column {name!r} is missing; it has {', '.join(table.names)}")
    return table.find(name)


def _numeric_column(table: Table, name: str) -> pd.Series:
    """Read a column of numbers. Power and energy are converted from the unit that it states."""
    index, unit = _column_index(table, name), None
    if name in ("kw", "energy_kwh"):
        unit = stated_unit(table.names[index], table.units(index), POWER)
    values = table.complete_numbers(index, unit or "") * POWER.factor(unit or "kW")
    return pd.Series(values, table.cells.index)


def _allowed_values(column: str, technology: str) -> Allowed:
    """Every unit has a mass. A tank has no rating, and every other unit has one."""
    if column == "kw" and technology.endswith("_tank"):
        return Allowed(0.0, 0)
    return Allowed(1e-3 if column in ("kw", "mass_kg") else 0.0, 1e9)


def read_catalogue(source: FileInput, files: Files) -> pd.DataFrame:
    """Return the checked catalogue, indexed by the line numbers of the file."""
    table = read_table(source, files)
    if len(table.cells) > _MAX_UNITS:
        raise InputError(f"it lists {len(table.cells):,} units; the limit is {_MAX_UNITS}")
    units = pd.DataFrame({name: _numeric_column(table, name) for name in _NUMERIC_COLUMNS})
    warn = warn_at("catalogue", files)
    units["name"], technologies = (
        table.text_column(_column_index(table, name), warn) for name in ("name", "technology")
    )
    units["technology"] = technologies.str.lower().str.replace(r"[ -]", "_", regex=True)
    for line, unit in units.iterrows():
        with within(f"line {line}"):
            if unit["technology"] not in TECHNOLOGIES:
                raise InputError(unknown("technology", unit["technology"], TECHNOLOGIES))
            if not unit["name"] or (units["name"] == unit["name"]).sum() > 1:
                raise InputError(f"each unit needs a name of its own, but this is {unit['name']!r}")
            for name in _NUMERIC_COLUMNS:
                with within(name):
                    _allowed_values(name, unit["technology"]).check(unit[name])
    return units
