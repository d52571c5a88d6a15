"""Lay out the arrays of one design as tables: series, costs, cash flow, years and survival."""

import numpy as np
import pandas as pd

from ...kernels.economics.costs import Costs
from ...kernels.economics.statements import COLUMNS
from ..plant.columns import series_table
from .model import Details


def design_tables(
    times: pd.DatetimeIndex, step_hours: float, metric_names: tuple[str, ...], details: Details
) -> dict[str, pd.DataFrame]:
    """The tables by name. Adding 0.0 turns every -0.0 into 0.0."""
    years = int(details.project_years)
    costs = pd.DataFrame(
        np.array(list(details.costs.values()), float).reshape(-1, len(Costs._fields)) + 0.0,
        index=pd.Index(list(details.costs), name="component"),
        columns=Costs._fields,
    )
    parts = [
        name for name in (*Costs._fields, "present_to_date", "revenue") if name in details.cash_flow
    ]
    cash_flow = pd.DataFrame(details.cash_flow, columns=parts, dtype=float) + 0.0
    tables = {
        "series": series_table(times, details.columns),
        "costs": costs.assign(total=costs.sum(axis=1)),
        "cash_flow": cash_flow.rename_axis("year")[: years + 1],
    }
    if details.statements:
        table = pd.DataFrame(details.statements.columns, columns=COLUMNS, dtype=float) + 0.0
        tables["statements"] = table.rename_axis("year")[: years + 1]
    if details.survival is not None:
        hours = pd.Index(np.arange(1, len(details.survival) + 1) * step_hours, name="hours")
        tables["survival"] = pd.DataFrame({"survival": details.survival}, hours, dtype=float)
    if yearly := details.yearly:
        names = [name for name in ("load_kwh", *metric_names, *yearly) if name in yearly]
        table = pd.DataFrame({name: yearly[name] for name in names}, dtype=float) + 0.0
        tables["years"] = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="year"))[:years]
    return tables
