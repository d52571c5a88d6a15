"""The comparison of PSO, GSO and EPPS in Qu et al. 2021 (section 6.2.4, Table 8, Fig. 11)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.papers import plots
from experiments.papers.qu2021_days import EXAMPLE, changes_for
from experiments.papers.reproduction import Claim, Plot, Table, Verdict

if TYPE_CHECKING:
    from jaxgrid.search.compare import Comparison

ALGORITHMS = ("pso", "gso", "epps")
_TABLE_8 = [[1487.5647, 1479.9278, 1483.6825, 2.6398, np.nan],
            [1480.1912, 1472.2416, 1475.1692, 2.1142, np.nan],
            [1477.8911, 1471.4048, 1474.2871, 1.9316, np.nan]]  # fmt: skip
_HEADINGS = {"worst": "Maximum (USD)", "best": "Minimum (USD)", "mean": "Mean (USD)",
             "deviation": "Standard deviation (USD)"}  # fmt: skip


class Searches(NamedTuple):
    """The searches on the example, and on sampled days."""

    example: "Comparison"
    days: pd.DataFrame
    """The final cost of one run on each day, by algorithm. It is infinite for an infeasible run."""


def search(cases: pd.DataFrame, runs: int, seed: int, **budget: int) -> Searches:
    """Compare the algorithms over `runs` seeds on the example, and by one run on each case."""
    example = jg.load(EXAMPLE).compare(ALGORITHMS, runs, seed=seed, **budget)
    costs = {}
    for number, case in cases.iterrows():
        study = jg.load(EXAMPLE, changes_for(case, seed + number))
        try:
            costs[number] = study.compare(ALGORITHMS, 1, seed=seed + number, **budget).table["best"]
        except jg.InfeasibleError:
            continue
    days = pd.DataFrame(costs, list(ALGORITHMS), dtype=float).T.fillna(np.inf)
    return Searches(example, days)


def _claim(text: str, searches: Searches, winner: str, rivals: list[str]) -> Claim:
    """Test that `winner` ends at a lower cost than each of its rivals."""
    tests = searches.example.tests
    wins, sentences = [], []
    for rival in rivals:
        is_pair = tests[["algorithm", "other"]].isin([winner, rival]).all(axis=1)
        test = tests[is_pair].iloc[0]
        chance = test["a12"] if test["algorithm"] == winner else 1 - test["a12"]
        wins.append(test["better"] == winner)
        sentences.append(
            f"{winner.upper()} ends below {rival.upper()} in {chance:.0%} of the pairs of runs "
            f"(corrected p = {test['p_holm']:.2g})."
        )
    verdict = Verdict.of(all(wins)) if tests["enough_runs"].all() else Verdict.NOT_TESTED
    days = searches.days[winner] < searches.days[rivals].min(axis=1)
    region = "Each case is one run of each algorithm."
    return Claim(text, "Section 6.2.4, Table 8", verdict, " ".join(sentences), days, region)


def claims(searches: Searches) -> list[Claim]:
    """Test the paper's order of the algorithms, by rank tests."""
    return [
        _claim("EPPS finds cheaper schedules than PSO and GSO.", searches, "epps", ["pso", "gso"]),
        _claim("GSO finds cheaper schedules than PSO.", searches, "gso", ["pso"]),
    ]


def table(searches: Searches, bound: float) -> Table:
    """Make Table 8, with each mean's distance from the lower `bound` on the cost."""
    ours = searches.example.table[list(_HEADINGS)].rename(index=str.upper, columns=_HEADINGS)
    ours["Mean above the bound (%)"] = 100 * (ours["Mean (USD)"] / bound - 1)
    caption = (
        "Table 8: the cost that each algorithm reaches on the example. No schedule can cost less "
        f"than {bound:.2f} USD. The paper's day is another, so only the order can be compared."
    )
    return Table("table-8", caption, ours.rename_axis("Algorithm"), _TABLE_8)


def _convergence(history: pd.DataFrame, bound: float) -> Figure:
    figure, [[axes]] = plots.new_figure(width_in=plots.COLUMN_IN)
    for (name, rows), style in zip(
        history.groupby("algorithm", sort=False), ("--", ":", "-"), strict=True
    ):
        excess = (100 * (rows["total_cost"] / bound - 1)).groupby(rows["evaluations"] / 1000)
        # A point is drawn only once every run has found a feasible schedule.
        spread = excess.describe()[excess.count() == excess.size()]
        (line,) = axes.plot(spread["50%"], style, label=name.upper())
        axes.fill_between(
            spread.index, spread["25%"], spread["75%"], color=line.get_color(), alpha=0.2, lw=0
        )
    axes.set(xlabel="Evaluations (thousands)", ylabel="Cost above the bound (%)")
    axes.set(xlim=(0, history["evaluations"].max() / 1000), ylim=(0, None))
    plots.legend_above(figure)
    return figure


def plot(searches: Searches, bound: float) -> Plot:
    """Draw Fig. 11."""
    caption = "Fig. 11: convergence on the example, as the median and the quartiles of the runs."
    return Plot("convergence", caption, _convergence(searches.example.history, bound))
