"""Measure when a large population pays, as the front's quality against time and evaluations.

The quality is the hypervolume that a run's front lacks, compared with the joint front of all runs.

    python -m experiments.benchmarks.large_population [--scenario NAME] [--largest N]
"""

from pathlib import Path

import moocore
import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.common import basic_parser

OBJECTIVES = ["lcoe", "fuel_litres"]


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("--scenario", default="sand-point", help="such as Ouessant's file")
    arguments.add_argument("--largest", type=int, default=65_536)
    arguments.add_argument("--evaluations", type=int, default=2**21, help="the most for a run")
    arguments.add_argument("--out", type=Path, default=Path("figures", "large_population"))
    options = arguments.parse_args()
    study = jg.load(options.scenario)

    # A run keeps only its last front, so each budget gets a run; they share their beginnings.
    rows, fronts = [], []
    for population in (size for size in 64 * 4 ** pd.RangeIndex(8) if size <= options.largest):
        search = {"population": population, "minimize": OBJECTIVES, "algorithm": "nsga2"}
        study.optimize(generations=2, **search)  # compiles
        for generations in (2, 8, 32, 128, 512):
            if population * generations <= options.evaluations:
                result = study.optimize(generations=generations, **search)
                fronts.append(result.front[OBJECTIVES].to_numpy())
                rows.append(
                    (population, population * generations, result.history["seconds"].iloc[-1])
                )
    joint_front = moocore.filter_dominated(pd.concat(map(pd.DataFrame, fronts)).to_numpy())
    low, span = joint_front.min(axis=0), joint_front.max(axis=0) - joint_front.min(axis=0)
    joint_volume, *volumes = (
        moocore.hypervolume((front - low) / span, 1.1) for front in (joint_front, *fronts)
    )
    table = pd.DataFrame(rows, columns=["population", "evaluations", "seconds"])
    table["missing %"] = [100 * (1 - volume / joint_volume) for volume in volumes]
    print("Hypervolume that is missing beside all runs' joint front; compilation is left out")
    print(table.to_string(index=False, float_format="{:.3g}".format))

    figure = Figure((11, 4.5), layout="constrained")
    for axes, x, label in zip(
        figure.subplots(1, 2, sharey=True),
        ("seconds", "evaluations"),
        ("time (s)", "designs evaluated"),
        strict=True,
    ):
        for population, runs in table.groupby("population"):
            axes.loglog(runs[x], runs["missing %"], "o-", label=f"{population:,}")
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("hypervolume missing (%)")
    figure.axes[1].legend(title="population")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "quality.png", dpi=120)
    print(f"The plot is in {options.out}")


if __name__ == "__main__":
    main()
