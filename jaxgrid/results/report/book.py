"""What goes into a run's workbook."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ...charts import Item
from ..workbook import Prominent, Rows, rows_of
from .estimates import summary_of
from .notices import alerts, audit_passed, headline, other_warnings
from .page import lead_in
from .picks import Front, telling
from .words import Words


def book(
    record: Mapping[str, Any],
    items: Sequence[Item],
    designs: pd.DataFrame,
    tables: Mapping[str, Mapping[str, pd.DataFrame]],
    front: Front | None = None,
) -> dict[str, Rows]:
    """`items` are the lead's. `designs` has a row for each name of `tables`, and may have more."""
    words, lead = Words(record["scenario"]), summary_of(items)
    told = [record["scenario"]["name"] or "Microgrid study"]
    for alert in alerts(record):
        told += [Prominent(alert.title), *alert.sentences]
    told += [lead_in(record, front), *(headline(record, lead) if lead else ())]
    told += [audit_passed(record), *(f"Warning: {text}" for text in other_warnings(record))]
    summary: list[list[Any]] = [[text] for text in told if text]
    summary += [[], ["", "name", *designs.index]]
    for name in telling(designs, words):
        values = (words.terms.shown(name, value) for value in designs[name])
        summary.append([words.axis(name)[0].replace("(%)", "(fraction)"), name, *values])
    sheets: dict[str, Rows] = {"Summary": summary}
    if lead:
        summary += [[text] for text in lead.conditions]
        sheets["Assumptions"] = [
            ["assumption", "value"],
            *words.assumptions(lead.assumptions),
            *(["Left out", text] for text in lead.left_out),
        ]
    if front:
        sheets["Front"] = rows_of(front.table.rename_axis("row"))
    for key, title in (("costs", "Costs"), ("cash_flow", "Cash flow")):
        if each := {name: own[key] for name, own in tables.items() if key in own}:
            sheets[title] = rows_of(pd.concat(each, names=["design"]))
    return sheets
