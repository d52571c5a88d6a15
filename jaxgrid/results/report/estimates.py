"""A design's figures with their standard errors, the same in the page, workbook and terminal."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from ...charts import Item, Summary
from ...quantities import Metric
from ..labels import Labels

_MAX_ROUNDING_SHARE = 1e-4  # a larger difference between two sums of a cost is not from rounding


def summary_of(items: Sequence[Item]) -> Summary | None:
    return next((item for item in items if isinstance(item, Summary)), None)


def informative_columns(table: pd.DataFrame, labels: Labels) -> list[str]:
    """Return the columns that are worth showing, unlike the zeros of an absent component."""

    def is_informative(name: str) -> bool:
        if labels.is_always_shown(name):
            return True
        metric = labels.declared(name)
        if (
            isinstance(metric, Metric)
            and metric.needs_nonzero in table
            and not table[metric.needs_nonzero].any()
        ):
            return False
        return bool(table[name].any())

    return [name for name in table if not name.startswith("schedule.") and is_informative(name)]


def is_main_metric(name: str, labels: Labels) -> bool:
    """Return whether a metric is the user's, or the whole plant's money, returns or shortfall."""
    metric = labels.declared(name)
    if "." in name or not isinstance(metric, Metric):
        return False
    return bool(
        metric.is_money or metric.need or metric.text_values or labels.is_added_metric(name)
    )


def with_errors(designs: pd.DataFrame, sheets: Mapping[str, Sequence[Item]]) -> pd.DataFrame:
    """Add a column with the standard error after each column of money.

    Args:
        designs: a row for each design, indexed by the design's name.
        sheets: the report's items by the same names. Their summaries hold the errors.
    """
    summaries = {name: summary_of(sheets.get(name, ())) for name in designs.index}
    by_design = {name: summary.errors for name, summary in summaries.items() if summary}
    errors = pd.DataFrame(by_design).T.astype(float).add_suffix("_se")
    table = designs.join(errors.drop(columns=designs.columns, errors="ignore"))
    return table[names_with_errors(list(designs.columns), table)]


def names_with_errors(names: Sequence[str], table: pd.DataFrame) -> list[str]:
    """Return the `names` that are columns of `table`, each followed by its `_se` column if any."""
    candidates = (name + suffix for name in names for suffix in ("", "_se"))
    return [name for name in dict.fromkeys(candidates) if name in table]


def beside_the_mean(
    design: Mapping[str, float], metrics: Mapping[str, float], label: str, items: Sequence[Item]
) -> pd.DataFrame:
    """Return one simulation as a row named `label`. In a random study, the means come first."""
    summary = summary_of(items)
    if not summary or not summary.means:
        return pd.DataFrame([{**design, **metrics}], [label])
    means = {name: math.inf if mean is None else mean for name, mean in summary.means.items()}
    mean_label = f"mean of {summary.futures:,} futures"
    table = pd.DataFrame([{**design, **means}, {**design, **metrics}], [mean_label, label])
    return with_errors(table, {mean_label: items})


def tied_to_npc(tables: Mapping[str, pd.DataFrame], npc: float | None) -> dict[str, pd.DataFrame]:
    """Return `tables`, with `costs` and `cash_flow` adjusted to end at exactly `npc`.

    Sums that are taken in another order differ in their last digits, which a reader would see. The
    largest running cost takes that difference. A difference that is too large for rounding stays.
    """
    if npc is None or not {"costs", "cash_flow"} <= tables.keys() or tables["costs"].empty:
        return dict(tables)
    costs = tables["costs"].copy()
    running_costs = costs.drop(columns=["capital", "total"]).abs()
    difference = npc - costs["total"].sum()
    if abs(difference) <= _MAX_ROUNDING_SHARE * running_costs.max(axis=None):
        component, column = running_costs.max(axis=1).idxmax(), running_costs.max().idxmax()
        costs.loc[component, [column, "total"]] += difference
    cash_flow = tables["cash_flow"].copy()
    to_date = cash_flow["present_to_date"]
    if abs(npc - to_date.iloc[-1]) <= _MAX_ROUNDING_SHARE * to_date.abs().max():
        cash_flow.loc[cash_flow.index[-1], "present_to_date"] = npc
    return {**tables, "costs": costs, "cash_flow": cash_flow}
