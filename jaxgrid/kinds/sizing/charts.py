"""What a planner expects to see of a design."""

import calendar
from collections import defaultdict

import numpy as np
import pandas as pd

from ...charts import Chart, Item, Listing, by_day_and_hour, listing, plain, spread, traces
from ...quantities import number
from ...scenario.numbers import highest
from ..interface import View
from ..plant.charts import dispatch, each, flows_kw
from .metrics import METRICS
from .schema import Sizing

_PARTS = {
    "capital": "capital",
    "replacement": "replacement",
    "om": "O&M",
    "fuel": "fuel",
    "salvage": "salvage",
}
_COMPARED = ["npc", "lcoe", "capex", "fuel_litres", "co2_kg", "unmet_kwh"]
_SHORTFALLS = {
    "unmet_share": "the load",
    "water_shortage_share": "the water demand",
    "mission_loss_share": "the missions",
}
_MOST_MATCHED = 0.01  # a design that leaves more of the load unmet is no stand-in for diesel
_SAME_SHARE = 1e-4


def _draws(view: View) -> pd.DataFrame:
    """The metrics, a row for each realisation."""
    return view.realised.metrics if view.realised else pd.DataFrame([view.metrics])


def _rating_kw(view: View, unmet_share: float) -> float:
    """The least power that leaves no more of the demand unmet."""
    every = view.realised.series() if view.realised else [view.tables["series"]]
    demands = (s["load_kw"] + s["shiftable_kw"] - s["mobile_kw"].clip(upper=0) for s in every)
    stride = len(_draws(view)) // 256 + 1  # to bound the memory; each peak is kept
    kw = np.sort(np.concatenate([np.sort(own.to_numpy(float))[::-stride] for own in demands]))[::-1]
    above = np.cumsum(kw) - kw * np.arange(1, len(kw) + 1)
    return float(np.interp(unmet_share * kw.sum(), above, kw))


def _diesel_alone(view: View, plant: Sizing) -> View:
    """As reliable as the design, so that no saving comes from serving less."""
    share = _draws(view)["unmet_share"].mean()
    rating_kw = _rating_kw(view, share if share <= _MOST_MATCHED else 0)
    paths = dict(plant.components())
    kinds = ("pv", "wind", "battery", "converter")
    changes = {f"{path}.count": 0.0 for path in paths if path.split(".")[0] in kinds}
    if "diesel" in paths:
        units = max(highest(plant.diesel[""].count), 1)
        changes |= {"diesel.count": units, "diesel.kw": rating_kw / units}
    return view.changed(changes)


def _payback(dearer_years: list[int], last_year: int) -> str:
    if not dearer_years:
        return "It is never dearer."
    if dearer_years[-1] == last_year:
        return "It doesn't pay back."
    if dearer_years[-1] == last_year - 1:
        return "It is ahead for good only in the last year, which counts any salvage."
    return f"It is ahead for good from year {dearer_years[-1] + 1}."


def _money(view: View) -> list[Item]:
    costs, flow = view.tables["costs"], view.tables["cash_flow"]
    costs = costs[costs.any(axis=1)]
    parts = [part for part in _PARTS if costs[part].any()]
    split, yearly = (traces("bar", table[parts].rename(columns=_PARTS)) for table in (costs, flow))
    years = plain(flow.index)
    return (
        [
            Chart(
                "costs",
                "Cost by component",
                "component",
                "present value (currency)",
                plain(costs.index),
                "name",
                split,
            ),
            Chart(
                "cash_flow",
                "Cash flow, in today's prices",
                "year",
                "cost (currency/year)",
                years,
                traces=yearly,
            ),
        ]
        if parts
        else []
    )


