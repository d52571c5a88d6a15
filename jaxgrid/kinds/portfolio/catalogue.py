"""A catalogue of units: a row each."""

import pandas as pd

from ...errors import InputError, unknown, within
from ...kernels.station.supply import TECHNOLOGIES
from ...readers.cells import folded
from ...readers.files import Files
from ...readers.series import warner
from ...readers.table import Table, read_table
from ...readers.units import POWER, stated_unit
from ...scenario.inputs import FileInput
from ...scenario.numbers import Allowed

_FIGURES = ("kw", "mass_kg", "volume_m3", "capex_per_kw", "capex_per_unit", "om_per_kw_year",
            "fuel_cost_per_kwh", "energy_kwh")  # fmt: skip
_MOST_UNITS = 500


def _place(table: Table, name: str) -> int:
    """A heading may also be like "Mass (kg)", but not "Mass (lb)"."""
    plain = [folded("".join(c for c in heading if c not in "()[]")) for heading in table.names]
    if plain.count(folded(name)) == 1:
        return plain.index(folded(name))
    if not any(folded(h.partition("(")[0].partition("[")[0]) == folded(name) for h in table.names):
        raise InputError(f"the column {name!r} is missing; it has {', '.join(table.names)}")
    return table.find(name)


def _figures(table: Table, name: str) -> pd.Series:
    place, unit = _place(table, name), None
    if name in ("kw", "energy_kwh"):
        unit = stated_unit(table.names[place], table.units(place), POWER)
    values = table.complete_numbers(place, unit or "") * POWER.factor(unit or "kW")
    return pd.Series(values, table.cells.index)


def read_catalogue(given: FileInput, files: Files) -> pd.DataFrame:
    table = read_table(given, files)
    if len(table.cells) > _MOST_UNITS:
        raise InputError(f"it lists {len(table.cells):,} units; the limit is {_MOST_UNITS}")
    units = pd.DataFrame({name: _figures(table, name) for name in _FIGURES})
    warn = warner("catalogue", files)
    units["name"], kinds = (
        table.words(_place(table, name), warn) for name in ("name", "technology")
    )
    units["technology"] = kinds.str.lower().str.replace(r"[ -]", "_", regex=True)
    for line, unit in units.iterrows():
        with within(f"line {line}"):
            if unit["technology"] not in TECHNOLOGIES:
                raise InputError(unknown("technology", unit["technology"], TECHNOLOGIES))
            if not unit["name"] or (units["name"] == unit["name"]).sum() > 1:
                raise InputError(f"each unit needs a name of its own, but this is {unit['name']!r}")
            for name in _FIGURES:
                with within(name):
                    tank = unit["technology"].endswith("_tank")
                    positive = name == "mass_kg" or (name == "kw" and not tank)
                    Allowed(1e-3 * positive, 0 if tank and name == "kw" else 1e9).check(unit[name])
    return units
