"""The `check` command. It draws each series, so that a misread file can be seen."""

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ..quantities import number
from .display import print_rows
from .machines import open_study
from .messages import exit_codes, print_json, warn
from .options import Json, Scenario, Settings, Site
from .sites import print_checked_sites, with_site

if TYPE_CHECKING:
    from ..readers.series import ClassSummary, Series
    from ..scenario.base import Scenario as ScenarioTables

_Entry = str | float | tuple[object, ...] | None

# Eight heights of bar, after a space that stands for a missing value.
_UNICODE_BARS, _ASCII_BARS = " \u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588", " .:-=+*#@"
# By a series' unit: the factor on its sum over a year's hours, and the unit of that total.
_YEARLY_TOTALS = {
    "kW": (1, "kWh"),
    "kW/kW": (1, "kWh/kW"),
    "W/m2": (1e-3, "kWh/m2"),
    "m3/h": (1, "m3"),
}


def _bar_chart(values: Sequence[float], bar_width: int) -> str:
    """Draw values as one line of bars, which rise from zero or from the lowest value below it."""
    import numpy as np

    low, high = min(np.nanmin(values), 0), np.nanmax(values)
    bars = _UNICODE_BARS if (sys.stdout.encoding or "").lower().startswith("utf") else _ASCII_BARS
    heights = np.nan_to_num(1 + 7 * (np.array(values) - low) / (high - low or 1)).round()
    return "".join(bars[int(height)] * bar_width for height in heights)


def _print_profile(path: str, series: "Series") -> None:
    """Print a series' yearly total, and draw its mean day and its months."""
    import numpy as np

    by_hour, by_month = series.by_hour_and_month()
    total = ""
    if series.unit in _YEARLY_TOTALS:
        factor, unit = _YEARLY_TOTALS[series.unit]
        total = f"{number(series.values.mean() * 8760 * factor)} {unit} a year, "
    peak_hour = np.nan_to_num(by_hour, nan=-np.inf).argmax()
    print(f"{path}: {total}highest at {peak_hour:02}:00")
    print(f"  {_bar_chart(by_hour, 1)}    {_bar_chart(by_month, 2)}")


def _cell(entry: _Entry) -> str | float:
    if isinstance(entry, tuple):
        return ", ".join(map(str, entry))
    return "" if entry is None else entry


def _print_entries(heading: str, by_path: Mapping[str, Mapping[str, _Entry]]) -> None:
    """Print a row for each path, and a column for each key that any of them has."""
    if not by_path:
        return
    keys = list(dict.fromkeys(key for entries in by_path.values() for key in entries))
    rows = ([path, *(_cell(entries.get(key)) for key in keys)] for path, entries in by_path.items())
    print_rows([heading, *keys], rows)


def _print_classes(
    classes: Mapping[str, "ClassSummary"], coincidence: float, step_minutes: float
) -> None:
    """Print the classes of a survey, of which the last is the total, and how their peaks meet."""
    headings = ["class", "users", "kWh a year", "kWh a day each", "peak kW, 1 min"]
    rows = (
        (name, row["users"], row["yearly_kwh"], row["yearly_kwh"] / 365 / max(row["users"], 1),
         row["minute_peak_kw"], row["step_peak_kw"])
        for name, row in classes.items()
    )  # fmt: skip
    print_rows([*headings, f"peak kW, {step_minutes:g} min"], rows)
    total = [*classes.values()][-1]
    peak_kw, step_kw = total["minute_peak_kw"], total["step_peak_kw"]
    print("The classes are those of year 1, before load.scale. Peaks are means of daily peaks.")
    print(
        f"The coincidence factor is {coincidence:.2f}: the peak of all classes, divided "
        f"by the sum of their peaks. Steps of {step_minutes:g} minutes hide "
        f"{1 - step_kw / peak_kw:.0%} of the peak."
    )


def _print_tariff(scenario: "ScenarioTables") -> None:
    """Print the charges of a utility's tariff, if a file or named tables give them."""
    utility = getattr(scenario, "utility", None)
    if not (utility and utility.charges):
        return
    from ..kinds.plant.tariff_words import other_term_rows, tariff_rows

    for rows in (tariff_rows, other_term_rows):
        for heading, words in rows(utility, scenario.currency_label):
            print(f"{heading}: {words}")


def check(
    scenario: Scenario, settings: Settings = None, site: Site = None, as_json: Json = False
) -> None:
    """Validate a scenario, and show how its files were understood.

    Each time series is shown with its yearly total, its mean day and its months. Compare these with
    what you know of the site. The time zone, the design variables and any warnings are shown too,
    and so are the classes of a survey of appliances.
    """
    with exit_codes(as_json):
        study = open_study(scenario, with_site(settings, site))
        checked = study.check()
        warn(checked["warnings"])
    timeline = study._evaluator.definition.timeline
    if as_json:
        return print_json(checked)
    _print_entries("series", checked["series"])
    _print_entries("variable", checked["variables"])
    if timeline:
        print("  The mean day                The months")
        print("  0h    6h    12h   18h       J F M A M J J A S O N D")
        for path, series in timeline.series.items():
            _print_profile(path, series)
        if classes := checked.get("classes"):
            _print_classes(classes, checked["coincidence_factor"], timeline.load.step_minutes)
    _print_tariff(study._evaluator.scenario)
    if checked["zone"]:
        print(f"Times are the site's standard time, {checked['zone']}.")
    print_checked_sites(checked)
    print("The scenario is valid.")
