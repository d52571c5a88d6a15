"""A user's functions in a stored run: their record, and how those of a later study differ.

A run never holds the code itself, only a fingerprint of each function. A fingerprint is a hash of
the traced operations and constants. So it can be compared only within the same versions of JAX and
jaxgrid, and the same precision.
"""

import dataclasses
import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..engine.evaluator import Evaluator
from ..errors import InputError, Notice
from ..kernels.loop.statistics import Statistic
from ..kernels.loop.user_function import UserFunction
from ..kinds.plant.dispatch import PARAMS
from ..kinds.user.additions import Additions
from ..quantities import Metric, joined
from ..scenario.tables import flattened
from .declarations import Declarations, checked
from .file_formats import to_json
from .folder import has_same_versions

_AS_IT_WAS = "for the figures of the run, pass the code as it was then"


@dataclass(frozen=True)
class StoredFunction:
    """The record of one function. A run has these by place, such as "rule" or "metrics.NAME"."""

    name: str  # as messages give it, with the file's name but not its folder
    fingerprint: str


def _is_plain(value: object) -> bool:
    """Return whether a value is a number or a flag, or a tuple of those and of their names."""
    if isinstance(value, tuple):
        return all(isinstance(item, str) or _is_plain(item) for item in value)
    return isinstance(value, int | float)


def _settings(function: UserFunction, node: object) -> Iterator[object]:
    """Yield the numbers and flags that a model holds right beside a function.

    They change its results, but are not traced: the first memory of a rule or a component,
    whether a metric is a total or a peak, and a metric's direction.
    """
    members: Iterable[object] = node if isinstance(node, tuple) else ()
    if isinstance(node, type):  # the table of a component
        members = [getattr(node, "definition", None)]
    elif dataclasses.is_dataclass(node):
        members = [getattr(node, field.name) for field in dataclasses.fields(node)]
    if any(member is function for member in members):
        yield from filter(_is_plain, members)
        yield from (member.more_is_better for member in members if isinstance(member, Metric))
    for member in members:
        yield from _settings(function, member)


def _functions(evaluator: Evaluator) -> dict[str, StoredFunction]:
    definition, functions = evaluator.definition, {}
    for place, function in definition.user_code.functions.items():
        text = repr([function.fingerprint, *_settings(function, definition.model)])
        functions[place] = StoredFunction(function.label, hashlib.sha256(text.encode()).hexdigest())
    return functions


def functions_entry(evaluator: Evaluator) -> dict[str, Any]:
    """Return the entry for a run's record. Without any function, there is no entry."""
    functions = {place: vars(function) for place, function in _functions(evaluator).items()}
    return {"functions": functions} if functions else {}


def stored_functions(record: Mapping[str, Any]) -> dict[str, StoredFunction]:
    """Read the result of `functions_entry` from a run's record. Damage raises `ValueError`."""
    return checked(dict[str, StoredFunction], record.get("functions", {}), "functions")


def _can_compare(evaluator: Evaluator, record: Mapping[str, Any]) -> bool:
    same_precision = record["scenario"]["precision"] == evaluator.scenario.precision
    return same_precision and has_same_versions(record["versions"])


def _changed(evaluator: Evaluator, record: Mapping[str, Any]) -> list[str]:
    """Name the functions that the study and the run both have, but with other fingerprints."""
    stored = stored_functions(record)
    labels = (
        function.name
        for place, function in _functions(evaluator).items()
        if place in stored and stored[place].fingerprint != function.fingerprint
    )
    return list(dict.fromkeys(labels))


def code_differences(evaluator: Evaluator, record: Mapping[str, Any]) -> list[str]:
    """Describe how the study's functions differ from those of a search that is to be resumed."""
    stored, current = stored_functions(record), evaluator.definition.user_code.functions
    changes = [f"{current[place].label} is new" for place in current if place not in stored]
    if missing := [place for place in stored if place not in current]:
        changes.append(f"its code is missing here ({_how_to_pass(missing, stored)})")
    if current and _can_compare(evaluator, record):
        changes += [
            f"{name}, or a value that it uses, has changed" for name in _changed(evaluator, record)
        ]
    return changes


