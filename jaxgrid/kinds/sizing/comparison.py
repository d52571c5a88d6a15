"""A design beside its baseline, or else beside the utility or diesel alone."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...charts import Chart, Item, Listing, listing, plain, spread, traces
from ...kernels.economics.returns import NO_RATE
from ...quantities import amount, number
from ...scenario.numbers import Range, highest
from ..interface import View
from ..plant.summary import equipment, in_words
from .baseline import alone
from .metrics import METRICS
from .schema import Sizing

_COMPARED = ["npc", "lcoe", "capex", "fuel_litres", "co2_kg", "unmet_kwh"]
_SHORTFALLS = {
    "unmet_share": "the load",
    "water_shortage_share": "the water demand",
    "mission_loss_share": "the missions",
}
_MOST_MATCHED = 0.01  # a design that leaves more of the load unmet is no stand-in for diesel
_SAME_SHARE = 1e-4


def _rating_kw(view: View, unmet_share: float) -> float:
    """The least power that leaves no more of the demand unmet, in the year that has the most."""
    if "years" in view.tables:
        view = view.in_year(int(view.tables["years"]["load_kwh"].idxmax()))
    every = view.realised.series() if view.realised else [view.tables["series"]]
    demands = (s["load_kw"] + s["shiftable_kw"] - s["mobile_kw"].clip(upper=0) for s in every)
    stride = len(view.draws) // 256 + 1  # to bound the memory; each peak is kept
    kw = np.sort(np.concatenate([np.sort(own.to_numpy(float))[::-stride] for own in demands]))[::-1]
    above = np.cumsum(kw) - kw * np.arange(1, len(kw) + 1)
    return float(np.interp(unmet_share * kw.sum(), above, kw))


def _alone(view: View, plant: Sizing, kind: str) -> dict[str, float]:
    return alone(plant, kind) | ({"project.grant": 0.0} if "project.grant" in view.numbers else {})


def _utility_alone(view: View, plant: Sizing) -> View:
    """On the strongest line that the scenario allows, if the design's is too weak."""
    assert plant.utility
    needed_kw = min(_rating_kw(view, 0), highest(plant.utility.import_kw))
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
    if abs(own["unmet_share"] - near["unmet_share"]) > _SAME_SHARE:
        told += (
            f" They are not equally reliable: {near['unmet_share']:.2%} of the load is unmet with "
            f"the line, and {own['unmet_share']:.2%} without."
        )
    return [Listing("The length of line that pays", note=told)]


def _diesel_alone(view: View, plant: Sizing) -> View:
    """Fixed gensets as they stand. A single table that is open, or too small, is sized to be as
    reliable as the design, so that no saving comes from serving less."""
    changes = _alone(view, plant, "diesel")
    share, diesel = view.draws["unmet_share"].mean(), plant.diesel.get("")
    if not diesel or not any(isinstance(size, Range) for size in (diesel.count, diesel.kw)):
        fixed = view.changed(changes)
        if (
            not diesel
            or fixed.draws["unmet_share"].mean() <= min(share, _MOST_MATCHED) + _SAME_SHARE
        ):
            return fixed
    rating_kw = _rating_kw(view, share if share <= _MOST_MATCHED else 0)
    units = max(highest(diesel.count), 1)
    return view.changed(changes | {"diesel.count": units, "diesel.kw": rating_kw / units})


def _returns(view: View) -> str:
    """In a random study, of the median realisation."""
    own = view.draws.quantile(0.5, interpolation="nearest")
    simple, discounted = own["payback_years"], own["discounted_payback_years"]
    if np.isinf(simple):
        told = "It never pays back within the project, salvage aside."
    else:
        late = "never" if np.isinf(discounted) else f"after {discounted:.1f}"
        told = f"It pays back after {simple:.1f} years; with discounting, {late}."
    return f"{told} {rate_in_words(own['irr'])}"


def rate_in_words(rate: float) -> str:
    if rate == NO_RATE:
        return "There is no rate of return: at no rate does it earn back its outlay."
    if np.isinf(rate):
        return "There is no rate of return, as it is ahead at every discount rate."
    return f"Its internal rate of return is {rate:.1%}."


def _payback(dearer_years: list[int], last_year: int) -> str:
    if not dearer_years:
        return "It is never dearer."
    if dearer_years[-1] == last_year:
        return "It doesn't pay back."
    if dearer_years[-1] == last_year - 1:
        return "It is ahead for good only in the last year, which counts any salvage."
    return f"With discounting, it has paid back by year {dearer_years[-1] + 1}."


def compared(
    view: View, plant: Sizing, baseline: Mapping[str, float]
) -> tuple[list[str], list[Item]]:
    """Sentences for the answer, and the figures behind them."""
    if baseline:
        drawn = {path for path, own in plant.uncertainty.drawn.items() if not own.relative}
        rival = view.changed({path: own for path, own in baseline.items() if path not in drawn})
        other = "the baseline"
    elif plant.utility:
        other, rival = "the utility alone", _utility_alone(view, plant)
    elif plant.diesel:
        other, rival = "diesel alone", _diesel_alone(view, plant)
    else:
        return [], []
    ours, theirs, title = view.draws, rival.draws, f"Against {other}"
    means = pd.DataFrame({"this design": ours.mean(), other: theirs.mean()})
    table = means.loc[_COMPARED].rename(lambda name: METRICS[name].label(name))
    has = in_words(equipment(rival.numbers, plant))
    plant_is, less = f"{other.capitalize()} is this plant: {has}.", []
    for name, need in _SHORTFALLS.items():
        own, their = means.loc[name] if name in ours else (0, 0)
        shares = f"this design leaves {own:.2%} of {need} unserved, and {other} {their:.2%}"
        if own > their + _SAME_SHARE:
            told = f"No saving is claimed: {shares}."
            return [told], [listing(title, table, f"{told} {plant_is}")]
        less += [f"It serves less: {shares}."] * bool(their > own + _MOST_MATCHED)
    table["saved"] = saved = table[other] - table["this design"]
    to_date = {"this design": view, other: rival}
    paid = pd.DataFrame({k: v.tables["cash_flow"]["present_to_date"] for k, v in to_date.items()})
    dearer = paid.index[paid["this design"] > paid[other] * (1 + 1e-5)]
    payback = _returns(view) if baseline else _payback(dearer.tolist(), paid.index[-1])
    note = " ".join([payback, plant_is, *less])
    if view.realised:
        table[["saved p5", "saved p95"]] = spread((theirs - ours)[_COMPARED]).to_numpy()[:, 1:]
        cheaper = (ours["npc"] < theirs["npc"]).sum()
        note += f" Figures are means; the design is cheaper in {cheaper:,} of {len(ours):,} draws."
    size = amount(abs(saved.iloc[0]), "currency", plant.money)
    against = "carrying on as now" if baseline and plant.baseline is None else f"{other} ({has})"
    told = f"That is {size} {'less' if saved.iloc[0] >= 0 else 'more'} than {against}"
    told += ", which serves less" * bool(less)
    same = abs(saved.iloc[0]) <= 1e-5 * abs(means.loc["npc", other])
    axis, lines = "present value (currency)", traces("line", paid)
    return [f"That is the same as {against}."] if same else [f"{told}. {payback}"], [
        listing(title, table, note),
        Chart("savings", "Discounted cost to date", "year", axis, plain(paid.index), traces=lines),
    ]
