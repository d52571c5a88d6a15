"""Check the dispatch rules against PyPSA's optimum, in three cases where the rule is optimal.

The two yearly running costs must be the same. The script needs `pip install pypsa`.

    python -m experiments.benchmarks.pypsa_dispatch
"""

import logging

import numpy as np

import jaxgrid as jg
from experiments.benchmarks.everything import everything
from experiments.common import ScenarioDict


def cases() -> dict[str, ScenarioDict]:
    """Return the scenarios by name.

    Their costs are linear. The rule is then optimal for a single store, if all the energy that the
    store displaces has one price.
    """
    full_plant, _ = everything()
    plant = {
        "load": full_plant["load"],
        "pv": {"kw": 500, "profile": full_plant["pv"]["profile"]},
        "diesel": {
            "kw": 200,
            "idle_litres_per_kw_hour": 0,
            "litres_per_kwh": 0.25,
            "fuel_price": 1,
        },
    }
    line = {
        key: full_plant["utility"][key]
        for key in ("export_kw", "price", "export_price", "available")
    }
    stacks = {"electrolyser": {"kw": 150}, "fuel_cell": {"kw": 60}}
    return {
        "utility": plant | {"utility": line | {"import_kw": 80}},
        "hydrogen": plant | stacks | {"hydrogen_tank": {"kg": 400}},
        "pumped": plant
        | {"pumped_storage": {"m3": 9000, "head_m": 80, "pump_kw": 90, "turbine_kw": 50}},
    }


def by_rule(scenario: ScenarioDict) -> float:
    """Return a year's cost of fuel, at 1 a litre, and of the utility, by jaxgrid's rule."""
    costs = jg.load(scenario).evaluate(
        {}, ["fuel_litres"] + ["utility.bill"] * ("utility" in scenario)
    )
    return float(costs.to_numpy().sum())


def by_pypsa(scenario: ScenarioDict) -> float:
    """Return the same cost by PyPSA's linear program."""
    import pypsa

    grid = pypsa.Network(snapshots=np.arange(8760))
    grid.add("Bus", ["ac", "store"])
    grid.add("Load", "load", bus="ac", p_set=scenario["load"]["power"])
    grid.add("Generator", "pv", bus="ac", p_nom=500, p_max_pu=scenario["pv"]["profile"])
    grid.add("Generator", "diesel", bus="ac", p_nom=200, marginal_cost=0.25)
    if line := scenario.get("utility"):
        available = line["available"]
        grid.add(
            "Generator", "in", bus="ac", p_nom=80, p_max_pu=available, marginal_cost=line["price"]
        )
        grid.add(
            "Generator",
            "out",
            bus="ac",
            p_nom=30,
            p_min_pu=-available,
            p_max_pu=0,
            marginal_cost=0.05,
        )
    else:
        hydrogen, pumped = (400, 150, 1 / 56, 60, 16), (9.81 * 9000 * 80 / 3600, 90, 0.85, 50, 0.9)
        size, in_kw, charge_efficiency, out_kw, discharge_efficiency = (
            hydrogen if "fuel_cell" in scenario else pumped
        )
        grid.add("Store", "store", bus="store", e_nom=size, e_cyclic=True)
        grid.add("Link", "in", bus0="ac", bus1="store", p_nom=in_kw, efficiency=charge_efficiency)
        grid.add(
            "Link",
            "out",
            bus0="store",
            bus1="ac",
            p_nom=out_kw / discharge_efficiency,
            efficiency=discharge_efficiency,
        )
    grid.optimize(log_to_console=False)
    return float(grid.objective)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name, case in cases().items():
        print(f"{name}: by the rule {by_rule(case):,.2f}, by PyPSA {by_pypsa(case):,.2f}")
