"""How metrics and numbers are shown to people."""

import math

_UNITS = {
    "npc": "currency",
    "capex": "currency",
    "lcoe": "currency/kWh",
    "annual_cost": "currency/year",
    "fuel_litres": "litres/year",
    "co2_kg": "kg/year",
    "diesel_starts": "per year",
    "battery_cycles": "per year",
    "longest_outage_hours": "h",
    "battery_life_years": "years",
}
_UNITS_BY_ENDING = {"_kwh": "kWh/year", "_hours": "h/year", "_share": "fraction"}


def unit(metric: str) -> str:
    """A metric's unit. A path carries its own in its name."""
    if "." in metric:
        return ""
    by_ending = (unit for ending, unit in _UNITS_BY_ENDING.items() if metric.endswith(ending))
    return _UNITS.get(metric) or next(by_ending, "")


def label(name: str) -> str:
    return f"{name} ({unit(name)})" if unit(name) else name


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent for large values."""
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"
