"""Reproduce Hong et al. 2018 on the example frequency-testbed: Tables 3 to 8, and the claims.

The paper prints none of the constants of its dynamic model. So each claim is judged on the example,
and also over a wide range of those constants. Run it as `python -m experiments.papers hong2018`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.papers import hong2018_design_claims as design_claims
from experiments.papers import hong2018_figures as figures
from experiments.papers import hong2018_printed as printed
from experiments.papers import hong2018_searches as searches
from experiments.papers import hong2018_standins as standins
from experiments.papers.command import main
from experiments.papers.hong2018_printed import ALGORITHMS, HEADINGS, OBJECTIVES, PREFERRED
from experiments.papers.hong2018_standins import EXAMPLE, RANGES
from experiments.papers.plots import plot_regions
from experiments.papers.ranges import best_splits
from experiments.papers.reproduction import Claim, Plot, Reproduction, Settings, Table

_NEAR_HZ = 0.05  # no constant is this near to all of the printed nadirs, which span 0.13 Hz
_STAND_INS = (
    "The ratings, outputs, failure data, relay stages and preferred values are the paper's. It "
    "prints no inertia, governor constants, load damping, relay delay or battery response. These "
    "are typical values, and none is fitted. Two things are fitted to the printed CAIDI: that five "
    "transformers count, and that Table 1 gives the hours of each failure. So the agreement in "
    "CAIDI is no evidence. The genetic algorithm is jaxgrid's, as the paper prints no operators. "
    "Z is the largest weighted miss of the preferred values (eq. 19-21), which a search minimises."
)


def _table(
    name: str, caption: str, rows: str, ours: pd.DataFrame, paper: pd.DataFrame | None = None
) -> Table:
    """Make a table whose rows are `rows`, with a reader's words in place of the code's names."""

    def in_words(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.rename(index=ALGORITHMS, columns=HEADINGS).rename_axis(rows)

    return Table(name, caption, in_words(ours), None if paper is None else in_words(paper))


def _means(runs: Mapping[str, pd.DataFrame] | Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame({name: rows[["z", *OBJECTIVES]].mean() for name, rows in runs.items()}).T


def _means_of_runs(runs: Mapping[str, pd.DataFrame] | Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    """Return the means, and the number of runs that found a design within the limits."""
    return _means(runs).assign(**{"Feasible runs": [rows["z"].count() for rows in runs.values()]})


def _search_tables(
    runs: Mapping[str, pd.DataFrame], by_case: Mapping[int, pd.DataFrame], grid: pd.DataFrame
) -> list[Table]:
    """Make Tables 3 to 8. `grid` has the feasible designs of the example."""
    weights = (row.to_frame("Weight").T for row in (standins.weights(PREFERRED), printed.WEIGHTS))
    weights_by_word = [
        row.rename(columns=lambda name: HEADINGS[name].partition(" (")[0]) for row in weights
    ]
    table_4 = {name: runs[name] for name in ALGORITHMS} | {
        "Genetic algorithm, as many generations": runs["short ga"],
    }
    best = pd.DataFrame({name: runs[name].sort_values("z").iloc[0] for name in ALGORITHMS}).T
    by_antibodies = {10: runs["10 antibodies"], 20: runs["clonal"], 30: runs["30 antibodies"]}
    optima = {case: standins.optima(grid, values) for case, values in printed.CASES.iterrows()}
    means = f"Means of {len(runs['clonal'])} runs"
    return [
        _table("table-3", "The weights of the objectives (Table 3).", "", *weights_by_word),
        _table(
            "table-4",
            f"{means} of each algorithm (Table 4). The first two rows have the same number of "
            "evaluations. The third has the clonal algorithm's number of generations, and so fewer "
            "evaluations. The optimum is the mean of the designs that tie for the lowest Z.",
            "Method",
            pd.concat(
                [_means_of_runs(table_4), _means({"Optimum": standins.optima(grid, PREFERRED)})]
            ),
            printed.BY_ALGORITHM,
        ),
        _table(
            "tables-5-6",
            "The best run of each algorithm (Tables 5 and 6). A stage that never trips has no "
            "effect, so its load is arbitrary.",
            "Method",
            best[printed.BEST_RUNS.columns],
            printed.BEST_RUNS,
        ),
        _table(
            "table-7",
            f"{means} of the clonal algorithm, by its number of antibodies (Table 7).",
            "Antibodies",
            _means_of_runs(by_antibodies),
            printed.BY_ANTIBODIES,
        ),
        _table(
            "table-8",
            f"{means} of the clonal algorithm, for five sets of preferred values (Table 8).",
            "Case",
            _means_of_runs(by_case),
            printed.BY_CASE,
        ),
        _table(
            "table-8-optima",
            "The same cases without an optimiser: the means of all designs that tie for the lowest "
            "Z, on a grid of batteries and shed loads.",
            "Case",
            _means(optima),
            printed.BY_CASE,
        ),
    ]


def _printed_nadirs(study: jg.Study, inputs: pd.DataFrame) -> tuple[list[Table], Plot, str]:
    """Simulate the paper's own designs, and show which stand-ins would give its nadirs."""
    means, draws = printed.ALL_MEANS, inputs.drop(EXAMPLE)
    replayed = standins.replay_means(study, inputs, means)
    nadirs_hz = replayed["nadir_hz"].unstack()[means.index]
    misses_hz = (nadirs_hz - means["nadir_hz"]).abs().max(axis=1)
    is_near = misses_hz.drop(EXAMPLE) <= _NEAR_HZ
    bare = standins.replay_means(study, inputs.loc[[EXAMPLE]], means.assign(battery_units=0))
    bare_hz = bare.loc[EXAMPLE, "nadir_hz"]

    slopes = nadirs_hz.apply(
        lambda row: standins.nadir_slopes(means, row), axis=1, result_type="expand"
    ).set_axis(["For a kW of batteries (mHz)", "For a kW of shed load (mHz)"], axis=1)
    drawn = slopes.drop(EXAMPLE)
    ours = {
        "The example": slopes.loc[EXAMPLE],
        "Median of all cases": drawn.median(),
        "Median of the cases near the printed nadirs": drawn[is_near].median(),
    }
    paper = standins.nadir_slopes(means, means["nadir_hz"])
    compared = ["caidi_hours", "nadir_hz"]
    tables = [
        _table(
            "printed-designs",
            "The paper's mean designs, simulated on the example. CAIDI is no evidence, as the "
            "number of transformers is fitted to it.",
            "Design",
            means[["battery_units", "shed_kw"]]
            .join(replayed.loc[EXAMPLE, compared])
            .join(bare_hz.rename("Nadir without batteries (Hz)")),
            means[compared],
        ),
        Table(
            "nadir-slopes",
            "The rise of the nadir, from a plane fitted to those nine designs. The paper's values "
            "come from the same fit to its printed nadirs.",
            1000 * pd.DataFrame(ours).T.rename_axis("Stand-ins"),
            [(1000 * paper).round(1), [np.nan] * 2, [np.nan] * 2],
            digits=3,
        ),
    ]
    plot = Plot(
        "printed-nadirs",
        "The stand-ins with which the paper's nine mean designs give its nadirs.",
        figures.near_cases(draws, is_near, f"All nine nadirs within {_NEAR_HZ} Hz"),
    )
    note = (
        f"On the example, the paper's designs miss its nadirs by up to {misses_hz[EXAMPLE]:.2f} "
        f"Hz, and without their batteries by up to {(bare_hz - means['nadir_hz']).abs().max():.2f} "
        f"Hz. All nine are within {_NEAR_HZ} Hz in {is_near.sum()} of {len(draws):,} cases. These "
        "cases are selected by the printed nadirs, so they are no evidence for the model. The "
        "printed nadirs rise with the shed load, but not with the batteries."
    )
    return tables, plot, note


