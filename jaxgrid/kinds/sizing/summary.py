"""The answer about one design: what to build, what it costs and saves, and how sure it is."""

from collections.abc import Iterator
from typing import Any

from ...charts import Item, Part, Summary, listing
from ...kernels.plant.record import Record
from ...quantities import Choice, Size, amount, joined
from ...scenario.numbers import Range
from ..estimates import money_of, money_with_error
from ..interface import View
from ..plant.summary import equipment, in_words
from .assumptions import RULES, assumptions, entered, left_out, load_in_words
from .schema import Sizing

_NOT_PAID = {"carbon": "the price on carbon", "unmet load": "the price on unmet load"}
_GRANT = "The first investment is before the grant; other costs, savings and returns are after it."
_MATTERS = 0.05  # of the cost


def before_grant(view: View) -> View | None:
    """The same design without its grant, if it gets one."""
    paid = view.tables["costs"]["total"].get("grant", 0)
    return view.changed({"project.grant": 0.0}) if paid else None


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


def _investment(view: View, plant: Sizing) -> str:
    capital, money = view.tables["costs"]["capital"], plant.money
    told = f"The first investment is {money_of(view, 'capex', money)}"
    if beside := capital.get("project", 0):
        told += f", of which {amount(beside, 'currency', money)} is for works beside the plant"
    if grant := -capital.get("grant", 0):
        told += f". A grant pays {amount(grant, 'currency', money)} of the investment"
    if later := view.tables["cash_flow"]["capital"].iloc[1:].sum():
        told += f". Later stages need {amount(later, 'currency', money)} more"
    return f"{told}."


def _cost(view: View, plant: Sizing, when: str) -> str:
    each = f", or {money_of(view, 'lcoe', plant.money)} for each kWh"
    return money_of(view, "npc", plant.money) + when + each * (view.means["served_kwh"] > 0)


def _costing(view: View, plant: Sizing, unaided: View | None) -> Iterator[str]:
    money, years = plant.money, entered(view, plant, "project.years")
    span = "the project's life" if years is None else f"{years:g} years"
    when = " in today's money" + " after the grant" * bool(unaided)
    told = f"{_investment(view, plant)} Over {span} it costs {_cost(view, plant, when)}."
    costs = view.tables["costs"]
    counted = [
        f"{amount(costs['total'][row], 'currency', money)} for {words}"
        for row, words in _NOT_PAID.items()
        if costs["total"].get(row, 0)
    ]
    if (salvage := -costs["salvage"].sum()) > _MATTERS * abs(view.means["npc"]):
        counted.append(f"a credit of {amount(salvage, 'currency', money)} for salvage")
    told += f" That counts {joined(counted)}." * bool(counted)
    yield told + (f" Before the grant it costs {_cost(unaided, plant, '')}." if unaided else "")
    if view.realised:
        low, high = (
            amount(end, "currency", money) for end in view.draws["npc"].quantile([0.05, 0.95])
        )
        cost = "the cost after the grant" if unaided else "that cost"
        if low != high:
            yield f"In nine of ten simulated futures {cost} is between {low} and {high}."


def _tariff_rise(view: View, plant: Sizing) -> str:
    """How the tariff changes in money of the day; nothing if it doesn't."""
    inflation, escalation = (
        entered(view, plant, f"project.{key}")
        for key in ("inflation_rate", "tariff_escalation_rate")
    )
    rises = []
    if inflation != 0:
        rate = "" if inflation is None else f" ({amount(abs(inflation), 'fraction')} a year)"
        rises.append(f"{'falls' if (inflation or 0) < 0 else 'rises'} with inflation{rate}")
    if escalation is None:
        rises.append("changes at an uncertain rate" + " beyond that" * bool(rises))
    elif escalation:
        rate = f"{amount(abs(escalation), 'fraction')} a year" + " beyond that" * bool(rises)
        rises.append(f"{'rises' if escalation > 0 else 'falls'} by {rate}")
    return " and ".join(rises)


def _selling(view: View, plant: Sizing, unaided: View | None) -> Iterator[str]:
    money, rise = plant.money, _tariff_rise(view, plant)

    def result(case: View) -> str:
        npv = case.means["npv"]
        size = money_with_error(abs(npv), case.draws["npv"], money)
        return f"{'earns' if npv >= 0 else 'loses'} {size}"

    def break_even(case: View) -> str:
        indexed, fixed = (money_of(case, f"break_even{x}_tariff", money) for x in ("", "_fixed"))
        if not rise:
            return f"{indexed} a kWh"
        if case is unaided:
            return f"{indexed} a kWh, or at {fixed} if the tariff is fixed"
        return f"{indexed} a kWh if that tariff {rise}, or at {fixed} if it is fixed"

    tariff = entered(view, plant, "project.tariff_per_kwh")
    at = (
        "its tariff" if tariff is None else f"a tariff of {amount(tariff, 'currency', money)} a kWh"
    )
    at += f", which {rise}," if rise else ","
    told = f"At {at} the project {result(view)}"
    yield told + (f" after the grant, and {result(unaided)} before it." if unaided else ".")
    if unaided:
        yield (
            f"After the grant it breaks even at {break_even(view)}. "
            f"Before the grant it breaks even at {break_even(unaided)}."
        )
    else:
        yield f"It breaks even at {break_even(view)}."


