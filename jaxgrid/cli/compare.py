"""The `compare` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import within
from ..results.labels import Labels
from .display import print_frame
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
        typer.Option(help="A folder for `compare.csv`, `history.csv` and `convergence.png`."),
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
    """
    from ..results import output
    from ..search.compare import Comparison

    with exit_codes(as_json):
        if out:
            output.check_writable((out / name for name in Comparison._FILES), force)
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
        return print_json({"measure": measure, "evaluations": evaluations, "algorithms": table})
    label = Labels.of(study._evaluator).label(measure)
    print(f"{label} over {runs} runs of {evaluations:,} evaluations")
    print_frame(comparison.table, digits=5)
    print(f"Wrote {out}" if out else "Add --out DIR for the convergence plot.")
