"""Build the case of a portfolio scenario: read its catalogue and its outage."""

from functools import partial

import numpy as np
import pandas as pd
from jax import Array

from ...errors import InputError, unknown, within
from ...kernels.station.supply import TECHNOLOGIES, Catalogue
from ...readers.files import Files
from ...readers.timeline import Timeline, read_timeline
from ...readers.units import IRRADIANCE, POWER, SPEED
from ...scenario.numbers import Allowed, Number, Range, highest
from ..interface import InputSeries, StudyDefinition
from .catalogue import read_catalogue
from .charts import show
from .exact import solve
from .model import Data, OutageReplacement, OutageSeries, PortfolioModel
from .schema import Outage, Portfolio

_MAX_COUNT = 1e6
_OUTAGE_SERIES = {"outage.load": POWER, "outage.irradiance": IRRADIANCE, "outage.wind_speed": SPEED}


def build(scenario: Portfolio, files: Files) -> StudyDefinition:
    """Make the model, with a design variable for the count of each type of unit."""
    units = _read_units(scenario, files)
    _warn_of_unused_energy(units, scenario.demand.hours, files)
    catalogue, variables = _catalogue_arrays(units), _count_variables(scenario, units)
    timeline, outage = None, None
    if scenario.outage:
        timeline, outage = _read_outage(scenario.outage, scenario.utc_offset_hours, files)
    return StudyDefinition(
        PortfolioModel(tuple(variables), has_outage=outage is not None),
        Data(catalogue, outage),
        timeline,
        tables=partial(_tables, timeline),
        show=partial(show, scenario, units),
        variables=variables,
        input_series=_input_series(timeline),
        exact=partial(solve, catalogue, tuple(variables)),
    )


def _read_units(scenario: Portfolio, files: Files) -> pd.DataFrame:
    """Return the catalogue's rows of the chosen technologies."""
    with within("catalogue"):
        with within(scenario.catalogue.file):
            units = read_catalogue(scenario.catalogue, files)
        all_names = list(units["name"])
        if (technologies := scenario.catalogue.technologies) is not None:
            units = units[units["technology"].str.removesuffix("_tank").isin(technologies)]
        if units.empty:
            raise InputError("no unit is of the chosen technologies")
    for name in scenario.units:
        if name not in all_names:
            raise InputError(f"units: {unknown('unit', name, all_names)}")
    return units


def _warn_of_unused_energy(units: pd.DataFrame, hours: Number, files: Files) -> None:
    """Warn of PV or wind units whose listed energy is neither 0 nor that which the model uses."""
    unused = units[units["technology"].isin(["pv", "wind"]) & (units["energy_kwh"] > 0)]
    if not isinstance(hours, Range):
        unused = unused[~np.isclose(unused["energy_kwh"], unused["kw"] * hours, rtol=1e-3)]
    if len(unused):
        files.warn(
            f"catalogue: the energy_kwh of {', '.join(unused['name'][:5])} is not used, as PV and "
            "wind give kw x demand.hours",
            "write 0 there",
        )


def _catalogue_arrays(units: pd.DataFrame) -> Catalogue:
    def column(values: pd.Series) -> Array:
        """Return [types, 1] in NumPy. The engine moves it to the device."""
        return values.to_numpy(float)[:, None]

    return Catalogue(
        is_technology={name: column(units["technology"] == name) for name in TECHNOLOGIES},
        kw=column(units["kw"]),
        mass_kg=column(units["mass_kg"]),
        volume_m3=column(units["volume_m3"]),
        capex=column(units["kw"] * units["capex_per_kw"] + units["capex_per_unit"]),
        om_per_year=column(units["kw"] * units["om_per_kw_year"]),
        fuel_cost_per_kwh=column(units["fuel_cost_per_kwh"]),
        energy_kwh=column(units["energy_kwh"]),
    )


def _count_variables(
    scenario: Portfolio, units: pd.DataFrame
) -> dict[str, tuple[Allowed, Range | float]]:
    """Return each type's count from `[units]`, or else the range from 0 to as many as fit."""
    by_mass = highest(scenario.truck.max_kg) / units["mass_kg"]
    by_volume = highest(scenario.truck.max_m3) / units["volume_m3"]
    fitting = np.minimum(by_mass, by_volume).clip(upper=_MAX_COUNT) + 1e-9  # against rounding down
    allowed, variables = Allowed(high=_MAX_COUNT, whole=True), {}
    for name, max_count in zip(units["name"], fitting, strict=True):
        count = scenario.units.get(name)
        variables[f"units.{name}"] = (
            allowed,
            Range(0, int(max_count), 0) if count is None else count,
        )
    return variables


def _read_outage(
    outage: Outage, utc_offset_hours: float | None, files: Files
) -> tuple[Timeline, OutageSeries]:
    inputs = {
        path: (getattr(outage, path.removeprefix("outage.")), quantity)
        for path, quantity in _OUTAGE_SERIES.items()
    }
    timeline = read_timeline(inputs, utc_offset_hours, files)
    zeros = np.zeros_like(timeline.load.values)
    series = {
        path: timeline.on_steps(path) if path in timeline.series else zeros for path in inputs
    }
    step_hours = np.float64(timeline.load.step_minutes / 60)
    return timeline, OutageSeries._make((step_hours, series))


def _input_series(timeline: Timeline | None) -> InputSeries:
    """Declare that `inputs` may replace each series that the table `[outage]` gives."""
    return InputSeries(
        steps=len(timeline.load.values) if timeline else 0,
        quantities={path: _OUTAGE_SERIES[path] for path in timeline.series} if timeline else {},
        replacement=lambda series, numbers: OutageReplacement(),
    )


def _tables(timeline: Timeline | None, flows: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """Make the table "series" of the outage, if there is one."""
    if timeline is None:
        return {}
    # Adding 0.0 turns -0.0 into 0.0.
    columns = {name: flow[:, 0] + 0.0 for name, flow in flows.items()}
    return {"series": pd.DataFrame({"time": timeline.load.times, **columns})}
