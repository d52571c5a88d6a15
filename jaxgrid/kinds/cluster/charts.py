"""Charts of a cluster's day."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ...charts import Chart, Item, Part, Summary, listing, over_time, plain, traces
from ...quantities import amount
from ..estimates import money_of
from ..interface import View
from .apart import Apart
from .schema import Linked

_SOURCES = ("pv", "wind", "diesel", "grid", "traded", "storage")


def _stops(view: View) -> pd.DataFrame:
    """The truck's stays and trips, with the energy that it takes and gives at each."""
    route, kw = view.tables["route"], view.tables["series"].groupby("time")["storage_kw"].sum()
    step = route["time"].diff().iloc[-1] if len(route) > 1 else pd.Timedelta(hours=1)
    kwh = kw.to_numpy(float) * (step / pd.Timedelta(hours=1))
    flows = route.assign(takes=(-kwh).clip(0), gives=kwh.clip(0))
    return pd.DataFrame(
        {
            "from": f"{own['time'].iloc[0]:%H:%M}",
            "until": f"{own['time'].iloc[-1] + step:%H:%M}".replace("00:00", "24:00"),
            "place": own["place"].iloc[0].replace("(road)", "on the road"),
            "takes (kWh)": round(own["takes"].sum(), 1),
            "gives (kWh)": round(own["gives"].sum(), 1),
        }
        for _, own in flows.groupby((route["place"] != route["place"].shift()).cumsum())
    ).set_index("from")


def _summary(scenario: Linked, view: View, alone: Apart | None) -> Summary:
    mean, numbers = view.means, view.numbers

    def money(value: float) -> str:
        return amount(value, "currency", scenario.money)

    sentences = [
        f"The day costs {money_of(view, 'total_cost', scenario.money)}: "
        f"{money(mean['diesel_cost'])} for diesel, "
        f"{money(mean['grid_cost'])} at the main grid, {money(mean['storage_cost'])} for storage "
        f"and {money(mean['risk_cost'])} for errors in the forecast.",
        f"The microgrids trade {amount(mean['traded_kwh'], 'kWh')}, and renewables carry "
        f"{amount(mean['renewable_share'], 'fraction')} of the load.",
    ]
    if alone:
        saving = alone.cost - mean["total_cost"]
        if alone.more_grid_kw:
            sentences.append(
                "Without trading, they couldn't keep within their limits at the main grid."
            )
        sentences.append(
            "The best plan without "
            f"trading{', and with those limits lifted,' * bool(alone.more_grid_kw)} costs "
            f"{money(alone.cost)}, so this one {'saves' if saving >= 0 else 'is dearer by'} "
            f"{money(abs(saving))}."
        )
    if "route" in view.tables:
        stays = [own for own in _stops(view)["place"] if own != "on the road"]
        sentences.append(
            f"The truck {'goes from' if stays[1:] else 'stays at'} {' to '.join(stays)}."
        )
    if mean["unmet_kwh"] > 0:
        sentences.append(f"{amount(mean['unmet_kwh'], 'kWh')} of the load goes unserved.")
    parts = []
    for name in scenario.microgrids:
        keys = {"PV": "pv_kw", "wind": "wind_kw", "diesel": "diesel_max_kw"}
        sizes = ((words, numbers.get(f"microgrids.{name}.{key}")) for words, key in keys.items())
        told = ", ".join(f"{words} {amount(kw)}" for words, kw in sizes if kw)
        parts.append(Part(name, "microgrid", name, told and f"{told} kW"))
    paths = ("market.link_kw", "storage.kwh", "forecast.wind_error", "forecast.pv_error")
    left_out = [
        "Errors in the forecasts of load and price.",
        "Losses on the links.",
        "Breakdowns.",
        "The cost of the plant.",
    ]
    return Summary(sentences, parts, [[p, numbers[p]] for p in paths if p in numbers], left_out)


def show(scenario: Linked, apart: Callable[[View], Apart | None], view: View) -> list[Item]:
    tables = view.tables
    trading = view.numbers["market.link_kw"] and len(tables["trades"].columns) > 1
    items: list[Item] = [_summary(scenario, view, apart(view) if trading else None)]
    if "route" in tables:
        items.append(listing("The truck's timetable", _stops(view)))
    for name, own in tables["series"].groupby("microgrid", sort=False):
        flows = {source: own[f"{source}_kw"] for source in _SOURCES}
        title = f"{name}; below zero: selling and charging"
        load = {"load": own["load_kw"]}
        items.append(
            over_time(f"schedule {name}", title, "power (kW)", own["time"], area=flows, step=load)
        )
    if (route := tables.get("route")) is not None:
        places = ["(road)", *tables["costs"].index]
        stops = {"truck": route["place"].map(places.index)}
        chart = over_time("route", "The truck's route", "place", route["time"], step=stops)
        items.append(replace(chart, y=places))
    if (stores := tables.get("route", tables.get("storage"))) is not None:
        levels = stores.filter(regex="_kwh$").rename(columns=lambda name: name.removesuffix("_kwh"))
        items.append(
            over_time(
                "stored", "Storage, at each step's end", "energy (kWh)", stores["time"], step=levels
            )
        )
    if 1 < len((trades := tables["trades"]).columns) <= 11:
        flows = trades.drop(columns="time").rename(columns=lambda name: name.removesuffix("_kw"))
        items.append(over_time("trades", "Trades", "power (kW)", trades["time"], step=flows))
    costs = tables["costs"]
    bars = traces("bar", costs.drop(columns="share")) + traces("marks", costs[["share"]], 1)
    title = "Each one's costs, and its fair share (Aumann-Shapley)"
    return [
        *items,
        Chart("costs", title, "microgrid", "cost (currency)", plain(costs.index), "name", bars),
        listing(
            "Load curves (fractions)",
            tables["curves"].rename(columns=lambda name: name.replace("_", " ")).T,
        ),
    ]
