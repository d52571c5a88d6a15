"""Measure the cost in time of simulating failures and of checking the frequency.

Ouessant with gensets that fail, in 64 realisations, is timed against a numba loop with the same
draws. The frequency metrics and secure dispatch are timed against the same plant without them.

    python -m experiments.benchmarks.failures [--rounds N]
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
    turbine_kw,
)

METRICS = ["annual_cost", "unmet_hours"]
FLEET = {"count": {"min": 1, "max": 6}, "kw": {"min": 200, "max": 2000}, "min_load": 0.3,
         "idle_litres_per_kw_hour": 0.03, "litres_per_kwh": 0.22}  # fmt: skip
FAILURES = {"mttf_hours": 1100, "mttr_hours": 37}


def with_gensets(base: ScenarioDict, **keys: object) -> ScenarioDict:
    """Replace the single genset with a fleet of equal units, with any further keys."""
    return base | {"diesel": base["diesel"] | FLEET | keys}


def against_numba(base: ScenarioDict, rounds: int) -> None:
    scenario = with_gensets(base, **FAILURES)
    study = jg.load(scenario, {"uncertainty.realisations": 64})
    designs = random_designs(study.variables, 1024)
    results = study.evaluate(designs, METRICS)
    print(f"Peak memory before numba: {peak_memory_gb():.2f} GB")
    from experiments.rivals import numba_failures, numba_loops

    order = ["pv.kw", "wind.count", "battery.kwh", "diesel.kw", "diesel.count"]
    series = scenario["load"]["power"], scenario["pv"]["profile"], turbine_kw(scenario["wind"])
    draws = study._evaluator.realisations.study_draws.series_draws.failures["diesel"].reshape(
        64, 6, -1
    )
    inputs = numba_loops.constants(scenario), designs[order].to_numpy("f4").copy()
    rival = partial(
        numba_failures.failing, *inputs, tuple(column.astype("f4") for column in series), draws
    )
    agree = np.isclose(results, rival(), rtol=1e-3, atol=0.05).all(axis=1).mean()
    runners = {"jaxgrid": partial(study.evaluate, designs, METRICS), "numba": rival}
    jaxgrid_s, numba_s = median_seconds(runners, rounds, pause_s=0.1).values()
    print(
        f"1,024 x 64: {jaxgrid_s:.2f} s, {numba_s / jaxgrid_s:.1f} times numba; "
        f"{agree:.1%} agree to 0.1%"
    )


def with_frequency(name: str, scenario: ScenarioDict | str, rounds: int) -> None:
    frequency = {"frequency.nominal_hz": 50}
    unchecked, checked = jg.load(scenario), jg.load(scenario, frequency)
    secured = jg.load(scenario, frequency | {"dispatch.secure": True})
    designs, metrics = (
        random_designs(unchecked.variables, 8192),
        ["lcoe", "fuel_litres", "unmet_share"],
    )
    runners = {
        "none": partial(unchecked.evaluate, designs, metrics),
        "insecure_hours": partial(checked.evaluate, designs, [*metrics, "insecure_hours"]),
        "with nadir and RoCoF": partial(
            checked.evaluate, designs, [*metrics, "insecure_hours", "nadir_hz", "rocof_hz_per_s"]
        ),
        "secure dispatch": partial(secured.evaluate, designs, [*metrics, "insecure_hours"]),
    }
    (_, base_s), *others = median_seconds(runners, rounds).items()
    print(
        f"{name}, in times the cost without: "
        + ", ".join(f"{k} {s / base_s:.1f}" for k, s in others)
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    base = ouessant(options.shared)
    against_numba(base, options.rounds)
    with_frequency("Ouessant", with_gensets(base), options.rounds)
    with_frequency("diesel-village", "diesel-village", options.rounds)


if __name__ == "__main__":
    main()