def _unserved(view: View) -> str:
    mean = view.means
    if mean["unmet_kwh"] <= 0:
        return "It serves all of the load"
    share, hours = amount(mean["unmet_share"], "fraction"), amount(mean["unmet_hours"])
    told = f"leaves {share} of the load unserved"
    if "unmet_share_worst_year" in mean:
        told += f" ({amount(mean['unmet_share_worst_year'], 'fraction')} in the worst year)"
    told += f", in {hours} hours a year"
    if not view.realised:
        return f"It {told}"
    if (bad := view.draws["unmet_hours"].quantile(0.95)) > 1.001 * mean["unmet_hours"]:
        told += f", and in {amount(bad)} hours in one future of twenty"
    return f"On average it {told}"


def _pooled_share(view: View) -> str:
    """Where futures differ in their load, the mean share isn't the share of the mean energy."""
    mean = view.means
    if not view.realised or mean["unmet_kwh"] <= 0:
        return ""
    pooled = mean["unmet_kwh"] / (mean["unmet_kwh"] + mean["served_kwh"])
    if abs(pooled - mean["unmet_share"]) <= 0.005 * pooled:
        return ""
    return (
        " That share is the mean of each future's share. Of the energy of all futures together, "
        f"{amount(pooled, 'fraction')} is unserved."
    )


def survival_conditions(view: View, plant: Sizing) -> str:
    """The load, the fuel and the charge for which the chance of lasting holds."""
    assert plant.survival
    share, fuel_litres, soc = (
        entered(view, plant, f"survival.{key}")
        for key in ("load_share", "fuel_litres", "soc_initial")
    )
    told = "for all of the load"
    if share != 1:
        told = f"for {'an uncertain share' if share is None else amount(share, 'fraction')}"
        told += " of the load"
    gone = plant.survival.lost_paths([path for path, _ in plant.components()])
    left = {p.path.partition(".")[0] for p in equipment(view.numbers, plant) if p.path not in gone}
    stocks = []
    if "diesel" in left and plant.survival.fuel_litres is None:
        stocks.append("unlimited fuel")
    elif "diesel" in left:
        stock = "an uncertain stock" if fuel_litres is None else amount(fuel_litres, "litres")
        stocks.append(f"{stock} of fuel")
    if "battery" in left and plant.survival.soc_initial is None:
        stocks.append("batteries charged as in normal operation")
    elif "battery" in left:
        level = "an uncertain" if soc is None else amount(soc, "fraction")
        stocks.append(f"batteries at {level} charge")
    return told + f", with {joined(stocks)}" * bool(stocks)


def _serving(view: View, plant: Sizing) -> Iterator[str]:
    mean, tables = view.means, dict(plant.components())
    parts = equipment(view.numbers, plant)
    failing = [part.name for part in parts if tables[part.path].fails]
    condition = "if nothing breaks down"
    if failing:
        only = f" of the {joined(failing)}" * (len(failing) < len(parts))
        condition = f"with breakdowns{only} counted"
    yield f"{_unserved(view)}, {condition}.{_pooled_share(view)}"
    for name, need in (("water_shortage_share", "water"), ("mission_loss_share", "missions' time")):
        if mean.get(name, 0) > 0:
            yield f"It lacks {amount(mean[name], 'fraction')} of the {need}."
    if plant.survival:
        chance = amount(mean["survival"], "fraction")
        chance += " in the mean of the project's years" * ("years" in view.tables)
        yield (
            f"Its chance of lasting {plant.survival.hours:g} hours without {lost(plant)} is "
            f"{chance}. That is {survival_conditions(view, plant)}, "
            f"{condition.replace('nothing', 'nothing else')}."
        )
    if plant.frequency:
        lowest_hz, steepest = (
            view.numbers[f"frequency.{key}"] for key in ("lowest_hz", "max_rocof_hz_per_s")
        )
        yield (
            f"A sudden loss would break a limit on frequency ({lowest_hz:g} Hz or {steepest:g} "
            f"Hz/s) in {amount(mean['insecure_hours'])} hours a year."
        )
    fuel = f", and it burns {amount(mean['fuel_litres'])} litres of fuel a year" * (
        mean["fuel_litres"] > 0
    )
    share = amount(round(mean["renewable_share"], 6), "fraction")  # no rounding error as a share
    over_life = ", in the mean of the project's years" * ("years" in view.tables)
    yield f"Renewables carry {share} of what it serves{fuel}{over_life}."


def lost(plant: Sizing) -> str:
    assert plant.survival
    names = (own.replace("_", " ").replace(".", " ") for own in plant.survival.lose)
    return " and ".join(f"the {own}" for own in names) or "any repair"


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


def summary(
    view: View, plant: Sizing, record: Record, unaided: View | None, compared: list[str]
) -> Summary:
    """`unaided` is the design before its grant. `compared` are sentences on other plants."""
    parts = equipment(view.numbers, plant)
    sentences = [
        *_building(view, plant, parts),
        *_costing(view, plant, unaided),
        *compared,
        *(_selling(view, plant, unaided) if "npv" in view.metrics else ()),
        *_serving(view, plant),
    ]
    load = Part("load", "load", "load", load_in_words(view, plant, record), stands=True)
    new = in_words([part for part in parts if not part.stands])
    conditions = [_GRANT] * bool(unaided)
    if plant.survival:
        conditions.append(
            f"The chance of lasting is for {plant.survival.hours:g} hours without {lost(plant)}, "
            f"and {survival_conditions(view, plant)}."
        )
    return Summary(
        sentences,
        [*parts, load],
        assumptions(view, plant, record, parts),
        left_out(view, plant),
        description=f"It would add {new}.",
        conditions=conditions,
    )
