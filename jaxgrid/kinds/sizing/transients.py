"""Write one time step of a design as a frequency scenario, and simulate that transient.

Sizing judges each step by a closed form. The report checks the worst steps with the full model.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ...cache import cached_jit
from ...charts import Chart, Item, Listing, json_values, listing, traces
from ...errors import InputError
from ...kernels.loop.timeloop import Layout
from ...kernels.plant.bus.turbines import RunningTurbines
from ...readers.files import Files
from ...scenario.loading import validate
from ...scenario.numbers import highest
from .. import frequency
from ..interface import Numbers, SimulatedDesign
from ..plant.diesel import Diesel
from ..plant.named_columns import columns_by_path
from ..plant.security import Relay
from .schema import Sizing

TomlTable = dict[str, Any]

# Sizing knows a battery only by its power, so the transient's battery has ideal cells.
_IDEAL_CELLS = {
    "efficiency": 1,
    "cell_ohm": 0,
    "polarisation_v_per_ah": 0,
    "exponential_v": 0,
    "soc_initial": 0.9,
}
_DURATION_S = 20.0
_COLLAPSE_SHARE = 0.1  # the fall in frequency at which the grid counts as collapsed
_SOLVER_STEPS_S = (0.01, 0.002, 0.0005)


def _collapse_hz(nominal_hz: int) -> float:
    return nominal_hz * (1 - _COLLAPSE_SHARE)


def _worst_step(series: pd.DataFrame, nominal_hz: int) -> int:
    """The row with the lowest nadir short of a collapse, which has no transient worth showing."""
    collapses = series["nadir_hz"] <= _collapse_hz(nominal_hz)
    return int(np.lexsort((series["nadir_hz"], collapses))[0])


def _turbine_paths(plant: Sizing, columns: pd.Index) -> list[str]:
    return [path for path, _ in plant.components() if f"frequency_{path}_units" in columns]


def _tripped_path(plant: Sizing, row: pd.DataFrame) -> str | None:
    """The component that loses a unit in the worst event. None if that event is no trip."""
    if not row["frequency_trip_is_worst"].iloc[0]:
        return None
    gensets = [path for path, table in plant.components() if isinstance(table, Diesel)]
    index = int(row["frequency_tripped_genset"].iloc[0])
    return [*gensets, *_turbine_paths(plant, row.columns)][index]


def _turbines(plant: Sizing, numbers: Mapping[str, float], row: pd.DataFrame) -> TomlTable:
    """The running water turbines as machines, whose valves open as far as there is water."""
    machines = {}
    for path in _turbine_paths(plant, row.columns):
        columns = (f"frequency_{path}_{name}" for name in RunningTurbines._fields)
        unit_kw, units, output_kw, headroom_kw = (float(row[name].iloc[0]) for name in columns)
        lost = int(path == _tripped_path(plant, row))
        for name, count in ((path, units - lost), ("lost", lost)):
            if count:
                machines[name] = {
                    "governor": "diesel",
                    "kw": count * unit_kw,
                    "output_kw": output_kw * count / units,
                    "valve_max": (output_kw + headroom_kw) / (units * unit_kw) + 1e-6,
                    "engine_s": numbers[f"{path}.water_s"],
                    **{key: numbers[f"{path}.{key}"] for key in ("inertia_s", "droop", "valve_s")},
                }
    return machines


def _machines(plant: Sizing, numbers: Mapping[str, float], row: pd.DataFrame) -> TomlTable:
    """Each table's running units as one machine. A unit that trips is a machine named "lost"."""
    columns = columns_by_path(row, "diesel", "units", Diesel.flows["units"].column)
    units = {path: float(column.iloc[0]) for path, column in columns.items()}
    unit_kw = {path: numbers[f"{path}.kw"] for path, count in units.items() if count}
    running_kw = sum(units[path] * kw for path, kw in unit_kw.items())
    load_share = min(row["diesel_kw"].iloc[0] / running_kw, 1) if running_kw else 0
    groups = [(path.replace(".", "-"), path, units[path]) for path in unit_kw]
    if (tripped := _tripped_path(plant, row)) in units:
        groups = [(name, path, count - (path == tripped)) for name, path, count in groups]
        groups.append(("lost", tripped, 1))
    components = dict(plant.components())
    return {
        name: {
            "governor": "diesel",
            "kw": count * unit_kw[path],
            "output_kw": float(load_share * count * unit_kw[path]),
            **{key: numbers[f"{path}.{key}"] for key in components[path].frequency_defaults()},
        }
        for name, path, count in groups
        if count
    }


