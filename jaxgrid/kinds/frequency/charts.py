"""Charts of a transient."""

import numpy as np

from ...charts import Chart, Item, listing, plain, traces
from ..interface import View

_MOST_POINTS = 1500


def show(view: View) -> list[Item]:
    series, trips = view.tables["series"], view.tables["trips"]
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
    times = plain(shown["time_s"])
    fate = "collapses" if view.metrics["collapsed"] else "hasn't settled"
    title = "Frequency" + f", which {fate}" * bool(view.metrics["unsettled"])
    return [
        Chart(
            "frequency", title, "time after the event (s)", "frequency (Hz)", times, traces=lines
        ),
        Chart(
            "powers",
            "Powers",
            "time after the event (s)",
            "power (kW)",
            times,
            traces=traces("line", powers),
        ),
        listing("Relay stages that trip", trips, "None." * trips.empty),
    ]
