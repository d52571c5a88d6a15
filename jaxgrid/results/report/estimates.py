"""Designs' figures as the page, the workbook and the terminal all show them."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from ...charts import Item, Summary

_ROUNDING = 1e-4  # of a cost


def summary_of(items: Sequence[Item]) -> Summary | None:
    return next((item for item in items if isinstance(item, Summary)), None)


def with_errors(designs: pd.DataFrame, sheets: Mapping[str, Sequence[Item]]) -> pd.DataFrame:
    """`designs`, a row for each name of `sheets`, with a standard error after each sum of money."""
    summaries = {name: summary_of(sheets.get(name, ())) for name in designs.index}
    errors = pd.DataFrame({name: found.errors for name, found in summaries.items() if found}).T
    new = errors.astype(float).add_suffix("_se").drop(columns=designs.columns, errors="ignore")
    table = designs.join(new)
    return table[with_their_errors(list(designs.columns), table)]


def with_their_errors(names: Sequence[str], table: pd.DataFrame) -> list[str]:
    """Those of `names` that the table has, each followed by its standard error if it has one."""
    both = (name + end for name in names for end in ("", "_se"))
    return [name for name in dict.fromkeys(both) if name in table]


def beside_the_mean(
    design: Mapping[str, float], metrics: Mapping[str, float], label: str, items: Sequence[Item]
) -> pd.DataFrame:
    """A row with one simulation's `metrics`. In a random study a row of means comes first."""
    summary = summary_of(items)
    if not summary or not summary.means:
        return pd.DataFrame([{**design, **metrics}], [label])
    means = {name: math.inf if mean is None else mean for name, mean in summary.means.items()}
    title = f"mean of {summary.futures:,} futures"
    table = pd.DataFrame([{**design, **means}, {**design, **metrics}], [title, label])
    return with_errors(table, {title: items})


def tied_to_npc(tables: Mapping[str, pd.DataFrame], npc: float | None) -> dict[str, pd.DataFrame]:
    """Tables of money that end at exactly `npc`.

    Sums that are taken in another order differ in their last digits, which a reader would see. The
    largest running cost takes that difference. One that is more than rounding is left to be seen.
    """
    found = dict(tables)
    if npc is None or not {"costs", "cash_flow"} <= found.keys() or found["costs"].empty:
        return found
    costs = found["costs"] = found["costs"].copy()
    running, residue = costs.drop(columns=["capital", "total"]).abs(), npc - costs["total"].sum()
    if abs(residue) <= _ROUNDING * running.max(axis=None):
        costs.loc[running.max(axis=1).idxmax(), [running.max().idxmax(), "total"]] += residue
    flow = found["cash_flow"] = found["cash_flow"].copy()
    to_date = flow["present_to_date"]
    if abs(npc - to_date.iloc[-1]) <= _ROUNDING * to_date.abs().max():
        flow.loc[flow.index[-1], "present_to_date"] = npc
    return found