def _how_to_pass(places: Iterable[str], stored: Mapping[str, StoredFunction]) -> str:
    """Say which arguments of `load` supply the code at these places."""
    places = list(places)
    names_by_argument: dict[str, dict[str, None]] = {}
    for place in places:
        argument, *inner = place.split(".")
        names_by_argument.setdefault(argument, {}).update(dict.fromkeys(inner[:1]))
    arguments = [
        f"{argument}={{{', '.join(f'{name!r}: ...' for name in names)}}}"
        if names
        else f"{argument}=..."
        for argument, names in names_by_argument.items()
    ]
    functions = joined(list(dict.fromkeys(stored[p].name for p in places if p in stored)))
    advice = f"in Python, pass {joined(arguments)} to jaxgrid.load"
    return f"{advice}, for {functions}" if functions else advice


def require_code(record: Mapping[str, Any], search: object, additions: Additions) -> None:
    """Raise `InputError` if a run's scenario needs code that `load` was not given.

    A metric may be left out, unless the scenario's `[search]` names it.

    Args:
        record: the run's record.
        search: the table `[search]` as written, with any overrides.
        additions: the code that was given.
    """
    stored, added = stored_functions(record), Declarations.read(record)
    searched = {Statistic.named(name).metric.removesuffix("_worst_year") for name in _names(search)}
    missing = ["rule"] if "rule" in stored and not additions.rule else []
    missing += [
        f"components.{name}" for name in added.components if name not in additions.components
    ]
    missing_metrics = [name for name in added.metrics if name not in additions.metrics]
    if missing or searched.intersection(missing_metrics):
        missing += [f"metrics.{name}" for name in missing_metrics]
        raise InputError(
            "this run was made with Python code, which a run does not hold; "
            f"{_how_to_pass(missing, stored)}. `jaxgrid report` and load_result need no code"
        )


def _names(search: object) -> list[str]:
    """List the metrics that an unchecked `[search]` names as objectives or limits."""
    keys = ("minimize", "maximize", "limits") if isinstance(search, Mapping) else ()
    entries = [search.get(key, ()) for key in keys]  # type: ignore[attr-defined]
    lists = (entry if isinstance(entry, list | tuple | Mapping) else [entry] for entry in entries)
    return [str(name) for names in lists for name in names]


def _on_other_numbers(
    evaluator: Evaluator, record: Mapping[str, Any], overridden: Collection[str]
) -> list[Notice]:
    """Warn of numbers that come with the code, such as a rule's `params`, and that have changed."""
    prefixes = [f"{key}." for key in Declarations.read(record).components]
    prefixes += [PARAMS] if "rule" in stored_functions(record) else []
    if not prefixes:
        return []
    here = dict(flattened(json.loads(to_json(evaluator.scenario.to_dict()))))
    changes = [
        f"{path} is {here[path]} here, but was {value} in the run"
        for path, value in flattened(record["scenario"])
        if path.startswith(tuple(prefixes))
        and here.get(path, value) != value
        and not any(_overlap(path, other) for other in overridden)
    ]
    more = f", and {len(changes) - 1:,} more numbers differ" if len(changes) > 1 else ""
    return [Notice(changes[0] + more, _AS_IT_WAS)] if changes else []


def _overlap(path: str, other: str) -> bool:
    """Return whether two paths are the same, or one is that of the other's table or array."""
    shorter, longer = sorted((path, other), key=len)
    return f"{longer}.".startswith((f"{shorter}.", f"{shorter}["))


def on_other_code(
    evaluator: Evaluator, record: Mapping[str, Any], overridden: Collection[str]
) -> list[Notice]:
    """Warn where a study that was loaded from a run does not have the code of that run.

    Args:
        evaluator: the study.
        record: the run's record.
        overridden: the paths that the caller has changed on purpose.
    """
    stored, current = stored_functions(record), evaluator.definition.user_code.functions
    notices = _on_other_numbers(evaluator, record, overridden)
    if left_out := [place for place in stored if place not in current]:
        names = joined([stored[place].name for place in left_out])
        cause = f"the run also had {names}, which this study leaves out"
        notices.append(Notice(cause, _how_to_pass(left_out, {})))
    if not stored.keys() & current.keys():
        return notices
    if not _can_compare(evaluator, record):
        cause = (
            "the run had another precision, or another version of JAX or jaxgrid, so a change to "
            "its functions would not be noticed"
        )
        return [*notices, Notice(cause)]
    return notices + [
        Notice(f"{name}, or a value that it uses, has changed since the run", _AS_IT_WAS)
        for name in _changed(evaluator, record)
    ]
