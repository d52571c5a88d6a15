"""What is on the truck, and how it lasts through an outage."""

import pandas as pd

from ...charts import Chart, Item, listing, over_time, traces
from ..interface import View


def show(units: pd.DataFrame, view: View) -> list[Item]:
    counts = pd.Series([view.numbers[f"units.{name}"] for name in units["name"]], units.index)
    loaded = units[["kw", "mass_kg", "volume_m3"]].mul(counts, axis=0)
    loaded = pd.concat([units[["name", "technology"]], counts.rename("count"), loaded], axis=1)
    loaded = loaded[counts > 0].set_index("name")
    limits = [view.numbers["truck.max_kg"], view.numbers["truck.max_m3"]]
    shares = (loaded[["mass_kg", "volume_m3"]] / limits).T
    items: list[Item] = [
        listing("On the truck", loaded, "Nothing." * loaded.empty),
        Chart(
            "truck",
            "Use of the truck",
            "limit",
            "share of the limit (fraction)",
            ["mass", "volume"],
            "name",
            traces("bar", shares),
        ),
    ]
    if (series := view.tables.get("series")) is not None:
        sources = ("pv", "wind", "battery", "diesel", "gas", "unmet")
        flows = {name: series[f"{name}_kw"] for name in sources}
        flows["spilled"] = -series["spilled_kw"]
        load = {"load": series["load_kw"]}
        items.append(
            over_time(
                "outage", "Through the outage", "power (kW)", series["time"], area=flows, step=load
            )
        )
    return items
