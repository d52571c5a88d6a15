"""What a planner expects to see of a design."""

import calendar
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...labels import label
from ...report.charts import Chart, Item, Listing, by_day_and_hour, listing, plain, traces
from ..interface import View
from ..plant.charts import dispatch, flows_kw

_PARTS = {
    "capital": "capital",
    "replacement": "replacement",
    "om": "O&M",
    "fuel": "fuel",
    "salvage": "salvage",
}
_COMPARED = ["npc", "lcoe", "capex", "fuel_litres", "co2_kg", "unmet_kwh"]


def _diesel_alone(numbers: Mapping[str, float], peak_kw: float, units: int) -> dict[str, float]:
    sources = (f"{name}.count" for name in ("pv", "wind", "battery", "converter"))
    none = {path: 0.0 for path in sources if path in numbers}
    return none | {"diesel.count": units, "diesel.kw": peak_kw / units}


def _payback(dearer_years: list[int], last_year: int) -> str:
    if not dearer_years:
        return "It is never dearer."
    if dearer_years[-1] == last_year:
        return "It doesn't pay back."
    if dearer_years[-1] == last_year - 1:
        return "It is ahead for good only in the last year, which counts any salvage."
    return f"It is ahead for good from year {dearer_years[-1] + 1}."


def _money(view: View, alone: View | None) -> list[Item]:
    costs, flow = view.tables["costs"], view.tables["cash_flow"]
    costs = costs[costs.any(axis=1)]
    parts = [part for part in _PARTS if costs[part].any()]
    split, yearly = (traces("bar", table[parts].rename(columns=_PARTS)) for table in (costs, flow))
    years = plain(flow.index)
    items: list[Item] = (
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
    if alone is None:
        return [
            *items,
            Listing(
                "Against diesel alone", note="Add a [diesel] table to compare; its size may be 0."
            ),
        ]
    ours, theirs = (own.tables["cash_flow"]["present_to_date"] for own in (view, alone))
    table = pd.DataFrame({"this design": view.metrics, "diesel alone": alone.metrics}).loc[
        _COMPARED
    ]
    table["saved"] = table["diesel alone"] - table["this design"]
    payback = _payback(ours.index[ours > theirs * (1 + 1e-5)].tolist(), ours.index[-1])
    fleet = f"{alone.numbers['diesel.count']:g} x {alone.numbers['diesel.kw']:,.0f} kW"
    note = f"{payback} Diesel alone is {fleet}, which meets the peak load."
    lines = traces("line", {"this design": ours, "diesel alone": theirs})
    return [
        *items,
        listing("Against diesel alone", table.rename(lambda name: label(name, "sizing")), note),
        Chart(
            "savings",
            "Discounted cost to date",
            "year",
            "present value (currency)",
            years,
            traces=lines,
        ),
    ]


def _monthly(series: pd.DataFrame, step_hours: float) -> Chart:
    flows = flows_kw(series).drop(columns=["battery", "mobile", "converter loss"])
    flows["load"] = series["load_kw"] + series["shiftable_kw"]
    by_month = flows.astype(float).groupby(series["time"].dt.month)
    years = np.maximum((by_month.size() * step_hours / 730).round(), 1)
    energy = by_month.sum().div(years, axis=0) * step_hours
    bars = traces("bar", energy.loc[:, energy.any()].drop(columns="load", errors="ignore"))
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


def show(step_hours: float, diesels: int, view: View) -> list[Item]:
    series, numbers = view.tables["series"], view.numbers
    alone = None
    if "diesel.kw" in numbers:
        peak_kw = float(
            (series["load_kw"] + series["shiftable_kw"] - series["mobile_kw"].clip(upper=0)).max()
        )
        alone = view.changed(_diesel_alone(numbers, peak_kw, diesels))
    week, year = round(168 / step_hours), round(8784 / step_hours)
    first, reason = _worst_week(series, week)
    title = f"The worst week ({reason}), from {series['time'][first]:%d %B}"
    items = [
        *_money(view, alone),
        _monthly(series, step_hours),
        dispatch("worst_week", title, series[first : first + week]),
    ]
    if series["battery_soc"].any():
        own = series[min(first // year * year, max(len(series) - year, 0)) :][:year]
        axis = "state of charge (fraction)"
        items.append(
            by_day_and_hour("charge", "The battery's year", axis, own["time"], own["battery_soc"])
        )
    return items
