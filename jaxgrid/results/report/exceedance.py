"""The tables of P50 and P90 in the page and the workbook, from the summaries of the designs."""

import math
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from ...charts import Listing, Summary
from ...kernels.loop.statistics import Statistic
from ...kinds.exceedance import meaning_of_p50_and_p90
from ..labels import Labels
from ..workbook import CellValue
from .estimates import informative_columns, is_main_metric
from .wording import Wording

TITLE = "P50 and P90"
_SIDE_HEADING = "nine futures in ten have"


def _values(summary: Summary, labels: Labels) -> pd.DataFrame:
    """Return the rows P50 and P90, and a column for each informative metric."""
    table = pd.DataFrame([summary.p50, summary.p90], dtype=float).fillna(math.inf)
    return table[informative_columns(table, labels)]


def _cells(name: str, values: Iterable[float], labels: Labels) -> list[CellValue]:
    shown = [labels.display_value(name, value) for value in values]
    side = "the P90 or more" if labels.more_is_better(name) else "the P90 or less"
    return [*("infinite" if value == math.inf else value for value in shown), side]


def exceedance_listing(summary: Summary, goals: Collection[str], wording: Wording) -> Listing:
    """List the main metrics, and those of the `goals`, which are the objectives and limits."""
    labels, table = wording.labels, _values(summary, wording.labels)
    wanted = {Statistic.named(name).metric for name in goals}
    main = [name for name in table if name in wanted or is_main_metric(name, labels)]
    rows = [[wording.heading(name), *_cells(name, table[name], labels)] for name in main or table]
    headings = ["", "P50", "P90", _SIDE_HEADING]
    return Listing(TITLE, headings, rows, meaning_of_p50_and_p90(summary.futures))


def exceedance_rows(summaries: Mapping[str, Summary], wording: Wording) -> list[list[CellValue]]:
    """Return the workbook's sheet, with all metrics of each design that `summaries` names."""
    labels = wording.labels
    rows: list[list[CellValue]] = [["", "name", "design", "P50", "P90", _SIDE_HEADING]]
    for design, summary in summaries.items():
        for name, values in _values(summary, labels).items():
            rows.append([wording.unscaled_label(name), name, design, *_cells(name, values, labels)])
    futures = next(iter(summaries.values())).futures
    return [*rows, [], [meaning_of_p50_and_p90(futures)]]
