"""Ouessant's bound beside its best design, and how much of the way to foresight look_ahead goes."""

import time
from functools import partial

import numpy as np

import jaxgrid as jg
from experiments.common import ouessant, parser, race, random_designs

SHARES = np.arange(0, 2.01, 0.2)


def bound(scenario: dict) -> None:
    study, start = jg.load(scenario), time.perf_counter()
    least = study.bound("annual_cost")
    seconds = time.perf_counter() - start
    best = study.optimize(minimize="annual_cost", algorithm="de").front.iloc[0]
    print(
        f"Ouessant: {least:,.0f} a year in {seconds:.0f} s, at {least.sizes}. The best design is "
        f"{best['annual_cost'] / least - 1:.2%} above, at {best[list(study.variables)].to_dict()}."
    )


def gaps(name: str) -> None:
    start = time.perf_counter()
    litres = jg.load(name).simulate(foresight=True).tables["foresight"]["fuel_litres"]
    print(f"{name}, in {time.perf_counter() - start:.0f} s:", litres.round().to_dict())
    best, runs = litres.drop(["look_ahead", "foresight"]).min(), {}
    for forecast in ("perfect", "yesterday"):
        study = jg.load(name, {"dispatch.rule": "look_ahead", "dispatch.forecast": forecast})
        own = study.evaluate({"dispatch.run_share": SHARES}, ["fuel_litres"])["fuel_litres"]
        closed = (best - own) / (best - litres["foresight"])
        print(
            f"  {forecast}: closes {closed[5]:.0%} by default, and {closed.max():.0%} at a "
            f"run_share of {SHARES[closed.argmax()]:.1f}"
        )
    for rule in ("battery_first", "look_ahead"):
        study = jg.load(name, {"dispatch.rule": rule})
        designs = random_designs(study.variables, 8192)
        runs[rule] = partial(study.evaluate, designs, ["lcoe", "fuel_litres", "unmet_share"])
    seconds = race(runs, rounds=9)
    print(f"  it takes {seconds['look_ahead'] / seconds['battery_first']:.2f} times as long")


def main() -> None:
    bound(ouessant(parser(__doc__).parse_args().shared))
    for name in ("sand-point", "diesel-village"):
        gaps(name)


if __name__ == "__main__":
    main()
