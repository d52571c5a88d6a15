"""From an operation scenario to its case."""

from functools import partial
from typing import Any

import pandas as pd

from ...errors import InputError
from ...readers.files import Files
from ...scenario.numbers import Allowed, Range, highest
from ..audit import Audit
from ..interface import Case, View
from ..plant.audit import PlantAudit
from ..plant.wiring import Wiring, read_site, series_table, step_slopes, warn_of_missing
from .charts import show
from .model import OperationModel, schedule_paths
from .schema import Schema

_MOST_STEPS = 336


def build(scenario: Schema, files: Files) -> Case:
    site = read_site(scenario, files)
    steps = len(site.load.values)
    if steps > _MOST_STEPS:
        raise InputError(
            f"load.power has {steps:,} steps, but a schedule has at most {_MOST_STEPS}; "
            "give the forecast of the day or days to plan"
        )
    warn_of_missing(scenario, files, only=("capex_per_kwh", "fuel_price"))
    variables: dict[str, Any] = dict.fromkeys(
        schedule_paths("battery_share", steps),
        (Allowed(high=1, fraction=True), Range(0.0, 1.0, 1.0)),
    )
    # The front's ends. Any discharge at all from full costs wear, so no slope leads to none.
    starts: list[dict[str, float]] = [
        {},
        dict.fromkeys(schedule_paths("battery_share", steps), 1.0),
    ]
    if (shiftable := scenario.shiftable) and shiftable.flexible:
        most = highest(shiftable.count)
        variables |= dict.fromkeys(
            schedule_paths("shiftable_units", steps), (Allowed(whole=True), Range(0, most, 0))
        )
        # One of these ends on the first level of water, still without any discharge.
        for units in sorted({round(most * part / 8) for part in range(1, 9)}):
            starts.append(dict.fromkeys(schedule_paths("shiftable_units", steps), units))
    wiring = Wiring.of(scenario, site.load.step_minutes / 60)
    return Case(
        OperationModel(wiring, scenario.operation.keep_levels),
        site.record,
        site.timeline,
        partial(_tables, site.load.times),
        partial(show, scenario),
        variables=variables,
        starts=tuple(starts),
        step_slopes=partial(step_slopes, scenario, site),
        schedule_by="total_cost",
        audit=partial(_audit, wiring),
    )


def _tables(times: pd.DatetimeIndex, details: Any) -> dict[str, pd.DataFrame]:
    return {"series": series_table(times, details[0])}


def _audit(wiring: Wiring, view: View, details: Any) -> Audit:
    return Audit(list(PlantAudit(wiring, view.tables["series"], details[1]).findings()))
