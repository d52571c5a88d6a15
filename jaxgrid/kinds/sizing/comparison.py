"""Compare a design with another plant, and its dispatch rule with a perfect operator.

The other plant is the baseline, or else the utility alone, or else diesel alone.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...charts import Chart, Item, Listing, json_values, listing, median, spread, traces
from ...kernels.economics.returns import NO_RATE
from ...quantities import amount, number
from ...scenario.numbers import highest
from ..estimates import money_with_error
from ..interface import SimulatedDesign
from ..plant.charts import demand_with_charging_kw
from ..plant.summary import equipment, equipment_in_words
from .assumptions import RULE_NAMES, fixed_value
from .baseline import values_for_alone
from .cost_sentences import gets_grant, values_without_grant
from .diesel_alone import cheapest_fleet, may_match_shortfall
from .heat_report import fuel_saved_sentences, with_heat_metrics
from .metrics import METRICS
from .schema import Sizing

_COMPARED_METRICS = ["npc", "lcoe", "capex", "fuel_litres", "co2_kg", "unmet_kwh"]
_CRITICAL = "critical_unmet_kwh"
_NOTABLE_SHORTFALL = 0.01  # a difference in the unmet share of a demand
_SHARE_TOLERANCE = 1e-4
_COST_TOLERANCE = 1e-5  # relative
_SAME_COST = "the same as"


class Comparison(NamedTuple):
    sentences: list[str]  # for the report's answer
    items: list[Item]  # the tables and charts behind them


class _Alternative(NamedTuple):
    """The plant that a design is compared with."""

    name: str
    view: SimulatedDesign
    is_matched: bool = False  # whether it is sized to serve as much as the design


def _peak_demand_kw(view: SimulatedDesign, plant: Sizing) -> float:
    """The peak demand of all realisations, in the year with the most load."""
    if "years" in view.tables:
        view = view.in_year(int(view.tables["years"]["load_kwh"].idxmax()))
    all_series = view.realised.series() if view.realised else [view.tables["series"]]
    return max(float(demand_with_charging_kw(plant, series).max()) for series in all_series)


def _alone_without_grant(view: SimulatedDesign, plant: Sizing, kind: str) -> dict[str, float]:
    return values_for_alone(plant, kind) | values_without_grant(view)


def _utility_alone(view: SimulatedDesign, plant: Sizing) -> SimulatedDesign:
    """The utility as the only supply. A line that is too weak is raised within its range."""
    assert plant.utility
    needed_kw = min(_peak_demand_kw(view, plant), highest(plant.utility.import_kw))
    line = {"utility.import_kw": max(needed_kw, view.numbers["utility.import_kw"])}
    return view.changed(_alone_without_grant(view, plant, "utility") | line)


def _alternative(
    view: SimulatedDesign, plant: Sizing, baseline: Mapping[str, float]
) -> _Alternative | None:
    if baseline:
        return _Alternative("the baseline", view.changed(baseline))
    if plant.utility:
        return _Alternative("the utility alone", _utility_alone(view, plant))
    if plant.diesel:
        changes = _alone_without_grant(view, plant, "diesel")
        fleet = cheapest_fleet(view, plant, changes)
        return _Alternative("diesel alone", view.changed(changes | fleet), is_matched=bool(fleet))
    return None


def break_even_line_length(view: SimulatedDesign, plant: Sizing) -> list[Item]:
    """The length of new line at which a connection to the utility costs as much as it saves."""
    utility = plant.utility
    if not utility or utility.is_existing or not view.numbers["utility.line_cost_per_km"]:
        return []
    if any(part.path == "utility" for part in equipment(view.numbers, plant)):
        isolated, connected, name = view.changed({"utility.count": 0.0}), view, "this design"
    else:
        isolated, connected, name = view, _utility_alone(view, plant), "the utility alone"
    near, far = (connected.changed({"utility.line_km": km}).draws.mean() for km in (0.0, 100.0))
    without = isolated.draws.mean()
    km = 100 * (without["npc"] - near["npc"]) / (far["npc"] - near["npc"])
    if km <= 0:
        note = f"Even beside the grid, {name} with a line costs more than this design without one."
    else:
        note = (
            f"Connecting breaks even at {number(km, 3)} km of line: up to there, {name} with a "
            "line costs less than this design without one."
        )
    if connected is not view and gets_grant(view):
        note += " Only this design gets the grant."
    if abs(without["unmet_share"] - near["unmet_share"]) > _SHARE_TOLERANCE:
        note += (
            f" They are not equally reliable: {near['unmet_share']:.2%} of the load is unmet with "
            f"the line, and {without['unmet_share']:.2%} without."
        )
    return [Listing("The length of line that pays", note=note)]


def _in_median_future(view: SimulatedDesign) -> str:
    """Paybacks and rates are medians, as a mean would be infinite if one future had none."""
    return " in the median future" if view.realised else ""


def rate_in_words(view: SimulatedDesign, plant: Sizing, metric: str, whose: str) -> str:
    """A sentence on the rate of return `metric`, which begins with `whose` if there is a rate."""
    rate, where = median(view.draws[metric]), _in_median_future(view)
    if rate == NO_RATE:
        return f"There is no rate of return{where}: at no rate does it earn back its outlay."
    if np.isinf(rate):
        return f"There is no rate of return{where}, as it is ahead at every discount rate."
    has_inflation = fixed_value(view, plant, "project.inflation_rate") != 0
    nominal = ", with inflation included" if has_inflation else ""
    return f"{whose} internal rate of return is {rate:.1%}{where}{nominal}."


def _returns_against_baseline(view: SimulatedDesign, plant: Sizing) -> str:
    """The payback and the rate of return, from the study's metrics."""
    paybacks, where = view.draws["payback_years"], _in_median_future(view)
    simple, discounted = median(paybacks), median(view.draws["discounted_payback_years"])
    if np.isinf(simple):
        text = f"it never pays back within the project{where}, salvage aside."
    else:
        later = "never" if np.isinf(discounted) else f"after {discounted:.1f}"
        text = f"it pays back after {simple:.1f} years{where}; with discounting, {later}."
        if never := np.isinf(paybacks).sum():
            text += f" In {never:,} of {len(paybacks):,} futures it never pays back."
    return f"{text} {rate_in_words(view, plant, 'irr', 'Its')}"


