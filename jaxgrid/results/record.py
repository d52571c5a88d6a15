"""Recording a study's inputs, and comparing them with those of another run or process."""

import json
from collections.abc import Collection, Mapping
from typing import Any, cast

from .. import devices
from ..engine.evaluator import Evaluator
from ..kinds.audit import Audit
from ..scenario.tables import flattened
from .declarations import Declarations
from .file_formats import to_json
from .folder import versions
from .run_record import Command, InputsAsRead, RunRecord
from .user_code import functions_entry

_MAX_DIFFERENCES_LISTED = 5
_MAX_DIFFERENCE_LENGTH = 200


def inputs_as_read(evaluator: Evaluator) -> InputsAsRead:
    """Summarise each time series as it was understood, and name the site's time zone."""
    timeline = evaluator.definition.timeline
    if not timeline:
        return {"series": {}, "zone": None}
    summaries = {path: series.summary() for path, series in timeline.series.items()}
    return {"series": summaries, "zone": timeline.zone or None}


def identity(evaluator: Evaluator, **changes: object) -> dict[str, Any]:
    """Return all inputs that results depend on, in the form that they have after a JSON round trip.

    Args:
        evaluator: the study.
        **changes: tables that replace the scenario's, as in `search=...`.
    """
    scenario = evaluator.scenario.model_copy(update=changes)
    inputs = {
        "scenario": scenario.to_dict(),
        "defaults": list(scenario.paths_at_default()),
        "input_hashes": evaluator.hashes,
        **functions_entry(evaluator),
    }
    return json.loads(to_json(inputs))


def differences(
    evaluator: Evaluator, other: Mapping[str, Any], excused: Collection[str] = (), **changes: object
) -> str:
    """Describe how another run's inputs differ from this study's. Return "" if they are the same.

    The scenario is compared by its values and not by its file, so its comments may differ.

    Args:
        evaluator: the study.
        other: the other run's `identity`, or its whole record.
        excused: the paths whose values may differ.
        **changes: tables that replace the scenario's, as in `search=...`.
    """
    current = identity(evaluator, **changes)
    here = dict(flattened(current["scenario"], lists=True))
    there = dict(flattened(other["scenario"], lists=True))
    changed_keys = [
        f"{path} is {here.get(path, 'absent')} here, but {there.get(path, 'absent')} there"
        for path in {**here, **there}
        if here.get(path) != there.get(path) and path not in excused
    ]
    changed_files = [
        f"the content of {name} differs"
        for name, digest in current["input_hashes"].items()
        if name != evaluator.files.scenario_file
        and other["input_hashes"].get(name, digest) != digest
    ]
    phrases = [phrase[:_MAX_DIFFERENCE_LENGTH] for phrase in changed_keys] + changed_files
    if len(phrases) > _MAX_DIFFERENCES_LISTED:
        phrases = [*phrases[:_MAX_DIFFERENCES_LISTED], "..."]
    return "; ".join(phrases)


def record_of(evaluator: Evaluator, command: Command, **changes: object) -> RunRecord:
    """Start a run's `RunRecord` with all that is needed to repeat the run.

    Args:
        evaluator: the study.
        command: the command that makes the run.
        **changes: tables that replace the scenario's, as in `search=...`.
    """
    inputs = identity(evaluator, **changes)
    record = RunRecord(
        command=command,
        scenario=inputs["scenario"],
        defaults=inputs["defaults"],
        input_hashes=inputs["input_hashes"],
        inputs=inputs_as_read(evaluator),
        source=evaluator.files.source(),
        design_from=evaluator.design_from,
        warnings=list(evaluator.warnings),
        versions=versions(),
        device=devices.name(),
        processes=evaluator.hosts.count if evaluator.hosts else 1,
    )
    return cast(
        RunRecord, {**record, **functions_entry(evaluator), **Declarations.of(evaluator).entry()}
    )


def add_audit(record: RunRecord, audit: Audit) -> None:
    """Enter what the audit checked and what failed. A study without checks gets no entry."""
    if audit.findings:
        topics = list(dict.fromkeys(finding.topic for finding in audit.findings))
        record["audit"] = {"checks": topics, "failures": [*audit.failures]}