def _battery(state: Mapping[str, float]) -> TomlTable:
    """All batteries as one, from the step's columns "frequency_battery_..."."""
    kw, headroom_kw = state["battery_kw"], state["battery_headroom_kw"]
    return _IDEAL_CELLS | {
        "kw": kw,
        "kwh": kw + headroom_kw,
        "droop": min(max(kw / state["battery_stiffness_kw"], 1e-3), 1),
        "lag_s": state["battery_lag_s"],
        "inertia_s": state["battery_momentum_kw_s"] / (2 * kw),
        "current_limit": max(headroom_kw, 0) / kw,
    }


def _relay(relay: Relay, load_kw: float) -> TomlTable:
    stages = {
        name: {"hz": stage.hz, "shed_kw": stage.shed_share * load_kw}
        for name, stage in relay.stages.items()
    }
    return {"delay_s": relay.delay_s, "stages": stages}


def _set_solver_step(scenario: TomlTable) -> None:
    """Take the longest step that the scenario's fastest lag allows."""
    for step_s in _SOLVER_STEPS_S:
        scenario["grid"]["step_s"] = step_s
        try:
            validate(frequency.Schema, scenario)
            return
        except InputError:
            if step_s == _SOLVER_STEPS_S[-1]:
                raise


def frequency_scenario(plant: Sizing, view: SimulatedDesign, step: int | None = None) -> TomlTable:
    """The scenario of the worst event in one `step` of a design. The default is the worst step."""
    check, series, numbers = plant.frequency, view.tables["series"], view.numbers
    if check is None:
        raise InputError("add a [frequency] table, which says what the events are")
    step = _worst_step(series, check.nominal_hz) if step is None else step
    if step not in range(len(series)):
        raise InputError(f"there is no step {step}; they go from 0 to {len(series) - 1}")
    time, row = series["time"][step], series[step : step + 1]
    machines = _machines(plant, numbers, row) | _turbines(plant, numbers, row)
    state = {
        name.removeprefix("frequency_"): float(value)
        for name, value in series.iloc[step].items()
        if name.startswith("frequency_")
    }
    load_kw = state["load_kw"]
    if lost := machines.get("lost"):  # a heater stops at once, which leaves less to make up
        lost["output_kw"] = max(lost["output_kw"] - state.get("interruptible_kw", 0), 0)
    has_rotors = any(machine["inertia_s"] for name, machine in machines.items() if name != "lost")
    refusal = f"at {time:%d %B %H:%M} (step {step}) there is no transient to follow"
    if not load_kw > 0:
        raise InputError(f"{refusal}: there is no load")
    if state.get("line_up") and not check.line_loss:
        raise InputError(f"{refusal}: the line is up, and frequency.line_loss is false")
    if not (has_rotors or state["battery_momentum_kw_s"] > 0.1):
        raise InputError(f"{refusal}: no inertia is left, so the frequency collapses at once")

    sources = {} if "lost" in machines else {"lost": {"output_kw": state["loss_kw"]}}
    supplied_kw = sum(unit["output_kw"] for unit in (*machines.values(), *sources.values()))
    scenario: TomlTable = {
        "format": plant.format,
        "kind": "frequency",
        "name": f"{plant.name or 'A design'}, {time:%d %B %H:%M}",
        "grid": {
            "nominal_hz": check.nominal_hz,
            "load_kw": load_kw,
            "load_damping": numbers["frequency.load_damping"],
            "duration_s": _DURATION_S,
            "collapse_share": _COLLAPSE_SHARE,
            "hold_s": 60.0,
        },
        "event": {"lose": "lost"},
        "machines": machines,
        "sources": sources | {"others": {"output_kw": load_kw - supplied_kw}},
    }
    if state["battery_kw"] > 1e-3:
        scenario["buses"] = {"all": {"batteries": 1}}
        scenario["battery"] = _battery(state)
    if check.relay:
        scenario["relay"] = _relay(check.relay, load_kw)
    _set_solver_step(scenario)
    return scenario


