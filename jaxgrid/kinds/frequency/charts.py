"""The summary and the charts that a report shows of a frequency transient."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...charts import Chart, Item, Part, Summary, json_values, listing, traces
from ...quantities import amount
from ..interface import SimulatedDesign
from ..plant.component import units_in_words
from .schema import Frequency

_MAX_POINTS = 1500
_SMALLEST_STAGE_SHARE = 1e-3  # of the load; a smaller stage is shown as not armed


class _Stage(NamedTuple):
    hz: float
    shed_kw: float


def _armed_stages(scenario: Frequency, view: SimulatedDesign) -> dict[str, _Stage]:
    """Return the relay stages that hold a noticeable load, by name."""
    numbers = view.numbers
    stages = {
        name: _Stage(numbers[f"relay.stages.{name}.hz"], numbers[f"relay.stages.{name}.shed_kw"])
        for name in scenario.relay.stages
    }
    smallest_kw = _SMALLEST_STAGE_SHARE * numbers["grid.load_kw"]
    return {name: stage for name, stage in stages.items() if stage.shed_kw >= smallest_kw}


def _outcome_sentence(scenario: Frequency, means: dict[str, float]) -> str:
    lose = scenario.event.lose
    event = {None: "the step in load", "worst": "the worst loss"}.get(lose, f"the loss of {lose}")
    if means["collapsed"]:
        return f"After {event} the frequency collapses."
    ending = "doesn't settle" if means["unsettled"] else f"settles at {means['final_hz']:.2f} Hz"
    return (
        f"After {event} the frequency falls to {means['nadir_hz']:.2f} Hz, and {ending}. "
        f"{amount(round(means['shed_kw'], 1), 'kW')} of load is shed."
    )


def _summary(scenario: Frequency, view: SimulatedDesign) -> Summary:
    means, numbers = view.means, view.numbers

    def existing(path: str, kind: str, name: str, size_path: str) -> Part:
        return Part(path, kind, name, amount(numbers[size_path], "kW"), stands=True)

    parts = [
        existing("diesel", "genset", name, f"machines.{name}.kw") for name in scenario.machines
    ]
    for name in scenario.sources:
        parts.append(existing("renewable", "source", name, f"sources.{name}.output_kw"))
    if battery_size := units_in_words(means["battery_units"], numbers.get("battery.kw", 0), "kW"):
        parts.append(Part("battery", "battery", "batteries", battery_size))
    parts.append(existing("load", "load", "load", "grid.load_kw"))

    storage = f"{battery_size} of batteries" if battery_size else "no batteries"
    stages = sorted(_armed_stages(scenario, view).values(), reverse=True)
    shedding = ", ".join(f"{amount(kw, 'kW')} at {hz:.2f} Hz" for hz, kw in stages) or "nothing"
    sentences = [
        f"Install {storage}, and set the relays to shed {shedding}.",
        _outcome_sentence(scenario, means),
    ]
    if means["saifi"]:
        sentences.append(
            f"A customer has {amount(means['saifi'])} interruptions a year, "
            f"of {amount(means['caidi_hours'])} hours each."
        )
    assumed = ("grid.load_kw", "relay.delay_s", "grid.hold_s", "battery.soc_initial")
    return Summary(
        sentences,
        parts,
        assumptions=[[path, numbers[path]] for path in assumed if path in numbers],
        left_out=["Voltages, and the lines.", "Costs.", "Other moments than this one."],
        description=f"It has {storage}, and relays that shed {shedding}.",
    )


def _frequency_guides(scenario: Frequency, view: SimulatedDesign) -> list[list[str | float]]:
    """Make the horizontal lines: the nominal frequency, each stage, and the lowest allowed."""
    nominal_hz = scenario.grid.nominal_hz
    guides: list[list[str | float]] = [["y", nominal_hz, "nominal"]]
    for stage in _armed_stages(scenario, view).values():
        guides.append(["y", stage.hz, f"sheds {amount(stage.shed_kw, 'kW')}"])
    if (limit := scenario.search.limits.get("nadir_hz")) and limit.min:
        guides.append(["y", limit.min, "lowest allowed"])
    else:
        guides.append(["y", nominal_hz * (1 - view.numbers["grid.collapse_share"]), "collapse"])
    return guides


def _rows_to_plot(series: pd.DataFrame, trip_rows: np.ndarray) -> np.ndarray:
    """Thin out the series, but keep the trips, the nadir and the end."""
    evenly_spaced = np.arange(0, len(series), len(series) // _MAX_POINTS + 1)
    nadir_row = series["frequency_hz"].argmin()
    return np.unique([*evenly_spaced, *trip_rows, nadir_row, len(series) - 1])


def show(scenario: Frequency, view: SimulatedDesign) -> list[Item]:
    """Return the summary, charts of the frequency and the powers, and the stages that trip."""
    series, trips = view.tables["series"], view.tables["trips"]
    trips = trips[trips.index.isin(_armed_stages(scenario, view))]
    trip_rows = series["time_s"].searchsorted(trips["time_s"] - 1e-6).clip(max=len(series) - 1)
    rows = _rows_to_plot(series, trip_rows)
    plotted = series.iloc[rows]
    times_s, frequency_hz = json_values(plotted["time_s"]), plotted["frequency_hz"]

    frequency_traces = traces("line", {"frequency": frequency_hz})
    if len(trips):
        trip_marks = {"a stage trips": frequency_hz.where(np.isin(rows, trip_rows))}
        frequency_traces += traces("marks", trip_marks, 3)
    title = "Frequency"
    if view.metrics["unsettled"]:
        title += ", which collapses" if view.metrics["collapsed"] else ", which hasn't settled"
    powers = plotted.filter(regex="_kw$").rename(columns=lambda name: name.removesuffix("_kw"))
    headings = {"time_s": "after (s)", "hz": "at (Hz)", "shed_kw": "sheds (kW)"}
    return [
        _summary(scenario, view),
        Chart(
            "frequency",
            title,
            "time after the event (s)",
            "frequency (Hz)",
            times_s,
            traces=frequency_traces,
            guides=_frequency_guides(scenario, view),
        ),
        Chart(
            "powers",
            "Powers",
            "time after the event (s)",
            "power (kW)",
            times_s,
            traces=traces("line", powers.loc[:, powers.any()]),
        ),
        listing("Relay stages that trip", trips.rename(columns=headings)),
    ]
