"""Tang et al. 2014 on the example island-day: the front, Tables 2 and 3, and the day's plots."""

import pandas as pd

import jaxgrid as jg
from experiments.papers.paper import beside, by_construction, directions, options, plot_series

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
    given = options(__doc__, "tang2014", population=200)
    print("The plant and the wear model are the paper's, but its forecast and fuel price aren't")
    print(
        "printed. So wear can be compared in its order of magnitude, and costs in direction only."
    )
    columns = {}
    for name, flexible in (("regulating", True), ("not regulating", False)):
        study = jg.load("island-day", {"shiftable.flexible": flexible})
        result = study.optimize(
            population=given.population, generations=max(10**6 // given.population, 500)
        )
        stem = name.replace(" ", "-")
        result.plot().savefig(given.out / f"front-{stem}.png", dpi=120)
        plot_series(result.schedule, PANELS, given.out / f"day-{stem}.png")
        gentle, frugal, cheap = (
            result.pick(minimize=metric) for metric in ("battery_wear", "fuel_cost", "total_cost")
        )
        if flexible:
            ends = pd.DataFrame([gentle, frugal], ["least wear", "least fuel"])
            beside("Table 2", ends[["battery_wear", "fuel_cost"]], [[0, 4021], [0.0012, 3230]])
        columns[name] = {
            "least wear": gentle["battery_wear"],
            "most fuel cost": gentle["fuel_cost"],
            "most wear": frugal["battery_wear"],
            "least fuel cost": frugal["fuel_cost"],
            "least total cost": cheap["total_cost"],
            "  its wear": cheap["battery_wear"],
            "  its fuel cost": cheap["fuel_cost"],
        }
    table = pd.DataFrame(columns)
    beside("Table 3", table, TABLE_3)
    by_construction(
        "wear is 0 at one end: the search starts from a schedule without discharge",
        "less wear takes more fuel: so it is on any front",
        "regulation raises no least cost: it may choose the ordinary load's schedule",
    )
    paper = pd.DataFrame(TABLE_3, table.index, table.columns)
    costs = ["most fuel cost", "least fuel cost", "least total cost"]
    ours, theirs = (
        100 * (1 - own["regulating"] / own["not regulating"])[costs] for own in (table, paper)
    )
    beside("What regulation saves", ours.to_frame("%"), theirs.to_frame().to_numpy())
    lower = table["regulating"] < table["not regulating"]
    directions(
        {
            "regulation saves at least half of the paper's share": (ours > theirs / 2).all(),
            "regulation lowers the most wear": lower["most wear"],
            "regulation lowers the cheapest schedule's wear": lower["  its wear"],
            "the cheapest schedule is in the front's half with more wear": (
                table.loc["  its wear"] > table.loc["most wear"] / 2
            ).all(),
        }
    )
    print(f"\nPlots are in {given.out}")


if __name__ == "__main__":
    main()
