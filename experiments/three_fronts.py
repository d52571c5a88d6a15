"""Ouessant sized three times: plainly, with gensets that fail, and with the frequency kept too."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.benchmarks.failures import FAILURES, with_gensets
from experiments.common import ouessant, parser

MOST_HOURS = 24
FAILING = {f"diesel.{key}": own for key, own in FAILURES.items()} | {"uncertainty.realisations": 32}
WATCHED = FAILING | {"frequency.nominal_hz": 50}
CASES = {
    "plain": {},
    "with failures": FAILING,
    "with failures and frequency": WATCHED | {"dispatch.secure": True},
}
SHOWN = ["lcoe", "fuel_litres", "unmet_hours", "outages", "insecure_hours"]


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
        limited = (own for own in ("unmet_hours", "insecure_hours") if own in study.metrics)
        result = study.optimize(limits={own: {"max": MOST_HOURS} for own in limited})
        front, pick = result.front, result.pick(minimize="lcoe")
        (line,) = fronts.plot(front["fuel_litres"] / 1e6, front["lcoe"], ".", ms=4, label=name)
        fronts.plot(pick["fuel_litres"] / 1e6, pick["lcoe"], "o", color=line.get_color(), mec="k")
        design = pick[list(study.variables)].to_dict()
        # Each is run by its own dispatch, in the world in which units fail and frequency counts.
        rows[name] = design | dict(
            jg.load(scenario, WATCHED | changes).evaluate(design, SHOWN).iloc[0]
        )
        rows[name]["lcoe as sized"] = pick["lcoe"]
    table = pd.DataFrame(rows)
    print(f"The cheapest designs, with failures and frequency:\n{table.round(3).to_string()}")

    cheapest = table.loc["lcoe as sized"]
    fronts.set(xlabel="fuel (million litres a year)", ylabel="cost of energy (per kWh)")
    fronts.set(
        title=f"At most {MOST_HOURS} bad hours a year",
        ylim=(0.95 * cheapest.min(), 1.7 * cheapest.min()),
    )
    fronts.legend(frameon=False)
    hours = table.loc[["unmet_hours", "insecure_hours"]].set_axis(
        ["load unmet", "frequency insecure"]
    )
    hours.plot.bar(
        ax=bars, rot=0, legend=False, logy=True, ylabel="hours a year", ylim=(0.3, 9000), width=0.85
    )
    for drawn in bars.containers:
        bars.bar_label(drawn, [f"{bar.get_height():,.0f}" for bar in drawn])
    bars.axhline(MOST_HOURS, color="0.4", ls=":", zorder=0)
    bars.set_title("How each cheapest design really fares")
    options.out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out, dpi=110)
    print(f"The picture is {options.out}")


if __name__ == "__main__":
    main()
