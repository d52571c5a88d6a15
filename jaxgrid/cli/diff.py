"""The `diff` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .display import print_rows
from .messages import exit_codes, print_json
from .options import Json

if TYPE_CHECKING:
    from ..results.report.difference import Difference

_MAX_ROWS_PRINTED = 30  # of each table
_NOT_PRINTED = ("by_kind", "added", "further")
_ROW_KEYS = ("name", "words", "before", "after", "change", "differs")


def _print_difference(result: "Difference", about: dict[str, str]) -> None:
    print("\n".join(f"{name}: {phrase}" for name, phrase in about.items()), end="\n\n")
    for alert in result.alerts:
        print("\n".join([f"{alert.title}.", *alert.sentences]), end="\n\n")
    print("\n".join([*result.sentences, *result.notes]))
    for key, table in result.tables.items():
        if key in _NOT_PRINTED:
            continue
        columns = 4 if any(row.change_text for row in table.rows) else 3
        rows = [(r.words, r.before_text, r.after_text, r.change_text)[:columns] for r in table.rows]
        headings = (table.title, "before", "after", "change")[:columns]
        print_rows(headings, rows[:_MAX_ROWS_PRINTED], are_figures=True)
        if len(rows) > _MAX_ROWS_PRINTED:
            print(f"The first {_MAX_ROWS_PRINTED} of {len(rows):,} rows; --json has all.")
        if table.note:
            print(table.note)
    for when, sentences in (("before", result.only_before), ("after", result.only_after)):
        for sentence in sentences:
            print(f"Warning only {when}: {sentence}")


def _json_output(result: "Difference") -> dict[str, object]:
    return {
        "sentences": result.sentences,
        "notes": result.notes,
        "alerts": [alert._asdict() for alert in result.alerts],
        "tables": {
            key: [{name: getattr(row, name) for name in _ROW_KEYS} for row in table.rows]
            for key, table in result.tables.items()
        },
        "warnings_only_before": result.only_before,
        "warnings_only_after": result.only_after,
    }


def diff(
    run_a: Annotated[
        Path, typer.Argument(help="The run before: a folder that `optimize` or `simulate` wrote.")
    ],
    run_b: Annotated[Path, typer.Argument(help="The run after. It may be the same folder.")],
    pick: Annotated[
        list[str] | None,
        typer.Option(
            help="The design to take from a search: a name from its table of picks, `cheapest` "
            "(the default), or a row of the front, counted from 0. Give it once for both runs, or "
            "twice: for RUN_A, and then for RUN_B."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The page to write, such as `dearer.html`, or a folder for it. Default: "
            "`RUN_A-vs-RUN_B.html` in the working folder, or beside that if it holds a run. A "
            "number is added if another file has that name."
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Overwrite the page if it exists. A run's files and inputs are never overwritten.",
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Show what changed from one run to another: the assumptions, the plant and the money.

    The command prints the comparison, and writes it as a page that also has the two fronts. Nothing
    is simulated, and the runs' input files are not needed. Each change is RUN_B less RUN_A.

    Both runs must be of one kind of study. Of a sensitivity analysis, only the inputs and the
    warnings are compared. A search over `[sites]` has no single design, and is refused.
    """
    from ..results.two_runs import compare_runs, write_page

    with exit_codes(as_json):
        if len(pick or ()) > 2:
            raise InputError("give --pick once for both runs, or twice: for RUN_A, then for RUN_B")
        runs = compare_runs((run_a, run_b), pick or [])
        path = write_page(runs, out, force)
    if as_json:
        about = {name.lower(): phrase for name, phrase in runs.about.items()}
        return print_json({**about, "page": str(path), **_json_output(runs.difference)})
    _print_difference(runs.difference, runs.about)
    print(f"Wrote {path}")
