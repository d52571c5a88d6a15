"""Reproduce Hong et al. 2018 on the example frequency-testbed.

The script prints Tables 3 to 8 beside the paper's figures, and plots the front and the frequency.
The paper prints no inertia, so that is calibrated on the first row of Table 8.

    python -m experiments.papers.hong2018 [--population N] [--out FOLDER]
"""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import brentq

import jaxgrid as jg
from experiments.papers.paper import parse_options, print_claims, print_table

OBJECTIVES = ["battery_units", "caidi_hours", "nadir_hz", "shed_kw"]
BASE_VALUES = np.array([30, 70, 60, 54])
# The paper's nadirs take a battery that hardly answers, and so a long run to settle.
SLOW_BATTERY = {"battery.lag_s": 30, "grid.duration_s": 200, "grid.step_s": 0.05}
BUSES = {
    f"buses.{bus}.batteries": {"min": 0, "max": 3, "default": 0}
    for bus in (2, 5, 6, 8, 9, 10, 12, 13, 14, 15)
}
PREFERRED = [5, 45.5, 58.8, 21.6]
TABLE_4 = [[0.016, 6.10, 42.27, 58.56, 23.01], [0.009, 4.60, 46.04, 58.56, 22.89]]
TABLES_5_6 = [[0.013, 6, 26.34, 8.88, 8.24, 6.00], [0.009, 4, 22.51, 22.17, 2.41, 2.15]]
TABLE_7 = [[0.009, 4.8, 45.467, 58.56, 23.04], [0.009, 4.6, 46.040, 58.56, 22.89],
           [0.009, 4.3, 46.889, 58.53, 21.33]]  # fmt: skip
CASES = [[5, 35, 58.2, 21.6], [5, 45.5, 58.2, 21.6], [10, 35, 58.2, 21.6], [5, 35, 58.8, 21.6],
         [5, 35, 58.2, 32.4]]  # fmt: skip
TABLE_8 = [
    [0.017, 5.7, 43.189, 58.536, 21.927],
    [0.009, 4.6, 46.035, 58.557, 23.055],
    [0.009, 9.6, 35.315, 58.518, 20.749],
    [0.017, 5.4, 43.917, 58.555, 23.168],
    [0.017, 5.1, 44.645, 58.648, 28.477],
]


def design_of(study: jg.Study, units: float, stages_kw: list[float]) -> dict[str, float]:
    """Make a design from a row of the paper's tables, with up to three batteries at each bus."""
    buses = [path for path in study.variables if path.startswith("buses")]
    design = {path: min(max(round(units) - 3 * i, 0), 3) for i, path in enumerate(buses)}
    return design | {f"relay.stages.{i + 1}.shed_kw": kw for i, kw in enumerate(stages_kw)}


def with_inertia(seconds: float) -> dict[str, float]:
    return {f"machines.turbine-{n}.inertia_s": seconds for n in (1, 2, 3)}


def ten_searches(study: jg.Study, preferred: list[float], **search: str | float) -> pd.DataFrame:
    """Return the best design of each of ten seeds, with Z, its largest weighted miss."""
    preferred_values = dict(zip(OBJECTIVES, preferred, strict=True))
    results = [
        study.optimize(preferred=preferred_values, seed=seed, **search) for seed in range(10)
    ]
    rows = pd.concat(result.front for result in results)
    return rows.assign(Z=[result.history["best"].iloc[-1] for result in results])


