"""Tables and answers for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..quantities import number
from ..results.labels import Terms

if TYPE_CHECKING:
    import pandas as pd

    from ..charts import Item
    from ..results.runs import Result
    from ..study import Study


def print_rows(headings: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 4) -> None:
    cells = [list(row) for row in rows]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for place, heading in enumerate(headings):
        words = all(isinstance(row[place], str) for row in cells)
        table.add_column(Text(heading), justify="left" if words else "right")
    for row in cells:
        table.add_row(
            *(Text(cell if isinstance(cell, str) else number(cell, digits)) for cell in row)
        )
    # A narrow terminal may wrap lines, but must not cut digits off.
    console = Console(width=10_000)
    console.print(table)


def print_frame(frame: "pd.DataFrame", digits: int = 4, terms: Terms | None = None) -> None:
    headings = [str(frame.index.name or ""), *map(str, frame.columns)]
    terms = terms or Terms()
    rows = (
        [terms.label(str(name)), *(terms.shown(str(name), value) for value in row)]
        for name, row in frame.iterrows()
    )
    print_rows(headings, rows, digits)


def print_metrics(
    metrics: Mapping[str, float], label: str, items: Sequence["Item"], terms: Terms
) -> None:
    """One simulation's metrics. In a random study, also their means and standard errors."""
    from ..results.report.estimates import beside_the_mean

    table = beside_the_mean({}, metrics, label, items)
    headings = ["metric", *table.index]
    rows = [[terms.label(n), *(terms.shown(n, value) for value in table[n])] for n in metrics]
    if any(f"{name}_se" in table for name in metrics):
        headings.insert(2, "standard error")
        for row, name in zip(rows, metrics, strict=True):
            row.insert(2, table[f"{name}_se"].iloc[0] if f"{name}_se" in table else "")
    print_rows(headings, rows)


def print_answer(record: Mapping[str, Any], items: Sequence["Item"], lead_in: str = "") -> None:
    """The sentences at the top of the report, which state the figures' conditions."""
    from ..results.report.estimates import summary_of
    from ..results.report.notices import headline

    if summary := summary_of(items):
        print("\n".join(filter(None, [lead_in, *headline(record, summary)])), end="\n\n")


def print_picks(result: "Result", names: Sequence[str], terms: Terms) -> None:
    """Those of `names` that the picks have, with their errors; then the answer about the lead."""
    from ..results.report.estimates import with_errors, with_their_errors

    picks = with_errors(result.picks, result._sheets)
    print_frame(picks[with_their_errors(names, picks)].T, terms=terms)
    lead_in = f'About the pick "{result._lead}":' * (len(picks) > 1)
    print_answer(result._record, result._sheets.get(result._lead, ()), lead_in)


def design_named(study: "Study", settings: Iterable[str]) -> str:
    """The design that a command takes if it is given no other. `settings` are those of --set."""
    numbers, space = study._space.numbers, study._space
    values: dict[str, Any] = {
        p: own for p in settings if isinstance(own := numbers.get(p), int | float)
    }
    defaults = {path: getattr(numbers[path], "default", None) for path in space.ranges}
    values |= {path: space.typed(path, own) for path, own in defaults.items() if own is not None}
    told = [
        f"{path} = {own if isinstance(own, str) else number(own)}"
        for path, own in values.items()
        if not path.startswith("schedule.") and (own or not path.startswith("units."))
    ]
    source = study._evaluator.design_from or (
        "the ranges' defaults" if space.ranges else "the scenario's design"
    )
    return source + f" ({', '.join(told[:20])}{', ...' * (len(told) > 20)})" * bool(told)
