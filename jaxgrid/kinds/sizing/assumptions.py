"""The assumptions and omissions of a sizing study. No figure here is a draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...charts import Part
from ...kernels.plant.record import Record
from ...quantities import Lifelong, amount
from ...scenario.numbers import words_of
from ..interface import View
from ..plant.summary import breakdowns, prices
from .schema import Sizing

RULES = {
    "battery_first": "load following",
    "diesel_first": "gensets first",
    "cycle_charging": "cycle charging",
    "look_ahead": "looking ahead",
    "foresight": "a perfect operator",
}
_PER = {"fraction": "", "1/year": " a year", "1/cycle": " a cycle"}
_ALWAYS = ("project.years", "project.discount_rate")
_UNLESS_ZERO = ("project.inflation_rate", "project.capex", "project.om_per_year", "project.grant",
                "project.tariff_per_kwh", "project.co2_price_per_tonne",
                "project.unmet_price_per_kwh", "reserve.load_share", "reserve.pv_share",
                "reserve.wind_share")  # fmt: skip


def entered(view: View, plant: Sizing, path: str) -> float | None:
    """A number's value in every realisation: 0 if it is absent, and None if it is drawn."""
    return None if path in plant.uncertainty.drawn else view.numbers.get(path, 0)


def _factor(view: View, plant: Sizing, path: str) -> float:
    """A factor on a series, before any draw."""
    drawn = plant.uncertainty.drawn.get(path)
    return 1 if drawn and not drawn.relative else view.numbers[path]


def load_in_words(view: View, plant: Sizing, record: Record) -> str:
    factor = _factor(view, plant, "load.scale") * (plant.load.year_factors or [1])[0]
    yearly_kwh = np.average(record.load_kw, weights=record.weights) * 8760
    if plant.load.synthetic:  # its leap days would move the figure that was entered
        yearly_kwh = plant.load.synthetic.yearly_kwh
    peak_kw = factor * float(record.load_kw.max())
    return f"{amount(factor * yearly_kwh, 'kWh')} a year, peak {amount(peak_kw, 'kW')}"


def _series(view: View, plant: Sizing, record: Record) -> Iterator[list[Any]]:
    grows = plant.load.year_factors or entered(view, plant, "load.growth_rate") != 0
    title = "Load" + ", synthetic" * bool(plant.load.synthetic) + ", in year 1" * bool(grows)
    yield [title, load_in_words(view, plant, record)]
    if factors := plant.load.year_factors:
        yield ["Factor on the load, by year", f"{min(factors):g} to {max(factors):g}"]
    hours = float(record.step_hours)
    days = len(record.load_kw) * hours / 24
    span = "1 day" if days == 1 else f"{amount(days)} days"
    yield ["Record", f"{span}, in steps of {hours * 60:g} minutes"]
    weather = {
        "years": "a whole year of the record",
        "blocks": f"blocks of {plant.uncertainty.block_days} days, drawn from the same season",
    }
    if plant.uncertainty.weather in weather:
        yield ["Weather in each future", weather[plant.uncertainty.weather]]
    if plant.mobile:
        yield ["Missions of the packs", "drawn at random"]


def _line(view: View, plant: Sizing, record: Record) -> Iterator[list[Any]]:
    series = record.series.get("utility", {})
    if "price" in series:
        price = np.asarray(series["price"]) * _factor(view, plant, "utility.price_scale")
        low, high = amount(price.min()), amount(price.max(), "currency/kWh", plant.money)
        yield ["Power, by the hour", f"{low} to {high}" if np.ptp(price) else high]
    if "available" in series:
        down = 1 - np.average(series["available"], weights=record.weights)
        yield ["Known outages of the line", amount(8760 * down, "h/year")]


def _trends(view: View, plant: Sizing, parts: list[Part]) -> Iterator[list[Any]]:
    """Growth, fade and escalation, of the project, the load and the parts that are built."""
    tables = ("project.", "load.", *(f"{part.path}." for part in parts))
    for path, value in view.numbers.items():
        key = plant.declared(path)
        if value and path.startswith(tables) and isinstance(key, Lifelong) and key.unit in _PER:
            yield [path, amount(value, "fraction") + _PER[key.unit]]


def assumptions(view: View, plant: Sizing, record: Record, parts: list[Part]) -> list[list[Any]]:
    """A row for each: words or a path, and the value."""
    numbers = view.numbers
    paths = [*_ALWAYS, *(path for path in _UNLESS_ZERO if numbers.get(path))]
    rule = words_of(plant.dispatch.rule)[int(numbers.get("dispatch.rule", 0))]
    return [
        *_series(view, plant, record),
        *([path, numbers[path]] for path in paths),
        *prices(plant, parts, numbers),
        *_trends(view, plant, parts),
        *_line(view, plant, record),
        *breakdowns(plant, parts, numbers),
        *([["Dispatch", RULES[rule]]] if plant.diesel else []),
    ]


def left_out(view: View, plant: Sizing) -> list[str]:
    def none_of(fragment: str) -> bool:
        return all(entered(view, plant, path) == 0 for path in view.numbers if fragment in path)

    causes = {
        "Taxes and loans.": True,
        "Land, buildings, the network and staff.": none_of("project.capex"),
        "Losses and voltages in the lines.": True,
        "Breakdowns and maintenance, so no spare unit is counted.": not any(
            component.fails for _, component in plant.components()
        ),
        "Whether the frequency stays stable.": not plant.frequency,
        "Growth in the load.": none_of("load.growth_rate") and not plant.load.year_factors,
        "Loss of output and capacity with age.": none_of(".fade_"),
        "Prices that rise faster than inflation.": none_of("escalation"),
        "Years with other weather.": plant.uncertainty.weather == "fixed",
        "Errors in the forecast, which is taken as perfect.": plant.dispatch.forecast == "perfect"
        and "look_ahead" in words_of(plant.dispatch.rule),
    }
    return [words for words, holds in causes.items() if holds]
