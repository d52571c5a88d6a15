"""Apply overrides to a scenario's nested dicts, and validate the result."""

from collections.abc import Mapping
from datetime import date
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ..errors import InputError, unknown
from .base import FORMAT
from .several import is_named_list
from .tables import Table

TableT = TypeVar("TableT", bound=Table)
_CONTAINERS = list | tuple | Mapping
_MAX_DEPTH = 32
TOO_DEEP = f"tables or lists are nested more than {_MAX_DEPTH} deep; no key needs that"


def copy_tree(value: Any, depth: int = 0) -> Any:
    """Copy nested tables, so that overrides leave the caller's dict as it was.

    Keys whose value is None are dropped. Arrays and lists of numbers are shared, not copied.
    """
    if depth > _MAX_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: copy_tree(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple) and any(isinstance(item, _CONTAINERS) for item in value):
        return [copy_tree(item, depth + 1) for item in value]
    if isinstance(value, date):  # run.json can hold a date only as text
        return value.isoformat()
    return value


def override(tree: dict[str, Any], overrides: Mapping[str, object]) -> None:
    """Set each dotted path in `tree`, and create the tables that lead to it. None removes a key.

    Among named tables, a path without a name sets its key in all of them.
    """
    for path, value in overrides.items():
        keys = str(path).split(".")
        _set_path(tree, keys, 0, copy_tree(value, len(keys) - 1))


def _set_path(node: Any, keys: list[str], depth: int, value: object) -> None:
    """Set the path `keys[depth:]` below `node`."""
    key, is_last = keys[depth], depth == len(keys) - 1
    path, parent = ".".join(keys), ".".join(keys[:depth])
    if is_named_list(node):
        names = [member["name"] for member in node]
        if key in names and is_last:
            if value is not None:
                raise InputError(f"can't set {path}: it is a table, so name one of its keys")
            del node[names.index(key)]
        elif key in names:
            _set_path(node[names.index(key)], keys, depth + 1, value)
        elif is_last or any(key in member for member in node):
            for member in node:
                _set_path(member, keys, depth, copy_tree(value))
        else:
            raise InputError(f"can't set {path}: {unknown(parent, key, map(str, names))}")
    elif not isinstance(node, dict):
        raise InputError(f"can't set {path}: {parent} is a value, not a table")
    elif not is_last:
        _set_path(node.setdefault(key, {}), keys, depth + 1, value)
    elif value is None:
        node.pop(key, None)
    else:
        node[key] = value


def check_format(tree: Mapping[str, object]) -> None:
    """Refuse a scenario of another format version, before any of its keys are judged."""
    if tree.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"format: this jaxgrid reads format {FORMAT}, not {tree['format']!r}; "
            "a later format needs a later jaxgrid"
        )


def validate(schema: type[TableT], tree: object) -> TableT:
    """Build a table from nested dicts, or raise an `InputError` with a line for each mistake."""
    try:
        return schema.model_validate(tree)
    except ValidationError as failure:
        lines = [line for error in failure.errors() for line in _describe_error(schema, error)]
        raise InputError("\n".join(lines)) from None


def _describe_error(schema: type[Table], error: ErrorDetails) -> list[str]:
    """Reword one of pydantic's errors, as lines that start with the dotted path."""
    path = ".".join(str(part) for part in error["loc"] if part not in ("[key]", ""))
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        message = "this key is required; add it"
        if declaration := schema.declaration(path):
            message += f": the {declaration.label(declaration.words)}"
    elif isinstance(error["input"], Mapping) and "choices" in error["input"]:
        message = "this key takes no choices; of words, dispatch.rule and dispatch.commitment do"
    elif error["type"] in ("model_type", "dict_type"):
        message = f"{error['input']!r} should be a table of keys"
    else:
        message = f"{error['input']!r} {error['msg'].removeprefix('Input ')}"
    return [f"{path}: {line}" if path else line for line in message.split("\n")]