def _cost_to_date(view: SimulatedDesign) -> pd.Series:
    return view.tables["cash_flow"]["present_to_date"]


def _payback_from_cash_flows(view: SimulatedDesign, other: SimulatedDesign) -> str:
    """The payback from two plants' discounted costs to date, or in a random study their means."""
    paid, other_paid = _cost_to_date(view), _cost_to_date(other)
    dearer_years = paid.index[paid > other_paid + _COST_TOLERANCE * other_paid.abs()]
    if dearer_years.empty:
        return "it is never dearer."
    if dearer_years[-1] == paid.index[-1]:
        return "it doesn't pay back."
    if dearer_years[-1] == paid.index[-1] - 1:
        return "it is ahead for good only in the last year, which counts any salvage."
    return f"it has paid back by year {dearer_years[-1] + 1}, with discounting."


def _saving_in_words(view: SimulatedDesign, other: SimulatedDesign, plant: Sizing) -> str:
    """The difference in cost, as in "1,200 USD less than"."""
    saving = view.means.get("saving", other.means["npc"] - view.means["npc"])
    if abs(saving) <= _COST_TOLERANCE * abs(other.means["npc"]):
        return _SAME_COST
    size = money_with_error(
        abs(saving), other.draws["npc"] - view.draws["npc"], plant.currency_label
    )
    return f"{size} {'less' if saving > 0 else 'more'} than"


def _side_by_side(view: SimulatedDesign, plant: Sizing, other: _Alternative) -> pd.DataFrame:
    """A row for each metric, with the saving and in a random study its spread."""
    means, other_means = view.means, other.view.means
    if "saving" in means:  # so that the saving here is the metric, to its last digit
        other_means["npc"] = means["npc"] + means["saving"]
    names = with_heat_metrics(view, _COMPARED_METRICS)
    names = [*names, _CRITICAL] if _CRITICAL in means else names
    table = pd.DataFrame({"this design": means, other.name: other_means}).loc[names]
    table["saved"] = table[other.name] - table["this design"]
    if view.realised:
        savings = (other.view.draws - view.draws)[names]
        statistics = spread(savings)[["standard error", "p5", "p95"]]
        table[["saved, standard error", "saved p5", "saved p95"]] = statistics.to_numpy()
    return table.rename(lambda name: (plant.declaration(name) or METRICS[name]).label(name))


class _Reliability(NamedTuple):
    """How the two plants differ in meeting their demands."""

    notes: list[str]
    other_serves_less: bool = False
    objection: str = ""  # the sentence on why a saving would be unfair, if it would be


def _compare_reliability(view: SimulatedDesign, plant: Sizing, other: _Alternative) -> _Reliability:
    demands = {"unmet_share": "the load"}
    demands |= {service.shortfall_metric: service.demand_words for service in plant.services()}
    notes, other_serves_less = list[str](), False
    for metric, demand in demands.items():
        share, other_share = view.means[metric], other.view.means[metric]
        shares = (
            f"this design leaves {share:.2%} of {demand} unserved, and {other.name} "
            f"{other_share:.2%}"
        )
        if share > other_share + _SHARE_TOLERANCE:
            # Round ratings serve a little more than they must, and a saving still holds.
            if not (other.is_matched and may_match_shortfall(plant, metric, share)):
                return _Reliability([], objection=f"No saving is claimed: {shares}.")
            notes.append(f"It serves a little more: {shares}.")
        elif other_share > share + (_SHARE_TOLERANCE if other.is_matched else _NOTABLE_SHORTFALL):
            other_serves_less = True
            notes.append(f"It serves less: {shares}.")
    if _CRITICAL in view.means:
        kwh, other_kwh = view.means[_CRITICAL], other.view.means[_CRITICAL]
        if not other.is_matched and kwh > other_kwh + _SHARE_TOLERANCE * view.means["served_kwh"]:
            return _Reliability(
                [],
                objection=f"No saving is claimed: this design leaves {number(kwh, 3)} kWh of the "
                f"critical load unserved in a year, and {other.name} {number(other_kwh, 3)} kWh.",
            )
    if other.is_matched and not other_serves_less:
        notes.insert(0, "Of the fleets tried that serve the load as well, it costs least.")
    return _Reliability(notes, other_serves_less)


