"""A day's plan, as its operator needs it."""

import pandas as pd

from ...charts import Item, Summary, listing
from ...quantities import amount
from ..estimates import money_of
from ..interface import View
from ..plant.charts import dispatch, each, levels
from ..plant.summary import equipment
from .schema import Schema


def _timetable(series: pd.DataFrame) -> Item:
    units = {
        f"{path.partition('.')[2] or 'gensets'} running": own
        for path, own in each(series, "diesel", "units").items()
    }
    columns = {
        "load (kW)": series["load_kw"],
        "sun and wind (kW)": series["pv_kw"] + series["wind_kw"],
        **units,
        "gensets (kW)": series["diesel_kw"],
        "battery gives (kW)": series["battery_kw"].clip(lower=0),
        "battery takes (kW)": -series["battery_kw"].clip(upper=0),
        "charge at the end (%)": 100 * series["battery_soc"],
        "water units running": series["shiftable_units"],
        "unmet (kW)": series["unmet_kw"],
    }
    table = (
        pd.DataFrame(columns).astype(float).round(0 if series["load_kw"].max() > 100 else 1) + 0.0
    )
    days = series["time"].dt.normalize().nunique()
    table.index = pd.Index(
        series["time"].dt.strftime("%d %b %H:%M" if days > 1 else "%H:%M"), name="from"
    )
    return listing("The timetable", table.loc[:, table.any()])


def show(plant: Schema, view: View) -> list[Item]:
    series, mean = view.tables["series"], view.means
    total, fuel = (money_of(view, name, plant.money) for name in ("total_cost", "fuel_cost"))
    unmet = f"{amount(mean['unmet_kwh'], 'kWh')} of the load goes unserved."
    gain = mean["end_soc_gain"]
    sentences = [
        f"The plan costs {total} in all: {fuel} for fuel, and the rest for battery wear and "
        "starts.",
        f"The gensets run for {amount(mean['diesel_hours'])} hours and burn "
        f"{amount(mean['fuel_litres'], 'litres')}.",
        unmet if mean["unmet_kwh"] > 0 else "All of the load is served.",
        (
            f"The battery ends {amount(abs(gain), 'fraction')} of its capacity "
            f"{'above' if gain > 0 else 'below'} its start."
        )
        if gain
        else "The battery ends as it began.",
    ]
    endings = (".fuel_price", ".capex_per_kwh", ".soc_initial")
    assumed = [[path, own] for path, own in view.numbers.items() if path.endswith(endings)]
    left_out = [
        "Errors in the forecast.",
        "Breakdowns.",
        "The cost of the plant, but for the battery's wear.",
    ]
    left_out += ["The worth of any charge or water that is used up."] * (
        not plant.operation.keep_levels
    )
    return [
        Summary(sentences, equipment(view.numbers, plant), assumed, left_out),
        dispatch("schedule", "The schedule", series),
        _timetable(series),
        *levels(series),
    ]
