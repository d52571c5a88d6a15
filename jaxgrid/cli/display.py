"""Tables and answers for the terminal."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..quantities import number
from ..results.labels import Labels

if TYPE_CHECKING:
    import pandas as pd

    from ..charts import Item
    from ..results.run_record import RunRecord
    from ..study import Study

_MAX_VALUES_NAMED = 20


def as_text(value: str | float, digits: int = 4) -> str:
    return value if isinstance(value, str) else number(value, digits)


def print_rows(
    headings: Sequence[str],
    rows: Iterable[Sequence[str | float]],
    digits: int = 4,
    are_figures: bool = False,
) -> None:
    """Print a table. A column of text is aligned left, and one with numbers right.

    With `are_figures`, the texts after the first column are numbers with their units.
    """
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    # `Text` keeps rich from reading a user's "[red]" as markup.
    for column, heading in enumerate(headings):
        is_text = all(isinstance(row[column], str) for row in rows) and not (are_figures and column)
        table.add_column(Text(heading), justify="left" if is_text else "right")
    for row in rows:
        table.add_row(*(Text(as_text(cell, digits)) for cell in row))
    # A narrow terminal may wrap the lines, but rich must not cut digits off.
    Console(width=10_000).print(table)


def print_frame(frame: "pd.DataFrame", digits: int = 4, labels: Labels | None = None) -> None:
    """Print a DataFrame. With `labels`, a row that is named after a metric or key gets its unit."""
    headings = [str(frame.index.name or ""), *map(str, frame.columns)]
    labels = labels or Labels()
    rows = (
        [labels.label(str(name)), *(labels.display_value(str(name), value) for value in row)]
        for name, row in frame.iterrows()
    )
    print_rows(headings, rows, digits)


def print_answer(record: "RunRecord", items: Sequence["Item"], lead_in: str = "") -> None:
    """Print the sentences with which the report begins, which state the figures' conditions."""
    from ..results.report.estimates import summary_of
    from ..results.report.notices import headline

    if summary := summary_of(items):
        print("\n".join(filter(None, [lead_in, *headline(record, summary)])), end="\n\n")


def print_report_location(folder: Path) -> None:
    print(f"Wrote {folder}; open {folder / 'report.html'}")


def describe_default_design(study: "Study", set_paths: Iterable[str]) -> str:
    """Name the design that a command takes, as in "the ranges' defaults (pv.kw = 20)".

    Args:
        study: the study.
        set_paths: the paths that were given with `--set`.
    """
    space = study._space
    values: dict[str, str | float] = {
        path: value
        for path in set_paths
        if isinstance(value := space.numbers.get(path), int | float)
    }
    for path in space.ranges:
        if (default := getattr(space.numbers[path], "default", None)) is not None:
            values[path] = space.value_for_display(path, default)
    # A schedule has too many values to list, and so has a catalogue with all its unused units.
    assignments = [
        f"{path} = {as_text(value)}"
        for path, value in values.items()
        if not path.startswith("schedule.") and (value or not path.startswith("units."))
    ]
    if len(assignments) > _MAX_VALUES_NAMED:
        assignments = [*assignments[:_MAX_VALUES_NAMED], "..."]
    origin = "the ranges' defaults" if space.ranges else "the scenario's design"
    origin = study._evaluator.design_from or origin
    if study._programme:
        origin += ", without the values of any site"
    return f"{origin} ({', '.join(assignments)})" if assignments else origin
