"""Show what a sizing search misses if it ignores failures and frequency.

Ouessant is sized three times: with perfect gensets, with gensets that fail, and with a secure
frequency as well. The script draws the three fronts, and the hours of unmet load and of insecure
frequency that each front's cheapest design would really have.

    python -m experiments.three_fronts [--out FILE]
"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.benchmarks.failures import FAILURES, with_gensets
from experiments.common import ouessant, parser

MAX_BAD_HOURS = 24
WITH_FAILURES = {f"diesel.{key}": value for key, value in FAILURES.items()}
WITH_FAILURES["uncertainty.realisations"] = 32
WITH_FAILURES_AND_FREQUENCY = WITH_FAILURES | {"frequency.nominal_hz": 50}
CASES = {
    "plain": {},
    "with failures": WITH_FAILURES,
    "with failures and frequency": WITH_FAILURES_AND_FREQUENCY | {"dispatch.secure": True},
}
METRICS = ["lcoe", "fuel_litres", "unmet_hours", "outages", "insecure_hours"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--out", type=Path, default=Path("figures/three-fronts.png"))
    options = arguments.parse_args()
    scenario = with_gensets(
        ouessant(options.shared), count={"min": 1, "max": 8}, kw={"min": 400, "max": 2000}
    )
    scenario["battery"].pop("soc_initial")
    scenario["search"] = {"minimize": ["lcoe", "fuel_litres"], "population": 256, "generations": 40}
    figure = Figure((9.5, 4), layout="constrained")
    fronts, bars = figure.subplots(1, 2, width_ratios=(3, 2))
    rows = {}
    for name, changes in CASES.items():
        study = jg.load(scenario, changes)
        limited = (key for key in ("unmet_hours", "insecure_hours") if key in study.metrics)
        result = study.optimize(limits={key: {"max": MAX_BAD_HOURS} for key in limited})
        front, pick = result.front, result.pick(minimize="lcoe")
        (line,) = fronts.plot(front["fuel_litres"] / 1e6, front["lcoe"], ".", ms=4, label=name)
        fronts.plot(pick["fuel_litres"] / 1e6, pick["lcoe"], "o", color=line.get_color(), mec="k")
        design = pick[list(study.variables)].to_dict()
        # Each design keeps its dispatch, but is now judged with failures and frequency.
        realistic = jg.load(scenario, WITH_FAILURES_AND_FREQUENCY | changes)
        rows[name] = design | dict(realistic.evaluate(design, METRICS).iloc[0])
        rows[name]["lcoe as sized"] = pick["lcoe"]
    table = pd.DataFrame(rows)
    print(f"The cheapest designs, with failures and frequency:\n{table.round(3).to_string()}")

    cheapest = table.loc["lcoe as sized"]
    fronts.set(xlabel="fuel (million litres a year)", ylabel="cost of energy (per kWh)")
    fronts.set(
        title=f"At most {MAX_BAD_HOURS} bad hours a year",
        ylim=(0.95 * cheapest.min(), 1.7 * cheapest.min()),
    )
    fronts.legend(frameon=False)
    hours = table.loc[["unmet_hours", "insecure_hours"]].set_axis(
        ["load unmet", "frequency insecure"]
    )
    hours.plot.bar(
        ax=bars, rot=0, legend=False, logy=True, ylabel="hours a year", ylim=(0.3, 9000), width=0.85
    )
    for group in bars.containers:
        bars.bar_label(group, [f"{bar.get_height():,.0f}" for bar in group])
    bars.axhline(MAX_BAD_HOURS, color="0.4", ls=":", zorder=0)
    bars.set_title("How each cheapest design really fares")
    options.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out, dpi=110)
    print(f"The picture is {options.out}")


if __name__ == "__main__":
    main()
