"""How metrics and numbers are shown to people."""

import math
import re

_UNITS = {
    "lcoe": "currency/kWh",
    "annual_cost": "currency/year",
    "npc": "currency",
    "capex": "currency",
    "longest_outage_hours": "h",
    "saifi": "per year",
    "saidi_hours": "h/year",
    "battery_wear": "share of life",
    "end_water_gain_m3": "m3",
}
# By a name's last word. In a sizing study, those of the second table are per year.
_LEVELS = {"share": "fraction", "years": "years", "hz": "Hz", "kw": "kW", "cost": "currency"}
_TOTALS = {
    "kwh": "kWh",
    "hours": "h",
    "litres": "litres",
    "kg": "kg",
    "m3": "m3",
    "starts": "starts",
    "cycles": "cycles",
}


def unit(name: str, kind: str) -> str:
    """A metric's unit. A path carries its own in its name."""
    metric = re.sub(r"(_(mean|worst|p[\d.]+|cvar[\d.]+))?(_se)?$", "", name)
    word = metric.rpartition("_")[2]
    if "." in metric or "_per_" in metric:
        return ""
    if metric not in _UNITS and word in _TOTALS:
        return _TOTALS[word] + ("/year" if kind == "sizing" else "")
    return _UNITS.get(metric) or _LEVELS.get(word, "")


def label(name: str, kind: str = "") -> str:
    return f"{name} ({unit(name, kind)})" if unit(name, kind) else name


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent for large values."""
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"
