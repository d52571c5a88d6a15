"""Reproduce Tang et al. 2014 on the example island-day, and on a range of other days.

Each day is planned with and without regulation, which lets the desalination load shift in time.
"""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.papers import plots
from experiments.papers.command import main
from experiments.papers.ranges import describe_region, sample
from experiments.papers.reproduction import Claim, Plot, Reproduction, Settings, Table, Verdict
from experiments.papers.tang2014_days import RANGES, Plan, day_of, plan, summary

CITATION = (
    "Q. Tang, N. Liu and J. Zhang (2014). Optimal operation method for microgrid with "
    "wind/PV/diesel generator/battery and desalination."
)
STAND_INS = (
    "The plant, the reservoir and the wear model are the paper's. The paper only plots its load, "
    "weather and water demand, and prints no fuel cost, efficiency or starting level, so those are "
    "stand-ins. Wear can be compared in its order of magnitude, and costs in direction only."
)
MODES = {"With regulation": True, "Without regulation": False}
WITH, WITHOUT = MODES
ROWS = {
    "least_wear": "Least wear (share of life)",
    "most_fuel": "Most fuel cost (RMB)",
    "most_wear": "Most wear (share of life)",
    "least_fuel": "Least fuel cost (RMB)",
    "least_total": "Least total cost (RMB)",
    "cheapest_wear": "Wear at least total cost (share of life)",
    "cheapest_fuel": "Fuel cost at least total cost (RMB)",
}
TABLE_3 = pd.DataFrame(
    [[0, 0], [4021, 4507], [0.0012, 0.0015], [3230, 3924], [3576, 4357], [0.0011, 0.0014],
     [3256, 3947]], list(ROWS), list(MODES),
)  # fmt: skip
PRINTED_SAVING = 1 - TABLE_3[WITH] / TABLE_3[WITHOUT]
TIE = 1e-3  # a smaller relative difference counts as none
# The claims that can fail, by key: a short label, the statement, and its place in the paper.
CLAIMS = {
    "large_saving": (
        "Regulation saves 9% or more",
        'Regulation improves the economy "significantly", which we read as at least half of the '
        f"paper's {PRINTED_SAVING['least_total']:.0%} of the least total cost.",
        "Section 6.2, Table 3",
    ),
    "cheapest_fuel": (
        "Cheapest schedule uses less fuel",
        "Regulation lowers the fuel cost of the cheapest schedule.",
        "Section 6.2, Table 3",
    ),
    "cheapest_wear": (
        "Cheapest schedule wears less",
        "Regulation lowers the wear of the cheapest schedule.",
        "Section 6.2, Table 3",
    ),
    "most_wear": (
        "Least-fuel schedule wears less",
        "Regulation lowers the wear at the front's end of least fuel.",
        "Section 6.2, Table 3",
    ),
    "convex": (
        "The front is convex",
        "Near zero wear, less wear costs the most fuel. We test whether the first half of the wear "
        "saves more than half of the fuel that the battery can save, with regulation.",
        "Section 6.2, Fig. 9",
    ),
    "worn_half": (
        "Cheapest schedule has high wear",
        "The cheapest schedule lies in the half of the front with more wear, on both fronts.",
        "Table 3",
    ),
    "rule_total": (
        "The rule alone saves",
        "Regulation lowers the total cost under the paper's rule alone, without a search.",
        "Sections 3.4 and 6.2",
    ),
}
PANELS = {
    "Supply (kW)": {"pv_kw": "PV", "wind_kw": "Wind", "diesel_kw": "Diesel",
                    "battery_kw": "Battery"},
    "Use (kW)": {"load_kw": "Ordinary load", "shiftable_kw": "Desalination",
                 "spilled_kw": "Spilled"},
    "Water flow (m³/h)": {"water_made_m3_h": "Made", "water_demand_m3_h": "Demand"},
}  # fmt: skip
LEVELS = {"battery_soc": "State of charge", "water_level_m3": "Water in the reservoir (m³)"}


