"""The heat in a report: the sentences of the answer, the balance, and the heat by month."""

from collections.abc import Iterator

import pandas as pd

from ...charts import Chart, Item, Part, listing
from ...quantities import amount, joined
from ..interface import SimulatedDesign
from ..plant.charts import heat_flows_kw
from ..plant.heat import HEAT, Heat
from .schema import Sizing
from .series_charts import monthly_chart

_DEMAND, _BOILER_FUEL = "heat.demand_kwh", "boiler.fuel_litres"
# The rows of the balance, by metric. A use beside the demand has the sign -1.
_BALANCE = {
    "heat.recovered_kwh": ("recovered from the gensets", 1),
    "heat.dumped_kwh": ("of which dumped", -1),
    "heater.heat_kwh": ("from the heater", 1),
    "heat_store.charged_kwh": ("into the store", -1),
    "heat_store.discharged_kwh": ("from the store", 1),
    "boiler.heat_kwh": ("from the boiler", 1),
    "unmet_heat_kwh": ("unmet", 1),
}
_NEGLIGIBLE_SHARE = 1e-5


def with_heat_metrics(view: SimulatedDesign, names: list[str]) -> list[str]:
    """The metrics of a comparison, with the heating oil beside the diesel, and the unmet heat."""
    after = names.index("fuel_litres") + 1
    names = [*names[:after], _BOILER_FUEL, "total_fuel_litres", *names[after:], "unmet_heat_kwh"]
    return [name for name in names if name in view.metrics]


def heat_network(view: SimulatedDesign) -> list[Part]:
    """The demand for heat as a part of the diagram. The boiler and the store are joined to it."""
    if _DEMAND not in view.metrics:
        return []
    size = f"{amount(view.means[_DEMAND], 'kWh')} of heat a year"
    return [Part(HEAT, Heat.title, Heat.title, size, stands=True)]


def heat_sentences(view: SimulatedDesign) -> Iterator[str]:
    """Where the heat comes from, and how the costs treat it."""
    means = view.means
    if not (demand_kwh := means.get(_DEMAND, 0)):
        return
    boiler_kwh = means.get("boiler.heat_kwh", 0)
    sources = {
        "the gensets' waste heat": means["heat.recovered_kwh"] - means["heat.dumped_kwh"],
        "the heater": means.get("heater.heat_kwh", 0),
    }
    if used := [name for name, kwh in sources.items() if kwh > _NEGLIGIBLE_SHARE * demand_kwh]:
        share = amount(1 - (boiler_kwh + means["unmet_heat_kwh"]) / demand_kwh, "fraction")
        yield f"Of {amount(demand_kwh, 'kWh')} of heat a year, {share} comes from {joined(used)}."
    if _BOILER_FUEL in view.metrics:
        yield (
            f"The boiler burns {amount(means[_BOILER_FUEL])} litres of heating oil a year, where "
            f"alone it would burn {amount(means[_BOILER_FUEL] + means['boiler.saved_litres'])}. "
            "The lifetime cost includes the heat. The cost for each kWh is that of power: it "
            "leaves out the boiler, and takes a credit for the difference in oil."
        )


def fuel_saved_sentences(view: SimulatedDesign, other: SimulatedDesign, name: str) -> list[str]:
    """The diesel and the heating oil that a design saves against the `other` plant of that name."""
    if _BOILER_FUEL not in view.metrics:
        return []
    saved = pd.Series(other.means) - pd.Series(view.means)

    def litres(metric: str, fuel: str) -> str:
        direction = "less" if saved[metric] >= 0 else "more"
        return f"{amount(abs(saved[metric]))} litres {direction} {fuel}"

    diesel, oil = litres("fuel_litres", "diesel"), litres(_BOILER_FUEL, "heating oil")
    return [f"In a year it burns {diesel} and {oil} than {name}."]


def heat_balance(view: SimulatedDesign) -> list[Item]:
    """A table whose rows add up to the demand."""
    means = view.means
    if not (demand_kwh := means.get(_DEMAND, 0)):
        return []
    rows = {
        words: sign * means[name]
        for name, (words, sign) in _BALANCE.items()
        if means.get(name, 0) > _NEGLIGIBLE_SHARE * demand_kwh
    }
    kwh = pd.Series(rows | {"the demand": demand_kwh})
    table = pd.DataFrame({"energy (kWh/year)": kwh, "of the demand (%)": 100 * kwh / demand_kwh})
    return [listing("The heat balance", table, "The rows add up to the demand.")]


def heat_charts(plant: Sizing, series: pd.DataFrame, step_hours: float) -> list[Chart]:
    flows_kw, demand = heat_flows_kw(plant, series), Heat.flows["demand_kw"].label
    if demand not in flows_kw:
        return []
    flows_kw[demand] *= -1
    return [monthly_chart("monthly_heat", "Heat", plant, flows_kw, demand, series, step_hours)]
