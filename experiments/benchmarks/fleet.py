"""Measure the speed of a plant with unequal gensets, two PV arrays and a battery.

jaxgrid is timed against a numba loop of the same model on Ouessant, with four and eight gensets.

    python -m experiments.benchmarks.fleet [--designs N] [--rounds N]
"""

import time

import numpy as np

import jaxgrid as jg
from experiments.common import ScenarioDict, median_seconds, ouessant, parser, random_designs

METRICS = ["lcoe", "fuel_litres", "unmet_share"]
LOAD_SHARES = np.array([0, 0.3, 0.5, 0.7, 0.9, 1])
# MiGRIDS's sample fleet (Alaska Center for Energy and Power): kW, and kg a second at those shares.
GENSETS = {
    499: (0.0221, 0.0221, 0.0221, 0.0238, 0.0284, 0.0316),
    611: (0.0265, 0.0265, 0.0265, 0.0286, 0.0341, 0.0379),
    908: (0.0354, 0.0354, 0.0354, 0.0381, 0.0454, 0.0506),
    250: (0.0098, 0.0098, 0.0098, 0.0106, 0.0126, 0.0141),
}
LITRES_PER_HOUR = np.array(list(GENSETS.values())) * 3600 / 0.84


def with_fleet(base: ScenarioDict, copies: int = 1) -> ScenarioDict:
    """Give Ouessant the sample fleet, with each genset split into `copies` equal parts."""
    replaced_keys = ("kw", "idle_litres_per_kw_hour", "litres_per_kwh")
    diesel = {key: value for key, value in base["diesel"].items() if key not in replaced_keys}
    gensets = [
        diesel | {"name": f"{kw}-{copy}", "kw": kw / copies, "min_load": 0.5,
                  "fuel_curve": {"load_share": list(LOAD_SHARES),
                                 "litres_per_hour": list(litres / copies)}}
        for copy in range(copies)
        for kw, litres in zip(GENSETS, LITRES_PER_HOUR, strict=True)
    ]  # fmt: skip
    west = base["pv"] | {"name": "west", "profile": np.roll(base["pv"]["profile"], 1)}
    return {key: table for key, table in base.items() if key != "wind"} | {
        "pv": [base["pv"] | {"name": "south"}, west],
        "battery": base["battery"] | {"soc_initial": 0.0},
        "diesel": gensets,
    }


def main() -> None:
    from experiments.rivals import numba_fleet, numba_loops  # here, so that gpu.py needs no numba

    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=9)
    options = arguments.parse_args()
    base = ouessant(options.shared)
    for copies in (1, 2):
        scenario = with_fleet(base, copies)
        study = jg.load(scenario)
        designs = random_designs(study.variables, options.designs // copies**3)
        numbers = scenario | {"pv": base["pv"], "diesel": scenario["diesel"][0]}
        units_kw = np.array([table["kw"] for table in scenario["diesel"]], "f4")
        inputs = [numba_loops.constants(numbers), designs.to_numpy("f4").copy()]
        inputs += [base["load"]["power"].astype("f4")]
        inputs += [np.column_stack([table["profile"] for table in scenario["pv"]]).astype("f4")]
        litres = np.tile(LITRES_PER_HOUR / copies, (copies, 1))
        inputs += [(LOAD_SHARES.astype("f4"), *numba_fleet.sets_of(units_kw, litres), units_kw)]
        runners = {
            "jaxgrid": lambda study=study, designs=designs: study.evaluate(designs, METRICS),
            "numba": lambda inputs=inputs: numba_fleet.fleet(*inputs),
        }
        started = time.perf_counter()
        results, first_s = runners["jaxgrid"](), time.perf_counter() - started
        agree = np.isclose(results, runners["numba"](), rtol=1e-3, atol=1e-6).all(axis=1).mean()
        jaxgrid_s, numba_s = median_seconds(runners, options.rounds, pause_s=0.1).values()
        print(
            f"{len(units_kw)} gensets: {len(designs) / jaxgrid_s:,.0f} design-years a second, "
            f"{numba_s / jaxgrid_s:.2f} times numba; {agree:.1%} agree; first call {first_s:.1f} s"
        )


if __name__ == "__main__":
    main()