def main() -> None:
    options = parse_options(__doc__, "hong2018", population=128)
    warnings.filterwarnings("ignore", r"buses\..* is at its max")  # a real limit, eq. 18
    slow, fast = (
        jg.load("frequency-testbed", BUSES | SLOW_BATTERY),
        jg.load("frequency-testbed", BUSES),
    )

    def nadirs(changes: dict[str, float], study: jg.Study = slow) -> np.ndarray:
        """Return the nadirs of Table 8's five designs, with these changes."""
        designs = pd.DataFrame([design_of(study, row[1], [row[4]]) for row in TABLE_8])
        return study.evaluate({**designs, **changes}, ["nadir_hz"])["nadir_hz"].to_numpy()

    inertia_s = brentq(lambda h: nadirs(with_inertia(h))[0] - TABLE_8[0][3], 2, 20, xtol=1e-3)
    print(f"Calibrated on row 1 of Table 8: inertia {inertia_s:.2f} s. Chosen, as the paper prints")
    print("none: a relay delay of 0.1 s, and a battery with a lag of 30 s, which hardly answers.")
    calibrated = with_inertia(inertia_s)
    replay = pd.DataFrame(
        {
            "slow battery": nadirs(calibrated),
            "no battery": nadirs(calibrated | {"battery.kw": 0}),
            "50 ms": nadirs(calibrated, fast),
        },
        range(1, 6),
    )
    published_hz = np.array(TABLE_8)[:, 3]
    print_table(
        "Table 8's own designs, nadir - 58 Hz", replay - 58, np.c_[(published_hz - 58,) * 3]
    )
    errors_hz = replay.assign(constant=published_hz[0]).sub(published_hz, axis=0).abs().max()
    print_table(
        "Largest miss in Hz, beside that of row 1's nadir for all", errors_hz.to_frame("miss").T
    )
    largest_change_hz = (replay["slow battery"] - replay["no battery"]).max()
    print(f"Removing every slow battery moves a nadir by {largest_change_hz:.3f} Hz at most.")
    print_claims(
        {
            f"{name}: nearer the paper's nadirs than a constant": errors_hz[name]
            < errors_hz["constant"]
            for name in ("slow battery", "50 ms")
        }
    )
    weights = pd.DataFrame([(1 - PREFERRED / BASE_VALUES) / 4], ["weight"], OBJECTIVES)
    print_table("Table 3", weights, [[0.208, 0.088, 0.005, 0.150]])

    study, shown = (
        jg.load("frequency-testbed", BUSES | SLOW_BATTERY | calibrated),
        ["Z", *OBJECTIVES],
    )
    budget = {"population": options.population, "generations": 40}

    def means(runs: Mapping[str, pd.DataFrame] | Mapping[int, pd.DataFrame]) -> pd.DataFrame:
        return pd.DataFrame({name: rows[shown].mean() for name, rows in runs.items()}).T

    # The paper's population and crossover rate, for as many evaluations as clonal has.
    genetic = {"population": 20, "crossover_rate": 0.8, "generations": 2 * options.population}
    runs = {
        "ga": ten_searches(study, PREFERRED, algorithm="ga", **genetic),
        "clonal": ten_searches(study, PREFERRED, algorithm="clonal", **budget),
    }
    print_table("Table 4, means of ten runs", means(runs), TABLE_4)
    best = pd.DataFrame({name: rows.iloc[rows["Z"].argmin()] for name, rows in runs.items()}).T
    stages = [f"relay.stages.{n}.shed_kw" for n in (1, 2, 3, 4)]
    print_table("Tables 5 and 6, the best runs", best[["Z", "battery_units", *stages]], TABLES_5_6)
    print_claims(
        {"clonal has the lower mean Z": runs["clonal"]["Z"].mean() < runs["ga"]["Z"].mean()}
    )
    sizes = {
        n: ten_searches(study, PREFERRED, algorithm="clonal", antibodies=n, **budget)
        for n in (10, 30)
    }
    print_table(
        "Table 7, by antibodies", means({10: sizes[10], 20: runs["clonal"], 30: sizes[30]}), TABLE_7
    )
    cases = {
        i: ten_searches(study, case, algorithm="clonal", **budget)
        for i, case in enumerate(CASES, 1)
    }
    print_table("Table 8, by preferred values", means(cases), TABLE_8)
    front = study.optimize(algorithm="nsga2", population=max(options.population, 256))
    front.plot().savefig(options.out / "front.png", dpi=120)
    print_table(
        f"Picks from the whole front of {len(front.front)} designs", front.picks[OBJECTIVES]
    )

    figure = Figure((11, 4), layout="constrained")
    for axes, name, row in zip(
        figure.subplots(1, 2, sharey=True), best.index, TABLES_5_6, strict=True
    ):
        published_design = design_of(study, row[1], row[2:])
        for label, run in {
            "our best": study.simulate(best.loc[name, list(study.variables)].to_dict()),
            "the paper's": study.simulate(published_design),
            "the paper's, 50 ms battery": fast.simulate(published_design | calibrated),
        }.items():
            axes.plot("time_s", "frequency_hz", data=run.series, label=label)
        axes.set(title=name, xlim=(0, 15), xlabel="time (s)", ylabel="frequency (Hz)")
        axes.legend()
    figure.savefig(options.out / "frequency.png", dpi=120)
    print(f"\nPlots are in {options.out}")


if __name__ == "__main__":
    main()
