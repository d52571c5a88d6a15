"""What a run records of its inputs, and how two such records differ."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from ..engine import devices
from ..engine.evaluator import Evaluator
from ..scenario.tables import flattened
from .folder import versions
from .output import to_json


def inputs_as_read(evaluator: Evaluator) -> dict[str, Any]:
    timeline = evaluator.case.timeline
    series = {path: own.summary() for path, own in timeline.series.items()} if timeline else {}
    return {"series": series, "zone": (timeline and timeline.zone) or None}


def identity(evaluator: Evaluator, **changes: Any) -> dict[str, Any]:
    """All that results depend on. `changes` replace tables of the scenario."""
    scenario = evaluator.scenario.model_copy(update=changes)
    told = {"scenario": scenario.resolved(), "defaults": list(scenario.defaults())}
    return json.loads(to_json(told | {"input_hashes": evaluator.hashes}))


def differences(
    evaluator: Evaluator, other: Mapping[str, Any], excused: Collection[str] = (), **changes: Any
) -> str:
    """In words, how the `identity` in `other` differs. The scenario's comments may."""
    own = identity(evaluator, **changes)
    ours, theirs = (dict(flattened(one["scenario"], lists=True)) for one in (own, other))
    found = [
        f"{key} is {ours.get(key, 'absent')} here, but {theirs.get(key, 'absent')} there"[:200]
        for key in {**ours, **theirs}
        if ours.get(key) != theirs.get(key) and key not in excused
    ] + [
        f"the content of {name} differs"
        for name, digest in own["input_hashes"].items()
        if name != evaluator.files.scenario_file
        and other["input_hashes"].get(name, digest) != digest
    ]
    return "; ".join(found[:5]) + "; ..." * (len(found) > 5)


def record_of(evaluator: Evaluator, command: str, **changes: Any) -> dict[str, Any]:
    """What it takes to repeat a run."""
    return {
        "command": command,
        **identity(evaluator, **changes),
        "inputs": inputs_as_read(evaluator),
        "source": evaluator.files.source(),
        "design_from": evaluator.design_from,
        "warnings": list(evaluator.warnings),
        "versions": versions(),
        "device": devices.name(),
        "processes": evaluator.hosts.count if evaluator.hosts else 1,
    }
