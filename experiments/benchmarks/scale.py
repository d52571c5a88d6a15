"""Measure how time and memory grow with ten times the designs, and with ten times the steps.

The largest run has a million designs of Ouessant.

    python -m experiments.benchmarks.scale
"""

from functools import partial

import numpy as np

import jaxgrid as jg
from experiments.common import (
    ScenarioDict,
    median_seconds,
    ouessant,
    parser,
    peak_memory_gb,
    random_designs,
)

METRICS = ["lcoe", "fuel_litres", "unmet_share"]


def ten_years(scenario: ScenarioDict) -> ScenarioDict:
    """Repeat the scenario's series ten times."""
    series = (("load", "power"), ("pv", "profile"), ("wind", "speed"))
    return scenario | {
        name: scenario[name]
        | {key: {"values": np.tile(scenario[name][key], 10), "step_minutes": 60}}
        for name, key in series
    }


def main() -> None:
    scenario = ouessant(parser(__doc__).parse_args().shared)
    year, decade = jg.load(scenario), jg.load(ten_years(scenario))
    designs = random_designs(year.variables, 1_000_000)
    runners = {
        "100,000 designs, one year": partial(year.evaluate, designs[:100_000], METRICS),
        "1,000,000 designs, one year": partial(year.evaluate, designs, METRICS),
        "100,000 designs, ten years": partial(decade.evaluate, designs[:100_000], METRICS),
    }
    seconds = median_seconds(runners, rounds=3)
    for name, time_s in seconds.items():
        print(f"{name:30}{time_s:7.2f} s{time_s / min(seconds.values()):7.1f}x")
    year.evaluate(designs)
    print(f"Peak memory, with all metrics of a million designs too: {peak_memory_gb():.2f} GB")


if __name__ == "__main__":
    main()
