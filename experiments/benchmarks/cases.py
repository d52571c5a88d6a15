"""A hundred cases of Ouessant: their time in warm searches, and each beside its own full search."""

import warnings

import numpy as np

import jaxgrid as jg
from experiments.common import ouessant, parser, race

CASES = {
    "diesel.fuel_price": [0.3, 0.6, 1.0, 1.7, 2.5],
    "battery.capex_per_kwh": [100, 200, 350, 500, 800],
    "wind.capex_per_kw": [2000, 3500, 6000, 12_000],
}
FULL = {"population": 1024, "generations": 60}


def main() -> None:
    warnings.simplefilter("ignore", jg.InputWarning)  # of ranges that some cases find narrow
    scenario = ouessant(parser(__doc__).parse_args().shared)
    plain, asked, found = jg.load(scenario), jg.load(scenario | {"cases": CASES}), []
    seconds = race(
        {
            "search": lambda: plain.optimize(**FULL),
            "with cases": lambda: found.append(asked.optimize(**FULL).cases),
        },
        rounds=3,
    )
    ratio = seconds["with cases"] / seconds["search"]
    print(f"A search takes {seconds['search']:.2f} s; with 100 cases, {ratio:.1f} times as long.")
    # One objective alone is the harder rival, as all its evaluations serve that one.
    for name, goals in (("the front's", {}), ("de's", {"minimize": "lcoe", "algorithm": "de"})):
        own = [
            jg.load(scenario, case).optimize(**FULL, **goals).front["lcoe"].min()
            for case in found[0][list(CASES)].to_dict("records")
        ]
        above = np.percentile(100 * (found[0]["lcoe"] / own - 1), [0, 50, 100]).round(3)
        print(f"Percent above {name} lcoe, at least, in the median and at most: {above}")


if __name__ == "__main__":
    main()
