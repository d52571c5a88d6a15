"""`report.html`: one file that needs no network. The answer comes first, and the inputs last.

This module collects each section's content. `templates/page.html` lays it out and escapes it.
"""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ...charts import Item, Section, Summary
from ...scenario.search import Search
from ...scenario.tables import flattened
from ..goals import Goals
from ..run_record import RunRecord
from ..user_code import stored_functions
from . import notices
from .cases import case_listings
from .diagram import Diagram, one_line_diagram
from .estimates import summary_of
from .exceedance import exceedance_listing
from .front import Front, front_plot, gaps_to_bounds, side_by_side, trade_offs
from .layout import MAX_TABLE_ROWS, Card, Layout, Table, table
from .wording import Wording

if TYPE_CHECKING:
    from jinja2 import Template

_TEMPLATES = Path(__file__).with_name("templates")
_MAX_VALUE_LENGTH = 300  # in characters, as a scenario may hold a whole time series


class Answer(NamedTuple):
    """The recommended or simulated design, and what its figures rest on."""

    sentences: list[str]
    diagram: Diagram | None
    assumptions: Table
    left_out: list[str]


class Choices(NamedTuple):
    """The section on a search's front."""

    pick_count: int
    design_count: int
    misses_limits: bool
    trade_offs: list[str]
    main_figures: Table
    other_figures: Table
    gaps_to_bounds: list[str]
    relaxations: str  # the ways in which the bound is freer than a real plant


class Chapter(NamedTuple):
    """A `Section` of charts.py, such as that for a lender."""

    title: str
    sentences: list[str]
    cards: list[Card]


class Detail(NamedTuple):
    """The charts and tables of one design."""

    title: str
    sentences: list[str]
    cards: list[Card]
    chapters: list[Chapter]


class Inputs(NamedTuple):
    """The last section. It is for whoever ran the study, so it uses the scenario's names."""

    warnings: list[str]
    series: Table
    scenario: list[Table]
    files_and_versions: Table


@cache
def template(file_name: str, *other_folders: Path) -> "Template":
    """Load a page from `templates/` or from one of the other folders. It escapes every value."""
    import jinja2
    from markupsafe import Markup

    folders = _TEMPLATES, *other_folders
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    # For the filter `tojson`, which escapes "<", so that no text can end the script's element.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "default": vars}
    # The style sheet and the scripts are the only text that goes into the page unescaped.
    static = {
        path.name: Markup(path.read_text("utf-8"))
        for folder in folders
        for path in folder.iterdir()
        if path.suffix in (".css", ".js")
    }
    return environment.get_template(file_name, globals={"static": static})


def warning_sentences(record: RunRecord, wording: Wording) -> list[str]:
    causes = list(dict.fromkeys(map(wording.warning, notices.other_warnings(record))))
    if not record.get("finished", True):
        causes.insert(0, "The search was interrupted; this is the best so far.")
    return causes


def answer_of(record: RunRecord, summary: Summary, wording: Wording, layout: Layout) -> Answer:
    return Answer(
        sentences=notices.headline(record, summary),
        diagram=one_line_diagram(summary.parts, layout.appearances, layout.colours),
        assumptions=table(["", ""], wording.assumptions(summary.assumptions)),
        left_out=summary.left_out,
    )


def _choices(
    record: RunRecord,
    front: Front,
    sheets: Mapping[str, Sequence[Item]],
    wording: Wording,
    layout: Layout,
) -> Choices:
    main_figures, other_figures = side_by_side(front, record["variables"], sheets, wording)
    misses_limits = notices.misses_limits(record)
    # A bound holds only for designs within the limits.
    bounds = {} if misses_limits else record.get("bounds", {})
    relaxed = record["bound"]["relaxed"] if "bound" in record else []
    return Choices(
        pick_count=len(front.picks),
        design_count=len(front.table),
        misses_limits=misses_limits,
        trade_offs=trade_offs(front, record.get("cheapest_by"), wording),
        main_figures=layout.table(main_figures),
        other_figures=layout.table(other_figures),
        gaps_to_bounds=gaps_to_bounds(front, bounds, wording),
        relaxations=wording.replace_names("; ".join(relaxed)),
    )


