"""The answer about one design: what to build, what it costs and saves, and how sure it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...charts import Item, Part, Summary, listing
from ...quantities import Choice, Size, amount
from ...scenario.numbers import Range, words_of
from ..interface import View
from ..plant.summary import equipment, in_words, prices
from .schema import Sizing

RULES = {
    "battery_first": "load following",
    "diesel_first": "gensets first",
    "cycle_charging": "cycle charging",
    "look_ahead": "looking ahead",
    "foresight": "a perfect operator",
}


def _building(view: View, plant: Sizing, parts: list[Part]) -> Iterator[str]:
    new, kept = ([own for own in parts if own.stands == side] for side in (False, True))
    yield f"Build {in_words(new)}."
    if kept:
        yield f"It works with what is there: {in_words(kept)}."
    titles, settings = {own.path: f"{own.name}: " for own in parts} | {"dispatch": ""}, []
    for path, own in plant.numbers().items():
        key, (table, _, name) = plant.declared(path), path.rpartition(".")
        told = table in titles and (isinstance(key, Size) or name in ("count", "install_year"))
        owner = next((one for one in titles if path.startswith(f"{one}.")), None)
        if isinstance(own, Range) and isinstance(key, Choice) and owner and not told:
            word = own.words and own.words[int(view.numbers[path])]
            value = (
                RULES.get(word, word.replace("_", " "))
                if word
                else amount(view.numbers[path], key.unit.replace("units", ""), plant.money)
            )
            within = f"{table.rpartition('.')[2]}'s " * (table != owner)
            settings.append(f"{titles[owner]}{within}{key.words}, {value}")
    if settings:
        yield f"The settings are: {'; '.join(settings)}."


def _costing(view: View, plant: Sizing) -> Iterator[str]:
    mean, money = view.means, plant.money
    capex, npc = (amount(mean[name], "currency", money) for name in ("capex", "npc"))
    each = f", or {amount(mean['lcoe'], 'currency', money)} for each kWh" * (mean["served_kwh"] > 0)
    years = view.numbers.get("project.years", 0)
    yield (
        f"The first investment is {capex}. Over {years:g} years it costs {npc} in today's "
        f"money{each}."
    )
    if view.realised:
        low, high = (
            amount(own, "currency", money) for own in view.draws["npc"].quantile([0.05, 0.95])
        )
        yield f"In nine of ten simulated futures that cost is between {low} and {high}." * (
            low != high
        )
    if "npv" in mean:
        tariff, npv = (
            amount(own, "currency", money) for own in (mean["break_even_tariff"], abs(mean["npv"]))
        )
        way = "earns" if mean["npv"] >= 0 else "loses"
        yield f"At its tariff the project {way} {npv}; it breaks even at {tariff} a kWh."


def _serving(view: View, plant: Sizing) -> Iterator[str]:
    mean, fails = view.means, any(own.fails for _, own in plant.components())
    told = "It serves all of the load"
    if mean["unmet_kwh"] > 0:
        share, hours = amount(mean["unmet_share"], "fraction"), amount(mean["unmet_hours"])
        told = f"It leaves {share} of the load unserved, in {hours} hours a year"
        if "unmet_share_worst_year" in mean:
            told += f" ({amount(mean['unmet_share_worst_year'], 'fraction')} in the worst year)"
        if (
            view.realised
            and (bad := view.draws["unmet_hours"].quantile(0.95)) > mean["unmet_hours"]
        ):
            told += f", and in {amount(bad)} hours in one future of twenty"
    yield told + (", with breakdowns counted." if fails else ", if nothing breaks down.")
    for name, need in (("water_shortage_share", "water"), ("mission_loss_share", "missions' time")):
        if mean.get(name, 0) > 0:
            yield f"It lacks {amount(mean[name], 'fraction')} of the {need}."
    if plant.survival:
        chance = amount(mean["survival"], "fraction")
        yield (
            f"Its chance of lasting {plant.survival.hours:g} hours without {lost(plant)} is "
            f"{chance}."
        )
    if plant.frequency:
        yield (
            f"A sudden loss would break a limit on frequency in {amount(mean['insecure_hours'])} "
            "hours a year."
        )
    fuel = f", and it burns {amount(mean['fuel_litres'])} litres of fuel a year" * (
        mean["fuel_litres"] > 0
    )
    yield f"Renewables carry {amount(mean['renewable_share'], 'fraction')} of what it serves{fuel}."


def lost(plant: Sizing) -> str:
    assert plant.survival
    names = (own.replace("_", " ").replace(".", " ") for own in plant.survival.lose)
    return " and ".join(f"the {own}" for own in names) or "any repair"


def _left_out(plant: Sizing) -> list[str]:
    parts, numbers = [own for _, own in plant.components()], plant.numbers()
    causes = {
        "Taxes and loans.": True,
        "Land, buildings, the network and staff.": "project.capex" not in numbers,
        "Losses and voltages in the lines.": True,
        "Breakdowns and maintenance, so no spare unit is counted.": not any(
            own.fails for own in parts
        ),
        "Whether the frequency stays stable.": not plant.frequency,
        "Growth in the load.": not (plant.load.growth_rate or plant.load.year_factors),
        "Loss of output and capacity with age.": not any(".fade_" in path for path in numbers),
        "Prices that rise faster than inflation.": not any(
            "escalation" in path for path in numbers
        ),
        "Years with other weather.": plant.uncertainty.weather == "fixed",
        "Errors in the forecast, which is taken as perfect.": plant.dispatch.forecast == "perfect"
        and "look_ahead" in words_of(plant.dispatch.rule),
    }
    return [words for words, holds in causes.items() if holds]


def gap_in_words(table: Any) -> str:
    own, best = table.loc[table.attrs["rule"]], table.loc["foresight"]
    verb, name = (
        ("burns", "more_fuel") if best["fuel_litres"] > 0 else ("costs", "more_running_cost")
    )
    way = "more" if own[name] >= 0 else "less"
    told = f"Your rule {verb} {amount(abs(own[name]), 'fraction')} {way} than a perfect operator."
    return told if own[name] == own[name] else "A perfect operator would need no fuel."


def foresight(view: View) -> tuple[list[str], list[Item]]:
    if (table := view.tables.get("foresight")) is None:
        return [], []
    shown = table[["fuel_litres", "running_cost", "unmet_kwh"]].rename(RULES)
    shown.insert(1, "more fuel (%)", 100 * table["more_fuel"].to_numpy())
    note = (
        "The perfect operator knows what is coming, serves all it can, and spends least on fuel, "
        "starts and power."
    )
    return [gap_in_words(table)], [listing("The rules beside a perfect operator", shown, note)]


def summary(view: View, plant: Sizing, step_hours: float, compared: list[str]) -> Summary:
    parts, load_kw = equipment(view.numbers, plant), view.tables["series"]["load_kw"]
    load = f"{amount(load_kw.mean() * 8760, 'kWh')} a year, peak {amount(load_kw.max(), 'kW')}"
    paths = ("project.years", "project.discount_rate", "project.inflation_rate", "load.growth_rate",
             "project.grant", "project.tariff_per_kwh")  # fmt: skip
    assumed: list[list[Any]] = [
        ["Load" + ", synthetic" * bool(plant.load.synthetic), load],
        [
            "Record",
            f"{len(load_kw) * step_hours / 24:,.0f} days, in steps of {step_hours * 60:g} minutes",
        ],
        *(
            [p, view.numbers[p]]
            for p in paths
            if view.numbers.get(p) or (p in paths[:2] and p in view.numbers)
        ),
        *prices(plant, parts, view.numbers),
    ]
    if (price := view.tables["series"].get("utility_price")) is not None and np.ptp(price):
        low, high = amount(price.min()), amount(price.max(), "currency/kWh", plant.money)
        assumed.append(["Power, by the hour", f"{low} to {high}"])
    if plant.diesel:
        rule = words_of(plant.dispatch.rule)[int(view.numbers.get("dispatch.rule", 0))]
        assumed.append(["Dispatch", RULES[rule]])
    sentences = [
        *_building(view, plant, parts),
        *_costing(view, plant),
        *compared,
        *_serving(view, plant),
    ]
    drawn = [*parts, Part("load", "load", "load", load, stands=True)]
    new = in_words([part for part in parts if not part.stands])
    return Summary(
        list(filter(None, sentences)),
        drawn,
        assumed,
        _left_out(plant),
        description=f"It would add {new}.",
    )
