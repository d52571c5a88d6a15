"""Apply overrides to a scenario, validate it, and word what validation finds."""

from collections.abc import Mapping
from datetime import date
from typing import Any, TypeVar

from pydantic import ValidationError

from ..errors import InputError, unknown
from .base import FORMAT
from .several import is_named_list
from .tables import Table

AnyTable = TypeVar("AnyTable", bound=Table)
_NESTED = list | tuple | Mapping
_MOST_DEPTH = 32
TOO_DEEP = f"tables or lists are nested more than {_MOST_DEPTH} deep; no key needs that"


def copied(value: Any, depth: int = 0) -> Any:
    if depth > _MOST_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: copied(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple) and any(isinstance(own, _NESTED) for own in value):
        return [copied(item, depth + 1) for item in value]
    if isinstance(value, date):  # as text, which a run's record can hold
        return value.isoformat()
    return value


def override(tree: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted path in `tree`, making tables on the way. None removes a key.

    Among named tables, a path without a name sets its key in all of them.
    """
    for path, value in overrides.items():
        keys = str(path).split(".")
        _set(tree, keys, 0, copied(value, len(keys) - 1))


def _set(node: Any, keys: list[str], depth: int, value: Any) -> None:
    key, last = keys[depth], depth == len(keys) - 1
    path, parent = ".".join(keys), ".".join(keys[:depth])
    if is_named_list(node):
        names = [member["name"] for member in node]
        if key in names and last:
            if value is not None:
                raise InputError(f"can't set {path}: it is a table, so name one of its keys")
            del node[names.index(key)]
        elif key in names:
            _set(node[names.index(key)], keys, depth + 1, value)
        elif last or any(key in member for member in node):
            for member in node:
                _set(member, keys, depth, copied(value))
        else:
            raise InputError(f"can't set {path}: {unknown(parent, key, map(str, names))}")
    elif not isinstance(node, dict):
        raise InputError(f"can't set {path}: {parent} is a value, not a table")
    elif not last:
        _set(node.setdefault(key, {}), keys, depth + 1, value)
    elif value is None:
        node.pop(key, None)
    else:
        node[key] = value


def check_format(tree: Mapping[str, Any]) -> None:
    if tree.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"format: this jaxgrid reads format {FORMAT}, not {tree['format']!r}; "
            "a later format needs a later jaxgrid"
        )


def validate(schema: type[AnyTable], tree: Any) -> AnyTable:
    try:
        return schema.model_validate(tree)
    except ValidationError as failure:
        faults = [line for error in failure.errors() for line in _word(schema, error)]
        raise InputError("\n".join(faults)) from None


def _word(schema: type[Table], error: Any) -> list[str]:
    path = ".".join(str(part) for part in error["loc"] if part not in ("[key]", ""))
    if error["type"] == "value_error":
        fault = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        known = schema.declared(path)
        fault = "this key is required; add it" + (
            f": the {known.label(known.words)}" if known else ""
        )
    elif isinstance(error["input"], Mapping) and "choices" in error["input"]:
        fault = "this key takes no choices; of words, dispatch.rule and dispatch.commitment do"
    elif error["type"] in ("model_type", "dict_type"):
        fault = f"{error['input']!r} should be a table of keys"
    else:
        fault = f"{error['input']!r} {error['msg'].removeprefix('Input ')}"
    return [f"{path}: {line}" if path else line for line in fault.split("\n")]
