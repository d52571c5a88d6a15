"""Where a rule is optimal, PyPSA must find the same cost. It needs `pip install pypsa`."""

import logging
from typing import Any

import numpy as np

import jaxgrid as jg
from experiments.benchmarks.everything import everything


def cases() -> dict[str, dict[str, Any]]:
    """Costs are linear. A store is optimal alone, and if all that it displaces costs alike."""
    whole, _ = everything()
    plant = {
        "load": whole["load"],
        "pv": {"kw": 500, "profile": whole["pv"]["profile"]},
        "diesel": {
            "kw": 200,
            "idle_litres_per_kw_hour": 0,
            "litres_per_kwh": 0.25,
            "fuel_price": 1,
        },
    }
    line = {
        key: whole["utility"][key] for key in ("export_kw", "price", "export_price", "available")
    }
    stacks = {"electrolyser": {"kw": 150}, "fuel_cell": {"kw": 60}}
    return {
        "utility": plant | {"utility": line | {"import_kw": 80}},
        "hydrogen": plant | stacks | {"hydrogen_tank": {"kg": 400}},
        "pumped": plant
        | {"pumped_storage": {"m3": 9000, "head_m": 80, "pump_kw": 90, "turbine_kw": 50}},
    }


def by_rule(scenario: dict[str, Any]) -> float:
    found = jg.load(scenario).evaluate(
        {}, ["fuel_litres"] + ["utility.bill"] * ("utility" in scenario)
    )
    return float(found.to_numpy().sum())


def by_pypsa(scenario: dict[str, Any]) -> float:
    import pypsa

    grid = pypsa.Network(snapshots=np.arange(8760))
    grid.add("Bus", ["ac", "store"])
    grid.add("Load", "load", bus="ac", p_set=scenario["load"]["power"])
    grid.add("Generator", "pv", bus="ac", p_nom=500, p_max_pu=scenario["pv"]["profile"])
    grid.add("Generator", "diesel", bus="ac", p_nom=200, marginal_cost=0.25)
    if line := scenario.get("utility"):
        up = line["available"]
        grid.add("Generator", "in", bus="ac", p_nom=80, p_max_pu=up, marginal_cost=line["price"])
        grid.add(
            "Generator", "out", bus="ac", p_nom=30, p_min_pu=-up, p_max_pu=0, marginal_cost=0.05
        )
    else:
        hydrogen, pumped = (400, 150, 1 / 56, 60, 16), (9.81 * 9000 * 80 / 3600, 90, 0.85, 50, 0.9)
        size, in_kw, into, out_kw, out_of = hydrogen if "fuel_cell" in scenario else pumped
        grid.add("Store", "store", bus="store", e_nom=size, e_cyclic=True)
        grid.add("Link", "in", bus0="ac", bus1="store", p_nom=in_kw, efficiency=into)
        grid.add("Link", "out", bus0="store", bus1="ac", p_nom=out_kw / out_of, efficiency=out_of)
    grid.optimize(log_to_console=False)
    return float(grid.objective)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name, case in cases().items():
        print(f"{name}: by the rule {by_rule(case):,.2f}, by PyPSA {by_pypsa(case):,.2f}")
