"""Four unequal gensets, two arrays and a battery on Ouessant: jaxgrid beside a numba loop."""

import time
from typing import Any

import numpy as np

import jaxgrid as jg
from experiments.common import ouessant, parser, race, random_designs

METRICS = ["lcoe", "fuel_litres", "unmet_share"]
SHARES = np.array([0, 0.3, 0.5, 0.7, 0.9, 1])
# MiGRIDS's sample fleet (Alaska Center for Energy and Power): kW, and kg a second at those shares.
GENSETS = {
    499: (0.0221, 0.0221, 0.0221, 0.0238, 0.0284, 0.0316),
    611: (0.0265, 0.0265, 0.0265, 0.0286, 0.0341, 0.0379),
    908: (0.0354, 0.0354, 0.0354, 0.0381, 0.0454, 0.0506),
    250: (0.0098, 0.0098, 0.0098, 0.0106, 0.0126, 0.0141),
}
LITRES = np.array(list(GENSETS.values())) * 3600 / 0.84


def with_fleet(plain: dict[str, Any], copies: int = 1) -> dict[str, Any]:
    """`copies` of the fleet share its ratings."""
    line = ("kw", "idle_litres_per_kw_hour", "litres_per_kwh")
    diesel = {key: value for key, value in plain["diesel"].items() if key not in line}
    gensets = [
        diesel | {"name": f"{kw}-{copy}", "kw": kw / copies, "min_load": 0.5,
                  "fuel_curve": {"load_share": list(SHARES), "litres_per_hour": list(own / copies)}}
        for copy in range(copies)
        for kw, own in zip(GENSETS, LITRES, strict=True)
    ]  # fmt: skip
    west = plain["pv"] | {"name": "west", "profile": np.roll(plain["pv"]["profile"], 1)}
    return {key: table for key, table in plain.items() if key != "wind"} | {
        "pv": [plain["pv"] | {"name": "south"}, west],
        "battery": plain["battery"] | {"soc_initial": 0.0},
        "diesel": gensets,
    }


def main() -> None:
    from experiments.rivals import numba_fleet, numba_loops  # `gpu` needs no numba

    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=9)
    options = arguments.parse_args()
    plain = ouessant(options.shared)
    for copies in (1, 2):
        scenario = with_fleet(plain, copies)
        study = jg.load(scenario)
        designs = random_designs(study.variables, options.designs // copies**3)
        numbers = scenario | {"pv": plain["pv"], "diesel": scenario["diesel"][0]}
        units_kw = np.array([own["kw"] for own in scenario["diesel"]], "f4")
        inputs = [numba_loops.constants(numbers), designs.to_numpy("f4").copy()]
        inputs += [plain["load"]["power"].astype("f4")]
        inputs += [np.column_stack([own["profile"] for own in scenario["pv"]]).astype("f4")]
        litres = np.tile(LITRES / copies, (copies, 1))
        inputs += [(SHARES.astype("f4"), *numba_fleet.sets_of(units_kw, litres), units_kw)]
        runners = {
            "jaxgrid": lambda study=study, designs=designs: study.evaluate(designs, METRICS),
            "numba": lambda inputs=inputs: numba_fleet.fleet(*inputs),
        }
        started = time.perf_counter()
        found, first_s = runners["jaxgrid"](), time.perf_counter() - started
        agree = np.isclose(found, runners["numba"](), rtol=1e-3, atol=1e-6).all(axis=1).mean()
        ours, theirs = race(runners, options.rounds, pause_s=0.1).values()
        print(
            f"{len(units_kw)} gensets: {len(designs) / ours:,.0f} design-years a second, "
            f"{theirs / ours:.2f} times numba; {agree:.1%} agree; first call {first_s:.1f} s"
        )


if __name__ == "__main__":
    main()
