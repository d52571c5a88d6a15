"""Measure the time and the quality of the Ouessant search.

The whole command is timed against 600 designs in Microgrids.py. Its front is compared with that
of 500,000 random designs, and then the six multi-objective algorithms with each other.

    python -m experiments.benchmarks.search
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import moocore
import pandas as pd

import jaxgrid as jg
from experiments.common import microgrids_py, ouessant, ouessant_path, parser, random_designs

OBJECTIVES = ["lcoe", "fuel_litres"]


def main() -> None:
    shared = parser(__doc__).parse_args().shared
    scenario = ouessant(shared)
    study = jg.load(scenario)

    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "jaxgrid",
            "optimize",
            ouessant_path(shared),
            "--out",
            folder,
        ]
        without_cache = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=without_cache)
        jaxgrid_s = time.perf_counter() - start
        front = pd.read_csv(Path(folder, "front.csv"))[OBJECTIVES]
    start = time.perf_counter()
    microgrids_py(scenario, random_designs(study.variables, 600))
    microgrids_s = time.perf_counter() - start
    print(f"jaxgrid optimize, 1,024 x 100, with start-up and compilation: {jaxgrid_s:.1f} s")
    print(f"Microgrids.py, 600 designs: {microgrids_s:.1f} s ({microgrids_s / jaxgrid_s:.1f}x)")

    tried = study.evaluate(random_designs(study.variables, 500_000), [*OBJECTIVES, "unmet_share"])
    random_front = moocore.filter_dominated(
        tried.query("unmet_share <= 0.001")[OBJECTIVES].to_numpy()
    )
    low, span = front.min().to_numpy(), (front.max() - front.min()).to_numpy()
    print("Hypervolume, scaled to the search's front, up to (1.1, 1.1):")
    for name, points in (("search", front.to_numpy()), ("500,000 random designs", random_front)):
        print(f"  {name:24}{moocore.hypervolume((points - low) / span, 1.1):.5f}")

    algorithms = ["nsga2", "mode", "gde3", "spea2", "picea-g", "picea-ng"]
    table = study.compare(algorithms, runs=5, population=128, generations=100).table
    table["worst / best of all"] = table["worst"] / table["best"].max()
    print(f"Hypervolume at 128 x 100, over 5 seeds\n{table.round(4).to_string()}")


if __name__ == "__main__":
    main()
