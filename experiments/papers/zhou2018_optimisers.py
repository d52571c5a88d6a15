"""Zhou et al. 2018, Table V and Fig. 3: MODE against NSGA-II and SPEA2."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import moocore
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

import jaxgrid as jg
from experiments.papers.plots import COLOURS, PAGE_IN, legend_above, new_figure
from experiments.papers.reproduction import (
    Claim,
    Plot,
    Reproduction,
    Settings,
    Table,
    Verdict,
    partial_reproduction,
)
from experiments.papers.zhou2018_schemes import EXAMPLE, LABELS, OBJECTIVES, listed
from jaxgrid.results.picks import nash_point
from jaxgrid.search.comparison import Comparison

_NAMES = {"mode": "MODE", "nsga2": "NSGA-II", "spea2": "SPEA2"}
_JOINED_RUNS = 10
_LARGEST_POPULATION = 2048  # the time of SPEA2 grows with the square of the population
# The paper's "mutation factor" of 0.5 is F for MODE. For the other two it can be read in two ways:
# as the number of mutations for each variable, or for each design of 13 variables.
_MUTATION_RATES = {"0.5 per variable": 0.5, "0.5 per design": 0.5 / 13}
_IGD, _SPREAD, _DESIGNS, _SECONDS = "IGD", "Diversity metric", "Designs", "Time of a run (s)"
_COLUMNS = [_IGD, _SPREAD, _DESIGNS, *(LABELS[name] for name in OBJECTIVES), _SECONDS]
_TABLE_V = [
    [0.0062, 1.1548, 16, 68793.92, 7114.83, 19.50],
    [0.0433, 1.7298, 8, 68625.92, 7155.77, 19.91],
    [0.0147, 1.6064, 13, 68793.92, 7114.83, 19.99],
]


_Finding: TypeAlias = tuple[bool, str]  # whether a claim holds, and the numbers in words


class _Results(NamedTuple):
    """The results of ten runs, under one reading of the mutation factor."""

    joined: dict[str, np.ndarray]  # by optimiser, the front of the ten runs together
    table: pd.DataFrame  # Table V
    tests: pd.DataFrame  # of all runs


def _summarise(comparison: Comparison, exact: np.ndarray, first_seed: int) -> _Results:
    seeds = range(first_seed, first_seed + _JOINED_RUNS)
    fronts = comparison.fronts[comparison.fronts["seed"].isin(seeds)]
    low, span, joined, rows = exact.min(axis=0), np.ptp(exact, axis=0), {}, {}
    for algorithm, name in _NAMES.items():
        # The rounding makes one point of a design that two runs have found.
        points = fronts.loc[fronts["algorithm"] == algorithm, OBJECTIVES].to_numpy().round(6)
        seconds = comparison.table.loc[algorithm, "seconds"]
        if not len(points):
            joined[name], rows[name] = points, [np.inf, np.inf, 0, np.nan, np.nan, seconds]
            continue
        joined[name] = points = moocore.filter_dominated(points)
        quality = jg.indicators((points - low) / span, (exact - low) / span)
        pick = points[nash_point(points)]
        rows[name] = [quality["igd"], quality["spread"], len(points), *pick, seconds]
    table = pd.DataFrame(rows, _COLUMNS).T.rename_axis("Optimiser")
    return _Results(joined, table, comparison.tests.replace(_NAMES))


def _leads(column: str, sign: int, results: _Results) -> _Finding:
    values = results.table[column]
    leads = sign * values["MODE"] > (sign * values.drop("MODE")).max()
    return leads, f"{listed(values)} for MODE / NSGA-II / SPEA2"


def _covers(results: _Results) -> _Finding:
    others = np.vstack([results.joined["NSGA-II"], results.joined["SPEA2"]])
    covered = (results.joined["MODE"][:, None] <= others).all(axis=2).any(axis=0)
    return covered.all(), f"MODE equals or beats {covered.sum()} of their {len(others)} designs"


def _wins(results: _Results) -> _Finding:
    pairs = results.tests[results.tests["algorithm"] == "MODE"]
    words = [
        f"one of {pair.other} with a chance of {pair.a12:.0%} (corrected p = {pair.p_holm:.2g})"
        for pair in pairs.itertuples()
    ]
    return (pairs["better"] == "MODE").all(), "a run of MODE beats " + ", and ".join(words)


def _claims(by_reading: Mapping[str, _Results], repeats: Sequence[_Results]) -> list[Claim]:
    """Judge each claim on the first reading. All readings and their `repeats` are its cases."""

    def claim(text: str, source: str, judge: Callable[[_Results], _Finding]) -> Claim:
        # The rank tests already take in every run.
        cases = [*by_reading.values(), *([] if judge is _wins else repeats)]
        outcomes = [judge(results)[0] for results in cases]
        evidence = " ".join(
            f"With a mutation of {reading}: {judge(results)[1]}."
            for reading, results in by_reading.items()
        )
        return Claim(text, f"Section IV-B, {source}", Verdict.of(outcomes[0]), evidence, outcomes)

    return [
        claim("MODE's joined front has the lowest IGD.", "Table V", partial(_leads, _IGD, -1)),
        claim("MODE's joined front is the most even.", "Table V", partial(_leads, _SPREAD, -1)),
        claim("MODE's joined front has the most designs.", "Table V", partial(_leads, _DESIGNS, 1)),
        claim("MODE's joined front covers the other two.", "Fig. 3", _covers),
        claim("MODE outperforms the other two, by rank tests on single runs.", "Table V", _wins),
        Claim(
            "MODE takes the least time, and its time varies least.",
            "Section IV-B, Table V",
            Verdict.NOT_TESTED,
            "The paper's times differ by 2.5% at most. They depend on its Matlab code and its "
            "computer, so ours can't confirm or refute them.",
        ),
    ]


def _figure_3(by_reading: Mapping[str, _Results], exact: np.ndarray) -> Figure:
    figure, grid = new_figure(1, len(by_reading), height_in=3.2, sharex=True, sharey=True)
    for axes, (reading, results) in zip(grid[0], by_reading.items(), strict=True):
        line = {"color": COLOURS[-1], "linewidth": 0.7, "drawstyle": "steps-post"}
        axes.plot(*(exact / [1000, 1]).T, ".-", label="Exact front", **line)
        for (name, points), marker in zip(results.joined.items(), "ox+", strict=True):
            style = {"fillstyle": "none", "markersize": 5, "markeredgewidth": 0.7}
            axes.plot(*(points / [1000, 1]).T, marker, label=name, **style)
        axes.set(title=f"Mutation of {reading}", xlabel="Cost (1000 USD/year)")
    found = np.vstack([points for one in by_reading.values() for points in one.joined.values()])
    limits_kg = (exact[:, 1].min() - 50, found[:, 1].max() + 150)
    grid[0, 0].set(ylabel=LABELS["mobility_kg"], ylim=limits_kg)
    legend_above(figure)
    return figure


def _attainment(comparison: Comparison) -> Figure:
    """Draw the attainment surfaces, with the paper's names."""
    figure = comparison.plot_attainment()
    figure.set_size_inches(PAGE_IN, 3.2)
    figure.axes[0].set(title="", xlabel=LABELS["annual_cost"], ylabel=LABELS["mobility_kg"])
    for text in figure.findobj(Text):
        text.set_text(_NAMES.get(text.get_text(), text.get_text()))
    return figure


