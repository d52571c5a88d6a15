"""Measure the time and the accuracy of a search with 100 cases of prices, on Ouessant.

The time is compared with a search without cases, both already compiled. Each case's cheapest
design is compared with that of a full search for that case alone.

    python -m experiments.benchmarks.cases
"""

import warnings

import numpy as np

import jaxgrid as jg
from experiments.common import median_seconds, ouessant, parser

CASES = {
    "diesel.fuel_price": [0.3, 0.6, 1.0, 1.7, 2.5],
    "battery.capex_per_kwh": [100, 200, 350, 500, 800],
    "wind.capex_per_kw": [2000, 3500, 6000, 12_000],
}
BUDGET = {"population": 1024, "generations": 60}


def main() -> None:
    warnings.simplefilter("ignore", jg.InputWarning)  # of ranges that some cases find narrow
    scenario = ouessant(parser(__doc__).parse_args().shared)
    without_cases, with_cases, case_tables = (
        jg.load(scenario),
        jg.load(scenario | {"cases": CASES}),
        [],
    )
    seconds = median_seconds(
        {
            "search": lambda: without_cases.optimize(**BUDGET),
            "with cases": lambda: case_tables.append(with_cases.optimize(**BUDGET).cases),
        },
        rounds=3,
    )
    ratio = seconds["with cases"] / seconds["search"]
    print(f"A search takes {seconds['search']:.2f} s; with 100 cases, {ratio:.1f} times as long.")
    # One objective alone is the harder rival, as all its evaluations serve that one.
    for name, goals in (("the front's", {}), ("de's", {"minimize": "lcoe", "algorithm": "de"})):
        separate_lcoe = [
            jg.load(scenario, case).optimize(**BUDGET, **goals).front["lcoe"].min()
            for case in case_tables[0][list(CASES)].to_dict("records")
        ]
        percent_above = np.percentile(
            100 * (case_tables[0]["lcoe"] / separate_lcoe - 1), [0, 50, 100]
        ).round(3)
        print(f"Percent above {name} lcoe, at least, in the median and at most: {percent_above}")


if __name__ == "__main__":
    main()
