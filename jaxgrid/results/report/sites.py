"""`report.html` of a programme of sites. `templates/sites.html` lays it out and escapes it."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...charts import json_values
from ...errors import Notice
from ...quantities import amount, joined
from ...readers.site_table import LATITUDE, LONGITUDE
from ..run_record import RunRecord
from . import notices
from .layout import Cell, Table, cell_of, table
from .page import inputs_of, template
from .wording import Wording, sentence_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADLINE_METRICS = ("capex", "lcoe", "served_kwh", "renewable_share", "npv")
_MOST_NAMED = 12
# The states of a site, each with its colour in the plot.
_BUILT, _FEASIBLE, _INFEASIBLE = "#1f7a45", "#2f6fb0", "#d92b2b"
_LATER = "#94a3b8"


class Row(NamedTuple):
    """A row of the table that sorts."""

    cells: list[Cell]
    keys: list[str]  # by which the cells sort; "" comes last
    is_infeasible: bool


def _counted(count: int) -> str:
    return f"{count:,} site{'s' * (count != 1)}"


def _ranking_rule(record: RunRecord, sites: pd.DataFrame) -> str:
    """State the criterion of the ranking."""
    wording, name = Wording.of_run(record), record["scenario"]["sites"]["rank_by"]
    if record["sites"]["rank_per_capex"]:
        rule = f"{wording.name(name)} for each unit of first investment, the highest first"
        gains_nothing = (sites["rank"].isna() & (sites["within_limits"] == 1)).any()
        rest = " A site that gains nothing has no rank, and is not built." * bool(gains_nothing)
        return f"The sites are ranked by {rule}.{rest}"
    end = "highest" if wording.labels.more_is_better(name) else "lowest"
    return f"The sites are ranked by {wording.name(name)}, the {end} first."


def summary(record: RunRecord, sites: pd.DataFrame, totals: pd.DataFrame) -> list[str]:
    """Return the sentences with which the report begins."""
    wording, missing = Wording.of_run(record), list(record["sites"]["misses"])

    def figures(total: pd.Series) -> str:
        capex, served, lcoe = (wording.value(n, total[n]) for n in ("capex", "served_kwh", "lcoe"))
        return f"a first investment of {capex}, for {served} at {lcoe}"

    count = len(sites) - len(missing)
    if not count:
        return ["No site has a design that meets the limits."]
    subject = f"{count:,} of the {_counted(len(sites))}" if missing else _counted(count)
    verb = "need" if count > 1 else "needs"
    sentences = [f"{subject} {verb} {figures(totals.loc['within_limits'])}."]
    if missing:
        sentences.append(
            f"No design meets the limits at {joined(missing, _MOST_NAMED)}. The totals and the "
            f"ranking leave {'those sites' if len(missing) > 1 else 'that site'} out."
        )
    ranked = sites.dropna(subset="rank").sort_values("rank")
    if budget := record["scenario"]["sites"].get("budget"):
        built, text = list(ranked.index[ranked["within_budget"] == 1]), "builds no site"
        if built:
            text = f"builds {_counted(len(built))}: {joined(built, _MOST_NAMED)}. That is "
            text += figures(totals.loc["within_budget"])
        sentences.append(f"A budget of {wording.value('capex', budget)} {text}.")
    elif len(ranked) > 1:
        sentences.append(f"The first to build are {joined(list(ranked.index[:3]))}.")
    return [*sentences, _ranking_rule(record, sites)]


def _method(record: RunRecord, wording: Wording) -> list[str]:
    objective = record["sites"]["objective"]
    end = "lowest" if objective in record["scenario"]["search"]["minimize"] else "highest"
    sentences = [
        f"Each site has the design of the {end} {wording.name(objective)} that was found within "
        "its limits.",
        "The cost of energy of several sites is their mean, weighted by the load served.",
        "The first investment is that of year 0, before any grant. Later stages are not in it.",
    ]
    if record["scenario"]["sites"].get("budget"):
        sentences.append(
            "The budget goes down the ranking, and builds each site for which enough is left. "
            "Another choice may use the last of the money better."
        )
    if record["sites"]["random"]:
        sentences.append("The figures are means over random futures that no search has seen.")
    return sentences


def _totals(totals: pd.DataFrame, wording: Wording) -> Table:
    headings = {"within_limits": "all within the limits", "within_budget": "within the budget"}
    rows = []
    for name, values in totals.items():
        label, factor = wording.axis(str(name))
        if values.fillna(0).any() or name == "sites":
            rows.append([label.replace(" of one unit", ""), *(factor * values)])
    return table(["", *(headings[name] for name in totals.index)], rows)


def _states(sites: pd.DataFrame) -> tuple[list[str], dict[str, str]]:
    """Return each site's state in words, and the colour of each state that occurs."""
    states = np.full(len(sites), "within the limits", object)
    if "within_budget" in sites:
        states = np.where(sites["within_budget"] == 1, "within the budget", "later")
    states = np.where(sites["within_limits"] == 1, states, "misses the limits").tolist()
    colours = {"within the budget": _BUILT, "within the limits": _FEASIBLE, "later": _LATER}
    colours["misses the limits"] = _INFEASIBLE
    return states, {state: colour for state, colour in colours.items() if state in states}


