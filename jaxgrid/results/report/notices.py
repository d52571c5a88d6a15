"""The statements around a report's answer: the audit, missed limits and warnings.

The page, the workbook and the terminal all take their wording from here.
"""

from typing import NamedTuple

from ...charts import Summary
from ...quantities import joined
from ..run_record import RunRecord
from .front import Front
from .wording import Wording


class Alert(NamedTuple):
    """A reason not to use the answer. It is shown above the answer."""

    title: str
    sentences: list[str]


def report_title(record: RunRecord) -> str:
    return record["scenario"]["name"] or "Microgrid study"


def misses_limits(record: RunRecord) -> bool:
    """Return whether the run's front holds only the designs that came nearest to the limits."""
    return bool(record.get("missed_limits"))


def alerts(record: RunRecord) -> list[Alert]:
    """Return an alert for a failed audit, and one for limits that no design meets."""
    failures = record["audit"]["failures"] if "audit" in record else []
    candidates = (
        Alert("The audit failed: do not rely on these figures", failures),
        Alert("No design meets the limits", record.get("missed_limits", [])),
    )
    return [alert for alert in candidates if alert.sentences]


def audit_passed(record: RunRecord) -> str:
    """Return the sentence about a passed audit, or "" if the audit failed or the run had none."""
    audit = record.get("audit")
    if not audit or audit["failures"] or not audit["checks"]:
        return ""
    return f"The audit of the results passed. It checked: {joined(audit['checks'])}."


def other_warnings(record: RunRecord) -> list[str]:
    """Return the run's warnings, without those that an alert already shows."""
    in_alerts = {sentence for alert in alerts(record) for sentence in alert.sentences}
    return [warning for warning in record["warnings"] if warning not in in_alerts]


def lead_in(record: RunRecord, front: Front | None) -> str:
    """Return the sentence that says which design the answer is about, or "" if none is needed."""
    if front is None:
        return f"This is about {record['design_from']}." if record.get("design_from") else ""
    lead_pick, front_size = next(iter(front.picks)), len(front.table)
    noun = "plan" if record.get("schedule_by") else "design"
    if misses_limits(record):
        if front_size > 1:
            return f"This is one of the {front_size:,} {noun}s that come nearest to the limits."
        return f"This is the {noun} that comes nearest to the limits."
    cost_metric = record.get("cheapest_by") or record.get("schedule_by")
    direction, _, metric = lead_pick.partition(" ")
    if metric and metric != cost_metric:  # the only objective, which need not be a cost
        sentence = f"This is the {noun} with the {direction} {Wording.of_run(record).name(metric)}"
    elif cost_metric:
        sentence = f"This is the cheapest {noun}"
    else:
        sentence = f"This is the {noun} ({Wording.of_run(record).pick(lead_pick).lower()})"
    if record["scenario"]["search"]["limits"]:
        sentence += " that meets the limits"
    if front_size > 1:
        sentence += f", of {front_size:,} that were worth keeping"
    return f"{sentence}."


def headline(record: RunRecord, summary: Summary) -> list[str]:
    """Return the answer's sentences. A design that misses the limits is not recommended."""
    if not misses_limits(record):
        return summary.sentences
    sentences = summary.sentences
    if summary.description:
        sentences = [summary.description, *sentences[1:]]
    return ["This design misses the limits, so it is not recommended.", *sentences]