def against_other_plant(
    view: SimulatedDesign,
    plant: Sizing,
    baseline: Mapping[str, float],
    before_grant: SimulatedDesign | None,
) -> Comparison:
    """Compare the design with the `baseline`, or without one with the utility or diesel alone."""
    other = _alternative(view, plant, baseline)
    if other is None:
        return Comparison([], [])
    table, title = _side_by_side(view, plant, other), f"Against {other.name}"
    other_equipment = equipment_in_words(equipment(other.view.numbers, plant))
    description = f"{other.name.capitalize()} is this plant: {other_equipment}."
    reliability = _compare_reliability(view, plant, other)
    if objection := reliability.objection:
        without_savings = listing(title, table.iloc[:, :2], f"{objection} {description}")
        return Comparison([objection], [without_savings])

    def returns(case: SimulatedDesign) -> str:
        if baseline:
            return _returns_against_baseline(case, plant)
        return _payback_from_cash_flows(case, other.view)

    short_name, full_name = other.name, f"{other.name} ({other_equipment})"
    if baseline and plant.baseline is None:
        short_name = full_name = "carrying on as now"
    if reliability.other_serves_less:
        full_name += ", which serves less"
    saving, notes = _saving_in_words(view, other.view, plant), [description, *reliability.notes]
    if before_grant:
        if not gets_grant(other.view):
            notes.append("Only this design gets the grant, and its figures are after it.")
        paybacks = [f"After the grant {returns(view)}", f"Before the grant {returns(before_grant)}"]
        saving_before = _saving_in_words(before_grant, other.view, plant)
        sentences = [
            f"After the grant it costs {saving} {full_name}, and {returns(view)}",
            f"Before the grant it costs {saving_before} {short_name}, and {returns(before_grant)}",
        ]
    else:
        payback = returns(view)
        paybacks = [payback[0].upper() + payback[1:]]
        sentence = f"That is {saving} {full_name}."
        sentences = [sentence if saving == _SAME_COST else f"{sentence} {paybacks[0]}"]
    sentences += fuel_saved_sentences(view, other.view, short_name)
    if view.realised:
        cheaper = (view.draws["npc"] < other.view.draws["npc"] * (1 - _COST_TOLERANCE)).sum()
        notes.append(
            f"Figures are means; the design is cheaper in {cheaper:,} of {len(view.draws):,} "
            "futures."
        )
    paid = pd.DataFrame({"this design": _cost_to_date(view), other.name: _cost_to_date(other.view)})
    axis, lines = "present value (currency)", traces("line", paid)
    chart = Chart(
        "savings", "Discounted cost to date", "year", axis, json_values(paid.index), traces=lines
    )
    return Comparison(sentences, [listing(title, table, " ".join([*paybacks, *notes])), chart])


def _foresight_gap_in_words(table: pd.DataFrame) -> str:
    litres = table.get("total_fuel_litres", table["fuel_litres"])
    rule, burns_fuel = table.loc[table.attrs["rule"]], litres["foresight"] > 0
    verb, gap = ("burns", rule["more_fuel"]) if burns_fuel else ("costs", rule["more_running_cost"])
    if math.isnan(gap):
        return "A perfect operator would need no fuel."
    direction = "more" if gap >= 0 else "less"
    return f"Your rule {verb} {amount(abs(gap), 'fraction')} {direction} than a perfect operator."


def against_perfect_operator(view: SimulatedDesign) -> Comparison:
    """Compare the dispatch rules with foresight, if the design was simulated with it."""
    if (table := view.tables.get("foresight")) is None:
        return Comparison([], [])
    fuel = "total_fuel_litres" if "total_fuel_litres" in table else "fuel_litres"
    shown = table.filter([fuel, "running_cost", "unmet_kwh", "unmet_heat_kwh"]).rename(RULE_NAMES)
    shown.insert(1, "more fuel (%)", 100 * table["more_fuel"].to_numpy())
    note = (
        "The perfect operator knows what is coming, serves all it can, and spends least on fuel, "
        "starts and power."
    )
    rules = listing("The rules beside a perfect operator", shown, note)
    return Comparison([_foresight_gap_in_words(table)], [rules])
