"""Measure the time, memory and accuracy of gradients, and what refining a front by them gains.

The accuracy is judged against secants. Refinement is compared with spending the same time on more
generations.

    python -m experiments.benchmarks.gradients
"""

import time
from functools import partial

import moocore
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import median_seconds, ouessant, parser, peak_memory_gb, random_designs

OBJECTIVES = ["lcoe", "fuel_litres"]


def errors_against_secants(name: str, study: jg.Study) -> None:
    designs = random_designs(study.variables, 256)
    for metric in ("fuel_litres", "diesel_hours"):
        gradients, errors = study.sensitivity(designs, metric)["gradient"].unstack(), {}
        for path in ("pv.kw", "battery.kwh"):
            up, down = (
                study.evaluate(designs.assign(**{path: designs[path] * f})) for f in (1.05, 0.95)
            )
            secant = (up - down)[metric] / (0.1 * designs[path])
            errors[path] = f"{(gradients[path] / secant - 1).abs().median():.1%}"
        print(f"  {name}, {metric}: {errors}")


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
    hourly = ouessant(parser(__doc__).parse_args().shared)
    ten_minute_load = {"values": np.repeat(hourly["load"]["power"], 6), "step_minutes": 10}
    print("lcoe's gradient by every number, for 1,024 designs")
    for name, scenario in (
        ("hourly", hourly),
        ("10-minute", hourly | {"load": {"power": ten_minute_load}}),
    ):
        study = jg.load(scenario)
        designs = random_designs(study.variables, 1024)
        runners = {
            "value": partial(study.evaluate, designs, ["lcoe"]),
            "gradient": partial(study.sensitivity, designs, "lcoe"),
        }
        value_s, gradient_s = median_seconds(runners, 9).values()
        print(
            f"  {name}: {gradient_s * 1e3:.0f} ms, {gradient_s / value_s:.1f} evaluations, "
            f"{peak_memory_gb():.2f} GB"
        )

    print("Median error against secants over +-5%")
    errors_against_secants("Ouessant", jg.load(hourly))
    for rule in ("battery_first", "cycle_charging"):
        errors_against_secants(
            f"sand-point, {rule}", jg.load("sand-point", {"dispatch.rule": rule})
        )
    print("Hypervolume")
    for generations in (5, 100):
        refinement(jg.load(hourly), 256, generations)


if __name__ == "__main__":
    main()
