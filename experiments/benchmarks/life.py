"""A life of 25 years on Ouessant, every year and sampled, beside one year of the same plant."""

from functools import partial
from typing import Any

import jaxgrid as jg
from experiments.common import ouessant, parser, peak_gb, race, random_designs

METRICS = ["npc", "lcoe", "unmet_share_worst_year"]
AGEING = {
    "load.growth_rate": 0.03,
    "pv.fade_rate": 0.005,
    "wind.fade_rate": 0.005,
    "battery.fade_per_year": 0.01,
    "battery.fade_per_cycle": 4e-5,
    "diesel.fuel_escalation_rate": 0.02,
}
STAGE = {"pv.install_year": {"min": 1, "max": 20}, "battery.install_with": "pv"}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    plain = ouessant(options.shared)
    cases: dict[str, Any] = {
        "growth and fade, from a given charge": AGEING | {"battery.soc_initial": 0.5},
        "growth and fade": AGEING,
        "and a stage": AGEING | STAGE,
        "5% growth and a stage": AGEING | STAGE | {"load.growth_rate": 0.05},
    }
    for name, changes in cases.items():
        first = {"battery.soc_initial": changes.get("battery.soc_initial")}
        one, study = jg.load(plain, first), jg.load(plain, changes | first)
        designs = random_designs(study.variables, options.designs)
        runners = {
            "one": partial(one.evaluate, designs[list(one.variables)], METRICS),
            "every": partial(study.evaluate, designs, METRICS),
            "sampled": partial(study.evaluate, designs, METRICS, sample_years=5),
        }
        single, every, sampled = race(runners, options.rounds).values()
        found, right = runners["sampled"](), runners["every"]()
        error = (found["npc"] / right["npc"] - 1).abs()
        flattered = (right[METRICS[2]] - found[METRICS[2]]).max()
        print(
            f"{name}: {every / single:.1f} single years, and {sampled / single:.1f} if sampled; "
            f"npc is off by {error.median():.2%} (median), {error.quantile(0.99):.2%} (99%), "
            f"{error.max():.2%} (most); the worst unmet share is low by {flattered:.1g} at most"
        )
    for years in (25, 100):
        jg.load(plain, AGEING | {"project.years": years}).evaluate(designs[list(one.variables)])
        print(f"Peak memory after all metrics of {years} years: {peak_gb():.2f} GB")


if __name__ == "__main__":
    main()
