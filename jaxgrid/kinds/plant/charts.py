"""Charts of a plant's power flows and store levels, as its components declare them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ...charts import Chart, over_time
from .declarations import Flow, LevelChart
from .named_columns import columns_by_path
from .schema import Plant

_CRITICAL_LOAD, _CRITICAL_UNMET = "critical load", "critical load unmet"
_CRITICAL_COLOURS = {_CRITICAL_LOAD: "#c2410c", _CRITICAL_UNMET: "#7a0c0c"}


class FlowSeries(NamedTuple):
    """One declared flow of one kind of component, with the simulated values of each table."""

    key: str  # of the tables in the scenario, such as "diesel"
    flow: Flow
    by_path: dict[str, pd.Series]

    @property
    def by_label(self) -> dict[str, pd.Series]:
        """The values by their names in a legend: a named table's path, or the flow's label."""
        return {
            self.flow.label if path == self.key else path: values
            for path, values in self.by_path.items()
        }


def _flow_series(plant: Plant, series: pd.DataFrame) -> Iterator[FlowSeries]:
    for key, table in plant.kinds_present().items():
        for name, flow in table.flows.items():
            if flow.column is not None:
                yield FlowSeries(key, flow, columns_by_path(series, key, name, flow.column))


def with_declared_colours(chart: Chart, plant: Plant) -> Chart:
    """The chart, with each component's traces in the colour that the component declares."""
    flows = (flow for table in plant.kinds_present().values() for flow in table.flows.values())
    colours = {flow.label: flow.colour for flow in flows if flow.colour}
    colours = _CRITICAL_COLOURS | colours
    traces = [
        replace(trace, colour=colours.get(trace.name, trace.colour)) for trace in chart.traces
    ]
    return replace(chart, traces=traces)


def demand_kw(plant: Plant, series: pd.DataFrame) -> pd.Series:
    """The load, with that of the components that are loads themselves."""
    loads = (each.flow for each in _flow_series(plant, series) if each.flow.is_load)
    return sum((series[flow.column] for flow in loads), series["load_kw"])


def demand_with_charging_kw(plant: Plant, series: pd.DataFrame) -> pd.Series:
    """The demand, with the charging of the stores that belong to it, such as mobile packs."""
    total_kw = demand_kw(plant, series)
    for table in plant.kinds_present().values():
        for flow in table.flows.values():
            if flow.sign and not flow.is_load and not table.is_supply:
                total_kw = total_kw - (flow.sign * series[flow.column]).clip(upper=0)
    return total_kw


def stacked_flows_kw(plant: Plant, series: pd.DataFrame, with_storage: bool = True) -> pd.DataFrame:
    """The power flows by label, in the order of a stacked chart. They add up to the demand.

    Without storage, the converter's loss is left out too.
    """
    stacked = [
        each
        for each in _flow_series(plant, series)
        if each.flow.sign and not each.flow.is_load and (with_storage or not each.flow.is_storage)
    ]
    stacked.sort(key=lambda each: each.flow.stack_order)

    def of_sign(sign: int) -> dict[str, pd.Series]:
        signed = (each for each in stacked if each.flow.sign == sign)
        return {label: sign * kw for each in signed for label, kw in each.by_label.items()}

    unmet = {"unmet": series["unmet_kw"]}
    if plant.load.critical is not None:
        critical_kw = series["critical_unmet_kw"]
        unmet = {_CRITICAL_UNMET: critical_kw, "unmet": series["unmet_kw"] - critical_kw}
    flows = of_sign(1) | unmet | of_sign(-1)
    flows["spilled"] = -series["spilled_kw"]
    if with_storage:
        flows["converter loss"] = -series["converter_loss_kw"]
    return pd.DataFrame(flows)


def heat_flows_kw(plant: Plant, series: pd.DataFrame) -> pd.DataFrame:
    """The flows of heat by label, in the order of a stacked chart. They add up to zero."""
    flows = [each.flow for each in _flow_series(plant, series) if each.flow.heat_sign]
    flows.sort(key=lambda flow: flow.stack_order)
    return pd.DataFrame({flow.label: flow.heat_sign * series[flow.column] for flow in flows})


def dispatch_chart(key: str, title: str, plant: Plant, series: pd.DataFrame) -> Chart:
    """The stacked power flows over time, under the line of the load."""
    loads = {"load": series["load_kw"]}
    for each in _flow_series(plant, series):
        if each.flow.is_load and series[each.flow.column].any():
            below_kw = list(loads.values())[-1]
            loads[each.flow.label] = below_kw + series[each.flow.column]
    if plant.load.critical is not None:
        loads[_CRITICAL_LOAD] = series["critical_kw"]
    title += "; below zero: charging and surplus"
    flows = stacked_flows_kw(plant, series)
    chart = over_time(key, title, "power (kW)", series["time"], area=flows, step=loads)
    return with_declared_colours(chart, plant)


def store_levels(plant: Plant, series: pd.DataFrame) -> Iterator[tuple[LevelChart, FlowSeries]]:
    """The declared chart and the values of each store level that is not always zero."""
    for each in _flow_series(plant, series):
        if each.flow.level_chart and series[each.flow.column].any():
            yield each.flow.level_chart, each


def level_chart(
    declared: LevelChart, levels: Mapping[str, pd.Series], plant: Plant, times: pd.Series
) -> Chart:
    """A line for each of the `levels`, which are given by label."""
    title = f"{declared.title}, at each step's end"
    chart = over_time(declared.key, title, declared.axis, times, step=levels)
    return with_declared_colours(chart, plant)
