"""From a frequency scenario to its case, and from a transient's arrays to tables."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...readers.files import Files
from ..audit import Audit
from ..interface import Case, View
from .charts import show
from .model import FrequencyModel
from .schema import Frequency


def build(scenario: Frequency, files: Files) -> Case:
    grid, buses = scenario.grid, tuple(scenario.buses)
    model = FrequencyModel(
        grid.nominal_hz,
        grid.step_s,
        grid.duration_s,
        machines=tuple((name, own.governor == "gast") for name, own in scenario.machines.items()),
        sources=tuple(scenario.sources),
        stages=tuple(scenario.relay.stages),
        buses=buses,
        components=tuple(
            (name, buses if own.interrupts is None else tuple(dict.fromkeys(own.interrupts)))
            for name, own in scenario.components.items()
        ),
        local_batteries=bool(scenario.battery and scenario.battery.interrupts == "bus"),
    )
    units = [*scenario.machines, *scenario.sources]
    lost = np.array([[unit == name for unit in units] for name in scenario.losses], float)
    # Random stages would shed far more in all than is allowed, so a search also starts from none.
    return Case(
        model,
        lost,
        None,
        partial(_tables, model),
        partial(show, scenario),
        starts=({},),
        audit=lambda view, _: Audit(notes=_advise(view)),
    )


def _advise(view: View) -> list[str]:
    if view.metrics["collapsed"] or not view.metrics["unsettled"]:
        return []
    if view.changed({"grid.hold_s": 0}).metrics["unsettled"]:
        cause = (
            f"the frequency hasn't settled clear of the next relay stage after "
            f"{view.tables['series']['time_s'].iloc[-1]:.4g} s"
        )
        cure = "raise grid.duration_s"
    else:
        cause = f"the batteries can't keep up their power for {view.numbers['grid.hold_s']:g} s"
        cure = "raise battery.kwh, or lower grid.hold_s if other plant takes over sooner"
    return [
        f"{cause}, so the design is infeasible, and may fall lower or shed more than shown; {cure}"
    ]


def _tables(model: FrequencyModel, details: Any) -> dict[str, pd.DataFrame]:
    trace, trips_s, tripped, relays, lost, sources_kw = details
    columns = {
        "time_s": trace["time_s"][:, 0],
        "frequency_hz": model.nominal_hz * (1 + trace["speed"][:, 0]),
    }
    for place, (name, _) in enumerate(model.machines):
        columns[f"{name}_kw"] = trace["machines_kw"][:, place, 0]
    for name, gone in zip(model.sources, lost[len(model.machines) :], strict=True):
        columns[f"{name}_kw"] = sources_kw[name] * (1 - gone)
    columns |= {name: trace[name][:, 0] for name in ("battery_kw", "load_kw", "shed_kw")}
    trips = {
        "time_s": trips_s,
        "hz": model.nominal_hz * (1 + relays.speed),
        "shed_kw": relays.shed_kw,
    }
    stages = pd.Index(model.stages, name="stage")
    return {
        "series": pd.DataFrame(columns).drop_duplicates("time_s", ignore_index=True),
        "trips": pd.DataFrame({name: rows[:, 0] for name, rows in trips.items()}, stages)[
            tripped[:, 0]
        ],
    }
