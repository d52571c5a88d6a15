"""What a planner expects to see of a design."""

import calendar
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...charts import Chart, Item, by_day_and_hour, listing, plain, standard_error, traces
from ...kernels.plant.record import Record
from ..interface import View
from ..plant.charts import dispatch, each, flows_kw, levels
from ..plant.summary import equipment
from .comparison import compared, line_length, rate_in_words
from .metrics import SALES
from .schema import Sizing
from .summary import before_grant, foresight, lost, summary, survival_conditions
from .transients import transients

_PARTS = {
    "capital": "capital",
    "replacement": "replacement",
    "om": "upkeep",
    "fuel": "fuel or power",
    "salvage": "salvage",
}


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


def _sales(view: View, plant: Sizing, unaided: View | None) -> list[Item]:
    if "npv" not in view.metrics:
        return []
    flow = view.tables["cash_flow"]
    labels = {name: own.label(own.words) for name, own in SALES.items() if not own.no_number}
    cases = {"after the grant": view, "before the grant": unaided} if unaided else {"value": view}
    columns, rates = {}, []
    for heading, case in cases.items():
        columns[heading] = pd.Series(case.means)[list(labels)]
        if case.realised:
            error = f"{heading}, standard error".removeprefix("value, ")
            columns[error] = standard_error(case.draws[list(labels)])
        rate = rate_in_words(case, plant, "project_irr", "The project's")
        rates.append(f"{heading.capitalize()}: {rate[0].lower()}{rate[1:]}" if unaided else rate)
    table, note = pd.DataFrame(columns).rename(labels), " ".join(rates)
    so_far = (flow["revenue"] - flow[list(_PARTS)].sum(axis=1)).cumsum().to_frame("cash to date")
    title, axis = "Revenue less costs, to date, in today's prices", "cash (currency)"
    return [
        listing("The business case", table, note),
        Chart(
            "cash_to_date", title, "year", axis, plain(flow.index), traces=traces("line", so_far)
        ),
    ]


def _life(view: View) -> list[Item]:
    if (years := view.tables.get("years")) is None:
        return []
    x, clean_kwh = plain(years.index), years["served_kwh"] * years["renewable_share"]
    energy = {
        "renewable": clean_kwh,
        "not renewable": years["served_kwh"] - clean_kwh,
        "unmet": years["unmet_kwh"],
    }
    bars = [own for own in traces("bar", energy) if max(own.y) > 1e-6 * years["load_kwh"].max()]
    items: list[Item] = [
        Chart("years", "The load in each year", "year", "energy (kWh/year)", x, traces=bars)
    ]
    if years["unmet_share"].any():
        unmet = traces("bar", {"unmet": years["unmet_share"]})
        items.append(
            Chart(
                "unmet_years",
                "Unmet load in each year",
                "year",
                "share of the load (fraction)",
                x,
                traces=unmet,
            )
        )
    health = {
        name.removesuffix(".health"): own.where(own > 0)
        for name, own in years.items()
        if name.endswith(".health")
    }
    if health:
        title, axis = (
            "Output or capacity that is left, as each year begins",
            "share of new (fraction)",
        )
        items.append(Chart("health", title, "year", axis, x, traces=traces("line", health)))
    return items


def _survival(view: View, plant: Sizing) -> list[Item]:
    if not plant.survival:
        return []
    curve = view.tables["survival"]
    title = f"The chance of lasting, from any hour, without {lost(plant)}"
    title += ", in year 1" * ("years" in view.tables) + f": {survival_conditions(view, plant)}"
    x, line = plain(curve.index), traces("line", curve)
    return [
        Chart("survival", title, "time since the loss (h)", "chance (fraction)", x, traces=line)
    ]


def _named(view: View, plant: Sizing) -> list[Item]:
    """A table for each kind of component whose members have metrics of their own."""
    means, kinds = view.means, defaultdict[str, dict[str, dict[str, float]]](dict)
    built = {own.path for own in equipment(view.numbers, plant)}
    for path, own in plant.components():
        for name, metric in own.metrics.items():
            if f"{path}.{name}" in means and path in built:
                row = kinds[own.title].setdefault(path, {})
                row[metric.label(metric.words)] = means[f"{path}.{name}"]
    return [listing(f"In detail: {kind}", pd.DataFrame(rows)) for kind, rows in kinds.items()]


def _monthly(series: pd.DataFrame, step_hours: float) -> Chart:
    flows = flows_kw(series)
    flows = flows[
        [name for name in flows if not name.startswith(("battery", "mobile", "conv", "pumped"))]
    ]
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


def show(record: Record, plant: Sizing, baseline: Mapping[str, float], view: View) -> list[Item]:
    step_hours, unaided = float(record.step_hours), before_grant(view)
    series, when, shown = view.tables["series"], "", view
    if (years := view.tables.get("years")) is not None:
        by = next((own for own in ("unmet_share", "fuel_litres") if years[own].any()), "load_kwh")
        hardest = int(years[by].idxmax())
        shown = view.in_year(hardest)
        series, when = shown.tables["series"], f"Year {hardest}, the hardest: "
    week, year = round(168 / step_hours), round(8784 / step_hours)
    first, reason = _worst_week(series, week)
    title = f"The worst week ({reason}), from {series['time'][first]:%d %B}"
    (saving, comparison), (gap, rules) = compared(view, plant, baseline, unaided), foresight(view)
    whole = [
        *rules,
        *_money(view),
        *_sales(view, plant, unaided),
        *comparison,
        *line_length(view, plant),
        *_life(view),
    ]
    items = [
        _monthly(series, step_hours),
        dispatch("worst_week", title, series[first : first + week]),
    ]
    own = series[min(first // year * year, max(len(series) - year, 0)) :][:year]
    for name, soc in each(own, "battery", "soc").items():
        if soc.any():
            key, title = name.replace("battery", "charge", 1), f"The {name}'s year"
            title = (
                title
                if name == "battery"
                else f"The year of the battery ({name.partition('.')[2]})"
            )
            items.append(
                by_day_and_hour(key, title, "state of charge (fraction)", own["time"], soc)
            )
    items += [chart for chart in levels(own) if chart.key in ("reservoir", "hydrogen")]
    dated = [replace(own, title=when + own.title[0].lower() + own.title[1:]) for own in items]
    return [
        summary(view, plant, record, unaided, saving + gap),
        *whole,
        *_named(view, plant),
        *_survival(view, plant),
        *(transients(shown, plant, when) if plant.frequency else ()),
        *(dated if when else items),
    ]
