"""Gradients on Ouessant: their cost, memory and accuracy, and what refinement gains."""

import time
from functools import partial

import moocore
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import ouessant, parser, peak_gb, race, random_designs

OBJECTIVES = ["lcoe", "fuel_litres"]


def trend_errors(name: str, study: jg.Study) -> None:
    designs = random_designs(study.variables, 256)
    for metric in ("fuel_litres", "diesel_hours"):
        slopes, errors = study.sensitivity(designs, metric)["gradient"].unstack(), {}
        for path in ("pv.kw", "battery.kwh"):
            up, down = (
                study.evaluate(designs.assign(**{path: designs[path] * f})) for f in (1.05, 0.95)
            )
            secant = (up - down)[metric] / (0.1 * designs[path])
            errors[path] = f"{(slopes[path] / secant - 1).abs().median():.1%}"
        print(f"  {name}, {metric}: {errors}")


def refinement(study: jg.Study, population: int, generations: int) -> None:
    def timed(**search: int) -> tuple[pd.DataFrame, float]:
        study.optimize(population=population, **search)  # compiles
        start = time.perf_counter()
        front = study.optimize(population=population, **search).front[OBJECTIVES]
        return front, time.perf_counter() - start

    plain, base = timed(generations=generations)
    refined, seconds = timed(generations=generations, refine=True)
    each = (timed(generations=generations + 200)[1] - base) / 200
    more = round((seconds - base) / each)
    longer, _ = timed(generations=generations + more)
    low, span = longer.min(), np.ptp(longer, axis=0)
    volumes = [moocore.hypervolume((front - low) / span, 1.1) for front in (plain, refined, longer)]
    print(
        f"  {population} x {generations}: {volumes[0]:.4f}; refined in {seconds - base:.1f} s "
        f"{volumes[1]:.4f}; {more} more generations {volumes[2]:.4f}"
    )


def main() -> None:
    hourly = ouessant(parser(__doc__).parse_args().shared)
    fine = {"values": np.repeat(hourly["load"]["power"], 6), "step_minutes": 10}
    print("lcoe's gradient by every number, for 1,024 designs")
    for name, scenario in (("hourly", hourly), ("10-minute", hourly | {"load": {"power": fine}})):
        study = jg.load(scenario)
        designs = random_designs(study.variables, 1024)
        runners = {
            "value": partial(study.evaluate, designs, ["lcoe"]),
            "slopes": partial(study.sensitivity, designs, "lcoe"),
        }
        value, slopes = race(runners, 9).values()
        print(
            f"  {name}: {slopes * 1e3:.0f} ms, {slopes / value:.1f} evaluations, {peak_gb():.2f} GB"
        )

    print("Median error against secants over +-5%")
    trend_errors("Ouessant", jg.load(hourly))
    for rule in ("battery_first", "cycle_charging"):
        trend_errors(f"sand-point, {rule}", jg.load("sand-point", {"dispatch.rule": rule}))
    print("Hypervolume")
    for generations in (5, 100):
        refinement(jg.load(hourly), 256, generations)


if __name__ == "__main__":
    main()
