"""The `compare` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import within
from ..results.labels import Labels
from .display import print_frame, print_rows
from .machines import open_study
from .messages import exit_codes, print_json
from .options import (
    Force,
    Generations,
    Json,
    Population,
    Scenario,
    Seed,
    Settings,
    parse_population,
)

if TYPE_CHECKING:
    import pandas as pd


def _print_tests(tests: "pd.DataFrame") -> None:
    from ..search.rank_tests import LEVEL, least_runs

    shown = tests[["algorithm", "other", "a12", "p", "p_holm", "better"]]
    print("Rank tests. a12 is the chance that a run of the algorithm beats a run of the other.")
    print_rows(list(shown), shown.to_numpy().tolist(), digits=3)
    if len(tests) > 1:
        print(f"The test of whether any algorithms differ gives p = {tests['p_omnibus'][0]:.3g}.")
    if not tests["enough_runs"].all():
        print(
            f"So few runs can never show a difference at the level of {LEVEL:.0%}; "
            f"use --runs {least_runs(len(tests))} or more."
        )


def compare(
    scenario: Scenario,
    algorithms: Annotated[
        str, typer.Option(help="The algorithms, separated by commas, as in `nsga2,mode,spea2`.")
    ],
    runs: Annotated[
        int,
        typer.Option(
            min=1, max=10_000, help="The number of runs of each algorithm, each with another seed."
        ),
    ] = 5,
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for the tables, each run's front, and the plots."),
    ] = None,
    population: Population = None,
    generations: Generations = None,
    seed: Seed = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare optimisers over several seeds, at an equal number of evaluations.

    The table has each algorithm's best, mean and worst quality, its standard deviation, and the
    seconds of a run without compilation. Quality is the hypervolume of the front, or the objective
    if there is only one. A single-objective algorithm among several objectives makes it the largest
    weighted miss of the preferred values.

    A rank test of each pair says which algorithm is better, with Holm's correction for the number
    of pairs.
    """
    from ..results import output

    with exit_codes(as_json):
        if out:
            names = (*output.COMPARISON_TABLES, *output.COMPARISON_PICTURES.values())
            output.check_writable((out / name for name in names), force)
        study = open_study(scenario, settings)
        with within(scenario):
            comparison = study.compare(
                [name.strip() for name in algorithms.split(",")],
                runs,
                population=parse_population(population),
                generations=generations,
                seed=seed,
                progress=True,
            )
        if out:
            comparison.save(out, force)
    measure, evaluations = comparison.measure, int(comparison.history["evaluations"].max())
    if as_json:
        table = comparison.table.to_dict("index")
        summary = {"measure": measure, "evaluations": evaluations, "algorithms": table}
        by_run, tests = (rows.to_dict("records") for rows in (comparison.runs, comparison.tests))
        return print_json(summary | {"runs": by_run, "tests": tests})
    label = Labels.of(study._evaluator).label(measure)
    print(f"{label} over {runs} runs of {evaluations:,} evaluations")
    print_frame(comparison.table, digits=5)
    if len(comparison.tests):
        _print_tests(comparison.tests)
    print(f"Wrote {out}" if out else "Add --out DIR for each run's front, and for the plots.")
