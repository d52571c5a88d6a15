"""One step of a design as a frequency scenario, and that scenario's transient."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ...charts import Chart, Item, Listing, listing, plain, traces
from ...errors import InputError
from ...kernels.loop.timeloop import Layout
from ...readers.files import Files
from ...scenario.loading import validate
from .. import frequency
from ..interface import Numbers, View
from ..plant.charts import each
from .schema import Sizing

_MACHINE = ("inertia_s", "droop", "valve_s", "engine_s")
# Sizing knows a battery by its power alone.
_IDEAL = {
    "efficiency": 1,
    "cell_ohm": 0,
    "polarisation_v_per_ah": 0,
    "exponential_v": 0,
    "soc_initial": 0.9,
}
_DURATION_S, _COLLAPSE_SHARE = 20.0, 0.1


def _collapses(series: pd.DataFrame, nominal_hz: int) -> pd.Series:
    return series["nadir_hz"] <= nominal_hz * (1 - _COLLAPSE_SHARE)


def worst_step(series: pd.DataFrame, nominal_hz: int) -> int:
    """That with the lowest nadir short of a collapse, which has no transient worth following."""
    return int(np.lexsort((series["nadir_hz"], _collapses(series, nominal_hz)))[0])


def _machines(plant: Sizing, numbers: Mapping[str, float], row: pd.DataFrame) -> dict[str, Any]:
    """Each table's running units as one machine. Where a unit trips, it is one of its own."""
    units = {path: float(own.iloc[0]) for path, own in each(row, "diesel", "units").items()}
    ratings = {path: numbers[f"{path}.kw"] for path, count in units.items() if count}
    running_kw = sum(units[path] * kw for path, kw in ratings.items())
    share = min(row["diesel_kw"].iloc[0] / running_kw, 1) if running_kw else 0
    groups = [(path.replace(".", "-"), path, units[path]) for path in ratings]
    if row["frequency_trip_is_worst"].iloc[0]:
        lost = list(units)[int(row["frequency_tripped_genset"].iloc[0])]
        groups = [(name, path, count - (path == lost)) for name, path, count in groups]
        groups.append(("lost", lost, 1))
    return {
        name: {
            "governor": "diesel",
            "kw": count * ratings[path],
            "output_kw": float(share * count * ratings[path]),
        }
        | {key: numbers[f"{path}.{key}"] for key in _MACHINE}
        for name, path, count in groups
        if count
    }


def scenario_of(plant: Sizing, view: View, step: int | None = None) -> dict[str, Any]:
    """Of the step's worst event. By default, of the worst step."""
    asked, series, numbers = plant.frequency, view.tables["series"], view.numbers
    if asked is None:
        raise InputError("add a [frequency] table, which says what the events are")
    step = worst_step(series, asked.nominal_hz) if step is None else step
    if step not in range(len(series)):
        raise InputError(f"there is no step {step}; they go from 0 to {len(series) - 1}")
    when, machines = series["time"][step], _machines(plant, numbers, series[step : step + 1])
    row = {
        k.removeprefix("frequency_"): float(v)
        for k, v in series.iloc[step].items()
        if k.startswith("frequency_")
    }
    inertia = [own["inertia_s"] for name, own in machines.items() if name != "lost"]
    if not (any(inertia) or row["battery_momentum_kw_s"] > 0.1) or not row["load_kw"] > 0:
        raise InputError(
            f"at {when:%d %B %H:%M} (step {step}) there is no transient to follow: "
            + (
                "no inertia is left, so the frequency collapses at once"
                if row["load_kw"]
                else "there is no load"
            )
        )
    sources = {} if "lost" in machines else {"lost": {"output_kw": row["loss_kw"]}}
    given_kw = sum(own["output_kw"] for own in (*machines.values(), *sources.values()))
    scenario: dict[str, Any] = {
        "format": plant.format,
        "kind": "frequency",
        "name": f"{plant.name or 'A design'}, {when:%d %B %H:%M}",
        "grid": {
            "nominal_hz": asked.nominal_hz,
            "load_kw": row["load_kw"],
            "load_damping": numbers["frequency.load_damping"],
            "duration_s": _DURATION_S,
            "collapse_share": _COLLAPSE_SHARE,
            "hold_s": 60.0,
        },
        "event": {"lose": "lost"},
        "machines": machines,
        "sources": sources | {"others": {"output_kw": row["load_kw"] - given_kw}},
    }
    if (kw := row["battery_kw"]) > 1e-3:
        scenario["buses"] = {"all": {"batteries": 1}}
        scenario["battery"] = _IDEAL | {
            "kw": kw,
            "kwh": kw + row["battery_headroom_kw"],
            "droop": min(max(kw / row["battery_stiffness_kw"], 1e-3), 1),
            "lag_s": row["battery_lag_s"],
            "inertia_s": row["battery_momentum_kw_s"] / (2 * kw),
            "current_limit": max(row["battery_headroom_kw"], 0) / kw,
        }
    if relay := asked.relay:
        stages = {
            n: {"hz": own.hz, "shed_kw": own.shed_share * row["load_kw"]}
            for n, own in relay.stages.items()
        }
        scenario["relay"] = {"delay_s": relay.delay_s, "stages": stages}
    for step_s in (0.01, 0.002, 0.0005):  # the longest that the fastest lag allows
        scenario["grid"]["step_s"] = step_s
        try:
            validate(frequency.Schema, scenario)
            break
        except InputError:
            if step_s < 0.001:
                raise
    return scenario