def _shown_columns(record: RunRecord, sites: pd.DataFrame) -> list[str]:
    """List the design variables and the metrics that a table of sites shows."""
    about, rank_by = record["sites"], record["scenario"]["sites"]["rank_by"]
    names = [*record["variables"], about["objective"], *_HEADLINE_METRICS, *about["limited"]]
    return [name for name in dict.fromkeys([*names, rank_by]) if name in sites]


def _sortable(
    record: RunRecord, sites: pd.DataFrame, wording: Wording
) -> tuple[list[Cell], list[Row]]:
    columns: list[tuple[str, list[str | float]]] = [("site", list(sites.index))]
    columns += [(note, list(sites[note])) for note in record["sites"]["notes"]]
    columns += [("rank", list(sites["rank"])), ("state", list(_states(sites)[0]))]
    for name in _shown_columns(record, sites):
        label, factor = wording.axis(name)
        shown = (wording.labels.display_value(name, value) for value in sites[name])
        columns.append((label, [x if isinstance(x, str) else factor * x for x in shown]))
    rank_by = record["scenario"]["sites"]["rank_by"]
    if record["sites"]["rank_per_capex"]:
        thousand = amount(1000, "currency", wording.labels.currency)
        label = f"{wording.axis(rank_by)[0]} per {thousand} invested"
        columns.append((label, list(1000 * sites[f"{rank_by}_per_capex"])))
    rows = []
    by_site = zip(*(values for _, values in columns), strict=True)
    for values, feasible in zip(by_site, sites["within_limits"], strict=True):
        keys = [
            "" if isinstance(x, str) or not math.isfinite(x) else repr(float(x)) for x in values
        ]
        rows.append(Row([cell_of(value, "", None) for value in values], keys, not feasible))
    is_text = (all(isinstance(value, str) for value in values) for _, values in columns)
    return [Cell(label, not text) for (label, _), text in zip(columns, is_text, strict=True)], rows


def _places(sites: pd.DataFrame) -> pd.DataFrame | None:
    """Return the sites' longitudes and latitudes, or None if they don't tell the sites apart."""
    places = sites.reindex(columns=[LONGITUDE, LATITUDE]).astype(float)
    if len(places.dropna().drop_duplicates()) < 2:
        return None
    east_deg = places[LONGITUDE] % 360  # islands may lie on both sides of the date line
    if east_deg.max() - east_deg.min() < places[LONGITUDE].max() - places[LONGITUDE].min() - 1:
        places[LONGITUDE] = east_deg
    return places


def _plot_data(record: RunRecord, sites: pd.DataFrame, wording: Wording) -> dict[str, object]:
    states, colours = _states(sites)
    places, names = _places(sites), ("capex", "served_kwh", "lcoe")
    rank = sites["rank"].to_numpy(float)
    order = np.lexsort((rank, np.array(states) == "later"))
    return {
        "names": list(sites.index),
        "colours": [colours[state] for state in states],
        "states": states,
        "places": None if places is None else json_values(places.to_numpy().T.ravel(), 9),
        "order": [row for row in order.tolist() if np.isfinite(rank[row])],
        "labels": [wording.axis(name)[0] for name in names],
        "values": [json_values(sites[name].astype(float)) for name in names],
        "budget": record["scenario"]["sites"].get("budget"),
    }


def sites_page(record: RunRecord, sites: pd.DataFrame, totals: pd.DataFrame) -> str:
    """Render a programme's report as HTML."""
    wording, places = Wording.of_run(record), _places(sites)
    headings, rows = _sortable(record, sites, wording)
    misses = record["sites"]["misses"]
    return template("sites.html").render(
        title=record["scenario"]["name"] or "A programme of sites",
        has_currency=bool(wording.labels.currency),
        sentences=summary(record, sites, totals),
        failures=[
            wording.replace_names(failure) + "."
            for alert in notices.alerts(record)
            for failure in alert.sentences
        ],
        audit=notices.audit_passed(record),
        misses=[
            f"{name}: {wording.replace_names('; '.join(sentences))}."
            for name, sentences in misses.items()
        ],
        warnings=[
            sentence_case(wording.replace_names(Notice.of(warning).cause)) + "."
            for warning in notices.other_warnings(record)
        ],
        totals=_totals(totals, wording),
        method=_method(record, wording),
        colours=_states(sites)[1],
        unplaced=None if places is None else list(sites.index[places.isna().any(axis=1)]),
        has_ranks=sites["rank"].notna().any(),
        headings=headings,
        rows=rows,
        inputs=inputs_of(record),
        script_data=_plot_data(record, sites, wording),
    )


def sites_figure(record: RunRecord, sites: pd.DataFrame) -> "Figure":
    """Draw the sites by their coordinates, or else by their investment and cost of energy."""
    from matplotlib.figure import Figure

    wording, (states, colours) = Wording.of_run(record), _states(sites)
    points, labels = _places(sites), ["longitude (degrees east)", "latitude (degrees north)"]
    if points is None:
        points = sites[["capex", "lcoe"]]
        labels = [wording.axis(str(name))[0] for name in points]
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for state, colour in colours.items():
        axes.scatter(*points[np.array(states) == state].to_numpy().T, color=colour, label=state)
    axes.set_xlabel(labels[0], parse_math=False)
    axes.set_ylabel(labels[1], parse_math=False)
    axes.legend()
    return figure
