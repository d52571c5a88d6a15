"""The items that a report shows of a day's plan: the answer, the schedule and a timetable."""

import pandas as pd

from ...charts import Item, Summary, listing
from ...quantities import amount
from ..estimates import money_of
from ..interface import SimulatedDesign
from ..plant.charts import dispatch_chart, level_chart, store_levels
from ..plant.component import Component
from ..plant.declarations import OperationUse
from ..plant.summary import equipment
from .schema import Schema


def assumed_keys(plant: Schema) -> set[str]:
    """The keys of the plant's components on which a plan's cost depends."""
    uses = (table.operation_use for table in plant.kinds_present().values())
    return {key for use in uses if isinstance(use, OperationUse) for key in use.assumed_keys}


def _stack_order(table: type[Component]) -> int:
    return min((flow.stack_order for flow in table.flows.values() if flow.sign), default=0)


def _timetable(plant: Schema, series: pd.DataFrame) -> Item:
    columns = {"load (kW)": series["load_kw"]}
    for key, kind in sorted(plant.kinds_present().items(), key=lambda pair: _stack_order(pair[1])):
        for heading, values in kind.timetable_columns(key, series).items():
            columns[heading] = columns.get(heading, 0) + values
    columns["unmet (kW)"] = series["unmet_kw"]
    if plant.load.critical is not None:
        columns["of which critical (kW)"] = series["critical_unmet_kw"]
    decimals = 0 if series["load_kw"].max() > 100 else 1
    table = pd.DataFrame(columns).astype(float).round(decimals) + 0.0  # leaves no -0.0
    has_several_days = series["time"].dt.normalize().nunique() > 1
    times = series["time"].dt.strftime("%d %b %H:%M" if has_several_days else "%H:%M")
    table.index = pd.Index(times, name="from")
    return listing("The timetable", table.loc[:, table.any()])


def _sentences(plant: Schema, view: SimulatedDesign) -> list[str]:
    means = view.means
    total, fuel = (
        money_of(view, name, plant.currency_label) for name in ("total_cost", "fuel_cost")
    )
    supply = "All of the load is served."
    if means["unmet_kwh"] > 0:
        supply = f"{amount(means['unmet_kwh'], 'kWh')} of the load goes unserved."
        if (critical_kwh := means.get("critical_unmet_kwh")) is not None:
            supply += f" Of that, {amount(critical_kwh, 'kWh')} is critical load."
    charge = "The battery ends as it began."
    if gain := means["end_soc_gain"]:
        side = "above" if gain > 0 else "below"
        charge = (
            f"The battery ends {amount(abs(gain), 'fraction')} of its capacity {side} its start."
        )
    return [
        f"The plan costs {total} in all: {fuel} for fuel, and the rest for battery wear and "
        "starts.",
        f"The gensets run for {amount(means['diesel_hours'])} hours and burn "
        f"{amount(means['fuel_litres'], 'litres')}.",
        supply,
        charge,
    ]


def report_items(plant: Schema, view: SimulatedDesign) -> list[Item]:
    """All that a report shows of the schedule in `view`, in order."""
    series, keys = view.tables["series"], assumed_keys(plant)
    assumptions = [
        [path, value] for path, value in view.numbers.items() if path.rpartition(".")[2] in keys
    ]
    omissions = [
        "Errors in the forecast.",
        "Breakdowns.",
        "The cost of the plant, but for the battery's wear.",
    ]
    if not plant.operation.keep_levels:
        omissions.append("The worth of any charge or water that is used up.")
    levels = (
        level_chart(declared, flow.by_label, plant, series["time"])
        for declared, flow in store_levels(plant, series)
    )
    return [
        Summary(_sentences(plant, view), equipment(view.numbers, plant), assumptions, omissions),
        dispatch_chart("schedule", "The schedule", plant, series),
        _timetable(plant, series),
        *levels,
    ]
