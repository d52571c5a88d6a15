"""Reproduce Tang et al. 2014 on the example island-day.

The script plans the day with and without flexible desalination, prints Tables 2 and 3 beside the
paper's figures, and plots the fronts and the schedules.

    python -m experiments.papers.tang2014 [--population N] [--out FOLDER]
"""

import pandas as pd

import jaxgrid as jg
from experiments.papers.paper import (
    parse_options,
    plot_series,
    print_claims,
    print_table,
    print_untestable_claims,
)

TABLE_3 = [[0, 0], [4021, 4507], [0.0012, 0.0015], [3230, 3924], [3576, 4357], [0.0011, 0.0014],
           [3256, 3947]]  # fmt: skip
PANELS = {
    "supply (kW)": ["pv_kw", "wind_kw", "diesel_kw", "battery_kw"],
    "use (kW)": ["load_kw", "shiftable_kw", "spilled_kw"],
    "charge (fraction)": ["battery_soc"],
    "water (m3/h)": ["water_made_m3_h", "water_demand_m3_h"],
    "reservoir (m3)": ["water_level_m3"],
}


def main() -> None:
    options = parse_options(__doc__, "tang2014", population=200)
    print("The plant and the wear model are the paper's, but its forecast and fuel price aren't")
    print(
        "printed. So wear can be compared in its order of magnitude, and costs in direction only."
    )
    columns = {}
    for name, flexible in (("regulating", True), ("not regulating", False)):
        study = jg.load("island-day", {"shiftable.flexible": flexible})
        result = study.optimize(
            population=options.population, generations=max(10**6 // options.population, 500)
        )
        stem = name.replace(" ", "-")
        result.plot().savefig(options.out / f"front-{stem}.png", dpi=120)
        plot_series(result.schedule, PANELS, options.out / f"day-{stem}.png")
        least_wear, least_fuel, least_cost = (
            result.pick(minimize=metric) for metric in ("battery_wear", "fuel_cost", "total_cost")
        )
        if flexible:
            ends = pd.DataFrame([least_wear, least_fuel], ["least wear", "least fuel"])
            print_table("Table 2", ends[["battery_wear", "fuel_cost"]], [[0, 4021], [0.0012, 3230]])
        columns[name] = {
            "least wear": least_wear["battery_wear"],
            "most fuel cost": least_wear["fuel_cost"],
            "most wear": least_fuel["battery_wear"],
            "least fuel cost": least_fuel["fuel_cost"],
            "least total cost": least_cost["total_cost"],
            "  its wear": least_cost["battery_wear"],
            "  its fuel cost": least_cost["fuel_cost"],
        }
    table = pd.DataFrame(columns)
    print_table("Table 3", table, TABLE_3)
    print_untestable_claims(
        "wear is 0 at one end: the search starts from a schedule without discharge",
        "less wear takes more fuel: so it is on any front",
        "regulation raises no least cost: it may choose the ordinary load's schedule",
    )
    paper = pd.DataFrame(TABLE_3, table.index, table.columns)
    costs = ["most fuel cost", "least fuel cost", "least total cost"]
    our_saving, published_saving = (
        100 * (1 - results["regulating"] / results["not regulating"])[costs]
        for results in (table, paper)
    )
    print_table(
        "What regulation saves", our_saving.to_frame("%"), published_saving.to_frame().to_numpy()
    )
    lower = table["regulating"] < table["not regulating"]
    print_claims(
        {
            "regulation saves at least half of the paper's share": (
                our_saving > published_saving / 2
            ).all(),
            "regulation lowers the most wear": lower["most wear"],
            "regulation lowers the cheapest schedule's wear": lower["  its wear"],
            "the cheapest schedule is in the front's half with more wear": (
                table.loc["  its wear"] > table.loc["most wear"] / 2
            ).all(),
        }
    )
    print(f"\nPlots are in {options.out}")


if __name__ == "__main__":
    main()
