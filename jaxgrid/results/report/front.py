"""The report's section on the Pareto front: the picks side by side, the bounds, and the plot."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ...charts import Item, Listing, Summary
from ...kernels.loop.statistics import Statistic
from ...quantities import amount
from ..run_record import RunRecord
from .estimates import informative_columns, names_with_errors, summary_of, with_errors
from .wording import Worded, Wording

_MAX_PLOTTED_DESIGNS = 3000
_MAX_PLOTTED_COLUMNS = 60
# These follow the objectives and limits in the main table, where the study has them.
_MAIN_METRICS = (
    "capex", "npc", "lcoe", "saving", "payback_years", "fuel_litres", "renewable_share",
)  # fmt: skip


class Front(NamedTuple):
    """A search's front and its picks."""

    table: pd.DataFrame
    objectives: Sequence[str]
    goal_metrics: Sequence[str]  # the objectives, and the metrics that have limits
    picks: Mapping[str, int]  # the row of each distinct pick, with the recommended one first


class FrontPlot(TypedDict):
    """The data from which `page.js` draws the front."""

    labels: list[str]  # of each column
    columns: list[str]  # each column as little-endian float32 in base64, which keeps the page small
    rows: list[int]  # each plotted design's row in the whole front
    shown: list[int]  # the columns that describe the design under the pointer
    picks: list[tuple[str, int]]  # each pick's title, and its position among the plotted designs
    least: list[float | None]  # each column's lower bound, if it has one
    lines: list[list[float]]  # as in `BoundRecord`


def trade_offs(front: Front, cost_metric: str | None, wording: Wording) -> list[str]:
    """Return a sentence for each other pick, which compares it with the recommended one."""
    (_, lead_row), *others = front.picks.items()
    lead = front.table.iloc[lead_row]
    metrics = dict.fromkeys([cost_metric, *front.objectives] if cost_metric else front.objectives)
    sentences = []
    for name, row in others:
        design, changes = front.table.iloc[row], []
        for metric in metrics:
            before = wording.value(metric, lead[metric])
            after = wording.value(metric, design[metric])
            if before == after:
                continue
            if metric == cost_metric and lead[metric] > 0:
                change = design[metric] / lead[metric] - 1
                after += f" ({'+' if change > 0 else ''}{amount(change, 'fraction')})"
            words = wording.name(metric)
            comma = "," if "," in words else ""  # as after "at worst"
            changes.append(f"{words}{comma} {after} instead of {before}")
        sentences.append(f"{wording.pick(name)}: {'; '.join(changes) or 'much the same'}.")
    return sentences


def _equipment_rows(summaries: Sequence[Summary], kind: str) -> list[list[str]]:
    """Return a row for each new piece of equipment, with its size in each design."""
    sizes_by_design = [
        {part.name: part.size for part in summary.parts if not part.stands} for summary in summaries
    ]
    names = dict.fromkeys(name for sizes in sizes_by_design for name in sizes)
    rows = [[name, *(sizes.get(name, "none") for sizes in sizes_by_design)] for name in names]
    # Only a sizing study is about all of the equipment. In the others, only differences matter.
    return rows if kind == "sizing" else [row for row in rows if len(set(row[1:])) > 1]


def _conditions(summaries: Sequence[Summary], goals: Sequence[str]) -> str:
    notes = list(dict.fromkeys(note for summary in summaries for note in summary.conditions))
    futures = max((summary.futures for summary in summaries), default=1)
    if futures > 1:
        notes.append(f"Figures are means of {futures:,} simulated futures.")
    if any(Statistic.named(name).kind == "p" for name in goals):
        notes.append(
            "A figure with a P is no mean: the number after the P is the percentage of futures "
            "that are at least as good as that figure."
        )
    return " ".join(notes)


def side_by_side(
    front: Front, variables: Sequence[str], sheets: Mapping[str, Sequence[Item]], wording: Wording
) -> tuple[Listing, Listing]:
    """Compare the picks in two tables: the equipment and main figures, and all other figures."""
    picks = front.table.iloc[list(front.picks.values())].set_axis(list(front.picks))
    picks = with_errors(picks, sheets)
    summaries = [summary for name in front.picks if (summary := summary_of(sheets.get(name, ())))]
    columns = informative_columns(picks, wording.labels)
    wanted = [
        *([] if summaries else variables),  # a summary has the sizes in its rows of equipment
        *front.goal_metrics,
        *wording.labels.always_shown(picks),
        *_MAIN_METRICS,
    ]
    margins = [n for n in wanted if n.endswith("_margin") and not wording.labels.is_added_metric(n)]
    main = names_with_errors([name for name in wanted if name not in margins], picks[columns])
    others = [name for name in columns if name not in main]

    def row(name: str) -> list[float | str]:
        values = (wording.labels.display_value(name, value) for value in picks[name])
        return [wording.heading(name), *values]

    headings = ["", *(Worded(wording.pick(name)) for name in front.picks)]
    main_rows: list[list[Any]] = [*_equipment_rows(summaries, wording.labels.kind), *map(row, main)]
    conditions = _conditions(summaries, front.goal_metrics)
    return (
        Listing("The designs side by side", headings, main_rows, conditions),
        Listing("", headings, list(map(row, others))),
    )


def gaps_to_bounds(front: Front, bounds: Mapping[str, float], wording: Wording) -> list[str]:
    """Return a sentence for each lower bound, with the best design's distance from it."""
    sentences = []
    for name, bound in bounds.items():
        if bound > 0 and name in front.table:
            gap = amount(max(front.table[name].min() / bound - 1, 0), "fraction")
            sentences.append(
                f"No design can bring the {wording.name(name)} below {wording.value(name, bound)}. "
                f"The best that was found is {gap} above that."
            )
    return sentences


def front_plot(front: Front, record: RunRecord, wording: Wording) -> FrontPlot:
    """Pack the front for the page's script. A long front is thinned evenly, but keeps its picks."""
    count = len(front.table)
    evenly_spaced = np.linspace(0, count - 1, min(count, _MAX_PLOTTED_DESIGNS)).round().astype(int)
    rows = np.union1d(evenly_spaced, list(front.picks.values()))
    table = front.table.select_dtypes("number").iloc[rows]
    others = [
        name for name in informative_columns(table, wording.labels) if not name.endswith("_se")
    ]
    names = list(dict.fromkeys([*front.objectives, *others]))[:_MAX_PLOTTED_COLUMNS]
    labels, columns = [], []
    for name in names:
        label, factor = wording.axis(name)
        labels.append(label)
        columns.append(base64.b64encode((table[name] * factor).to_numpy("<f4").tobytes()).decode())
    shown = [*front.goal_metrics, *wording.labels.always_shown(table), *record["variables"]]
    return FrontPlot(
        labels=labels,
        columns=columns,
        rows=rows.tolist(),
        shown=[names.index(name) for name in dict.fromkeys(shown) if name in names],
        picks=[(wording.pick(n), int(rows.searchsorted(row))) for n, row in front.picks.items()],
        least=[record.get("bounds", {}).get(name) for name in names],
        lines=record["bound"]["lines"] if "bound" in record else [],
    )
