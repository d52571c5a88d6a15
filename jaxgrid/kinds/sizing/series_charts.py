"""The charts of a design's series: energy by month, the worst week, and the stores over a year."""

import calendar
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...charts import Chart, by_day_and_hour, traces
from ..plant.charts import (
    demand_kw,
    dispatch_chart,
    level_chart,
    stacked_flows_kw,
    store_levels,
    with_declared_colours,
)
from .schema import Sizing

_WEEK_HOURS, _MONTH_HOURS, _LEAP_YEAR_HOURS = 168, 730, 8784
# The worst week has the most of the first of these columns that is not always zero.
_WORST_WEEK_BY = {"unmet_kw": "most unmet load", "diesel_kw": "most diesel", "load_kw": "most load"}


def _monthly_energy(plant: Sizing, series: pd.DataFrame, step_hours: float) -> Chart:
    flows_kw = stacked_flows_kw(plant, series, with_storage=False)
    flows_kw["load"] = demand_kw(plant, series)
    return monthly_chart("monthly_energy", "Energy", plant, flows_kw, "load", series, step_hours)


def monthly_chart(
    key: str,
    subject: str,
    plant: Sizing,
    flows_kw: pd.DataFrame,
    demand: str,
    series: pd.DataFrame,
    step_hours: float,
) -> Chart:
    """The energy of each of the `flows_kw` as bars, and that of the column `demand` as marks."""
    by_month = flows_kw.astype(float).groupby(series["time"].dt.month)
    years = np.maximum((by_month.size() * step_hours / _MONTH_HOURS).round(), 1)
    kwh = by_month.sum().div(years, axis=0) * step_hours
    bars = [trace for trace in traces("bar", kwh.drop(columns=demand)) if any(trace.y)]
    months = [calendar.month_abbr[month] for month in kwh.index]
    shown = bars + traces("marks", kwh[[demand]])
    chart = Chart(key, f"{subject} by month", "month", "energy (kWh)", months, "name", shown)
    return with_declared_colours(chart, plant)


def _worst_week(plant: Sizing, series: pd.DataFrame, week_steps: int) -> tuple[int, str]:
    """The first step of the worst week, and the reason why it is the worst."""
    negligible_kw = 1e-5 * series["load_kw"].max()
    reasons = _WORST_WEEK_BY
    if plant.load.critical is not None:
        reasons = {"critical_unmet_kw": "most unmet critical load"} | reasons
    column = next((name for name in reasons if series[name].max() > negligible_kw), "load_kw")
    sums = np.append(0, np.cumsum(series[column].to_numpy(float)))
    starts = np.arange(0, max(len(series) - week_steps, 0) + 1, max(week_steps // 7, 1))
    weekly = sums[np.minimum(starts + week_steps, len(series))] - sums[starts]
    return int(starts[np.argmax(weekly)]), reasons[column]


def _yearly_levels(plant: Sizing, year: pd.DataFrame) -> Iterator[Chart]:
    for declared, levels in store_levels(plant, year):
        if declared.yearly_style == "line":
            yield level_chart(declared, levels.by_label, plant, year["time"])
        elif declared.yearly_style == "heat map":
            for path, values in levels.by_path.items():
                name, label = path.partition(".")[2], levels.flow.label
                key = f"{declared.key}.{name}" if name else declared.key
                title = f"The {label}'s year"
                if name or label.endswith("s"):
                    title = f"The year of the {label}" + (f" ({name})" if name else "")
                if values.any():
                    yield by_day_and_hour(key, title, declared.axis, year["time"], values)


def steps_in_week(step_hours: float) -> int:
    return round(_WEEK_HOURS / step_hours)


def week_chart(
    plant: Sizing, series: pd.DataFrame, step_hours: float, start: int | None = None
) -> tuple[Chart, int]:
    """The dispatch in the week from the step `start`, or else in the worst week; and its start."""
    week_steps, key, subject = steps_in_week(step_hours), "week", "The week"
    if start is None:
        start, reason = _worst_week(plant, series, week_steps)
        key, subject = "worst_week", f"The worst week ({reason}),"
    title = f"{subject} from {series['time'][start]:%d %B}"
    return dispatch_chart(key, title, plant, series[start : start + week_steps]), start


def series_charts(plant: Sizing, series: pd.DataFrame, step_hours: float) -> list[Chart]:
    year_steps = round(_LEAP_YEAR_HOURS / step_hours)
    worst_week, start = week_chart(plant, series, step_hours)
    # Of a longer series, the stores are shown in the year that has the worst week.
    year_start = min(start // year_steps * year_steps, max(len(series) - year_steps, 0))
    return [
        _monthly_energy(plant, series, step_hours),
        worst_week,
        *_yearly_levels(plant, series[year_start : year_start + year_steps]),
    ]
