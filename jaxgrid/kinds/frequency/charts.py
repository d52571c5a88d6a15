"""Charts of a transient."""

from typing import Any

import numpy as np

from ...charts import Chart, Item, Part, Summary, listing, plain, traces
from ...quantities import amount
from ..interface import View
from ..plant.component import times
from .schema import Frequency

_MOST_POINTS = 1500
_LEAST_STAGE = 1e-3  # of the load


def _armed(scenario: Frequency, view: View) -> dict[str, tuple[float, float]]:
    """The frequency and the load of each stage that a relay could tell from none."""
    stages = {
        name: (
            view.numbers[f"relay.stages.{name}.hz"],
            view.numbers[f"relay.stages.{name}.shed_kw"],
        )
        for name in scenario.relay.stages
    }
    return {
        k: own for k, own in stages.items() if own[1] >= _LEAST_STAGE * view.numbers["grid.load_kw"]
    }


def _summary(scenario: Frequency, view: View) -> Summary:
    mean, numbers = view.means, view.numbers
    parts = [
        Part("diesel", "genset", name, amount(numbers[f"machines.{name}.kw"], "kW"), stands=True)
        for name in scenario.machines
    ] + [
        Part(
            "renewable",
            "source",
            name,
            amount(numbers[f"sources.{name}.output_kw"], "kW"),
            stands=True,
        )
        for name in scenario.sources
    ]
    batteries = times(mean["battery_units"], numbers.get("battery.kw", 0), "kW")
    parts += [Part("battery", "battery", "batteries", batteries)] * bool(batteries)
    stages = [
        f"{amount(kw, 'kW')} at {hz:.2f} Hz"
        for hz, kw in sorted(_armed(scenario, view).values())[::-1]
    ]
    lose = {None: "the step in load", "worst": "the worst loss"}.get(scenario.event.lose)
    event = lose or f"the loss of {scenario.event.lose}"
    storage = f"{batteries} of batteries" if batteries else "no batteries"
    shed = ", ".join(stages) or "nothing"
    sentences = [
        f"Install {storage}, and set the relays to shed {shed}.",
        f"After {event} the frequency collapses."
        if mean["collapsed"]
        else f"After {event} the frequency falls to {mean['nadir_hz']:.2f} Hz, and "
        + ("doesn't settle" if mean["unsettled"] else f"settles at {mean['final_hz']:.2f} Hz")
        + f". {amount(round(mean['shed_kw'], 1), 'kW')} of load is shed.",
    ]
    if mean["saifi"]:
        sentences.append(
            f"A customer has {amount(mean['saifi'])} interruptions a year, "
            f"of {amount(mean['caidi_hours'])} hours each."
        )
    paths = ("grid.load_kw", "relay.delay_s", "grid.hold_s", "battery.soc_initial")
    load = Part("load", "load", "load", amount(numbers["grid.load_kw"], "kW"), stands=True)
    left_out = ["Voltages, and the lines.", "Costs.", "Other moments than this one."]
    return Summary(
        sentences,
        [*parts, load],
        [[path, numbers[path]] for path in paths if path in numbers],
        left_out,
        description=f"It has {storage}, and relays that shed {shed}.",
    )


def _limits(scenario: Frequency, view: View) -> list[list[Any]]:
    found: list[list[Any]] = [["y", scenario.grid.nominal_hz, "nominal"]]
    found += [["y", hz, f"sheds {amount(kw, 'kW')}"] for hz, kw in _armed(scenario, view).values()]
    if (limit := scenario.search.limits.get("nadir_hz")) and limit.min:
        return [*found, ["y", limit.min, "lowest allowed"]]
    return [
        *found,
        ["y", scenario.grid.nominal_hz * (1 - view.numbers["grid.collapse_share"]), "collapse"],
    ]


def show(scenario: Frequency, view: View) -> list[Item]:
    series, trips = view.tables["series"], view.tables["trips"]
    trips = trips[trips.index.isin(_armed(scenario, view))]
    tripping = series["time_s"].searchsorted(trips["time_s"] - 1e-6).clip(max=len(series) - 1)
    even = np.arange(0, len(series), len(series) // _MOST_POINTS + 1)
    rows = np.unique([*even, *tripping, series["frequency_hz"].argmin(), len(series) - 1])
    shown = series.iloc[rows]
    lines = traces("line", {"frequency": shown["frequency_hz"]})
    if len(trips):
        lines += traces(
            "marks", {"a stage trips": shown["frequency_hz"].where(np.isin(rows, tripping))}, 3
        )
    powers = shown.filter(regex="_kw$").rename(columns=lambda name: name.removesuffix("_kw"))
    times_s = plain(shown["time_s"])
    fate = "collapses" if view.metrics["collapsed"] else "hasn't settled"
    title = "Frequency" + f", which {fate}" * bool(view.metrics["unsettled"])
    headings = {"time_s": "after (s)", "hz": "at (Hz)", "shed_kw": "sheds (kW)"}
    return [
        _summary(scenario, view),
        Chart(
            "frequency",
            title,
            "time after the event (s)",
            "frequency (Hz)",
            times_s,
            traces=lines,
            guides=_limits(scenario, view),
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
