"""Charts of a cluster's day."""

from dataclasses import replace

from ...charts import Chart, Item, listing, over_time, plain, traces
from ..interface import View

_SOURCES = ("pv", "wind", "diesel", "grid", "traded", "storage")


def show(view: View) -> list[Item]:
    tables, items = view.tables, list[Item]()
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
    title = "Costs, and Aumann-Shapley shares"
    return [
        *items,
        Chart("costs", title, "microgrid", "cost (currency)", plain(costs.index), "name", bars),
        listing(
            "Load curves (fractions)",
            tables["curves"].rename(columns=lambda name: name.replace("_", " ")),
        ),
    ]