@lru_cache(maxsize=16)
def _compiled_details(model: Any) -> Callable[..., Any]:
    return cached_jit(
        lambda values, data: model.details(Numbers.of(values), data, Layout()), ("transient", model)
    )


def _simulate(scenario: TomlTable) -> tuple[Mapping[str, float], pd.DataFrame]:
    """The metrics and the series of a frequency scenario."""
    tables = validate(frequency.Schema, scenario)
    case = frequency.build(tables, Files(Path()))
    values = {path: np.float32(highest(number)) for path, number in tables.numbers().items()}
    model: Any = case.model  # hashable, which the protocol doesn't say
    metrics, details = jax.device_get(_compiled_details(model)(values, case.data.astype("f4")))
    return metrics, case.tables(details)["series"]


def _nadirs(
    scenario: TomlTable, closed_form_hz: float, floor_hz: float
) -> tuple[dict[str, float], pd.DataFrame]:
    """One event's nadirs by both models, down to `floor_hz`, and the full model's series."""
    # The closed form has no relays, so its error is measured without them.
    metrics, series = _simulate({key: table for key, table in scenario.items() if key != "relay"})
    closed_form_hz, full_hz = max(closed_form_hz, floor_hz), max(metrics["nadir_hz"], floor_hz)
    row = {
        "closed form (Hz)": closed_form_hz,
        "full model (Hz)": full_hz,
        "error (Hz)": closed_form_hz - full_hz,
    }
    if "relay" in scenario:
        metrics, series = _simulate(scenario)
        row |= {"with relays (Hz)": metrics["nadir_hz"], "shed (kW)": metrics["shed_kw"]}
    return row, series


def transient_items(view: SimulatedDesign, plant: Sizing, title_prefix: str = "") -> list[Item]:
    """A table and a chart of the worst step of each kind of event, by the full model."""
    if plant.frequency is None:
        return []
    series, nominal_hz = view.tables["series"], plant.frequency.nominal_hz
    floor_hz, times_s = _collapse_hz(nominal_hz), np.linspace(0, 10, 251)
    rows, curves = {}, {}
    events = np.where(series["frequency_trip_is_worst"], "a unit trips", "PV, wind or load changes")
    if "frequency_line_up" in series:
        events = np.where(series["frequency_line_up"], "the line is lost", events)
    for event, steps in series.groupby(events):
        step = int(steps.index[_worst_step(steps, nominal_hz)])
        try:
            scenario = frequency_scenario(plant, view, step)
        except InputError:
            continue
        name = f"{event}, {series['time'][step]:%d %B %H:%M}"
        rows[name], trace = _nadirs(scenario, series["nadir_hz"][step], floor_hz)
        curves[name] = np.interp(times_s, trace["time_s"], trace["frequency_hz"], right=np.nan)

    title = f"{title_prefix}the" if title_prefix else "The"
    title += " worst hours, through the full model"
    notes = []
    if collapsing := (series["nadir_hz"] <= floor_hz).mean():
        notes.append(
            f"Worse than these, an event would collapse the grid in {collapsing:.1%} of the time."
        )
    if not rows:
        return [Listing(title, note=" ".join(notes))]
    notes.append(
        "Figures are nadirs, down to a collapse at 10%. A negative error is on the safe side."
    )
    curves["lowest allowed"] = np.full_like(times_s, view.numbers["frequency.lowest_hz"])
    lines, x = traces("line", curves), json_values(times_s)
    return [
        listing(title, pd.DataFrame(rows, dtype=float).T, " ".join(notes)),
        Chart("transients", "Their frequency", "time (s)", "frequency (Hz)", x, traces=lines),
    ]
