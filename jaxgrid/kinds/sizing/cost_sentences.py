"""The sentences of a report's answer about money: the investment, the cost and the revenue.

`before_grant` is always the same design without its grant, or None if it gets no grant.
"""

import math
from collections.abc import Iterator

from ...quantities import amount, joined
from ..estimates import money_of, money_with_error
from ..interface import SimulatedDesign
from ..plant.project import GRANT_KEYS
from .assumptions import fixed_value
from .schema import Sizing

# The rows of the costs that count in `npc` although nobody pays them.
_SHADOW_COSTS = {"carbon": "the price on carbon", "unmet load": "the price on unmet load"}
_NOTABLE_SALVAGE_SHARE = 0.05  # of the net present cost


def gets_grant(view: SimulatedDesign) -> bool:
    return bool(view.tables["costs"]["total"].get("grant", 0))


def values_without_grant(view: SimulatedDesign) -> dict[str, float]:
    """The values, by path, with which a design gets no grant of any kind."""
    paths = (f"project.{key}" for key in GRANT_KEYS)
    return {path: 0.0 for path in paths if path in view.numbers}


def _investment(view: SimulatedDesign, plant: Sizing) -> str:
    capital, currency = view.tables["costs"]["capital"], plant.currency_label
    text = f"The first investment is {money_of(view, 'capex', currency)}"
    if works := capital.get("project", 0):
        text += f", of which {amount(works, 'currency', currency)} is for works beside the plant"
    if grant := -capital.get("grant", 0):
        text += f". A grant pays {amount(grant, 'currency', currency)} of the investment"
    if later := view.tables["cash_flow"]["capital"].iloc[1:].sum():
        text += f". Later stages need {amount(later, 'currency', currency)} more"
    return f"{text}."


def _lifetime_cost(view: SimulatedDesign, plant: Sizing, qualifier: str = "") -> str:
    text = money_of(view, "npc", plant.currency_label) + qualifier
    if view.means["served_kwh"] > 0:
        text += f", or {money_of(view, 'lcoe', plant.currency_label)} for each kWh"
    return text


def _amounts_not_paid(view: SimulatedDesign, currency: str) -> list[str]:
    """The notable parts of the net present cost that are no payments."""
    costs = view.tables["costs"]
    phrases = [
        f"{amount(costs['total'][row], 'currency', currency)} for {words}"
        for row, words in _SHADOW_COSTS.items()
        if costs["total"].get(row, 0)
    ]
    if (salvage := -costs["salvage"].sum()) > _NOTABLE_SALVAGE_SHARE * abs(view.means["npc"]):
        phrases.append(f"a credit of {amount(salvage, 'currency', currency)} for salvage")
    return phrases


def cost_sentences(
    view: SimulatedDesign, plant: Sizing, before_grant: SimulatedDesign | None
) -> Iterator[str]:
    """The investment and the lifetime cost, and in a random study the cost's spread."""
    currency, years = plant.currency_label, fixed_value(view, plant, "project.years")
    life = "the project's life" if years is None else f"{years:g} years"
    qualifier = " in today's money after the grant" if before_grant else " in today's money"
    text = (
        f"{_investment(view, plant)} Over {life} it costs {_lifetime_cost(view, plant, qualifier)}."
    )
    if not_paid := _amounts_not_paid(view, currency):
        text += f" That counts {joined(not_paid)}."
    if before_grant:
        text += f" Before the grant it costs {_lifetime_cost(before_grant, plant)}."
    yield text
    if view.realised:
        quantiles = view.draws["npc"].quantile([0.05, 0.95])
        low, high = (amount(quantile, "currency", currency) for quantile in quantiles)
        cost = "the cost after the grant" if before_grant else "that cost"
        if low != high:
            yield f"In nine of ten simulated futures {cost} is between {low} and {high}."


def tariff_trend(view: SimulatedDesign, plant: Sizing) -> str:
    """How the tariff changes in nominal money, in words. It is "" if the tariff is constant."""
    is_indexed = plant.project.tariff_indexed
    inflation = fixed_value(view, plant, "project.inflation_rate") if is_indexed else 0
    escalation = fixed_value(view, plant, "project.tariff_escalation_rate")
    trends = []
    if inflation is None:
        trends.append("rises with inflation")
    elif inflation:
        verb = "falls" if inflation < 0 else "rises"
        trends.append(f"{verb} with inflation ({amount(abs(inflation), 'fraction')} a year)")
    beyond = " beyond that" if trends else ""
    if escalation is None:
        trends.append(f"changes at an uncertain rate{beyond}")
    elif escalation:
        verb = "rises" if escalation > 0 else "falls"
        trends.append(f"{verb} by {amount(abs(escalation), 'fraction')} a year{beyond}")
    return " and ".join(trends)


def tariff_in_words(view: SimulatedDesign, plant: Sizing) -> str:
    """The scenario's tariff, as in "a tariff of 0.5 USD a kWh"."""
    per_kwh = fixed_value(view, plant, "project.tariff_per_kwh")
    if per_kwh is None:
        return "its tariff"
    return f"a tariff of {amount(per_kwh, 'currency', plant.currency_label)} a kWh"


def _collection(view: SimulatedDesign, plant: Sizing) -> str:
    """A clause on the share of the bills that is paid. It is "" if all are paid."""
    if "project.collection_rate" in plant.uncertainty.drawn:
        return ", with some bills unpaid"
    share = view.numbers.get("project.collection_rate", 1)
    return f", with {amount(share, 'fraction')} of the bills paid" if share < 1 else ""


def revenue_sentences(
    view: SimulatedDesign, plant: Sizing, before_grant: SimulatedDesign | None
) -> Iterator[str]:
    """The project's result at its tariff, and the tariff at which it breaks even."""
    currency, trend = plant.currency_label, tariff_trend(view, plant)

    def result(case: SimulatedDesign) -> str:
        npv = case.means["npv"]
        size = money_with_error(abs(npv), case.draws["npv"], currency)
        return f"{'earns' if npv >= 0 else 'loses'} {size}"

    def break_even(case: SimulatedDesign) -> str:
        rising = money_of(case, "break_even_tariff", currency)
        fixed = money_of(case, "break_even_fixed_tariff", currency)
        if not trend:
            return f"{rising} a kWh"
        if case is before_grant:
            return f"{rising} a kWh, or at {fixed} if the tariff is fixed"
        return f"{rising} a kWh if that tariff {trend}, or at {fixed} if it is fixed"

    tariff = tariff_in_words(view, plant)
    if trend:
        tariff += f", which {trend}"
    elif fixed_value(view, plant, "project.inflation_rate") != 0:
        tariff += ", which does not rise with inflation"
    at = "Before any loan and tax, at" if plant.loan or plant.tax else "At"
    opening = f"{at} {tariff}{_collection(view, plant)}, the project {result(view)}"
    if before_grant:
        opening += f" after the grant, and {result(before_grant)} before it"
    yield f"{opening}."
    if math.isinf(view.means["break_even_tariff"]):
        yield "There is no break-even tariff, as no energy is sold at the project's tariff."
    elif before_grant:
        yield (
            f"After the grant it breaks even at {break_even(view)}. "
            f"Before the grant it breaks even at {break_even(before_grant)}."
        )
    else:
        yield f"It breaks even at {break_even(view)}."
