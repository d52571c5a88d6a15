"""From a portfolio scenario and its catalogue to a case."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, unknown, within
from ...kernels.station import TECHNOLOGIES, Catalogue
from ...readers.files import Files
from ...readers.series import IRRADIANCE, POWER, SPEED, Series, read_series
from ...readers.table import numbers_in, read_table
from ...readers.timeline import align
from ...scenario.numbers import Allowed, Range
from ..interface import Case
from .exact import solve
from .model import Data, PortfolioModel
from .schema import Outage, Portfolio

_FIGURES = ("kw", "mass_kg", "volume_m3", "capex_per_kw", "capex_per_unit", "om_per_kw_year",
            "fuel_cost_per_kwh", "energy_kwh")  # fmt: skip
_MOST_UNITS = 500


def _read_catalogue(text: str) -> pd.DataFrame:
    table = read_table(text).rename(columns=str.lower)
    for column in ("name", "technology", *_FIGURES):
        if column not in table:
            raise InputError(f"the column {column!r} is missing; it has {', '.join(table)}")
    if len(table) > _MOST_UNITS:
        raise InputError(f"it lists {len(table):,} units; the limit is {_MOST_UNITS}")
    units = pd.DataFrame({name: numbers_in(table[name]) for name in _FIGURES}, table.index)
    units["name"], units["technology"] = (
        table["name"].str.strip(),
        table["technology"].str.strip().str.lower(),
    )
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


def _read_outage(outage: Outage, files: Files) -> tuple[dict[str, Series], np.ndarray]:
    series = {"outage.load": (load := read_series("outage.load", outage.load, POWER, files))}
    rows = np.zeros((3, len(load.values), 1))
    rows[0, :, 0] = load.values
    for row, key, quantity in ((1, "irradiance", IRRADIANCE), (2, "wind_speed", SPEED)):
        if given := getattr(outage, key):
            series[f"outage.{key}"] = read_series(f"outage.{key}", given, quantity, files)
            with within(f"outage.{key}"):
                rows[row, :, 0] = align(series[f"outage.{key}"], load)
    return series, rows


def build(scenario: Portfolio, files: Files) -> Case:
    with within("catalogue"):
        text = files.text(scenario.catalogue.file)
        with within(scenario.catalogue.file):
            units = _read_catalogue(text)
        listed = list(units["name"])
        if (allowed := scenario.catalogue.technologies) is not None:
            units = units[units["technology"].str.removesuffix("_tank").isin(allowed)]
        if units.empty:
            raise InputError("no unit is of the chosen technologies")
    for name in scenario.units:
        if name not in listed:
            raise InputError(f"units: {unknown('unit', name, listed)}")

    def column(values: pd.Series) -> np.ndarray:
        return values.to_numpy(float)[:, None]

    catalogue = Catalogue._make(
        (
            {name: column(units["technology"] == name) for name in TECHNOLOGIES},
            *(column(units[name]) for name in ("kw", "mass_kg", "volume_m3")),
            column(units["kw"] * units["capex_per_kw"] + units["capex_per_unit"]),
            column(units["kw"] * units["om_per_kw_year"]),
            *(column(units[name]) for name in ("fuel_cost_per_kwh", "energy_kwh")),
        )
    )
    kg, m3 = (
        n.max if isinstance(n, Range) else n for n in (scenario.truck.max_kg, scenario.truck.max_m3)
    )
    fitting = np.minimum(kg / units["mass_kg"], m3 / units["volume_m3"]).clip(upper=1e6) + 1e-9
    variables: dict[str, Any] = {
        f"units.{name}": (
            Allowed(high=1e6, whole=True),
            scenario.units.get(name, Range(0, int(most), 0)),
        )
        for name, most in zip(units["name"], fitting, strict=True)
    }
    data = Data(catalogue)
    series: dict[str, Series] = {}
    if scenario.outage:
        series, rows = _read_outage(scenario.outage, files)
        data = Data(catalogue, np.float64(series["outage.load"].step_minutes / 60), rows)

    def tables(flows: Any) -> dict[str, pd.DataFrame]:
        if not flows:
            return {}
        columns = {name: flow[:, 0] + 0.0 for name, flow in flows.items()}
        return {"series": pd.DataFrame({"time": series["outage.load"].times, **columns})}

    return Case(
        PortfolioModel(tuple(variables), scenario.outage is not None),
        data,
        series,
        tables,
        variables=variables,
        exact=partial(solve, data, tuple(variables)),
    )