def _note_on_z(study: jg.Study) -> str:
    """Compare the Z that Table 5 prints with the Z of the designs beside it."""
    designs = design_claims.best_designs()
    ours = standins.largest_miss(study.evaluate(designs, OBJECTIVES), PREFERRED)
    paper = printed.BEST_RUNS["z"]
    return (
        f"The designs of Tables 5 and 6 have a Z of {ours['ga']:.4f} for the genetic algorithm, "
        f"where the paper prints {paper['ga']}, and {ours['clonal']:.4f} for the clonal algorithm, "
        f"where it prints {paper['clonal']}. In the paper Z is a variable of the search, which "
        "only bounds the misses from above. Five batteries and 21.6 kW give a Z near 0, so "
        "neither printed design is the optimum."
    )


def _regions(inputs: pd.DataFrame, claims: Mapping[str, Claim]) -> list[Plot]:
    """Plot the claims whose outcome a stand-in decides, beyond chance."""
    draws = inputs.drop(EXAMPLE)
    mixed = {
        label: claim.cases
        for label, claim in claims.items()
        if claim.region and best_splits(draws, RANGES, claim.cases)[0].p_value <= 0.05
    }
    caption = (
        "Where the claims about the grid hold, against the two stand-ins that decide each most. "
        "No single stand-in decides the claims that are left out."
    )
    return [Plot("regions", caption, plot_regions(draws, RANGES, mixed))] if mixed else []