@lru_cache(maxsize=16)
def _compiled(model: Any) -> Any:
    return jax.jit(lambda values, data: model.details(Numbers.of(values), data, Layout()))


def _followed(scenario: Mapping[str, Any]) -> tuple[Mapping[str, Any], pd.DataFrame]:
    checked = validate(frequency.Schema, scenario)
    case = frequency.build(checked, Files(Path()))
    values = {path: np.float32(own) for path, own in checked.numbers().items()}  # type: ignore[arg-type]
    model: Any = case.model
    metrics, details = jax.device_get(_compiled(model)(values, case.data.astype("f4")))
    return metrics, case.tables(details)["series"]


def transients(view: View, plant: Sizing, when: str = "") -> list[Item]:
    """The worst step of each kind of event, through the full model."""
    series, title = (
        view.tables["series"],
        f"{when}{'t' if when else 'T'}he worst hours, through the full model",
    )
    rows, curves, notes, times_s = {}, {}, [], np.linspace(0, 10, 251)
    assert plant.frequency is not None
    nominal_hz = plant.frequency.nominal_hz
    for tripping, own in series.groupby("frequency_trip_is_worst"):
        step, event = (
            int(own.index[worst_step(own, nominal_hz)]),
            "a unit trips" if tripping else "PV, wind or load changes",
        )
        name = f"{event}, {series['time'][step]:%d %B %H:%M}"
        try:
            scenario = scenario_of(plant, view, step)
        except InputError:
            continue
        # The closed form knows no relays, so its error is that without them.
        bare, trace = _followed({key: table for key, table in scenario.items() if key != "relay"})
        floor_hz = nominal_hz * (1 - _COLLAPSE_SHARE)
        closed_hz, full_hz = (
            max(series["nadir_hz"][step], floor_hz),
            max(bare["nadir_hz"], floor_hz),
        )
        rows[name] = {
            "closed form (Hz)": closed_hz,
            "full model (Hz)": full_hz,
            "error (Hz)": closed_hz - full_hz,
        }
        if "relay" in scenario:
            shed, trace = _followed(scenario)
            rows[name] |= {"with relays (Hz)": shed["nadir_hz"], "shed (kW)": shed["shed_kw"]}
        curves[name] = np.interp(times_s, trace["time_s"], trace["frequency_hz"], right=np.nan)
    if lost := _collapses(series, nominal_hz).mean():
        notes.append(
            f"Worse than these, an event would collapse the grid in {lost:.1%} of the time."
        )
    notes.append(
        "Figures are nadirs, down to a collapse at 10%. A negative error is on the safe side."
    )
    if not rows:
        return [Listing(title, note=" ".join(notes[:-1]))]
    curves["lowest allowed"] = times_s * 0 + view.numbers["frequency.lowest_hz"]
    return [
        listing(title, pd.DataFrame(rows, dtype=float).T, " ".join(notes)),
        Chart(
            "transients",
            "Their frequency",
            "time (s)",
            "frequency (Hz)",
            plain(times_s),
            traces=traces("line", curves),
        ),
    ]
