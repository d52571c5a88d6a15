"""Build the case of an operation scenario, whose design variables are a schedule."""

from functools import partial

import pandas as pd

from ...errors import InputError
from ...readers.files import Files
from ...scenario.numbers import Allowed, Range, highest
from ..audit import Audit
from ..interface import OutputSeries, SimulatedDesign, StudyDefinition
from ..plant.audit import PlantAudit
from ..plant.columns import column_names, series_table
from ..plant.inputs import read_site, series_gradients, warn_of_missing_prices
from ..plant.replacing.plant import input_series
from ..plant.structure import PlantStructure
from .charts import assumed_keys, report_items
from .model import Details, OperationModel, schedule_paths
from .schema import Schema

_MAX_STEPS = 336


def build(scenario: Schema, files: Files) -> StudyDefinition:
    """Read the scenario's forecast, and put together all that a study needs."""
    site = read_site(scenario, files)
    steps = len(site.load.values)
    if steps > _MAX_STEPS:
        raise InputError(
            f"load.power has {steps:,} steps, but a schedule has at most {_MAX_STEPS}; "
            "give the forecast of the day or days to plan"
        )
    warn_of_missing_prices(scenario, files, only=assumed_keys(scenario))

    share_paths = schedule_paths("battery_share", steps)
    variables: dict[str, tuple[Allowed, Range | float]] = dict.fromkeys(
        share_paths, (Allowed(high=1, fraction=True), Range(0.0, 1.0, 1.0))
    )
    # The search starts from the two ends of the front. Even the smallest discharge from full causes
    # wear, so no gradual change would lead to the schedule without any.
    starts: list[dict[str, float]] = [{}, dict.fromkeys(share_paths, 1.0)]
    if (shiftable := scenario.shiftable) and shiftable.flexible:
        unit_paths, max_units = schedule_paths("shiftable_units", steps), highest(shiftable.count)
        variables |= dict.fromkeys(unit_paths, (Allowed(whole=True), Range(0, max_units, 0)))
        # One of these schedules ends with the water that it began with, and discharges nothing.
        for units in sorted({round(max_units * eighths / 8) for eighths in range(1, 9)}):
            starts.append(dict.fromkeys(unit_paths, units))

    structure = PlantStructure.of(scenario, site.step_hours)
    model = OperationModel(structure, scenario.operation.keep_levels)
    return StudyDefinition(
        model,
        site.time_series,
        site.timeline,
        partial(_tables, site.load.times),
        partial(report_items, scenario),
        variables=variables,
        initial_designs=tuple(starts),
        step_gradients=partial(series_gradients, scenario, site),
        input_series=input_series(scenario, site),
        output_series=OutputSeries(model, steps, (*column_names(structure), "battery_share")),
        schedule_by="total_cost",
        audit=partial(_audit, structure),
    )


def _tables(times: pd.DatetimeIndex, details: Details) -> dict[str, pd.DataFrame]:
    return {"series": series_table(times, details.columns)}


def _audit(structure: PlantStructure, view: SimulatedDesign, details: Details) -> Audit:
    return Audit(
        list(PlantAudit(structure, view.tables["series"], details.audit_inputs).findings())
    )
