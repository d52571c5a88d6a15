"""From a portfolio scenario and its catalogue to a case."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, unknown, within
from ...kernels.station.supply import TECHNOLOGIES, Catalogue
from ...readers.files import Files
from ...readers.timeline import Timeline, read_timeline
from ...readers.units import IRRADIANCE, POWER, SPEED
from ...scenario.numbers import Allowed, Range, highest
from ..interface import Case
from .catalogue import read_catalogue
from .charts import show
from .exact import solve
from .model import Data, PortfolioModel
from .schema import Outage, Portfolio


def _read_outage(outage: Outage, offset_hours: float | None, files: Files) -> tuple[Timeline, Any]:
    keys = {"load": POWER, "irradiance": IRRADIANCE, "wind_speed": SPEED}
    inputs = {f"outage.{key}": (getattr(outage, key), quantity) for key, quantity in keys.items()}
    timeline = read_timeline(inputs, offset_hours, files)
    none = np.zeros_like(timeline.load.values)
    rows = [timeline.lay(path) if path in timeline.series else none for path in inputs]
    return timeline, np.array(rows)[..., None]


def _warn_of_listed_energy(units: pd.DataFrame, hours: Any, files: Files) -> None:
    listed = units[units["technology"].isin(["pv", "wind"]) & (units["energy_kwh"] > 0)]
    if not isinstance(hours, Range):
        listed = listed[~np.isclose(listed["energy_kwh"], listed["kw"] * hours, rtol=1e-3)]
    if len(listed):
        files.warn(
            f"catalogue: the energy_kwh of {', '.join(listed['name'][:5])} is not used, as PV and "
            "wind give kw x demand.hours; write 0 there"
        )


def build(scenario: Portfolio, files: Files) -> Case:
    with within("catalogue"):
        with within(scenario.catalogue.file):
            units = read_catalogue(scenario.catalogue, files)
        listed = list(units["name"])
        if (allowed := scenario.catalogue.technologies) is not None:
            units = units[units["technology"].str.removesuffix("_tank").isin(allowed)]
        if units.empty:
            raise InputError("no unit is of the chosen technologies")
    for name in scenario.units:
        if name not in listed:
            raise InputError(f"units: {unknown('unit', name, listed)}")
    _warn_of_listed_energy(units, scenario.demand.hours, files)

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
    kg, m3 = highest(scenario.truck.max_kg), highest(scenario.truck.max_m3)
    fitting = np.minimum(kg / units["mass_kg"], m3 / units["volume_m3"]).clip(upper=1e6) + 1e-9
    variables: dict[str, Any] = {
        f"units.{name}": (
            Allowed(high=1e6, whole=True),
            scenario.units.get(name, Range(0, int(most), 0)),
        )
        for name, most in zip(units["name"], fitting, strict=True)
    }
    data = Data(catalogue)
    timeline = None
    if scenario.outage:
        timeline, rows = _read_outage(scenario.outage, scenario.utc_offset_hours, files)
        data = Data(catalogue, np.float64(timeline.load.step_minutes / 60), rows)

    def tables(flows: Any) -> dict[str, pd.DataFrame]:
        if timeline is None:
            return {}
        columns = {name: flow[:, 0] + 0.0 for name, flow in flows.items()}
        return {"series": pd.DataFrame({"time": timeline.load.times, **columns})}

    return Case(
        PortfolioModel(tuple(variables), scenario.outage is not None),
        data,
        timeline,
        tables,
        partial(show, scenario, units),
        variables=variables,
        exact=partial(solve, data, tuple(variables)),
    )
