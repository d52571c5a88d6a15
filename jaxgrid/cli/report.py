"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from .messages import exit_codes, print_json, warn
from .options import Json


def report(
    folder: Annotated[
        Path, typer.Argument(help="A folder that `optimize`, `simulate` or `sensitivity` wrote.")
    ],
    as_json: Json = False,
) -> None:
    """Write a run's `report.html` again, from the other files in its folder.

    Nothing is simulated, and the run's input files are not needed. The run's warnings are printed
    again.
    """
    from ..results.stored import rebuild_report

    with exit_codes(as_json):
        record = rebuild_report(folder)
        warn(f"no design meets the limits: {miss}" for miss in record.get("missed_limits", ()))
        warn(record["warnings"])
    path = folder / "report.html"
    if as_json:
        return print_json({"report": str(path)})
    print(f"Wrote {path}")
