"""How metrics and numbers are shown to people."""

import math
import re
from collections.abc import Container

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
    "end_soc_gain": "fraction",
    "possibility": "fraction",
    "hours_sustained": "h",
    "stages_tripped": "stages",
    "collapsed": "0 or 1",
    "unsettled": "0 or 1",
}
# By a name's last word. In a sizing study, those of the second table are per year.
_LEVELS = {
    "share": "fraction",
    "years": "years",
    "hz": "Hz",
    "kw": "kW",
    "cost": "currency",
    "margin": "fraction",
    "units": "units",
}
_TOTALS = {
    "kwh": "kWh",
    "hours": "h",
    "litres": "litres",
    "kg": "kg",
    "m3": "m3",
    "starts": "starts",
    "cycles": "cycles",
}
# By the ending of a key.
_KEYS = {
    "kw": "kW",
    "kwh": "kWh",
    "count|batteries": "units",
    "m_s": "m/s",
    "kg_m3": "kg/m3",
    "w_m2": "W/m2",
    "m": "m",
    "m3": "m3",
    "deg": "degrees",
    "deg_c": "deg C",
    "hz": "Hz",
    "s": "s",
    "years": "years",
    "hours": "h",
    "kg": "kg",
    "g": "g",
    "litres": "litres",
    "fuel_price": "currency/litre",
    "capex|replacement|om|cost|curtailment|pollution": "currency",
    "scale": "factor",
    "cycles": "cycles",
    "share|rate|efficiency|losses|albedo|min_load|droop|soc|soc_\\w+": "fraction",
}


def unit(name: str, kind: str) -> str:
    """The unit of a metric, or of a path."""
    metric = re.sub(r"(_(mean|worst|p[\d.]+|cvar[\d.]+))?(_se)?$", "", name)
    word = metric.rpartition("_")[2]
    if metric.startswith("units."):
        return "units"
    if "." in metric or "_per_" in metric:
        key = metric.rpartition(".")[2]
        top, *bottoms = key.split("_per_")
        own = next(
            (unit for ending, unit in _KEYS.items() if re.search(f"(^|_)({ending})$", top)), ""
        )
        below = (
            _KEYS.get(word, word)
            for bottom in bottoms
            for word in bottom.replace("deg_c", "K").split("_")
        )
        return "/".join([own or "1", *below]) if bottoms else own
    if metric not in _UNITS and word in _TOTALS:
        return _TOTALS[word] + ("/year" if kind == "sizing" else "")
    return _UNITS.get(metric) or _LEVELS.get(word, "")


def is_money(name: str, kind: str) -> bool:
    return unit(name, kind).startswith("currency")


def shortfalls(metrics: Container[str]) -> list[str]:
    """Those of `metrics` that say what a design fails to serve. No pick is shown without them."""
    load = "unmet_share" if "unmet_share" in metrics else "unmet_kwh"
    others = ("water_shortage_share", "outage_unmet_kwh", "shed_kw")
    return [name for name in (load, *others) if name in metrics]


def label(name: str, kind: str = "") -> str:
    return f"{name} ({unit(name, kind)})" if unit(name, kind) else name


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent for large values."""
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"