def plan_both(day: Mapping[str, object], **search: int) -> dict[str, Plan]:
    """Plan a day in both modes. Return {} if the load can't be served in one of them."""
    plans = {}
    for mode in (WITHOUT, WITH):
        if (found := plan(day, MODES[mode], **search)) is None:
            return {}
        plans[mode] = found
    return {mode: plans[mode] for mode in MODES}


def results_of(plans: Mapping[str, Plan]) -> pd.DataFrame:
    """Return a day's Table 3, with the further rows of `summary`."""
    return pd.DataFrame({mode: summary(found) for mode, found in plans.items()})


def saving(results: pd.DataFrame) -> pd.Series:
    """Return the share of each figure that regulation saves; NaN where both figures are 0."""
    return 1 - results[WITH] / results[WITHOUT]


def first_half_share(results: pd.Series) -> float:
    """Return the share of a front's whole saving of fuel that the first half of its wear gives."""
    span = results["most_fuel"] - results["least_fuel"]
    return (results["most_fuel"] - results["fuel_at_middle_wear"]) / span if span else np.nan


def outcomes(results: pd.DataFrame) -> pd.Series:
    """Return 1 for each of `CLAIMS` that holds on a day, 0 if it fails, and NaN if it has no test.

    A day without any fuel, wear or choice between them doesn't test the claims about those.
    """
    if results.empty:
        return pd.Series(np.nan, list(CLAIMS))
    saved, rows = saving(results), results.T
    position = (rows["cheapest_wear"] - rows["least_wear"]) / (
        rows["most_wear"] - rows["least_wear"]
    )
    margins = (saved - TIE).reindex(list(CLAIMS))
    margins["large_saving"] = saved["least_total"] - PRINTED_SAVING["least_total"] / 2
    margins["convex"] = first_half_share(results[WITH]) - 0.5
    margins["worn_half"] = position.min(skipna=False) - 0.5
    return (margins > 0).astype(float).where(margins.notna())


def evidence(results: pd.DataFrame) -> dict[str, str]:
    """Put the example's figures for each of `CLAIMS` into words."""
    rows = results.T

    def pair(row: str, spec: str, unit: str = "") -> str:
        return f"{rows.at[WITH, row]:{spec}} against {rows.at[WITHOUT, row]:{spec}}{unit}."

    shares = rows["cheapest_wear"] / rows["most_wear"]
    return {
        "large_saving": f"It saves {saving(results)['least_total']:.0%}.",
        "cheapest_fuel": pair("cheapest_fuel", ",.0f", " RMB"),
        "cheapest_wear": pair("cheapest_wear", ".5f"),
        "most_wear": pair("most_wear", ".5f"),
        "convex": f"The first half saves {first_half_share(results[WITH]):.0%}.",
        "worn_half": f"It has {shares[WITH]:.0%} and {shares[WITHOUT]:.0%} of the most wear.",
        "rule_total": pair("rule_total", ",.0f", " RMB"),
    }


def claims_of(example: pd.DataFrame, cases: pd.DataFrame, holds: pd.DataFrame) -> list[Claim]:
    on_example, figures = outcomes(example), evidence(example)
    tested = [
        Claim(
            text,
            source,
            Verdict.NOT_TESTED if np.isnan(on_example[key]) else Verdict.of(on_example[key] == 1),
            figures[key],
            holds[key],
            describe_region(cases, RANGES, holds[key]),
        )
        for key, (_, text, source) in CLAIMS.items()
    ]
    by_construction = {
        "The least wear is 0.": (
            "The search starts from a schedule without discharge, which the example's genset can "
            "serve."
        ),
        "Less wear takes more fuel.": "That is so on any Pareto front.",
        "Regulation raises neither the least fuel cost nor the least total cost.": (
            "The regulated load may run on the ordinary load's schedule."
        ),
    }
    return tested + [
        Claim(text, "Section 6.2, Tables 2 and 3", Verdict.BY_CONSTRUCTION, reason)
        for text, reason in by_construction.items()
    ]


