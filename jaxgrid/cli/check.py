"""The `check` command. It draws each series, so that a misread shows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..quantities import number
from .display import print_rows
from .machines import open_study
from .options import Json, Scenario, Settings, exit_codes, print_json, tell

if TYPE_CHECKING:
    from ..readers.series import Series

_BARS, _PLAIN_BARS = " \u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588", " .:-=+*#@"
_YEARLY = {"kW": (1, "kWh"), "kW/kW": (1, "kWh/kW"), "W/m2": (1e-3, "kWh/m2"), "m3/h": (1, "m3")}


def _bars(values: Sequence[float], width: int) -> str:
    """From zero, or from the lowest value below it. A space is no value."""
    import sys

    import numpy as np

    low, high = min(np.nanmin(values), 0), np.nanmax(values)
    signs = _BARS if (sys.stdout.encoding or "").lower().startswith("utf") else _PLAIN_BARS
    places = np.nan_to_num(1 + 7 * (np.array(values) - low) / (high - low or 1)).round()
    return "".join(signs[int(place)] * width for place in places)


def _drawn(path: str, series: "Series") -> list[str]:
    hours, months = series.by_hour_and_month()
    total = ""
    if series.unit in _YEARLY:
        factor, unit = _YEARLY[series.unit]
        total = f"{number(series.values.mean() * 8760 * factor)} {unit} a year, "
    peak = max(range(24), key=lambda hour: hours[hour] if hours[hour] == hours[hour] else -1e300)
    return [f"{path}: {total}highest at {peak:02}:00", f"  {_bars(hours, 1)}    {_bars(months, 2)}"]


def check(scenario: Scenario, settings: Settings = None, as_json: Json = False) -> None:
    """Validate a scenario and show what was read."""
    with exit_codes(as_json):
        study = open_study(scenario, settings)
        found = study.check()
        tell(found["warnings"])
    if as_json:
        return print_json(found)
    for heading, key in (("series", "series"), ("variable", "variables")):
        if rows := found[key]:
            names = list(dict.fromkeys(name for row in rows.values() for name in row))
            cells = ([row.get(name) for name in names] for row in rows.values())
            shown = (
                [
                    ", ".join(map(str, own))
                    if isinstance(own, tuple)
                    else ""
                    if own is None
                    else own
                    for own in row
                ]
                for row in cells
            )
            print_rows(
                [heading, *names], ([name, *row] for name, row in zip(rows, shown, strict=True))
            )
    if timeline := study._evaluator.case.timeline:
        print(
            f"  {'The mean day':24}    The months\n  0h    6h    12h   18h       J F M A M J "
            "J A S O N D"
        )
        print("\n".join(line for pair in timeline.series.items() for line in _drawn(*pair)))
    if found["zone"]:
        print(f"Times are the site's standard time, {found['zone']}.")
    print("The scenario is valid.")
