"""Measure the time that a loan and tax add to the example `solar-minigrid`.

Each study computes the example's objectives and all metrics of its finance. The search's sampled
years are timed too, because a shorter simulation makes the finance count for more.

    python -m experiments.benchmarks.finance [--designs N] [--rounds N]
"""

from functools import partial

import jaxgrid as jg
from experiments.common import basic_parser, median_seconds, random_designs
from jaxgrid.kernels.plant.finance import AFTER_FINANCE

METRICS = ["lcoe", "unmet_share_worst_year"]
LOAN: dict[str, object] = {"interest_rate": 0.08, "years": 12, "grace_years": 1}
TAX: dict[str, object] = {"rate": 0.25, "depreciation_years": 10, "credit_share": 0.1}
TERMS: dict[str, dict[str, object]] = {
    "a level loan": {"loan": LOAN | {"share": 0.7}, "tax": TAX},
    "a sized, sculpted loan with a reserve": {
        "loan": LOAN | {"dscr": 1.3, "repayment": "sculpted", "replacement_reserve": True},
        "tax": TAX,
    },
}


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("--designs", type=int, default=4096)
    arguments.add_argument("--rounds", type=int, default=9)
    options = arguments.parse_args()
    plain = jg.load("solar-minigrid")
    designs = random_designs(plain.variables, options.designs)
    for title, sample_years in (("5 sampled years", 5), ("all 20 years", None)):
        runners = {"": partial(plain.evaluate, designs, METRICS, sample_years=sample_years)}
        for name, terms in TERMS.items():
            study, names = jg.load("solar-minigrid", terms), [*METRICS, *AFTER_FINANCE]
            runners[name] = partial(study.evaluate, designs, names, sample_years=sample_years)
        seconds = median_seconds(runners, options.rounds)
        for name in TERMS:
            print(f"{title}, {name}: {seconds[name] / seconds[''] - 1:+.1%} of {seconds['']:.2f} s")


if __name__ == "__main__":
    main()
