"""A plant in a client's words."""

from collections.abc import Mapping
from typing import Any

from ...charts import Part
from ...quantities import amount
from .schema import Plant

_BEFORE = {"fuel_price": "fuel ", "life_years": "lasts ", "life_hours": "lasts ", "price": "power ",
           "pump_capex_per_kw": "pump ", "turbine_capex_per_kw": "turbine ",
           "demand_charge_per_kw_month": "demand charge "}  # fmt: skip
_BREAKDOWNS = {
    "mttf_hours": "mean time to failure {}",
    "start_failure_probability": "failed starts {}",
    "mttr_hours": "repair {}",
    "maintenance_hours": "planned stops {}",
    "maintenance_per_year": "{} for each unit",
}


def equipment(numbers: Mapping[str, Any], plant: Plant) -> list[Part]:
    """What is there in a design."""
    found = []
    for path, own in plant.components():
        start = f"{path}."
        keys = {k.removeprefix(start): v for k, v in numbers.items() if k.startswith(start)}
        if not (size := own.sized(keys)):
            continue
        kind, _, name = path.partition(".")
        leader = getattr(own, "install_with", None) or path
        year = numbers.get(f"{leader}.install_year", 1)
        size += f", from year {year:g}" * (year > 1)
        behind = kind == "battery" or (kind == "pv" and not getattr(own, "inverter", None))
        under = {"hydrogen_tank": "electrolyser"}.get(kind, "converter" * behind)
        title = f"{own.title} ({name})" if name else own.title
        found.append(
            Part(path, own.title, title, size, under, own.exists or (own.serves and own.stands))
        )
    return found


def in_words(parts: list[Part]) -> str:
    return "; ".join(f"{own.name}, {own.size}" for own in parts) or "nothing"


def _given(plant: Plant, numbers: Mapping[str, float], path: str) -> str:
    """A number with its unit, or nothing if it is 0 or absent. A report lists distributions."""
    if (drawn := plant.uncertainty.drawn.get(path)) and not drawn.relative:
        return "uncertain"
    unit = getattr(plant.declared(path), "unit", "").replace("1/year", "a year")
    return amount(numbers[path], unit, plant.money) if numbers.get(path) else ""


def prices(plant: Plant, parts: list[Part], numbers: Mapping[str, float]) -> list[list[Any]]:
    """The main assumptions about these parts, a row for each."""
    tables, found = dict(plant.components()), []
    for part in parts:
        table = tables[part.path]
        renewal = {leader: key for key, leader in table.follows.items()} if table.exists else {}
        keys = [renewal.get(key, key) for key in (*table.prices, *table.assumed)]
        keys += ["life_years", "life_hours"] * (not part.stands)
        told = [
            _BEFORE.get(key, "replaced at " * key.startswith("replacement"))
            + "price " * (value == "uncertain" and key not in _BEFORE)
            + value
            for key in keys
            if (value := _given(plant, numbers, f"{part.path}.{key}"))
        ]
        found += [[part.name, "; ".join(told)]] * bool(told)
    return found


def breakdowns(plant: Plant, parts: list[Part], numbers: Mapping[str, float]) -> list[list[Any]]:
    """How often these parts fail or are stopped, a row for each that does."""
    found = []
    for part in parts:
        told = [
            phrase.format(value)
            for key, phrase in _BREAKDOWNS.items()
            if (value := _given(plant, numbers, f"{part.path}.{key}"))
        ]
        found += [[f"{part.name}: breakdowns", "; ".join(told)]] * bool(told)
    return found
