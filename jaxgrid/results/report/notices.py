"""The notices above a report's answer: the audit, missed limits and warnings.

The page and the workbook both take their wording from here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...charts import Summary
from ...quantities import joined


class Alert(NamedTuple):
    """A reason not to use the answer. It is shown above the answer."""

    title: str
    sentences: list[str]


def misses_limits(record: Mapping[str, Any]) -> bool:
    """Whether the run's front holds only the designs that came nearest to the limits."""
    return bool(record.get("missed_limits"))


def alerts(record: Mapping[str, Any]) -> list[Alert]:
    """A failed audit, and limits that no design meets. Older records have neither key."""
    possible = (
        Alert(
            "The audit failed: do not rely on these figures",
            record.get("audit", {}).get("failures", []),
        ),
        Alert("No design meets the limits", record.get("missed_limits", [])),
    )
    return [alert for alert in possible if alert.sentences]


def audit_passed(record: Mapping[str, Any]) -> str:
    """The line that says so. It is empty if the audit failed, or if the run had none."""
    audit = record.get("audit", {})
    if audit.get("failures") or not audit.get("checks"):
        return ""
    return f"The audit of the results passed. It checked: {joined(audit['checks'])}."


def other_warnings(record: Mapping[str, Any]) -> list[str]:
    """The run's warnings, without those that an alert already shows."""
    shown = {sentence for alert in alerts(record) for sentence in alert.sentences}
    return [warning for warning in record["warnings"] if warning not in shown]


def headline(record: Mapping[str, Any], summary: Summary) -> list[str]:
    """The sentences about a design. A design that misses the limits is not recommended."""
    if not misses_limits(record):
        return summary.sentences
    sentences = summary.sentences
    if summary.description:
        sentences = [summary.description, *sentences[1:]]
    return ["This design misses the limits, so it is not recommended.", *sentences]
