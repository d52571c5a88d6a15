"""Describe a plant's equipment, prices and breakdowns in words for a report."""

from collections.abc import Mapping

from ...charts import Part
from ...quantities import amount
from .component import AssumptionRow, Component
from .schema import Plant

_LIFE_KEYS = ("life_years", "life_hours")
_BREAKDOWN_PHRASES = {
    "mttf_hours": "mean time to failure {}",
    "start_failure_probability": "failed starts {}",
    "mttr_hours": "repair {}",
    "maintenance_hours": "planned stops {}",
    "maintenance_per_year": "{} for each unit",
}


def equipment(numbers: Mapping[str, float], plant: Plant) -> list[Part]:
    """The components that have a size above zero in the design with these `numbers`."""
    parts = []
    for path, component in plant.components():
        prefix = f"{path}."
        values = {
            name.removeprefix(prefix): value
            for name, value in numbers.items()
            if name.startswith(prefix)
        }
        size = component.describe_size(values)
        if not size:
            continue
        dated_path = getattr(component, "install_with", None) or path
        if (year := numbers.get(f"{dated_path}.install_year", 1)) > 1:
            size += f", from year {year:g}"
        name = path.partition(".")[2]
        title = f"{component.title} ({name})" if name else component.title
        parts.append(
            Part(
                path, component.title, title, size, component.connected_through(), component.stands
            )
        )
    return parts


def equipment_in_words(parts: list[Part]) -> str:
    """List the parts with their sizes, as in "solar PV, 60 kW; battery, 150 kWh"."""
    return "; ".join(f"{part.name}, {part.size}" for part in parts) or "nothing"


def _value_in_words(plant: Plant, numbers: Mapping[str, float], path: str) -> str:
    """A number with its unit, "uncertain" if it is drawn, or "" if it is 0 or absent."""
    distribution = plant.uncertainty.drawn.get(path)
    if distribution and not distribution.relative:
        return "uncertain"
    unit = getattr(plant.declaration(path), "unit", "").replace("1/year", "a year")
    return amount(numbers[path], unit, plant.currency_label) if numbers.get(path) else ""


def _assumption_phrase(component: Component, key: str, value: str) -> str:
    if key in component.assumption_words:
        return f"{component.assumption_words[key]} {value}"
    if key in _LIFE_KEYS:
        return f"lasts {value}"
    price = "price uncertain" if value == "uncertain" else value
    return f"replaced at {price}" if key.startswith("replacement") else price


def price_rows(
    plant: Plant, parts: list[Part], numbers: Mapping[str, float]
) -> list[AssumptionRow]:
    """The main prices and the life of each part, as rows of a report's assumptions."""
    components, rows = dict(plant.components()), list[AssumptionRow]()
    for part in parts:
        component = components[part.path]
        keys = [*component.price_keys, *component.assumption_keys]
        if component.is_existing:  # only its replacements will be bought
            replacement_keys = {leader: key for key, leader in component.default_from.items()}
            keys = [replacement_keys.get(key, key) for key in keys]
        if not part.stands:
            keys += _LIFE_KEYS
        phrases = [
            _assumption_phrase(component, key, value)
            for key in keys
            if (value := _value_in_words(plant, numbers, f"{part.path}.{key}"))
        ]
        if phrases:
            rows.append([part.name, "; ".join(phrases)])
    return rows


def breakdown_rows(
    plant: Plant, parts: list[Part], numbers: Mapping[str, float]
) -> list[AssumptionRow]:
    """How often each part fails or is stopped, as rows of a report's assumptions."""
    rows = list[AssumptionRow]()
    for part in parts:
        phrases = [
            phrase.format(value)
            for key, phrase in _BREAKDOWN_PHRASES.items()
            if (value := _value_in_words(plant, numbers, f"{part.path}.{key}"))
        ]
        if phrases:
            rows.append([f"{part.name}: breakdowns", "; ".join(phrases)])
    return rows
