"""Measure the time of simulating a 25-year life on Ouessant, and the error of sampling years.

Simulating every year, and five sampled years, are each timed against one year of the same plant.

    python -m experiments.benchmarks.life [--designs N] [--rounds N]
"""

from functools import partial

import jaxgrid as jg
from experiments.common import median_seconds, ouessant, parser, peak_memory_gb, random_designs

METRICS = ["npc", "lcoe", "unmet_share_worst_year"]
AGEING: dict[str, object] = {
    "load.growth_rate": 0.03,
    "pv.fade_rate": 0.005,
    "wind.fade_rate": 0.005,
    "battery.fade_per_year": 0.01,
    "battery.fade_per_cycle": 4e-5,
    "diesel.fuel_escalation_rate": 0.02,
}
STAGE: dict[str, object] = {"pv.install_year": {"min": 1, "max": 20}, "battery.install_with": "pv"}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    base = ouessant(options.shared)
    cases: dict[str, dict[str, object]] = {
        "growth and fade, from a given charge": AGEING | {"battery.soc_initial": 0.5},
        "growth and fade": AGEING,
        "and a stage": AGEING | STAGE,
        "5% growth and a stage": AGEING | STAGE | {"load.growth_rate": 0.05},
    }
    for name, changes in cases.items():
        initial_charge = {"battery.soc_initial": changes.get("battery.soc_initial")}
        one_year, study = jg.load(base, initial_charge), jg.load(base, changes | initial_charge)
        designs = random_designs(study.variables, options.designs)
        runners = {
            "one": partial(one_year.evaluate, designs[list(one_year.variables)], METRICS),
            "every": partial(study.evaluate, designs, METRICS),
            "sampled": partial(study.evaluate, designs, METRICS, sample_years=5),
        }
        one_year_s, every_year_s, sampled_s = median_seconds(runners, options.rounds).values()
        estimate, exact = runners["sampled"](), runners["every"]()
        error = (estimate["npc"] / exact["npc"] - 1).abs()
        underestimate = (exact[METRICS[2]] - estimate[METRICS[2]]).max()
        print(
            f"{name}: {every_year_s / one_year_s:.1f} single years, "
            f"and {sampled_s / one_year_s:.1f} if sampled; "
            f"npc is off by {error.median():.2%} (median), {error.quantile(0.99):.2%} (99%), "
            f"{error.max():.2%} (most); the worst unmet share is low by {underestimate:.1g} at most"
        )
    for years in (25, 100):
        jg.load(base, AGEING | {"project.years": years}).evaluate(designs[list(one_year.variables)])
        print(f"Peak memory after all metrics of {years} years: {peak_memory_gb():.2f} GB")


if __name__ == "__main__":
    main()