def _tests_table(by_reading: Mapping[str, _Results]) -> pd.DataFrame:
    headings = {
        "a12": "Chance that the first wins (A12)",
        "p_holm": "Corrected p",
        "better": "Better",
    }
    tests = {
        reading: results.tests.set_index(["algorithm", "other"])[list(headings)]
        for reading, results in by_reading.items()
    }
    return pd.concat(tests).rename(columns=headings).rename_axis(["Mutation", "First", "Second"])


def reproduce(settings: Settings, exact_front: pd.DataFrame) -> Reproduction:
    """Compare the optimisers with the paper's settings, against the full mix's exact front."""
    study, exact = jg.load(EXAMPLE), exact_front[OBJECTIVES].to_numpy()
    population = min(settings.population or 100, _LARGEST_POPULATION)
    runs, generations = settings.size((20, 500), (2, 100))
    comparisons = {
        reading: study.compare(
            list(_NAMES),
            runs,
            population=population,
            generations=generations,
            seed=settings.seed,
            differential_weight=0.5,
            crossover_rate=0.9,
            mutation_rate=rate,
        )
        for reading, rate in list(_MUTATION_RATES.items())[: settings.size(2, 1)]
    }
    by_reading = {
        reading: _summarise(comparison, exact, settings.seed)
        for reading, comparison in comparisons.items()
    }
    repeats = [
        _summarise(comparison, exact, settings.seed + skipped)
        for comparison in comparisons.values()
        for skipped in range(_JOINED_RUNS, runs, _JOINED_RUNS)
    ]
    first_reading, first = next(iter(comparisons.items()))
    joined = min(runs, _JOINED_RUNS)
    return partial_reproduction(
        tables=[
            Table(
                "table-5",
                f"Table V: the front of {joined} runs together, and its Nash bargaining point. IGD "
                f"and the diversity metric are measured against the {len(exact)} exact points, "
                "scaled from 0 to 1. The paper gives neither its reference nor its scale.",
                pd.concat(
                    {reading: results.table for reading, results in by_reading.items()},
                    names=["Mutation"],
                ),
                _TABLE_V * len(by_reading),
            ),
            Table(
                "rank-tests",
                f"Mann-Whitney tests on the hypervolume of {runs} runs, with Holm's correction.",
                _tests_table(by_reading),
                digits=2,
            ),
        ],
        plots=[
            Plot(
                "optimisers",
                f"Fig. 3: each optimiser's front of {joined} runs together. The panels' titles "
                "give the mutation of NSGA-II and SPEA2. The exact front's cheapest design, at "
                f"{exact[:, 1].max():,.0f} kg, is off the scale unless a run comes near it.",
                _figure_3(by_reading, exact),
            ),
            Plot(
                "attainment",
                f"What single runs attain, with a mutation of {first_reading}.",
                _attainment(first),
            ),
        ],
        claims=_claims(by_reading, repeats),
        seeds={"optimisers": range(settings.seed, settings.seed + runs)},
        budgets={"population": population, "generations": generations, "runs": runs},
        notes=[
            "The paper sets a mutation factor of 0.5 for all three optimisers. For NSGA-II and "
            "SPEA2 it does not say whether that is per variable or per design. The verdicts take "
            "it per variable. The cases of a claim on joined fronts are the two readings, in "
            "sets of ten runs. The paper adds a penalty to an infeasible design's objectives, "
            "where jaxgrid ranks such a design behind every feasible one."
        ],
    )
