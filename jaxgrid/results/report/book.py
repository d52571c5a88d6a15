"""The content of a run's workbook, `results.xlsx`."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from ...charts import Item, Listing, Section, Summary
from ..run_record import RunRecord
from ..workbook import CellValue, Heading, Prominent, Rows, rows_of
from . import exceedance, notices
from .estimates import informative_columns, summary_of
from .front import Front
from .wording import Wording


def _sentences(record: RunRecord, summary: Summary | None, front: Front | None) -> list[str]:
    """Return the lines at the top of the first sheet, in the order in which the page has them."""
    lines = [notices.report_title(record)]
    for alert in notices.alerts(record):
        lines += [Prominent(alert.title), *alert.sentences]
    lines.append(notices.lead_in(record, front))
    if summary:
        lines += notices.headline(record, summary)
    lines.append(notices.audit_passed(record))
    lines += [f"Warning: {warning}" for warning in notices.other_warnings(record)]
    return [line for line in lines if line]


def _figure_rows(designs: pd.DataFrame, wording: Wording) -> list[list[CellValue]]:
    """Return a row for each variable and metric, with a column for each design."""
    rows: list[list[CellValue]] = [["", "name", *designs.index]]
    for name in informative_columns(designs, wording.labels):
        values = (wording.labels.display_value(name, value) for value in designs[name])
        rows.append([wording.unscaled_label(name), name, *values])
    return rows


def _section_rows(section: Section, design: str, wording: Wording) -> Iterator[list[CellValue]]:
    """Yield a section's sentences and its tables, one below the other. Numbers stay numbers."""
    plain = wording.without_added_metrics()
    yield [Heading(f"{section.title}: {design}")]
    for sentence in section.sentences:
        yield [sentence]
    for item in section.items:
        if isinstance(item, Listing):
            yield []
            yield [Heading(item.title)]
            if any(item.headings):
                yield [Heading(plain.unscaled_label(heading)) for heading in item.headings]
            for first, *values in item.rows:
                yield [plain.unscaled_label(first) if isinstance(first, str) else first, *values]
            if item.note:
                yield [item.note]
    yield []


def workbook_sheets(
    record: RunRecord,
    items: Mapping[str, Sequence[Item]],
    designs: pd.DataFrame,
    tables: Mapping[str, Mapping[str, pd.DataFrame]],
    front: Front | None = None,
) -> dict[str, Rows]:
    """Return the workbook's sheets by name.

    Args:
        record: the run's record.
        items: by the name of a design, the report's items. The recommended design is first.
        designs: the variables and metrics, with a row for each design that is shown.
        tables: by the name of a design, its tables, such as `costs` and `cash_flow`.
        front: the front and its picks, if the run is a search.
    """
    wording, summary = Wording.of_run(record), summary_of(next(iter(items.values()), ()))
    sheets: dict[str, Rows] = {
        "Summary": [
            *([sentence] for sentence in _sentences(record, summary, front)),
            [],
            *_figure_rows(designs, wording),
            *([condition] for condition in (summary.conditions if summary else ())),
        ]
    }
    if summary:
        sheets["Assumptions"] = [
            ["assumption", "value"],
            *wording.assumptions(summary.assumptions),
            *(["Left out", text] for text in summary.left_out),
        ]
    if summary and summary.p90:
        summaries = {name: found for name in items if (found := summary_of(items[name]))}
        sheets[exceedance.TITLE] = exceedance.exceedance_rows(summaries, wording)
    for design, design_items in items.items():
        for item in design_items:
            if isinstance(item, Section):
                rows = _section_rows(item, design, wording)
                sheets[item.title] = [*sheets.get(item.title, ()), *rows]
    if front:
        sheets["Front"] = rows_of(front.table.rename_axis("row"))
    for key, title in (("costs", "Costs"), ("cash_flow", "Cash flow")):
        by_design = {name: by_key[key] for name, by_key in tables.items() if key in by_key}
        if by_design:
            sheets[title] = rows_of(pd.concat(by_design, names=["design"]))
    return sheets
