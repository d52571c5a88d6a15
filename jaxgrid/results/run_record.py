"""The content of `run.json`: a run's inputs, its settings and its warnings.

These names are the stored keys. Older runs lack some of them, and must still open.
"""

from collections.abc import Iterable
from typing import Any, Literal, NotRequired, TypedDict

from ..errors import Notice

Command = Literal["simulate", "optimize", "sensitivity"]


class InputsAsRead(TypedDict):
    """How the time series were understood."""

    series: dict[str, dict[str, Any]]  # a summary of each series, by path
    zone: str | None  # the site's time zone


class AuditRecord(TypedDict):
    checks: list[str]  # the topics that were checked
    failures: list[str]  # a sentence for each check that failed


class BoundRecord(TypedDict):
    """Details of the lower bounds from the linear program."""

    lines: list[list[float]]  # [w, s]: no design has first objective + w x second objective < s
    relaxed: list[str]  # the ways in which the program is freer than a real plant


class CasesRecord(TypedDict):
    """The outcome of the searches over `[cases]`."""

    paths: list[str]  # the numbers that differ between the cases
    objective: str
    least_regret: dict[str, Any]  # the design whose worst regret is least
    always_within_limits: bool  # whether that design meets the limits in every feasible case
    saving_of_the_lead: NotRequired[list[float]]  # the recommended design's saving in each case


class SitesRecord(TypedDict):
    """The outcome of the searches over `[sites]`."""

    objective: str
    limited: list[str]  # the metrics that have a limit at any site
    notes: list[str]  # the columns that were copied from the table of sites
    rank_per_capex: bool  # whether `sites.rank_by` counts for each unit of investment
    random: bool  # whether any site's metrics are means over realisations
    batches: int
    misses: dict[str, list[str]]  # by an infeasible site's name, a sentence for each missed limit
    files: dict[str, list[str]]  # by a site's name, the files that it reads


class TableLayout(TypedDict):
    """The columns of a stored CSV file that are not plain numbers."""

    index: list[str]
    times: list[str]
    text: list[str]


class WarningParts(TypedDict):
    cause: str
    cure: str


class RunRecord(TypedDict, total=False):
    """Everything about a run but its tables and charts. Each command writes some of the keys."""

    # Every run.
    command: Command
    scenario: dict[str, Any]  # with its defaults and overrides filled in
    defaults: list[str]  # the paths that were left at their defaults
    input_hashes: dict[str, str]  # the SHA-256 of each input file
    inputs: InputsAsRead
    source: dict[str, Any]  # the inputs' `folder` and `files`, and the `scenario` as written
    design_from: str | None  # where the design came from, in words
    warnings: list[str]  # in memory, a warning is a `Notice`
    versions: dict[str, str]
    device: str
    processes: int
    audit: AuditRecord

    # A study with a user's code.
    functions: dict[str, dict[str, str]]  # see user_code.py
    declarations: dict[str, dict[str, Any]]  # see declarations.py

    # Added when the run is saved.
    format: int
    tables: dict[str, TableLayout]
    warning_parts: list[WarningParts]  # the cause and cure of each of `warnings`

    # A simulation.
    realisation: int
    year: int
    design: dict[str, float]
    metrics: dict[str, float]  # in the file, infinity is null

    # A search.
    finished: bool  # False after Ctrl-C
    seed: int
    evaluations: int
    seconds: float
    draw_set: int  # the set of fresh random draws on which the front was evaluated
    variables: list[str]
    schedule_by: str | None  # the metric by which the schedule was chosen
    cheapest_by: str | None  # the metric by which the recommended design was chosen
    bounds: dict[str, float]  # by metric, a value that no design can beat
    bound: BoundRecord
    cases: CasesRecord
    sites: SitesRecord
    missed_limits: list[str]  # if no design is feasible, a sentence for each missed limit
    error: str  # if no design is feasible, the error's message
    code: str | None  # a hash of the code and libraries that gave the numbers

    # A sensitivity analysis.
    about: dict[str, Any]  # the `attrs` of its table


def warning_parts(warnings: Iterable[str]) -> list[WarningParts]:
    """Return each warning's cause and cure for JSON, which would keep only the joined text."""
    return [{"cause": notice.cause, "cure": notice.cure} for notice in map(Notice.of, warnings)]


def restored_warnings(texts: Iterable[str], parts: Iterable[WarningParts]) -> list[Notice]:
    """Turn stored warnings back into notices. A text without stored parts is all cause."""
    notices = (Notice(entry["cause"], entry["cure"]) for entry in parts)
    by_text = {str(notice): notice for notice in notices}
    return [by_text.get(text, Notice(text)) for text in texts]