def chapters_of(items: Sequence[Item], layout: Layout) -> list[Chapter]:
    sections = (item for item in items if isinstance(item, Section))
    return [Chapter(item.title, item.sentences, layout.cards(item.items)) for item in sections]


def _details(
    record: RunRecord, sheets: Mapping[str, Sequence[Item]], wording: Wording, layout: Layout
) -> list[Detail]:
    details: list[Detail] = []
    goals = Goals.of(Search.model_validate(record["scenario"]["search"])).metrics
    for name, items in sheets.items():
        summary = summary_of(items)
        # The first design's sentences and chapters are at the top of the page.
        sentences = notices.headline(record, summary) if summary and details else []
        exceedance = (
            [exceedance_listing(summary, goals, wording)] if summary and summary.p90 else []
        )
        chapters = chapters_of(items, layout) if details else []
        cards = layout.cards([*exceedance, *items])
        details.append(Detail(wording.pick(name), sentences, cards, chapters))
    return details


def _scenario_value(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return f"{text[:_MAX_VALUE_LENGTH]}..." if len(text) > _MAX_VALUE_LENGTH else text


def inputs_of(record: RunRecord) -> Inputs:
    series, zone = record["inputs"]["series"], record["inputs"]["zone"]
    series_table = table(
        ["series", *(key.replace("_", " ") for key in next(iter(series.values()), ()))],
        [[path, *summary.values()] for path, summary in series.items()],
        f"Times are the site's standard time, {zone}." if zone else "",
    )
    keys = [
        [path, _scenario_value(value)]
        for path, value in flattened(record["scenario"])
        if value not in ([], "")
    ]
    scenario_tables = [  # several, so that no key is cut off
        table(["key", "value"], keys[start : start + MAX_TABLE_ROWS])
        for start in range(0, len(keys), MAX_TABLE_ROWS)
    ]
    provenance = [*record["input_hashes"].items()]
    provenance += [(item.name, item.fingerprint) for item in stored_functions(record).values()]
    provenance += record["versions"].items()
    provenance += [
        (key, str(record.get(key))) for key in ("device", "seed", "evaluations") if key in record
    ]
    return Inputs(
        notices.other_warnings(record), series_table, scenario_tables, table(["", ""], provenance)
    )


def page(
    record: RunRecord,
    sheets: Mapping[str, Sequence[Item]],
    front: Front | None = None,
    cases: pd.DataFrame | None = None,
) -> str:
    """Render a run's report as HTML.

    Args:
        record: the run's record.
        sheets: the charts and tables of each design, by the design's name.
        front: the front and its picks, if the run is a search.
        cases: the table of cases, if the scenario has `[cases]`.
    """
    wording = Wording.of_run(record)
    if front:
        sheets = {name: sheets[name] for name in front.picks if name in sheets}
    layout = Layout(wording, (item for items in sheets.values() for item in items))
    first_items = next(iter(sheets.values()), ())
    summary = summary_of(first_items)
    # The layout hands out colours in the order of these calls.
    answer = answer_of(record, summary, wording, layout) if summary else None
    chapters = chapters_of(first_items, layout)
    choices = _choices(record, front, sheets, wording, layout) if front else None
    listings = [] if cases is None else case_listings(cases, record["cases"], wording)
    case_cards = layout.cards(listings)
    details = _details(record, sheets, wording, layout)
    plot = front_plot(front, record, wording) if front and len(front.table) > 1 else None
    return template("page.html").render(
        title=notices.report_title(record),
        alerts=[
            alert._replace(sentences=list(map(wording.sentence, alert.sentences)))
            for alert in notices.alerts(record)
        ],
        lead_in=wording.replace_names(notices.lead_in(record, front)),
        has_currency=bool(wording.labels.currency),
        answer=answer,
        audit=notices.audit_passed(record),
        warnings=warning_sentences(record, wording),
        chapters=chapters,
        choices=choices,
        case_cards=case_cards,
        details=details,
        inputs=inputs_of(record),
        script_data={"front": plot, "charts": layout.charts},
    )
