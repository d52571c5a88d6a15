"""Lay out the arrays of one design as tables: series, costs, cash flow, years and survival."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...kernels.economics.costs import Costs
from ...kernels.economics.statements import COLUMNS
from ..plant.columns import series_table
from .model import Details


def _by_year(
    columns: Mapping[str, ArrayLike], names: Sequence[str], first_year: int, last_year: int
) -> pd.DataFrame:
    by_name = np.broadcast_arrays(*(np.asarray(columns[name], float) for name in names))
    values = np.column_stack(by_name)[: last_year - first_year + 1]
    years = pd.RangeIndex(first_year, first_year + len(values), name="year")
    return pd.DataFrame(values + 0.0, years, list(names))


def design_tables(
    times: pd.DatetimeIndex, step_hours: float, metric_names: tuple[str, ...], details: Details
) -> dict[str, pd.DataFrame]:
    """The tables by name. Adding 0.0 turns every -0.0 into 0.0."""
    years = int(details.project_years)
    amounts = np.array(list(details.costs.values()), float).reshape(-1, len(Costs._fields)) + 0.0
    costs = pd.DataFrame(
        np.column_stack([amounts, amounts.sum(axis=1)]),
        index=pd.Index(list(details.costs), name="component"),
        columns=[*Costs._fields, "total"],
    )
    parts = [
        name for name in (*Costs._fields, "present_to_date", "revenue") if name in details.cash_flow
    ]
    tables = {
        "series": series_table(times, details.columns),
        "costs": costs,
        "cash_flow": _by_year(details.cash_flow, parts, 0, years),
    }
    if details.statements:
        tables["statements"] = _by_year(details.statements.columns, COLUMNS, 0, years)
    if details.survival is not None:
        hours = pd.Index(np.arange(1, len(details.survival) + 1) * step_hours, name="hours")
        tables["survival"] = pd.DataFrame({"survival": details.survival}, hours, dtype=float)
    if yearly := details.yearly:
        names = [name for name in ("load_kwh", *metric_names, *yearly) if name in yearly]
        tables["years"] = _by_year(yearly, list(dict.fromkeys(names)), 1, years)
    return tables
