"""What is on the truck, and how it lasts through an outage."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ...charts import Chart, Item, Part, Summary, listing, over_time, plain, traces
from ...quantities import amount
from ..estimates import money_of
from ..interface import View
from ..plant.component import times
from ..plant.summary import in_words
from .schema import Portfolio


def _summary(scenario: Portfolio, loaded: pd.DataFrame, view: View) -> Summary:
    mean, numbers = view.means, view.numbers
    parts = [
        Part(own.technology, own.technology, f"{own.Index} "
        f"({own.technology.replace('pv', 'PV').split('_')[-1]})",
             times(own.count, own.kw / own.count, "kW") or f"{own.count:g} of them")
        for own in loaded.itertuples()
    ]  # fmt: skip
    capex, yearly = (money_of(view, n, scenario.money) for n in ("capex", "annual_cost"))
    sentences = [
        f"Load the truck with {in_words(parts)}.",
        f"It costs {capex} to buy, and {yearly} a year in all. It weighs "
        f"{amount(mean['mass_kg'], 'kg')} and fills {amount(mean['volume_m3'], 'm3')}.",
        f"Its chance of meeting the load is {amount(mean['possibility'], 'fraction')}, for a load "
        f"anywhere from {amount(numbers['demand.low_kw'])} to "
        f"{amount(numbers['demand.high_kw'], 'kW')}, if nothing breaks down.",
    ]
    if "hours_sustained" in mean:
        whole = "all " * (mean["outage_unmet_kwh"] <= 0)
        sentences.append(
            f"It lasts {whole}{amount(mean['hours_sustained'])} hours of the trial outage, "
            f"against a target of {amount(numbers['demand.hours'])}."
        )
    paths = ("demand.low_kw", "demand.high_kw", "demand.hours", "demand.hours_per_year",
             "truck.max_kg", "truck.max_m3", "project.years", "project.discount_rate")  # fmt: skip
    left_out = ["The truck itself, and its crew.", "Breakdowns.", "Fuel that is brought in later."]
    assumed = [[path, numbers[path]] for path in paths if path in numbers]
    description = f"The truck would carry {in_words(parts)}."
    return Summary(sentences, parts, assumed, left_out, description=description)


def _dry(series: pd.DataFrame) -> pd.Series:
    return (series["diesel_kw"] + series["gas_kw"] <= 0) & (series["unmet_kw"] > 0)


def _first_fault(series: pd.DataFrame, loaded: pd.DataFrame) -> str:
    step = series[series["unmet_kw"] >= 1e-5 * series["unmet_kw"].max()].iloc[0]
    rating_kw = loaded.loc[loaded["technology"].isin(["diesel", "gas"]), "kw"].sum()
    if step["diesel_kw"] + step["gas_kw"] < 0.999 * rating_kw:
        return "fuel runs out"
    return "the load outgrows what its units and batteries can give"


def show(scenario: Portfolio, units: pd.DataFrame, view: View) -> list[Item]:
    counts = pd.Series([view.numbers[f"units.{name}"] for name in units["name"]], units.index)
    loaded = units[["kw", "mass_kg", "volume_m3"]].mul(counts, axis=0)
    loaded = pd.concat([units[["name", "technology"]], counts.rename("count"), loaded], axis=1)
    loaded = loaded[counts > 0].set_index("name")
    limits = [view.numbers["truck.max_kg"], view.numbers["truck.max_m3"]]
    shares = (loaded[["mass_kg", "volume_m3"]] / limits).T
    headings = {"kw": "rating (kW)", "mass_kg": "mass (kg)", "volume_m3": "volume (m3)"}
    shown = loaded.rename(columns=headings).replace({"technology": {"_": " "}}, regex=True)
    items: list[Item] = [
        _summary(scenario, loaded, view),
        listing("On the truck", shown, "Nothing." * loaded.empty),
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
        lasts, target = view.metrics["hours_sustained"], view.numbers["demand.hours"]
        title = f"The trial outage: it lasts {amount(lasts)} hours"
        if view.metrics["outage_unmet_kwh"] > 0:
            title += f", until {_first_fault(series, loaded)}"
        guides: list[list[Any]] = [["x", target, "target"]]
        chart = over_time("outage", title, "power (kW)", series["time"], area=flows, step=load)
        hours = (pd.DatetimeIndex(chart.x) - series["time"][0]) / pd.Timedelta(hours=1)
        axis = {"x": plain(hours), "x_type": "number", "x_label": "time since the outage began (h)"}
        if (dry := _dry(series)).any() and not dry.all():
            guides.append(["x", float(hours[int(dry.argmax())]), "no fuel"])
        items.append(replace(chart, **axis, guides=guides))  # type: ignore[arg-type]
    return items
