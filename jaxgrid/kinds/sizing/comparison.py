"""A design beside its baseline, or else beside the utility or diesel alone."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...charts import Chart, Item, Listing, listing, median, plain, spread, traces
from ...kernels.economics.returns import NO_RATE
from ...quantities import number
from ...scenario.numbers import highest
from ..estimates import money_with_error
from ..interface import View
from ..plant.summary import equipment, in_words
from .assumptions import entered
from .baseline import alone
from .diesel_alone import cheapest_fleet, is_matched
from .metrics import METRICS
from .schema import Sizing

_COMPARED = ["npc", "lcoe", "capex", "fuel_litres", "co2_kg", "unmet_kwh"]
_SHORTFALLS = {
    "unmet_share": "the load",
    "water_shortage_share": "the water demand",
    "mission_loss_share": "the missions",
}
_MUCH_LESS = 0.01  # of a demand
_SAME_SHARE = 1e-4
_SAME_COST = 1e-5


def _peak_kw(view: View) -> float:
    """The peak demand of all realisations, in the year with the most load."""
    if "years" in view.tables:
        view = view.in_year(int(view.tables["years"]["load_kwh"].idxmax()))
    every = view.realised.series() if view.realised else [view.tables["series"]]
    demands = (s["load_kw"] + s["shiftable_kw"] - s["mobile_kw"].clip(upper=0) for s in every)
    return max(float(demand_kw.max()) for demand_kw in demands)


def _alone(view: View, plant: Sizing, kind: str) -> dict[str, float]:
    return alone(plant, kind) | ({"project.grant": 0.0} if "project.grant" in view.numbers else {})


def _utility_alone(view: View, plant: Sizing) -> View:
    """On the strongest line that the scenario allows, if the design's is too weak."""
    assert plant.utility
    needed_kw = min(_peak_kw(view), highest(plant.utility.import_kw))
    kw = max(needed_kw, view.numbers["utility.import_kw"])
    return view.changed(_alone(view, plant, "utility") | {"utility.import_kw": kw})


def line_length(view: View, plant: Sizing) -> list[Item]:
    """At which a connection costs as much as it saves."""
    if not plant.utility or not view.numbers["utility.line_cost_per_km"] or plant.utility.exists:
        return []
    apart, joined, what = view, view, "this design"
    if any(own.path == "utility" for own in equipment(view.numbers, plant)):
        apart = view.changed({"utility.count": 0.0})
    else:
        joined, what = _utility_alone(view, plant), "the utility alone"
    near, far = (joined.changed({"utility.line_km": km}).draws.mean() for km in (0.0, 100.0))
    own = apart.draws.mean()
    km = 100 * (own["npc"] - near["npc"]) / (far["npc"] - near["npc"])
    told = f"Connecting breaks even at {number(km, 3)} km of line: up to there, {what} with a line "
    told += "costs less than this design without one."
    if km <= 0:
        told = f"Even beside the grid, {what} with a line costs more than this design without one."
    if joined is not view and view.tables["costs"]["total"].get("grant", 0):
        told += " Only this design gets the grant."
    if abs(own["unmet_share"] - near["unmet_share"]) > _SAME_SHARE:
        told += (
            f" They are not equally reliable: {near['unmet_share']:.2%} of the load is unmet with "
            f"the line, and {own['unmet_share']:.2%} without."
        )
    return [Listing("The length of line that pays", note=told)]


def _returns(view: View, plant: Sizing) -> str:
    """Payback and rate of return. A mean of those would be lost to one future that has none."""
    simple, discounted = (median(view.draws[f"{x}payback_years"]) for x in ("", "discounted_"))
    where = " in the median future" * bool(view.realised)
    if np.isinf(simple):
        told = f"it never pays back within the project{where}, salvage aside."
    else:
        late = "never" if np.isinf(discounted) else f"after {discounted:.1f}"
        told = f"it pays back after {simple:.1f} years{where}; with discounting, {late}."
        if never := np.isinf(view.draws["payback_years"]).sum():
            told += f" In {never:,} of {len(view.draws):,} futures it never pays back."
    return f"{told} {rate_in_words(view, plant, 'irr', 'Its')}"


def rate_in_words(view: View, plant: Sizing, metric: str, whose: str) -> str:
    rate, where = median(view.draws[metric]), " in the median future" * bool(view.realised)
    if rate == NO_RATE:
        return f"There is no rate of return{where}: at no rate does it earn back its outlay."
    if np.isinf(rate):
        return f"There is no rate of return{where}, as it is ahead at every discount rate."
    nominal = ", with inflation included" * (entered(view, plant, "project.inflation_rate") != 0)
    return f"{whose} internal rate of return is {rate:.1%}{where}{nominal}."


def _paid_to_date(view: View, rival: View, other: str) -> pd.DataFrame:
    plants = {"this design": view, other: rival}
    return pd.DataFrame({k: v.tables["cash_flow"]["present_to_date"] for k, v in plants.items()})


