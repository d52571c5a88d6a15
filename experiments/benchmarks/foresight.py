"""Measure how close designs and dispatch rules come to their bounds.

The script compares the lower bound on Ouessant's cost with the best design. For two examples it
then prints how much of the gap in fuel, from the best simple rule to perfect foresight, the rule
look_ahead closes, and how much longer that rule takes.

    python -m experiments.benchmarks.foresight
"""

import time
from functools import partial

import numpy as np

import jaxgrid as jg
from experiments.common import ScenarioDict, median_seconds, ouessant, parser, random_designs

RUN_SHARES = np.arange(0, 2.01, 0.2)


def compare_with_bound(scenario: ScenarioDict) -> None:
    study, start = jg.load(scenario), time.perf_counter()
    lower_bound = study.bound("annual_cost")
    seconds = time.perf_counter() - start
    best = study.optimize(minimize="annual_cost", algorithm="de").front.iloc[0]
    print(
        f"Ouessant: {lower_bound:,.0f} a year in {seconds:.0f} s, at {lower_bound.sizes}. "
        f"The best design is {best['annual_cost'] / lower_bound - 1:.2%} above, "
        f"at {best[list(study.variables)].to_dict()}."
    )


def compare_with_foresight(name: str) -> None:
    start = time.perf_counter()
    litres = jg.load(name).simulate(foresight=True).tables["foresight"]["fuel_litres"]
    print(f"{name}, in {time.perf_counter() - start:.0f} s:", litres.round().to_dict())
    best, runs = litres.drop(["look_ahead", "foresight"]).min(), {}
    for forecast in ("perfect", "yesterday"):
        study = jg.load(name, {"dispatch.rule": "look_ahead", "dispatch.forecast": forecast})
        look_ahead_litres = study.evaluate({"dispatch.run_share": RUN_SHARES}, ["fuel_litres"])[
            "fuel_litres"
        ]
        closed = (best - look_ahead_litres) / (best - litres["foresight"])
        print(
            f"  {forecast}: closes {closed[5]:.0%} by default, and {closed.max():.0%} at a "
            f"run_share of {RUN_SHARES[closed.argmax()]:.1f}"
        )
    for rule in ("battery_first", "look_ahead"):
        study = jg.load(name, {"dispatch.rule": rule})
        designs = random_designs(study.variables, 8192)
        runs[rule] = partial(study.evaluate, designs, ["lcoe", "fuel_litres", "unmet_share"])
    seconds = median_seconds(runs, rounds=9)
    print(f"  it takes {seconds['look_ahead'] / seconds['battery_first']:.2f} times as long")


def main() -> None:
    compare_with_bound(ouessant(parser(__doc__).parse_args().shared))
    for name in ("sand-point", "diesel-village"):
        compare_with_foresight(name)


if __name__ == "__main__":
    main()
