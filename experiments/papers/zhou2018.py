"""Reproduce Zhou et al. 2018 on the example emergency-station.

The script prints Tables V to VII beside the paper's figures, and plots Figs. 3 to 6. It compares
three mixes of technologies by their exact fronts, and three search algorithms.

    python -m experiments.papers.zhou2018 [--population N] [--out FOLDER]
"""

from pathlib import Path

import moocore
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.papers.paper import parse_options, plot_series, print_claims, print_table

OBJECTIVES = ["annual_cost", "mobility_kg"]
SCHEMES = {
    "1: all": (None, {"MSX-83": 463, "DE-K-200": 1, "LA-2.5": 30, "diesel-tank": 9}),
    "2: diesel, gas": (
        ["diesel", "gas"],
        {"DE-K-60": 1, "DE-K-200": 1, "MTL-C-65": 1, "diesel-tank": 9},
    ),
    "3: diesel": (["diesel"], {"DE-K-60": 2, "DE-K-200": 1, "diesel-tank": 7}),
}
COLUMNS = [*OBJECTIVES, "kwh_per_kg", "kwh_per_m3", "kw_per_kg", "kw_per_m3", "environmental_cost"]
TABLE_V = [
    [0.0062, 1.1548, 19.50, 68793.92, 7114.83, 16],
    [0.0433, 1.7298, 19.91, 68625.92, 7155.77, 8],
    [0.0147, 1.6064, 19.99, 68793.92, 7114.83, 13],
]
DENSITIES = COLUMNS[2:6]
TABLE_VII = [
    [68793.92, 7114.83, 0.526, 178.689, 0.0582, 19.781, 1137.920],
    [76378.47, 7264.38, 0.517, 193.644, 0.0592, 22.194, 1560.312],
    [77039.55, 7379.95, 0.511, 187.866, 0.0576, 21.176, 1820.672],
]


def figure_5(fronts: dict[str, pd.DataFrame], path: Path) -> None:
    """Plot the four densities along each scheme's front, and test the claims about them."""
    figure = Figure((10, 7), layout="constrained")
    for axes, density in zip(figure.subplots(2, 2).flat, DENSITIES, strict=True):
        for name, front in fronts.items():
            axes.plot(front["annual_cost"], front[density], "o", ms=4, label=name)
        axes.set(xlabel="annual cost ($)", ylabel=density)
    figure.axes[0].legend()
    figure.savefig(path, dpi=120)
    means = pd.DataFrame({name: front[DENSITIES].mean() for name, front in fronts.items()}).T
    print_table("Fig. 5: mean densities over each exact front", means)
    print_claims(
        {f"the full mix has the most {d}": means[d].idxmax() == "1: all" for d in DENSITIES[::2]}
        | {f"it has the least {d}": means[d].idxmin() == "1: all" for d in DENSITIES[1::2]}
    )


def main() -> None:
    options = parse_options(__doc__, "zhou2018", population=100)
    print("The paper's costs and mobilities don't follow from its catalogue, so only its")
    print("environmental costs can be compared in value.")
    figure = Figure((12, 4.5), layout="constrained")
    left, right = figure.subplots(
        1, 2, subplot_kw={"xlabel": "annual cost ($)", "ylabel": "mobility (kg)"}
    )
    study, results, runs = jg.load("emergency-station"), {}, {}
    print("\nTable VI, with the Nash bargaining point of each exact front")
    for name, (technologies, counts) in SCHEMES.items():
        scheme = jg.load("emergency-station", {"catalogue.technologies": technologies})
        results[name] = scheme.optimize(algorithm="exact")
        right.plot(*results[name].front[OBJECTIVES].T.to_numpy(), "o-", ms=4, label=name)
        pick = results[name].pick()[list(scheme.variables)]
        chosen = {path.removeprefix("units."): int(n) for path, n in pick.items() if n}
        print(f"  {name}: {chosen}\n    paper: {counts}")
        runs[name] = study.simulate(
            dict.fromkeys(study.variables, 0) | {f"units.{k}": n for k, n in counts.items()}
        )
        panels = {
            "supply (kW)": ["load_kw", "pv_kw", "diesel_kw", "gas_kw", "battery_kw", "unmet_kw"]
        }
        plot_series(runs[name].series, panels, options.out / f"outage-{name[0]}.png")
    published_designs = pd.DataFrame({name: run.metrics for name, run in runs.items()}).T
    our_picks = pd.DataFrame({name: result.pick() for name, result in results.items()}).T
    print_table("Table VII for the paper's own designs", published_designs[COLUMNS], TABLE_VII)
    print_table("Table VII for our picks", our_picks[COLUMNS])
    outage = published_designs[["hours_sustained", "outage_fuel_cost", "outage_co2_kg"]]
    print_table("The paper's designs in a stand-in outage", outage)
    hours = outage["hours_sustained"]
    # Among our picks it could hardly fail: the full mix may choose whatever the others may.
    print_claims(
        {
            "of the paper's designs, the full mix is cheapest": published_designs[
                "annual_cost"
            ].idxmin()
            == "1: all",
            "it is the most mobile": published_designs["mobility_kg"].idxmin() == "1: all",
            "it lasts longest": hours.iloc[0] > hours.iloc[1:].max(),
        }
    )
    figure_5(
        {name: result.front for name, result in results.items()}, options.out / "densities.png"
    )

    exact = results["1: all"].front[OBJECTIVES].to_numpy()
    left.plot(*exact.T, "k-", lw=1, label="exact")
    low, span, rows = exact.min(axis=0), np.ptp(exact, axis=0), {}
    for name, marker in (("mode", "o"), ("nsga2", "x"), ("spea2", "+")):
        searches = [
            study.optimize(
                algorithm=name,
                population=min(options.population, 2048 if name == "spea2" else 10**6),
                generations=500,
                seed=s,
            )
            for s in range(10)
        ]
        joint = pd.concat(result.front for result in searches)[OBJECTIVES].to_numpy()
        joint = moocore.filter_dominated(joint)
        left.plot(*joint.T, marker, mfc="none", label=name)
        quality = jg.indicators((joint - low) / span, (exact - low) / span)
        nash = joint[(joint.max(axis=0) - joint).prod(axis=1).argmax()]
        seconds = np.median([result.history["seconds"].iloc[-1] for result in searches])
        rows[name] = [quality["igd"], quality["spread"], seconds, *nash, len(joint)]
    table = pd.DataFrame(rows, ["IGD", "spread", "seconds", "cost", "mobility", "points"]).T
    print_table(f"Table V: ten runs joined, against the {len(exact)} exact points", table, TABLE_V)
    print_claims({"MODE has the lowest IGD": table["IGD"].idxmin() == "mode"})
    for axes in (left, right):
        axes.legend()
    figure.savefig(options.out / "fronts.png", dpi=120)
    print(f"\nPlots are in {options.out}")


if __name__ == "__main__":
    main()
