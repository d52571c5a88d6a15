"""The `optimize` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InfeasibleError, within
from ..quantities import number
from ..results.labels import Labels
from .display import print_answer, print_frame, print_report_location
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
from .sites import print_sites, sites_as_json

if TYPE_CHECKING:
    from ..results.runs import Result
    from ..study import Study

# These are shown beside the objectives and limits, where the study has them.
_HEADLINE_METRICS = (
    "capex",
    "npc",
    "renewable_share",
    "total_cost",
    "saving",
    "irr",
    "payback_years",
    "npv",
    "project_irr",
)


def _print_picks(study: "Study", result: "Result") -> None:
    """Print the picks side by side, and then the answer about the recommended one."""
    from ..results.report.estimates import names_with_errors, with_errors

    labels = Labels.of(study._evaluator)
    names = [
        *(path for path in study.variables if not path.startswith("schedule.")),
        *result._goals.metrics,
        *labels.always_shown(result.front),
        *_HEADLINE_METRICS,
    ]
    picks = with_errors(result.picks, result._sheets)
    print_frame(picks[names_with_errors(names, picks)].T, labels=labels)
    if meanings := labels.quantile_meanings(result._goals.metrics):
        print("\n".join(meanings), end="\n\n")
    lead_in = f'About the pick "{result._lead}":' if len(picks) > 1 else ""
    print_answer(result._record, result._sheets.get(result._lead, ()), lead_in)


def _print_result(study: "Study", result: "Result", out: Path) -> None:
    evaluations, seconds = result._record["evaluations"], result._record["seconds"]
    method = f"from {evaluations:,} simulated" if evaluations else "solved"
    print(f"On the front: {len(result.front):,}, {method} in {seconds:.1f} s.")
    for name, bound in result.bounds.items():
        sentence = f"No design has a {name} below {number(bound, 6)}"
        if bound > 0:
            sentence += f"; the best found is {result.front[name].min() / bound - 1:z.1%} above"
        print(f"{sentence}.")
    _print_picks(study, result)
    if "cases" in result.tables:
        print(f"{out / 'cases.csv'} has the best design for each of {len(result.cases):,} cases.")
    print_report_location(out)


def _json_output(result: "Result", out: Path) -> dict[str, object]:
    return {
        "out": str(out),
        "designs": len(result.front),
        "evaluations": result._record["evaluations"],
        "seconds": result._record["seconds"],
        "bounds": result.bounds,
        "picks": result.picks.to_dict("index"),
    }


def optimize(
    scenario: Scenario,
    out: Annotated[
        Path, typer.Option(help="A folder for the front, the report, the workbook and checkpoints.")
    ],
    algorithm: Annotated[
        str | None,
        typer.Option(
            help="The optimiser, such as `nsga2`, `mode` or `exact`. "
            "Default: the scenario's `search.algorithm`."
        ),
    ] = None,
    population: Population = None,
    generations: Generations = None,
    seed: Seed = None,
    refine: Annotated[
        bool,
        typer.Option(
            "--refine",
            help="After the search, improve each design's continuous variables along their "
            "gradients. No design gets worse.",
        ),
    ] = False,
    bound: Annotated[
        bool,
        typer.Option(
            "--bound",
            help="Also solve a linear program with perfect foresight, for values of the objectives "
            "that no design can beat.",
        ),
    ] = False,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Continue an unfinished search from its last checkpoint in `--out`, or start "
            "afresh if there is none. The settings and input files must be unchanged.",
        ),
    ] = False,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Search the scenario's ranges for the Pareto front of designs.

    The scenario's `[search]` table gives the objectives and limits. The command prints a table of
    picks, such as the cheapest design and a compromise, and writes the front and a report.

    If no design meets the limits, the nearest designs are written, and the exit code is 3. After
    Ctrl-C, the best front so far is written, and `--resume` continues the search.

    With `[sites]`, the command finds each site's best design by the first objective, and writes
    `sites.csv` and one report. The exit code is 3 only if no site has a design within the limits.
    """
    error_details: dict[str, object] = {}
    with exit_codes(as_json, error_details):
        study = open_study(scenario, settings)
        try:
            with within(scenario):
                # None leaves a setting as the scenario has it.
                result = study.optimize(
                    algorithm=algorithm,
                    population=parse_population(population),
                    generations=generations,
                    seed=seed,
                    refine=refine or None,
                    bound=bound or None,
                    progress=True,
                    out=out,
                    resume=resume,
                    force=force,
                )
        except InfeasibleError as error:
            if error.result is not None:
                error_details |= {"out": str(out), "missed_limits": error.result.missed_limits}
                if not as_json and study._programme:
                    print_sites(error.result, out)
                elif not as_json:
                    print("No design meets the limits. This one is the nearest:")
                    _print_picks(study, error.result)
                    print(f"Wrote the nearest designs to {out}; open {out / 'report.html'}")
            raise
    if study._programme:
        return print_json(sites_as_json(result, out)) if as_json else print_sites(result, out)
    if as_json:
        return print_json(_json_output(result, out))
    _print_result(study, result, out)