def _payback(view: View, rival: View) -> str:
    """From the two plants' discounted costs to date; in a random study, from their means."""
    paid = _paid_to_date(view, rival, "rival")
    dearer = paid.index[paid["this design"] > paid["rival"] + _SAME_COST * paid["rival"].abs()]
    if dearer.empty:
        return "it is never dearer."
    if dearer[-1] == paid.index[-1]:
        return "it doesn't pay back."
    if dearer[-1] == paid.index[-1] - 1:
        return "it is ahead for good only in the last year, which counts any salvage."
    return f"it has paid back by year {dearer[-1] + 1}, with discounting."


def _saving(view: View, rival: View, plant: Sizing) -> str:
    """As "1,200 USD less than"."""
    saved = view.means.get("saving", rival.means["npc"] - view.means["npc"])
    if abs(saved) <= _SAME_COST * abs(rival.means["npc"]):
        return "the same as"
    size = money_with_error(abs(saved), rival.draws["npc"] - view.draws["npc"], plant.money)
    return f"{size} {'less' if saved > 0 else 'more'} than"


def _side_by_side(view: View, rival: View, other: str) -> pd.DataFrame:
    """A row for each metric, with the saving and in a random study its spread."""
    ours, theirs = view.means, rival.means
    if "saving" in ours:  # so that the saving here is the metric, to its last digit
        theirs["npc"] = ours["npc"] + ours["saving"]
    table = pd.DataFrame({"this design": ours, other: theirs}).loc[_COMPARED]
    table["saved"] = table[other] - table["this design"]
    if view.realised:
        ends = spread((rival.draws - view.draws)[_COMPARED])[["standard error", "p5", "p95"]]
        table[["saved, standard error", "saved p5", "saved p95"]] = ends.to_numpy()
    return table.rename(lambda name: METRICS[name].label(name))


def compared(
    view: View, plant: Sizing, baseline: Mapping[str, float], unaided: View | None
) -> tuple[list[str], list[Item]]:
    """Sentences for the answer, and the figures behind them. `unaided` is before the grant."""
    matched = False  # whether the rival is sized to serve as much as the design
    if baseline:
        other, rival = "the baseline", view.changed(baseline)
    elif plant.utility:
        other, rival = "the utility alone", _utility_alone(view, plant)
    elif plant.diesel:
        changes = _alone(view, plant, "diesel")
        fleet = cheapest_fleet(view, plant, changes)
        other, rival, matched = "diesel alone", view.changed(changes | fleet), bool(fleet)
    else:
        return [], []
    table, title = _side_by_side(view, rival, other), f"Against {other}"
    has = in_words(equipment(rival.numbers, plant))
    notes = [f"{other.capitalize()} is this plant: {has}."]
    serves_less = False
    for name, need in _SHORTFALLS.items():
        ours, theirs = view.means.get(name, 0), rival.means.get(name, 0)
        shares = f"this design leaves {ours:.2%} of {need} unserved, and {other} {theirs:.2%}"
        if ours > theirs + _SAME_SHARE:
            # Round ratings serve a little more than they must, and a saving still holds.
            if not (matched and is_matched(plant, name, ours)):
                told = f"No saving is claimed: {shares}."
                return [told], [listing(title, table.iloc[:, :2], f"{told} {notes[0]}")]
            notes.append(f"It serves a little more: {shares}.")
        elif theirs > ours + (_SAME_SHARE if matched else _MUCH_LESS):
            serves_less = True
            notes.append(f"It serves less: {shares}.")
    if matched and not serves_less:
        notes.insert(1, "Of the fleets tried that serve the load as well, it costs least.")

    def returns(case: View) -> str:
        return _returns(case, plant) if baseline else _payback(case, rival)

    as_now = bool(baseline) and plant.baseline is None
    short = "carrying on as now" if as_now else other
    against = short + f" ({has})" * (not as_now) + ", which serves less" * serves_less
    saving = _saving(view, rival, plant)
    if unaided:
        gets_none = not rival.tables["costs"]["total"].get("grant", 0)
        notes += ["Only this design gets the grant, and its figures are after it."] * gets_none
        paybacks = [f"After the grant {returns(view)}", f"Before the grant {returns(unaided)}"]
        sentences = [
            f"After the grant it costs {saving} {against}, and {returns(view)}",
            f"Before the grant it costs {_saving(unaided, rival, plant)} {short}, and "
            + returns(unaided),
        ]
    else:
        paybacks = ["I" + returns(view)[1:]]
        payback = f" {paybacks[0]}" * (saving != "the same as")
        sentences = [f"That is {saving} {against}.{payback}"]
    if view.realised:
        cheaper = (view.draws["npc"] < rival.draws["npc"] * (1 - _SAME_COST)).sum()
        notes.append(
            f"Figures are means; the design is cheaper in {cheaper:,} of {len(view.draws):,} "
            "futures."
        )
    paid = _paid_to_date(view, rival, other)
    axis, lines = "present value (currency)", traces("line", paid)
    return sentences, [
        listing(title, table, " ".join([*paybacks, *notes])),
        Chart("savings", "Discounted cost to date", "year", axis, plain(paid.index), traces=lines),
    ]
