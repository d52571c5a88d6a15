"""The `simulate` command."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import within
from ..results.labels import Labels
from .display import (
    describe_default_design,
    print_answer,
    print_frame,
    print_report_location,
    print_rows,
)
from .machines import open_study
from .messages import exit_codes, print_json
from .options import Force, Json, Pick, Realisation, Scenario, Settings, Year, parse_settings

if TYPE_CHECKING:
    from ..charts import Item
    from ..results.runs import Run

# The answer needs a simulation of every realisation. Without --out, more would take too long.
_MAX_REALISATIONS_WITHOUT_OUT = 256


def _print_metrics(
    metrics: Mapping[str, float], heading: str, items: Sequence["Item"], labels: Labels
) -> None:
    """Print one simulation's metrics. In a random study, their means and errors come first."""
    from ..results.report.estimates import beside_the_mean

    table = beside_the_mean({}, metrics, heading, items)
    headings = ["metric", *table.index]
    rows = [
        [labels.label(name), *(labels.display_value(name, value) for value in table[name])]
        for name in metrics
    ]
    if any(f"{name}_se" in table for name in metrics):
        headings.insert(2, "standard error")
        for row, name in zip(rows, metrics, strict=True):
            row.insert(2, table[f"{name}_se"].iloc[0] if f"{name}_se" in table else "")
    print_rows(headings, rows)


def _print_tables(run: "Run", realisation_label: str) -> None:
    if len(costs := run.tables.get("costs", ())):
        heading = ", ".join(filter(None, [f"cost by {run.costs.index.name}", realisation_label]))
        print_frame(costs.rename_axis(heading))
    if len(trips := run.tables.get("trips", ())):
        print_frame(trips.rename_axis("stage tripped"))
    if "foresight" in run.tables:
        print_frame(run.tables["foresight"])


def _json_output(run: "Run", design: Mapping[str, object], about: str) -> dict[str, object]:
    costs = run.costs.to_dict("index") if "costs" in run.tables else {}
    output = {"design": design, "about": about, "metrics": run.metrics, "costs": costs}
    if "foresight" in run.tables:
        output["foresight"] = run.tables["foresight"].to_dict("index")
    return output


def simulate(
    scenario: Scenario,
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for the time series, the costs, the report and the workbook."),
    ] = None,
    pick: Pick = None,
    realisation: Realisation = 0,
    year: Year = 1,
    foresight: Annotated[
        bool,
        typer.Option(
            "--foresight",
            help="Also compare each dispatch rule with an operator who has perfect foresight.",
        ),
    ] = False,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate one design, and print its metrics, its costs and the report's answer.

    Each range in the scenario takes its `default`, unless `--set` fixes it. If SCENARIO is a
    search's folder, the design is one of that search's picks.

    In a random study, the one realisation is shown beside the means over all. With more than 256
    realisations, the means and the answer need `--out`. The JSON and the CSV files are always of
    the one realisation.
    """
    with exit_codes(as_json):
        study = open_study(scenario, settings, pick)
        realisations = study._evaluator.realisations.count
        prints_answer = not as_json and (out or realisations <= _MAX_REALISATIONS_WITHOUT_OUT)
        with within(scenario):
            run = study.simulate(
                realisation=realisation, year=year, foresight=foresight, progress=True
            )
            items = run._sheets["the design"] if prints_answer else ()
        if out:
            run.save(out, force)
    numbers, set_paths = study._space.numbers, parse_settings(settings)
    design: dict[str, Any] = {path: numbers[path] for path in set_paths if path in numbers}
    design |= run.design
    about = describe_default_design(study, set_paths)
    if as_json:
        return print_json(_json_output(run, design, about))

    print(f"This is about {about.partition(' (')[0]}.")  # the values follow in a table
    if rows := [(path, design[path]) for path in design if not path.startswith("schedule.")]:
        print_rows(["design", "value"], rows)
    realisation_label = f"realisation {realisation}" if realisations > 1 else ""
    labels = Labels.of(study._evaluator)
    _print_metrics(run.metrics, realisation_label or "value", items, labels)
    _print_tables(run, realisation_label)
    if run.metrics.get("collapsed"):
        print("The frequency collapses: this design is infeasible.")
    print_answer(run._record, items)
    if not prints_answer:
        print(
            f"Add --out for the answer and its conditions, over all {realisations:,} realisations."
        )
    if out:
        print_report_location(out)
