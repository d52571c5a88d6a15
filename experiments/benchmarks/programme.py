"""Measure the accuracy, the time and the memory of `optimize` with `[sites]`.

    python -m experiments.benchmarks.programme accuracy
    python -m experiments.benchmarks.programme time
    python -m experiments.benchmarks.programme memory

Each site has a file with a year of hourly load, of 10 to 10,000 MWh, its price of fuel, and ranges
that suit its size. It has one of two weather files. The search sizes PV, a battery and gensets.

accuracy: each site's cost of energy, against the best of two default searches of that site alone.
time: the search, against `evaluate` of as many designs at one site, and the time of reading.
memory: the peak of a process that reads and searches, at a tenth of the sites and at all.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxgrid as jg
from jaxgrid import devices
from jaxgrid.readers.scenario import locate_example

STEPS = 8760
SCENARIO = """
[sites]
file = "table.csv"

[pv]
kw = { min = 0, max = 1 }
capex_per_kw = 1100
om_per_kw_year = 15

[battery]
kwh = { min = 0, max = 1 }
capex_per_kwh = 350

[diesel]
count = { min = 0, max = 3 }
kw = { min = 0, max = 1 }
min_load = 0.3
capex_per_kw = 500
fuel_price = 1

[search]
minimize = ["lcoe"]
limits = { unmet_share = { max = 0.01 } }
"""


def write_programme(folder: Path, sites: int) -> Path:
    """Write a scenario, its table of sites and their files. Return the scenario's path."""
    weather = {"clinic": "723170TYA.CSV", "sand-point": "703165TY.csv"}
    for example, name in weather.items():
        shutil.copyfile(locate_example(example)[1][name], folder / name)
    random, rows = np.random.default_rng(0), []
    for site in range(sites):
        yearly_kwh = 10 ** random.uniform(4, 7)
        load_kw = jg.synthetic_load(yearly_kwh, day_noise=0.1, step_noise=0.1, seed=site)
        (folder / f"{site}.csv").write_text("\n".join(["kW", *map("{:.3f}".format, load_kw)]))
        rows.append(
            {
                "site": f"site {site}",
                "load.power.file": f"{site}.csv",
                "weather.file": list(weather.values())[site % 2],
                "diesel.fuel_price": round(random.uniform(0.6, 2.5), 2),
                "pv.kw.max": round(yearly_kwh / 400),
                "battery.kwh.max": round(yearly_kwh / 150),
                "diesel.kw.max": round(1.2 * load_kw.max(), 1),
            }
        )
    pd.DataFrame(rows).to_csv(folder / "table.csv", index=False)
    (scenario := folder / "programme.toml").write_text(SCENARIO)
    return scenario


def accuracy(folder: Path, sites: int) -> None:
    scenario = write_programme(folder, sites)
    percent_above = []
    for name, lcoe in jg.load(scenario).optimize().sites["lcoe"].items():
        alone = jg.load(scenario, site=str(name))
        rivals = (alone.optimize(algorithm=algorithm) for algorithm in ("de", "nsga2"))
        percent_above.append(100 * (lcoe / min(rival.front["lcoe"].min() for rival in rivals) - 1))
    spread = np.percentile(percent_above, [0, 50, 100]).round(3)
    print(
        f"{sites} sites. Percent above a search alone, at least, in the median, at most: {spread}"
    )


def seconds(folder: Path, sites: int, generations: int | None) -> None:
    study = jg.load(scenario := write_programme(folder, sites))
    started_s = time.perf_counter()
    study.check()
    reading_s = time.perf_counter() - started_s
    print(f"Reading {sites:,} sites takes {reading_s:.1f} s on {devices.cores()} cores.")

    alone, metrics = jg.load(scenario, site="site 0"), ["lcoe", "unmet_share"]
    random = np.random.default_rng(0)
    designs = {
        path: random.integers(0, int(high) + 1, 128 * sites)  # one generation
        for path, (_, high) in alone.variables.items()
    }
    study.optimize(generations=2)  # these two compile
    alone.evaluate(designs, metrics)
    started_s = time.perf_counter()
    result = study.optimize(generations=generations, out=folder / "run")
    search_s = time.perf_counter() - started_s
    started_s = time.perf_counter()
    for _ in range(repeats := 5):
        alone.evaluate(designs, metrics)
    evaluations = result._record["evaluations"]
    simulations_s = (time.perf_counter() - started_s) * evaluations / (repeats * 128 * sites)
    print(
        f"The search and its output take {search_s:.1f} s, and its {evaluations:,} simulations at "
        f"one site {simulations_s:.1f} s: a ratio of {search_s / simulations_s:.2f}."
    )


def peak(folder: Path, sites: int) -> None:
    jg.load(write_programme(folder, sites)).optimize(generations=3, out=folder / "run")
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def memory(sites: int) -> None:
    peaks_mb = []
    for count in (sites // 10, sites):
        command = [sys.executable, "-m", __spec__.name, "peak", "--sites", str(count)]
        peaks_mb.append(float(subprocess.check_output(command)))
        print(f"{count:,} sites: a peak of {peaks_mb[-1]:.0f} MB.")
    series_mb = (sites - sites // 10) * STEPS * 8 / 1e6
    print(
        f"That is {peaks_mb[1] / peaks_mb[0]:.2f} times as much, or {peaks_mb[1] - peaks_mb[0]:.0f}"
        f" MB more. The further loads are {series_mb:.0f} MB as they are read, in float64."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "time", "memory", "peak"])
    parser.add_argument("--sites", type=int, help="default: 24 for accuracy, and else 1,000")
    parser.add_argument("--generations", type=int, help="for the time; default: that of optimize")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jg.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "accuracy":
            accuracy(Path(folder), options.sites or 24)
        elif options.what == "time":
            seconds(Path(folder), options.sites or 1000, options.generations)
        elif options.what == "memory":
            memory(options.sites or 1000)
        else:
            peak(Path(folder), options.sites or 1000)


if __name__ == "__main__":
    main()
