"""Build the case of a frequency scenario, with the tables and the warning of a simulation."""

from functools import partial

import numpy as np
import pandas as pd

from ...errors import Notice
from ...readers.files import Files
from ..audit import Audit
from ..interface import SimulatedDesign, StudyDefinition
from .charts import show
from .model import Details, FrequencyModel
from .schema import Frequency


def build(scenario: Frequency, files: Files) -> StudyDefinition:
    """Make the model and its events. A frequency scenario reads no files."""
    grid, machines, buses = scenario.grid, scenario.machines, tuple(scenario.buses)
    model = FrequencyModel(
        grid.nominal_hz,
        grid.step_s,
        grid.duration_s,
        machines=tuple(machines),
        gas_turbines=tuple(name for name in machines if machines[name].governor == "gast"),
        sources=tuple(scenario.sources),
        stages=tuple(scenario.relay.stages),
        buses=buses,
        components=tuple(
            (name, buses if part.interrupts is None else tuple(dict.fromkeys(part.interrupts)))
            for name, part in scenario.components.items()
        ),
        local_batteries=bool(scenario.battery and scenario.battery.interrupts == "bus"),
    )
    units = [*machines, *scenario.sources]
    events = np.array([[unit == lost for unit in units] for lost in scenario.lost_units], float)
    return StudyDefinition(
        model,
        data=events,
        timeline=None,
        tables=partial(_tables, model),
        show=partial(show, scenario),
        # Random stages hold far more load than is allowed, so also start from the lower bounds.
        initial_designs=({},),
        audit=lambda view, _: Audit(notes=_unsettled_notices(view)),
    )


def _unsettled_notices(view: SimulatedDesign) -> list[Notice]:
    """Explain why a run that doesn't collapse hasn't settled."""
    if view.metrics["collapsed"] or not view.metrics["unsettled"]:
        return []
    if view.changed({"grid.hold_s": 0}).metrics["unsettled"]:
        end_s = view.tables["series"]["time_s"].iloc[-1]
        cause = f"the frequency hasn't settled clear of the next relay stage after {end_s:.4g} s"
        cure = "raise grid.duration_s"
    else:
        cause = f"the batteries can't keep up their power for {view.numbers['grid.hold_s']:g} s"
        cure = "raise battery.kwh, or lower grid.hold_s if other plant takes over sooner"
    consequence = "so the design is infeasible, and may fall lower or shed more than shown"
    return [Notice(f"{cause}, {consequence}", cure)]


def _tables(model: FrequencyModel, details: Details) -> dict[str, pd.DataFrame]:
    """Make the tables "series" and "trips". The arrays' last axis holds the single design."""
    trace, trip_times_s, tripped, relays = details.run
    assert trace is not None
    series = {
        "time_s": trace.time_s[:, 0],
        "frequency_hz": model.nominal_hz * (1 + trace.speed[:, 0]),
    }
    for index, name in enumerate(model.machines):
        series[f"{name}_kw"] = trace.machines_kw[:, index, 0]
    for name, lost in zip(model.sources, details.lost[len(model.machines) :], strict=True):
        series[f"{name}_kw"] = details.sources_kw[name] * (1 - lost)
    series["battery_kw"] = trace.battery_kw[:, 0]
    series["load_kw"] = trace.load_kw[:, 0]
    series["shed_kw"] = trace.shed_kw[:, 0]
    stages = pd.DataFrame(
        {
            "time_s": trip_times_s[:, 0],
            "hz": model.nominal_hz * (1 + relays.speed[:, 0]),
            "shed_kw": relays.shed_kw[:, 0],
        },
        pd.Index(model.stages, name="stage"),
    )
    return {
        "series": pd.DataFrame(series).drop_duplicates("time_s", ignore_index=True),
        "trips": stages[tripped[:, 0]],
    }
