"""Ouessant with gensets that fail, beside a numba loop; and what watching the frequency costs."""

from functools import partial
from typing import Any

import numpy as np

import jaxgrid as jg
from experiments.common import ouessant, parser, peak_gb, race, random_designs, turbine_kw

METRICS = ["annual_cost", "unmet_hours"]
FLEET = {"count": {"min": 1, "max": 6}, "kw": {"min": 200, "max": 2000}, "min_load": 0.3,
         "idle_litres_per_kw_hour": 0.03, "litres_per_kwh": 0.22}  # fmt: skip
FAILURES = {"mttf_hours": 1100, "mttr_hours": 37}


def with_gensets(plain: dict[str, Any], **more: Any) -> dict[str, Any]:
    return plain | {"diesel": plain["diesel"] | FLEET | more}


def against_numba(plain: dict[str, Any], rounds: int) -> None:
    scenario = with_gensets(plain, **FAILURES)
    study = jg.load(scenario, {"uncertainty.realisations": 64})
    designs = random_designs(study.variables, 1024)
    found = study.evaluate(designs, METRICS)
    print(f"Peak memory before numba: {peak_gb():.2f} GB")
    from experiments.rivals import numba_failures, numba_loops

    order = ["pv.kw", "wind.count", "battery.kwh", "diesel.kw", "diesel.count"]
    series = scenario["load"]["power"], scenario["pv"]["profile"], turbine_kw(scenario["wind"])
    draws = study._evaluator.realisations.own.own.failures["diesel"].reshape(64, 6, -1)
    inputs = numba_loops.constants(scenario), designs[order].to_numpy("f4").copy()
    rival = partial(
        numba_failures.failing, *inputs, tuple(own.astype("f4") for own in series), draws
    )
    agree = np.isclose(found, rival(), rtol=1e-3, atol=0.05).all(axis=1).mean()
    runners = {"jaxgrid": partial(study.evaluate, designs, METRICS), "numba": rival}
    ours, theirs = race(runners, rounds, pause_s=0.1).values()
    print(f"1,024 x 64: {ours:.2f} s, {theirs / ours:.1f} times numba; {agree:.1%} agree to 0.1%")


def with_frequency(name: str, scenario: Any, rounds: int) -> None:
    watched = {"frequency.nominal_hz": 50}
    plain, judged = jg.load(scenario), jg.load(scenario, watched)
    secured = jg.load(scenario, watched | {"dispatch.secure": True})
    designs, usual = random_designs(plain.variables, 8192), ["lcoe", "fuel_litres", "unmet_share"]
    runners = {
        "none": partial(plain.evaluate, designs, usual),
        "insecure_hours": partial(judged.evaluate, designs, [*usual, "insecure_hours"]),
        "with nadir and slope": partial(
            judged.evaluate, designs, [*usual, "insecure_hours", "nadir_hz", "rocof_hz_per_s"]
        ),
        "secure dispatch": partial(secured.evaluate, designs, [*usual, "insecure_hours"]),
    }
    (_, base), *others = race(runners, rounds).items()
    print(
        f"{name}, in times the cost without: " + ", ".join(f"{k} {s / base:.1f}" for k, s in others)
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    plain = ouessant(options.shared)
    against_numba(plain, options.rounds)
    with_frequency("Ouessant", with_gensets(plain), options.rounds)
    with_frequency("diesel-village", "diesel-village", options.rounds)


if __name__ == "__main__":
    main()
