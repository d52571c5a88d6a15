"""Warn where a survey's load, minute by minute, exceeds what a design can carry."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jax import Array

from ...errors import Notice
from ...quantities import amount, joined
from ..plant.audit import PlantAudit
from ..plant.structure import PlantStructure

_ROUNDING = 1e-5
# By kind of component: its name in the warning, and the keys whose product is a unit's rating.
_RATINGS = {
    "converter": ("converter", ("kw",)),
    "battery": ("battery", ("kwh", "discharge_kw_per_kwh")),
    "diesel": ("gensets", ("kw",)),
    "utility": ("line", ("import_kw",)),
}


class MinutePeaks(NamedTuple):
    """The highest minute of each step, in the realisation that is simulated."""

    peak_kw: Array  # see `Customers`
    factors: Array  # on those, in each year


def _ratings_kw(
    structure: PlantStructure, numbers: Mapping[str, float], year: int
) -> dict[str, float]:
    """The rating on the AC bus of each kind of component that can follow a peak, in one year."""
    ratings: dict[str, float] = {}
    for path in (component.path for component in structure.components):
        kind = path.partition(".")[0]
        is_behind_converter = kind == "battery" and structure.has("converter")
        if kind in _RATINGS and not is_behind_converter:
            name, keys = _RATINGS[kind]
            units = numbers.get(f"{path}.count", 1) * (
                numbers.get(f"{path}.install_year", 1) <= year
            )
            kw = units * np.prod([numbers[f"{path}.{key}"] for key in keys])
            ratings[name] = ratings.get(name, 0) + kw
    return ratings


def _other_supply_kw(
    structure: PlantStructure, plant: PlantAudit, hidden_flows: Mapping[str, Array]
) -> np.ndarray:
    """The mean power in each step from the other sources on the AC bus, such as wind turbines."""
    other_kw = plant.demand_kw - plant.column("unmet_kw")
    if structure.has("converter"):
        other_kw, kinds = other_kw - np.asarray(hidden_flows["converter.kw"]), {"diesel", "utility"}
    else:
        other_kw, kinds = other_kw + plant.column("spilled_kw"), set(_RATINGS)
    flows = {
        flow.column: flow.sign
        for component in structure.components
        if component.path.partition(".")[0] in kinds
        for flow in component.table.flows.values()
        if flow.sign and flow.column
    }
    return np.maximum(other_kw - sum(sign * plant.column(name) for name, sign in flows.items()), 0)


def minute_peak_notes(
    structure: PlantStructure,
    plant: PlantAudit,
    hidden_flows: Mapping[str, Array],
    numbers: Mapping[str, float],
    peaks: MinutePeaks,
) -> Iterator[Notice]:
    """Warn of the year in which a minute of the load is the furthest above the ratings."""
    other_kw, day_steps = _other_supply_kw(structure, plant, hidden_flows), 24 / plant.step_hours
    by_year = np.asarray(peaks.peak_kw).reshape(-1, len(other_kw))
    factors = np.asarray(peaks.factors)[: round(numbers["project.years"])]
    notices: list[tuple[float, Notice]] = []
    for year, factor in enumerate(factors, 1):
        ratings = _ratings_kw(structure, numbers, year)
        peak_kw, rating_kw = factor * by_year[min(year, len(by_year)) - 1], sum(ratings.values())
        excess_kw = peak_kw * (1 - _ROUNDING) - other_kw - rating_kw
        if not rating_kw or excess_kw.max() <= 0:
            continue
        days = (excess_kw > 0).reshape(-1, round(day_steps)).any(axis=1).sum()
        when = f"year {year}" if len(factors) > 1 else "the year"
        cause = (
            f"on {days} {'day' if days == 1 else 'days'} of {when}, a minute of the load exceeds "
            f"the {amount(rating_kw, 'kW')} that the {joined([n for n in ratings if ratings[n]])} "
            f"can carry; it reaches {amount(peak_kw[excess_kw.argmax()], 'kW')}. Steps of "
            f"{60 * plant.step_hours:.0f} minutes hide that from the metrics"
        )
        cure = "raise those ratings, or shorten load.appliances.step_minutes"
        notices.append((excess_kw.max(), Notice(cause, cure)))
    if notices and day_steps < 1439:  # with steps of a minute, it is unmet load
        yield max(notices, key=lambda pair: pair[0])[1]