def example_tables(results: pd.DataFrame) -> list[Table]:
    def ends(table_3: pd.DataFrame) -> pd.DataFrame:
        values = table_3.loc[["least_wear", "most_fuel", "most_wear", "least_fuel"], WITH]
        headings = ["Battery wear (share of life)", "Fuel cost (RMB)"]
        return pd.DataFrame(values.to_numpy().reshape(2, 2), ["Least wear", "Least fuel"], headings)

    def with_saving(table_3: pd.DataFrame) -> pd.DataFrame:
        return table_3.assign(**{"Saving (%)": 100 * saving(table_3)}).rename(ROWS)

    return [
        Table(
            "table-2",
            "The two ends of the front with regulation, as in the paper's Table 2.",
            ends(results),
            ends(TABLE_3),
        ),
        Table(
            "table-3",
            "The example's day with and without regulation, as in the paper's Table 3. The paper's "
            "savings are computed from its printed values.",
            with_saving(results.loc[list(ROWS)]),
            with_saving(TABLE_3).round({"Saving (%)": 1}),
        ),
    ]


def savings_table(savings: pd.DataFrame) -> Table:
    rows = [row for row in ROWS if row != "least_wear"]
    # A day on which only the regulated plant uses fuel or the battery has no finite saving.
    quantiles = savings[rows].quantile([0.1, 0.5, 0.9], interpolation="nearest").T
    headings = ["10th percentile (%)", "Median (%)", "90th percentile (%)"]
    names = {row: label.partition(" (")[0] for row, label in ROWS.items()}
    return Table(
        "savings",
        "The share of each figure that regulation saves, over the sampled days. The paper's "
        "one day stands beside our median.",
        (100 * quantiles).set_axis(headings, axis=1).rename(names),
        (100 * PRINTED_SAVING[rows]).round(1).to_frame(headings[1]).rename(names),
        digits=3,
    )


def front_figure(plans: Mapping[str, Plan]) -> Figure:
    figure, grid = plots.new_figure(1, 2, height_in=2.9, sharex=True, sharey=True)
    ours, paper = grid[0]
    for (mode, found), colour, marker in zip(plans.items(), plots.COLOURS, "os", strict=False):
        front, style = found.front, {"color": colour, "marker": marker, "linestyle": ""}
        ours.plot(100 * front["battery_wear"], front["fuel_cost"], markersize=1.5, **style)
        printed = TABLE_3[mode]
        wear, fuel = printed[["least_wear", "most_wear"]], printed[["most_fuel", "least_fuel"]]
        paper.plot(100 * wear, fuel, label=mode, **style)
        for axes, results in ((ours, summary(found)), (paper, printed)):
            point = 100 * results["cheapest_wear"], results["cheapest_fuel"]
            axes.plot(*point, "k*", markersize=9, markerfacecolor="none", label="Least total cost")
            axes.set_xlabel("Battery wear (% of life)")
    ours.set(title="Our fronts, on the stand-in day", ylabel="Fuel cost (RMB)")
    paper.set_title("The points of the paper's Table 3")
    plots.legend_above(figure)
    return figure


def levels_figure(plans: Mapping[str, Plan]) -> Figure:
    figure, grid = plots.new_figure(1, 2, height_in=2.5)
    for axes, (column, label) in zip(grid[0], LEVELS.items(), strict=True):
        for (mode, found), style in zip(plans.items(), ("-", "--"), strict=True):
            levels = found.cheapest_day[column]  # at the end of each hour
            axes.plot(np.arange(len(levels)) + 1, levels, style, label=mode)
        axes.set(xlabel="Time (h)", ylabel=label, xlim=(0, 24), xticks=range(0, 25, 6))
        axes.set_ylim(bottom=0)
    plots.legend_above(figure)
    return figure


