"""The `evaluate` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import within
from ..results.labels import Labels
from .machines import open_study
from .messages import exit_codes, print_json
from .options import Decimal, Encoding, Force, Json, Scenario, Settings, Sheet

if TYPE_CHECKING:
    import pandas as pd

    from ..study import Study


def read_design_table(
    study: "Study", path: Path, decimal: str | None, sheet: str | None, encoding: str | None
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    """Read a file of designs. Return the designs, and the columns of names that label them."""
    from ..readers.designs import read_designs

    return read_designs(
        path,
        Labels.of(study._evaluator).units(study._space.allowed),
        study._evaluator.definition.model.declared,
        study._space.words,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )


def evaluate(
    scenario: Scenario,
    designs: Annotated[
        Path,
        typer.Argument(
            help="A CSV file or workbook with a row for each design, and a column for each path, "
            "such as `battery.kwh`. A search's `front.csv` can be used."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            help="A metric to compute; repeat it for several. Fewer metrics are faster. "
            "Default: all."
        ),
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compute the metrics of each design in a table.

    The new table has the designs, any columns of names that label them, and the metrics.
    """
    from ..results import output

    with exit_codes(as_json):
        output.check_writable([out], force)
        study = open_study(scenario, settings)
        metric_names = study._evaluator.metric_names(metric or None)
        table, name_columns = read_design_table(study, designs, decimal, sheet, encoding)
        with within(str(designs)):
            metrics = study.evaluate(table, metric_names)
        # In the study's precision, the file has no more digits than were computed.
        metrics = metrics.astype(study._evaluator.dtype)
        output.write_csv(out, name_columns.join(table).join(metrics))
    if as_json:
        return print_json({"designs": len(table), "out": str(out)})
    print(f"Wrote {len(table):,} rows to {out}")
