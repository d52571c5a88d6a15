"""The summary and the charts that a report shows of a cluster's day."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ...charts import Chart, Item, Part, Summary, json_values, listing, over_time, traces
from ...quantities import amount
from ..estimates import money_of
from ..interface import SimulatedDesign
from .schema import LinkedMicrogrids
from .tables import ROAD
from .without_trade import WithoutTrade

_SOURCES = ("pv", "wind", "diesel", "grid", "traded", "storage")
_MAX_LINKS_IN_CHART = 10


def _timetable(view: SimulatedDesign) -> pd.DataFrame:
    """List the truck's stays and trips, with the energy that it charges and discharges in each."""
    route = view.tables["route"]
    step = route["time"].diff().iloc[-1] if len(route) > 1 else pd.Timedelta(hours=1)
    truck_kw = view.tables["series"].groupby("time")["storage_kw"].sum()
    truck_kwh = truck_kw.to_numpy(float) * (step / pd.Timedelta(hours=1))
    route = route.assign(charged=(-truck_kwh).clip(0), discharged=truck_kwh.clip(0))
    stay_numbers = (route["place"] != route["place"].shift()).cumsum()
    return pd.DataFrame(
        {
            "from": f"{stay['time'].iloc[0]:%H:%M}",
            "until": f"{stay['time'].iloc[-1] + step:%H:%M}".replace("00:00", "24:00"),
            "place": stay["place"].iloc[0].replace(ROAD, "on the road"),
            "takes (kWh)": round(stay["charged"].sum(), 1),
            "gives (kWh)": round(stay["discharged"].sum(), 1),
        }
        for _, stay in route.groupby(stay_numbers)
    ).set_index("from")


def _value_of_trade(without_trade: WithoutTrade, total_cost: float, currency: str) -> list[str]:
    """Say what the day would cost without trade."""
    sentences, condition = [], ""
    if without_trade.extra_grid_kw:
        sentences = ["Without trading, they couldn't keep within their limits at the main grid."]
        condition = ", and with those limits lifted,"
    saving = without_trade.cost - total_cost
    return [
        *sentences,
        f"The best plan without trading{condition} costs "
        f"{amount(without_trade.cost, 'currency', currency)}, so this one "
        f"{'saves' if saving >= 0 else 'is dearer by'} "
        f"{amount(abs(saving), 'currency', currency)}.",
    ]


def _microgrid_part(name: str, view: SimulatedDesign) -> Part:
    keys = {"PV": "pv_kw", "wind": "wind_kw", "diesel": "diesel_max_kw"}
    ratings_kw = {
        label: view.numbers.get(f"microgrids.{name}.{key}") for label, key in keys.items()
    }
    sizes = ", ".join(f"{label} {amount(kw)}" for label, kw in ratings_kw.items() if kw)
    return Part(name, "microgrid", name, f"{sizes} kW" if sizes else "")


def _summary(
    scenario: LinkedMicrogrids, view: SimulatedDesign, without_trade: WithoutTrade | None
) -> Summary:
    means, numbers = view.means, view.numbers

    def money(metric: str) -> str:
        return amount(means[metric], "currency", scenario.currency_label)

    sentences = [
        f"The day costs {money_of(view, 'total_cost', scenario.currency_label)}: "
        f"{money('diesel_cost')} for diesel, {money('grid_cost')} at the main grid, "
        f"{money('storage_cost')} for storage and {money('risk_cost')} for errors in the forecast.",
        f"The microgrids trade {amount(means['traded_kwh'], 'kWh')}, and renewables carry "
        f"{amount(means['renewable_share'], 'fraction')} of the load.",
    ]
    if without_trade:
        sentences += _value_of_trade(without_trade, means["total_cost"], scenario.currency_label)
    if "route" in view.tables:
        stops = [place for place in _timetable(view)["place"] if place != "on the road"]
        verb = "goes from" if len(stops) > 1 else "stays at"
        sentences.append(f"The truck {verb} {' to '.join(stops)}.")
    if means["unmet_kwh"] > 0:
        sentences.append(f"{amount(means['unmet_kwh'], 'kWh')} of the load goes unserved.")
    assumed = ("market.link_kw", "storage.kwh", "forecast.wind_error", "forecast.pv_error")
    return Summary(
        sentences,
        parts=[_microgrid_part(name, view) for name in scenario.microgrids],
        assumptions=[[path, numbers[path]] for path in assumed if path in numbers],
        left_out=[
            "Errors in the forecasts of load and price.",
            "Losses on the links.",
            "Breakdowns.",
            "The cost of the plant.",
        ],
    )


def _schedule_chart(name: str, series: pd.DataFrame) -> Chart:
    return over_time(
        f"schedule {name}",
        f"{name}; below zero: selling and charging",
        "power (kW)",
        series["time"],
        area={source: series[f"{source}_kw"] for source in _SOURCES},
        step={"load": series["load_kw"]},
    )


def _route_chart(route: pd.DataFrame, microgrids: pd.Index) -> Chart:
    places = [ROAD, *microgrids]
    heights = {"truck": route["place"].map(places.index)}
    chart = over_time("route", "The truck's route", "place", route["time"], step=heights)
    return replace(chart, y=places)


def _columns_in(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Select the columns whose names end in a unit, such as "_kw", and remove that ending."""
    return table.filter(regex=f"{unit}$").rename(columns=lambda name: name.removesuffix(unit))


def _cost_chart(costs: pd.DataFrame) -> Chart:
    bars = traces("bar", costs.drop(columns="share")) + traces("marks", costs[["share"]], 1)
    title = "Each one's costs, and its fair share (Aumann-Shapley)"
    return Chart(
        "costs", title, "microgrid", "cost (currency)", json_values(costs.index), "name", bars
    )


def show(
    scenario: LinkedMicrogrids,
    cost_without_trade: Callable[[SimulatedDesign], WithoutTrade | None],
    view: SimulatedDesign,
) -> list[Item]:
    """Return the summary, and charts of the schedules, the storage, the trades and the costs."""
    tables, route = view.tables, view.tables.get("route")
    trades_kw = _columns_in(tables["trades"], "_kw")
    can_trade = view.numbers["market.link_kw"] and len(trades_kw.columns)
    items: list[Item] = [_summary(scenario, view, cost_without_trade(view) if can_trade else None)]
    if route is not None:
        items.append(listing("The truck's timetable", _timetable(view)))
    for name, series in tables["series"].groupby("microgrid", sort=False):
        items.append(_schedule_chart(name, series))
    if route is not None:
        items.append(_route_chart(route, tables["costs"].index))
    if (stores := tables.get("storage", route)) is not None:
        title, stored_kwh = "Storage, at each step's end", _columns_in(stores, "_kwh")
        items.append(over_time("stored", title, "energy (kWh)", stores["time"], step=stored_kwh))
    if 0 < len(trades_kw.columns) <= _MAX_LINKS_IN_CHART:
        times = tables["trades"]["time"]
        items.append(over_time("trades", "Trades", "power (kW)", times, step=trades_kw))
    curves = tables["curves"].rename(columns=lambda name: name.replace("_", " "))
    return [*items, _cost_chart(tables["costs"]), listing("Load curves (fractions)", curves.T)]