def figures_of(plans: Mapping[str, Plan], cases: pd.DataFrame, holds: pd.DataFrame) -> list[Plot]:
    by_label = {label: holds[key] for key, (label, _, _) in CLAIMS.items()}
    contested = {label: held for label, held in by_label.items() if (held == 0).mean() >= 0.05}
    days = [
        Plot(
            f"day-{mode.lower().replace(' ', '-')}",
            f"The cheapest schedule of the example's day, {mode.lower()}. The battery's power is "
            "positive when it discharges.",
            plots.plot_steps(found.cheapest_day, PANELS),
        )
        for mode, found in plans.items()
    ]
    return [
        Plot("front", "Fuel cost against battery wear, as in the paper's Fig. 9.",
             front_figure(plans)),
        *days,
        Plot("levels", "The levels at the end of each hour in the cheapest schedules, as in the "
             "paper's Figs. 12 and 13.", levels_figure(plans)),
        Plot("shares", "The share of the sampled days on which each claim holds, in each quarter "
             "of each input's range.", plots.plot_shares(cases, RANGES, by_label)),
        Plot("regions", "Each sampled day against the two inputs that decide a claim most. Claims "
             "that hardly ever fail are left out.",
             plots.plot_regions(cases, RANGES, contested or by_label)),
    ]  # fmt: skip


def search_note(
    by_day: Sequence[pd.DataFrame], holds: pd.DataFrame, repeated: Sequence[pd.DataFrame]
) -> str:
    """Say how many days have no schedule, and how far the verdicts depend on the search."""
    again = pd.DataFrame(map(outcomes, repeated))
    first = holds[: len(again)]
    both_tested = first.notna() & again.notna()
    changed = ((first != again) & both_tested).sum()
    details = "; ".join(f"{CLAIMS[key][0].lower()}: {n}" for key, n in changed.items() if n)
    served = [results for results in by_day if not results.empty]
    worn = sum(results.loc["least_wear"].max() > 0 for results in served)
    return (
        f"On {len(by_day) - len(served)} of the {len(by_day)} sampled days, the search of a mode "
        "found no schedule that serves all load, so those days test no claim. On "
        f"{worn} of the others, a front does not reach a wear of 0. "
        f"The first {len(again)} days were searched again, with another seed and twice the "
        f"generations. That changed {changed.sum()} of {both_tested.sum(axis=None)} verdicts"
        f"{f' ({details})' if details else ''}."
    )


def reproduce(settings: Settings) -> Reproduction:
    """Plan the example's day and a sample of other days, and test the paper's claims on each."""
    warnings.simplefilter("ignore", jg.InputWarning)  # `search_note` tells of the convergence
    seed, population = settings.seed, settings.population or 200
    generations, example_generations = settings.size((500, 5000), (30, 300))
    count, repeats = settings.size((80, 10), (10, 2))

    plans = plan_both({}, population=population, generations=example_generations, seed=seed)
    example = results_of(plans)

    cases = sample(RANGES, count, seed)
    series = plans[WITH].cheapest_day
    days = [day_of(case, series, [seed, number]) for number, case in cases.iterrows()]
    search = {"population": population, "generations": generations, "seed": seed}
    by_day = [results_of(plan_both(day, **search)) for day in days]
    longer = search | {"generations": 2 * generations, "seed": seed + 1}
    repeated = [results_of(plan_both(day, **longer)) for day in days[:repeats]]
    holds = pd.DataFrame(map(outcomes, by_day))
    savings = pd.DataFrame([saving(results) for results in by_day if not results.empty])
    return Reproduction(
        "Tang et al. 2014: a day's operation",
        CITATION,
        STAND_INS,
        [*example_tables(example), savings_table(savings)],
        figures_of(plans, cases, holds),
        claims_of(example, cases, holds),
        RANGES,
        seeds={"sample and wind": seed, "searches": seed, "repeated searches": seed + 1},
        budgets={
            "population": population,
            "generations on the example": example_generations,
            "generations on a sampled day": generations,
            "sampled days": count,
        },
        notes=[search_note(by_day, holds, repeated)],
    )


if __name__ == "__main__":
    main(__doc__, "tang2014")
