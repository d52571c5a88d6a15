"""Measure the time and memory of gradients, and what refining a front by them gains.

Refinement is compared with spending the same time on more generations. `gradient_accuracy.py`
judges the gradients' values.

    python -m experiments.benchmarks.gradients [--only compiling]
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import jax
import moocore
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import (
    SIZING,
    median_seconds,
    ouessant,
    parser,
    peak_memory_gb,
    random_designs,
)

OBJECTIVES = ["lcoe", "fuel_litres"]


_FIRST_CALL = """
import sys, time, jaxgrid as jg
study = jg.load(sys.argv[1])
start = time.perf_counter()
study.sensitivity({}, "lcoe", secants=sys.argv[2] == "True")
print(time.perf_counter() - start)
"""


def first_call_seconds(example: str, secants: bool) -> float:
    """Time the first `sensitivity` of a new process, which has no compiled code."""
    settings = {name: v for name, v in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", _FIRST_CALL, example, str(secants)]
    return float(subprocess.run(command, check=True, capture_output=True, env=settings).stdout)


def running_times(name: str, study: jg.Study) -> None:
    """Print the time of each way to a gradient, as a multiple of the time of the values."""
    designs = random_designs(study.variables, 1024)
    by_every_number = partial(study.sensitivity, designs, "lcoe")
    columns = {path: designs[path].to_numpy(np.float32) for path in designs}

    def by_sizes(secants: bool) -> Callable[[], object]:
        model = study.function(["lcoe"], batched=True, secants=secants)
        gradient = jax.grad(lambda sizes: model(sizes)["lcoe"].sum())
        return lambda: jax.block_until_ready(gradient(columns))

    runners = {
        "values": partial(study.evaluate, designs, ["lcoe"]),
        "every number, backward pass": partial(by_every_number, secants=False),
        f"{len(columns)} sizes, backward pass": by_sizes(secants=False),
        f"{len(columns)} sizes, secants": by_sizes(secants=True),
    }
    seconds = median_seconds(runners, 25)
    seconds |= median_seconds({"every number, secants and check": by_every_number}, 3)
    print(f"  {name}, {peak_memory_gb():.2f} GB")
    for way, time_s in seconds.items():
        print(f"    {way:34}{time_s * 1e3:8.1f} ms{time_s / seconds['values']:7.1f} x")


def refinement(study: jg.Study, population: int, generations: int) -> None:
    def timed(**search: int) -> tuple[pd.DataFrame, float]:
        study.optimize(population=population, **search)  # compiles
        start = time.perf_counter()
        front = study.optimize(population=population, **search).front[OBJECTIVES]
        return front, time.perf_counter() - start

    unrefined, base_s = timed(generations=generations)
    refined, seconds = timed(generations=generations, refine=True)
    generation_s = (timed(generations=generations + 200)[1] - base_s) / 200
    extra_generations = round((seconds - base_s) / generation_s)
    longer, _ = timed(generations=generations + extra_generations)
    low, span = longer.min(), np.ptp(longer, axis=0)
    volumes = [
        moocore.hypervolume((front - low) / span, 1.1) for front in (unrefined, refined, longer)
    ]
    print(
        f"  {population} x {generations}: {volumes[0]:.4f}; refined in {seconds - base_s:.1f} s "
        f"{volumes[1]:.4f}; {extra_generations} more generations {volumes[2]:.4f}"
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=("compiling", "running", "refinement"))
    options = arguments.parse_args()
    if options.only in (None, "compiling"):
        print("The first sensitivity of a process, in seconds: by default, and by a backward pass")
        for example in SIZING:
            default_s, backward_s = (first_call_seconds(example, way) for way in (True, False))
            print(f"  {example:16}{default_s:6.1f}{backward_s:6.1f}")
    if options.only in (None, "running"):
        hourly = ouessant(options.shared)
        ten_minute_load = {"values": np.repeat(hourly["load"]["power"], 6), "step_minutes": 10}
        print("The gradient of lcoe, for 1,024 Ouessant designs")
        running_times("hourly", jg.load(hourly))
        running_times("10-minute", jg.load(hourly | {"load": {"power": ten_minute_load}}))
    if options.only in (None, "refinement"):
        print("Hypervolume")
        for generations in (5, 100):
            refinement(jg.load(ouessant(options.shared)), 256, generations)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jg.InputWarning)  # some of 1,024 designs always lie at a kink
    main()