def reproduce(settings: Settings) -> Reproduction:
    """Return the paper's tables, figures and claims."""
    seed, size = settings.seed, settings.size
    seeds = range(seed, seed + size(10, 2))
    budget = searches.Budget(settings.population or 128, size(40, 20))
    duration_s = size(standins.LONG_RUN_S, 40)
    inputs, nadir_inputs, search_inputs = (
        standins.draw_inputs(count, seed) for count in size((256, 2048, 24), (16, 128, 1))
    )

    example = jg.load("frequency-testbed")
    long_run = jg.load("frequency-testbed", {"grid.duration_s": duration_s})
    grid = standins.feasible_grid(long_run, inputs)
    example_grid = grid.loc[[EXAMPLE]]

    ten_buses, settings_of = jg.load("frequency-testbed", searches.BUSES), budget.searches()
    runs = {
        name: searches.best_of_runs(ten_buses, search, seeds)
        for name, search in settings_of.items()
    }
    by_case = {
        case: searches.best_of_runs(ten_buses, settings_of["clonal"], seeds, preferred)
        for case, preferred in printed.CASES.iterrows()
    }
    drawn_runs = searches.runs_over(search_inputs, settings_of, duration_s, seed)

    about_grid = (
        design_claims.on_batteries(long_run, inputs, grid)
        | design_claims.on_stages(long_run, inputs)
        | design_claims.on_preferred_values(inputs, grid, _means(by_case))
    )
    about_optimisers = searches.on_optimisers(search_inputs, runs, drawn_runs)
    nadir_tables, nadir_plot, nadir_note = _printed_nadirs(long_run, nadir_inputs)
    return Reproduction(
        title="Hong et al. 2018: batteries and load shedding after a trip",
        citation="Y.-Y. Hong, Y.-Z. Lai, Y.-R. Chang, Y.-D. Lee and C.-H. Lin (2018). Optimizing "
        "Energy Storage Capacity in Islanded Microgrids Using Immunity-Based Multiobjective "
        "Planning. Energies 11.",
        stand_ins=_STAND_INS,
        tables=[*_search_tables(runs, by_case, example_grid), *nadir_tables],
        plots=[
            Plot(
                "frequency",
                "The frequency after the 65 kW turbine trips, for the designs of Tables 5 and 6 on "
                "the example (the paper's Figures 4 and 5).",
                figures.transients(example),
            ),
            Plot(
                "trade-off",
                "The example's nadir against the load that the first stage sheds. A dot marks "
                "batteries that keep the relay from tripping. Designs on a level part of a line "
                "shed more load than is of use. The steep parts go on below the axis.",
                figures.trade_off(example_grid),
            ),
            Plot(
                "ties",
                "The five cases of Table 8 on the example. Z sets the number of batteries, but "
                "leaves the shed load and the nadir open.",
                figures.ties(example_grid, by_case),
            ),
            *_regions(inputs, about_grid),
            nadir_plot,
        ],
        claims=[*about_grid.values(), *about_optimisers.values()],
        ranges=RANGES,
        seeds={
            "samples of the stand-ins": seed,
            "runs on the example": list(seeds),
            "runs on the sampled cases": [seed + draw for draw in search_inputs.index[1:]],
        },
        budgets={
            "runs": len(seeds),
            "clones": budget.clones,
            "generations of the clonal algorithm": budget.generations,
            "cases for the claims about the grid": len(inputs) - 1,
            "cases for the claims about the optimisers": len(search_inputs) - 1,
            "cases for the printed nadirs": len(nadir_inputs) - 1,
        },
        notes=[nadir_note, _note_on_z(example)],
    )


if __name__ == "__main__":
    main(__doc__, "hong2018")