def _against_diesel(view: View, plant: Sizing) -> list[Item]:
    title = "Against diesel alone"
    if not plant.diesel:
        return [Listing(title, note="Add a [diesel] table to compare; its size may be 0.")]
    alone = _diesel_alone(view, plant)
    ours, theirs = _draws(view), _draws(alone)
    means = pd.DataFrame({"this design": ours.mean(), "diesel alone": theirs.mean()})
    table = means.loc[_COMPARED].rename(lambda name: METRICS[name].label(name))
    fleet = "Diesel alone is " + " + ".join(
        f"{alone.numbers[f'{path}.count']:g} x {number(alone.numbers[f'{path}.kw'], 3)} kW"
        for path, _ in plant.components()
        if path.startswith("diesel")
    )
    for name, need in _SHORTFALLS.items():
        own, other = means.loc[name] if name in ours else (0, 0)
        if own > other + _SAME_SHARE:
            note = (
                f"No saving is claimed: this design leaves {own:.2%} of {need} unserved, and "
                f"diesel alone {other:.2%}. {fleet}."
            )
            return [listing(title, table, note)]
    table["saved"] = table["diesel alone"] - table["this design"]
    to_date = {"this design": view, "diesel alone": alone}
    paid = pd.DataFrame({k: v.tables["cash_flow"]["present_to_date"] for k, v in to_date.items()})
    dearer = paid.index[paid["this design"] > paid["diesel alone"] * (1 + 1e-5)]
    note = f"{_payback(dearer.tolist(), paid.index[-1])} {fleet}, sized to serve no more load."
    if view.realised:
        table[["saved p5", "saved p95"]] = spread((theirs - ours)[_COMPARED]).to_numpy()[:, 1:]
        cheaper = (ours["npc"] < theirs["npc"]).sum()
        note += f" Figures are means; the design is cheaper in {cheaper:,} of {len(ours):,} draws."
    axis, lines = "present value (currency)", traces("line", paid)
    return [
        listing(title, table, note),
        Chart("savings", "Discounted cost to date", "year", axis, plain(paid.index), traces=lines),
    ]


def _named(view: View, plant: Sizing) -> list[Item]:
    """A table for each kind of component whose members have metrics of their own."""
    means, kinds = _draws(view).mean(), defaultdict[str, dict[str, dict[str, float]]](dict)
    for path, own in plant.components():
        for name, metric in own.metrics.items():
            if f"{path}.{name}" in means:
                row = kinds[path.split(".")[0]].setdefault(path, {})
                row[metric.label(metric.words)] = means[f"{path}.{name}"]
    return [listing(f"By component: {kind}", pd.DataFrame(rows).T) for kind, rows in kinds.items()]


def _monthly(series: pd.DataFrame, step_hours: float) -> Chart:
    flows = flows_kw(series)
    flows = flows[[name for name in flows if not name.startswith(("battery", "mobile", "conv"))]]
    flows["load"] = series["load_kw"] + series["shiftable_kw"]
    by_month = flows.astype(float).groupby(series["time"].dt.month)
    years = np.maximum((by_month.size() * step_hours / 730).round(), 1)
    energy = by_month.sum().div(years, axis=0) * step_hours
    bars = [own for own in traces("bar", energy.drop(columns="load")) if any(own.y)]
    months = [calendar.month_abbr[month] for month in energy.index]
    lines = traces("marks", energy[["load"]])
    return Chart(
        "monthly_energy", "Energy by month", "month", "energy (kWh)", months, "name", bars + lines
    )


def _worst_week(series: pd.DataFrame, steps: int) -> tuple[int, str]:
    """Its first row, and what makes it the worst."""
    reasons = {"unmet_kw": "most unmet load", "diesel_kw": "most diesel", "load_kw": "most load"}
    column = next(
        (name for name in reasons if series[name].max() > 1e-5 * series["load_kw"].max()), "load_kw"
    )
    sums = np.append(0, np.cumsum(series[column].to_numpy(float)))
    firsts = np.arange(0, max(len(series) - steps, 0) + 1, max(steps // 7, 1))
    return int(
        firsts[np.argmax(sums[np.minimum(firsts + steps, len(series))] - sums[firsts])]
    ), reasons[column]


def show(step_hours: float, plant: Sizing, view: View) -> list[Item]:
    series = view.tables["series"]
    week, year = round(168 / step_hours), round(8784 / step_hours)
    first, reason = _worst_week(series, week)
    title = f"The worst week ({reason}), from {series['time'][first]:%d %B}"
    items = [
        *_money(view),
        *_against_diesel(view, plant),
        *_named(view, plant),
        _monthly(series, step_hours),
        dispatch("worst_week", title, series[first : first + week]),
    ]
    own = series[min(first // year * year, max(len(series) - year, 0)) :][:year]
    for name, soc in each(own, "battery", "soc").items():
        if soc.any():
            key, title = name.replace("battery", "charge", 1), f"The {name}'s year"
            title = title if name == "battery" else f"The year of {name}"
            items.append(
                by_day_and_hour(key, title, "state of charge (fraction)", own["time"], soc)
            )
    return items
