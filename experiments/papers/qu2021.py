"""Reproduce Qu et al. 2021 on the example three-microgrids.

The script compares kinds of storage, links and risk models by their exact schedules (Tables 4 to
7), and three search algorithms (Table 8). The forecasts are stand-ins, so only the directions of
the paper's results can be compared.

    python -m experiments.papers.qu2021 [--population N] [--out FOLDER]
"""

import pandas as pd

import jaxgrid as jg
from experiments.papers.paper import parse_options, plot_series, print_claims, print_table

CASES = {
    "truck": {},
    "fixed, one in MG1": {"storage.kind": "fixed", "storage.at": ["MG1"]},
    "fixed, one in each": {"storage.kind": "fixed"},
    "no storage": {"storage.kind": "none"},
    # Alone, MG1 can't meet its peak and MG3 can't shed its surplus within 50 kW of the main grid.
    "linked, wide grid": {f"microgrids.MG{n}.grid_kw": 100 for n in (1, 2, 3)},
    "separate, wide grid": {f"microgrids.MG{n}.grid_kw": 100 for n in (1, 2, 3)}
    | {"market.link_kw": 0},
    "chance-constrained": {"forecast.risk": "chance"},
    "CVaR": {"forecast.risk": "cvar"},
}
SOLVER_GAP = 1e-4  # a smaller relative difference counts as none
TABLE_8 = [[1479.93, 1483.68, 1487.56, 2.6398], [1472.24, 1475.17, 1480.19, 2.1142],
           [1471.40, 1474.29, 1477.89, 1.9316]]  # fmt: skip


def main() -> None:
    options = parse_options(__doc__, "qu2021", population=250)
    print("The paper's forecasts and prices are figures only, so only directions can be compared.")
    results = {
        n: jg.load("three-microgrids", c).optimize(algorithm="exact") for n, c in CASES.items()
    }
    table = pd.DataFrame({name: result.front.iloc[0] for name, result in results.items()}).T
    print_table(
        "Exact schedules", table[["total_cost", "diesel_cost", "storage_cost", "renewable_share"]]
    )
    truck = results["truck"]
    curves = truck.tables["curves"]
    print_table("Table 4: load curves with the truck", curves)
    print_table("Table 5: costs and Aumann-Shapley shares", truck.tables["costs"])
    linked, separate = (
        results[f"{name}, wide grid"].tables["curves"] for name in ("linked", "separate")
    )
    print_table("Tables 6 and 7: linked less separate", linked - separate)
    cost, share = table["total_cost"], table["renewable_share"]
    diesel, fixed = table["diesel_cost"], "fixed, one in MG1"

    def above(one: float, other: float) -> bool:
        return one > other + SOLVER_GAP * abs(other)

    def all_above(new: pd.Series, old: pd.Series) -> bool:
        return all(map(above, new, old))

    print_claims(
        {
            "the truck burns less diesel than a fixed store": above(diesel[fixed], diesel["truck"]),
            "the truck costs less than a fixed store": above(cost[fixed], cost["truck"]),
            "the truck raises the renewable share": above(share["truck"], share[fixed]),
            "the truck raises each load factor": all_above(
                curves["load_factor"], curves["load_factor_without_storage"]
            ),
            "links raise each renewable share": all_above(
                linked["renewable_share"], separate["renewable_share"]
            ),
            "links raise each load factor": all_above(
                linked["load_factor"], separate["load_factor"]
            ),
        }
    )
    print("Here links already move power between microgrids, so the truck only adds its labour.")
    print("\nSizes only, as these directions hold by construction:")
    saving = 1 - cost["linked, wide grid"] / cost["separate, wide grid"]
    print(f"  links, which only widen the choice, cut the cost by {saving:.2%}")
    for name in ("chance-constrained", "CVaR"):
        print(
            f"  {name}, which caps renewables below the forecast, schedules {share[name]:.1%} "
            f"of the load from them, against {share['truck']:.1%}"
        )
    for name, flows in truck.schedule.groupby("microgrid"):
        panels = {"supply (kW)": ["load_kw", "wind_kw", "pv_kw", "diesel_kw"],
                  "exchange (kW)": ["grid_kw", "traded_kw", "storage_kw"]}  # fmt: skip
        plot_series(flows, panels, options.out / f"{name}.png")
    plot_series(
        truck.tables["route"],
        {"place": ["place"], "energy (kWh)": ["truck_kwh"]},
        options.out / "route.png",
    )

    budget = {
        "population": options.population,
        "generations": max(100_000 // options.population, 100),
    }
    comparison = jg.load("three-microgrids").compare(["pso", "gso", "epps"], runs=30, **budget)
    comparison.plot().savefig(options.out / "convergence.png", dpi=120)
    print_table(
        "Table 8, over 30 runs", comparison.table[["best", "mean", "worst", "deviation"]], TABLE_8
    )
    bound = truck.bounds["total_cost"]
    print_table(
        f"Percent above the exact bound, {bound:.2f}",
        100 * (comparison.table[["best", "mean", "worst"]] / bound - 1),
    )
    print_claims({"EPPS has the lowest mean": comparison.table["mean"].idxmin() == "epps"})
    print(f"\nPlots are in {options.out}")


if __name__ == "__main__":
    main()
