"""The items that a report shows of one design: the answer, and the tables and charts behind it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from ...charts import Chart, Item, json_values, listing, standard_error, traces
from ...kernels.plant.time_series import TimeSeries
from ..interface import SimulatedDesign
from ..plant.summary import equipment
from .comparison import (
    against_other_plant,
    against_perfect_operator,
    break_even_line_length,
    rate_in_words,
)
from .cost_sentences import gets_grant, values_without_grant
from .heat_report import heat_balance, heat_charts
from .lender import lender_section
from .lender_case import LenderCase
from .lender_sentences import sentence_for_summary
from .metrics import SALES
from .schema import Sizing
from .series_charts import series_charts
from .summary import summary
from .supply_sentences import loss_in_words, survival_conditions
from .transients import transient_items

_COST_LABELS = {
    "capital": "capital",
    "replacement": "replacement",
    "om": "O&M",
    "fuel": "fuel or power",
    "salvage": "salvage",
}


def _lower_first(text: str) -> str:
    return text[0].lower() + text[1:]


def _cost_charts(view: SimulatedDesign) -> Iterator[Item]:
    costs, cash_flow = view.tables["costs"], view.tables["cash_flow"]
    costs = costs[costs.any(axis=1)]
    parts = [part for part in _COST_LABELS if costs[part].any()]
    if not parts:
        return
    bars = traces("bar", costs[parts].rename(columns=_COST_LABELS))
    axis = "present value (currency)"
    yield Chart(
        "costs", "Cost by component", "component", axis, json_values(costs.index), "name", bars
    )
    bars = traces("bar", cash_flow[parts].rename(columns=_COST_LABELS))
    title, axis = "Cash flow, in today's prices", "cost (currency/year)"
    yield Chart("cash_flow", title, "year", axis, json_values(cash_flow.index), traces=bars)


def _business_case(
    view: SimulatedDesign, plant: Sizing, before_grant: SimulatedDesign | None
) -> Iterator[Item]:
    if "npv" not in view.metrics:
        return
    labels = {
        name: metric.label(metric.words) for name, metric in SALES.items() if not metric.text_values
    }
    cases = {"value": view}
    if before_grant:
        cases = {"after the grant": view, "before the grant": before_grant}
    columns, rates = {}, []
    for heading, case in cases.items():
        columns[heading] = pd.Series(case.means)[list(labels)]
        if case.realised:
            error_heading = f"{heading}, standard error" if before_grant else "standard error"
            columns[error_heading] = standard_error(case.draws[list(labels)])
        rate = rate_in_words(case, plant, "project_irr", "The project's")
        rates.append(f"{heading.capitalize()}: {_lower_first(rate)}" if before_grant else rate)
    title = "The business case" + (", before any loan and tax" if plant.loan or plant.tax else "")
    yield listing(title, pd.DataFrame(columns).rename(labels), " ".join(rates))

    cash_flow = view.tables["cash_flow"]
    net_cash = cash_flow["revenue"] - cash_flow[list(_COST_LABELS)].sum(axis=1)
    line = traces("line", {"cash to date": net_cash.cumsum()})
    title, axis = "Revenue less costs, to date, in today's prices", "cash (currency)"
    yield Chart("cash_to_date", title, "year", axis, json_values(cash_flow.index), traces=line)


def _yearly_charts(view: SimulatedDesign) -> Iterator[Item]:
    """The load, the unmet load and the fade in each year, where the years differ."""
    if (years := view.tables.get("years")) is None:
        return
    x, renewable_kwh = json_values(years.index), years["served_kwh"] * years["renewable_share"]
    energy_kwh = {
        "renewable": renewable_kwh,
        "not renewable": years["served_kwh"] - renewable_kwh,
        "unmet": years["unmet_kwh"],
    }
    negligible_kwh = 1e-6 * years["load_kwh"].max()
    bars = [trace for trace in traces("bar", energy_kwh) if max(trace.y) > negligible_kwh]
    yield Chart("years", "The load in each year", "year", "energy (kWh/year)", x, traces=bars)
    if years["unmet_share"].any():
        bars, axis = traces("bar", {"unmet": years["unmet_share"]}), "share of the load (fraction)"
        yield Chart("unmet_years", "Unmet load in each year", "year", axis, x, traces=bars)
    health = {
        name.removesuffix(".health"): shares.where(shares > 0)
        for name, shares in years.items()
        if name.endswith(".health")
    }
    if health:
        title = "Output or capacity that is left, as each year begins"
        lines = traces("line", health)
        yield Chart("health", title, "year", "share of new (fraction)", x, traces=lines)


def _survival_chart(view: SimulatedDesign, plant: Sizing) -> Iterator[Item]:
    if not plant.survival:
        return
    curve = view.tables["survival"]
    title = f"The chance of lasting, from any hour, without {loss_in_words(plant)}"
    if "years" in view.tables:
        title += ", in year 1"
    title += f": {survival_conditions(view, plant)}"
    x, line = json_values(curve.index), traces("line", curve)
    yield Chart("survival", title, "time since the loss (h)", "chance (fraction)", x, traces=line)


def _component_metric_tables(view: SimulatedDesign, plant: Sizing) -> Iterator[Item]:
    """A table for each kind of component that has metrics, with a column for each built one."""
    means, by_kind = view.means, defaultdict[str, dict[str, dict[str, float]]](dict)
    built = {part.path for part in equipment(view.numbers, plant)}
    for path, component in plant.components():
        for name, metric in component.metrics.items():
            if f"{path}.{name}" in means and path in built:
                column = by_kind[component.title].setdefault(path, {})
                column[metric.label(metric.words)] = means[f"{path}.{name}"]
    for title, columns in by_kind.items():
        yield listing(f"In detail: {title}", pd.DataFrame(columns))


def hardest_year(years: pd.DataFrame) -> int:
    """The year with the most unmet load, or else with the most fuel, or else with the most load."""
    column = next(
        (name for name in ("unmet_share", "fuel_litres") if years[name].any()), "load_kwh"
    )
    return int(years[column].idxmax())


def _in_hardest_year(view: SimulatedDesign) -> tuple[SimulatedDesign, str]:
    """The design in its hardest year, and a prefix for titles, which is "" if none differs."""
    if (years := view.tables.get("years")) is None:
        return view, ""
    year = hardest_year(years)
    return view.in_year(year), f"Year {year}, the hardest: "


def report_items(
    time_series: TimeSeries,
    plant: Sizing,
    baseline: Mapping[str, float],
    view: SimulatedDesign,
    with_transients: bool = True,
) -> list[Item]:
    """All that a report shows of the design in `view`, in order.

    The transients are the only items for which a new design may need new compiled code.
    """
    before_grant = view.changed(values_without_grant(view)) if gets_grant(view) else None
    finance = [LenderCase.of(view, plant)] if "statements" in view.tables else []
    hardest, prefix = _in_hardest_year(view)
    plants = against_other_plant(view, plant, baseline, before_grant)
    operators = against_perfect_operator(view)
    series, step_hours = hardest.tables["series"], float(time_series.step_hours)
    charts = series_charts(plant, series, step_hours) + heat_charts(plant, series, step_hours)
    if prefix:
        charts = [replace(chart, title=prefix + _lower_first(chart.title)) for chart in charts]
    comparisons = plants.sentences + operators.sentences
    for_lender = list(map(sentence_for_summary, finance))
    return [
        summary(view, plant, time_series, before_grant, comparisons, for_lender),
        *map(lender_section, finance),
        *operators.items,
        *_cost_charts(view),
        *_business_case(view, plant, before_grant),
        *plants.items,
        *break_even_line_length(view, plant),
        *_yearly_charts(view),
        *heat_balance(view),
        *_component_metric_tables(view, plant),
        *_survival_chart(view, plant),
        *(transient_items(hardest, plant, prefix) if with_transients else ()),
        *charts,
    ]
