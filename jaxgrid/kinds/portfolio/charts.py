"""The summary and the charts that a report shows of a station and its outage."""

from dataclasses import replace

import pandas as pd

from ...charts import Chart, Item, Part, Summary, json_values, listing, over_time, traces
from ...quantities import amount
from ..estimates import money_of
from ..interface import SimulatedDesign
from ..plant.component import units_in_words
from ..plant.summary import equipment_in_words
from .schema import Portfolio


def _cargo(units: pd.DataFrame, view: SimulatedDesign) -> pd.DataFrame:
    """Return the count and the total rating, mass and volume of each type on the truck, by name."""
    counts = pd.Series([view.numbers[f"units.{name}"] for name in units["name"]], units.index)
    totals = units[["kw", "mass_kg", "volume_m3"]].mul(counts, axis=0)
    cargo = pd.concat([units[["name", "technology"]], counts.rename("count"), totals], axis=1)
    return cargo[counts > 0].set_index("name")


def _part(name: str, technology: str, count: float, total_kw: float) -> Part:
    label = technology.replace("pv", "PV").split("_")[-1]  # "diesel_tank" becomes "tank"
    size = units_in_words(count, total_kw / count, "kW") or f"{count:g} of them"
    return Part(technology, technology, f"{name} ({label})", size)


def _summary(scenario: Portfolio, cargo: pd.DataFrame, view: SimulatedDesign) -> Summary:
    means, numbers = view.means, view.numbers
    parts = [_part(*row) for row in cargo[["technology", "count", "kw"]].itertuples()]
    capex = money_of(view, "capex", scenario.currency_label)
    annual_cost = money_of(view, "annual_cost", scenario.currency_label)
    sentences = [
        f"Load the truck with {equipment_in_words(parts)}.",
        f"It costs {capex} to buy, and {annual_cost} a year in all. It weighs "
        f"{amount(means['mass_kg'], 'kg')} and fills {amount(means['volume_m3'], 'm3')}.",
        f"Its chance of meeting the load is {amount(means['possibility'], 'fraction')}, for a load "
        f"anywhere from {amount(numbers['demand.low_kw'])} to "
        f"{amount(numbers['demand.high_kw'], 'kW')}, if nothing breaks down.",
    ]
    if "hours_sustained" in means:
        lasts = "lasts all" if means["outage_unmet_kwh"] <= 0 else "lasts"
        sentences.append(
            f"It {lasts} {amount(means['hours_sustained'])} hours of the trial outage, "
            f"against a target of {amount(numbers['demand.hours'])}."
        )
    assumed = (
        "demand.low_kw",
        "demand.high_kw",
        "demand.hours",
        "demand.hours_per_year",
        "truck.max_kg",
        "truck.max_m3",
        "project.years",
        "project.discount_rate",
    )
    return Summary(
        sentences,
        parts,
        assumptions=[[path, numbers[path]] for path in assumed if path in numbers],
        left_out=[
            "The truck itself, and its crew.",
            "Breakdowns.",
            "Fuel that is brought in later.",
        ],
        description=f"The truck would carry {equipment_in_words(parts)}.",
    )


def _cause_of_first_shortfall(series: pd.DataFrame, cargo: pd.DataFrame) -> str:
    step = series[series["unmet_kw"] >= 1e-5 * series["unmet_kw"].max()].iloc[0]
    engines_kw = cargo.loc[cargo["technology"].isin(["diesel", "gas"]), "kw"].sum()
    if step["diesel_kw"] + step["gas_kw"] < 0.999 * engines_kw:
        return "fuel runs out"
    return "the load outgrows what its units and batteries can give"


def _outage_chart(series: pd.DataFrame, cargo: pd.DataFrame, view: SimulatedDesign) -> Chart:
    title = f"The trial outage: it lasts {amount(view.metrics['hours_sustained'])} hours"
    if view.metrics["outage_unmet_kwh"] > 0:
        title += f", until {_cause_of_first_shortfall(series, cargo)}"
    sources = ("pv", "wind", "battery", "diesel", "gas", "unmet")
    flows = {name: series[f"{name}_kw"] for name in sources} | {"spilled": -series["spilled_kw"]}
    load = {"load": series["load_kw"]}
    chart = over_time("outage", title, "power (kW)", series["time"], area=flows, step=load)
    hours = (pd.DatetimeIndex(chart.x) - series["time"][0]) / pd.Timedelta(hours=1)
    guides: list[list[str | float]] = [["x", view.numbers["demand.hours"], "target"]]
    out_of_fuel = (series["diesel_kw"] + series["gas_kw"] <= 0) & (series["unmet_kw"] > 0)
    if out_of_fuel.any() and not out_of_fuel.all():
        guides.append(["x", float(hours[int(out_of_fuel.argmax())]), "no fuel"])
    x_label = "time since the outage began (h)"
    return replace(chart, x=json_values(hours), x_type="number", x_label=x_label, guides=guides)


def show(scenario: Portfolio, units: pd.DataFrame, view: SimulatedDesign) -> list[Item]:
    """Return the summary, the list of units, the use of the truck's limits, and any outage."""
    cargo = _cargo(units, view)
    limits = [view.numbers["truck.max_kg"], view.numbers["truck.max_m3"]]
    shares_of_limits = (cargo[["mass_kg", "volume_m3"]] / limits).T
    headings = {"kw": "rating (kW)", "mass_kg": "mass (kg)", "volume_m3": "volume (m3)"}
    table = cargo.rename(columns=headings).replace({"technology": {"_": " "}}, regex=True)
    items: list[Item] = [
        _summary(scenario, cargo, view),
        listing("On the truck", table, "Nothing." if cargo.empty else ""),
        Chart(
            "truck",
            "Use of the truck",
            "limit",
            "share of the limit (fraction)",
            ["mass", "volume"],
            "name",
            traces("bar", shares_of_limits),
        ),
    ]
    if "series" in view.tables:
        items.append(_outage_chart(view.tables["series"], cargo, view))
    return items
