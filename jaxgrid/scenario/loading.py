"""Apply overrides to a scenario, validate it, and word what validation finds."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from ..errors import InputError
from .base import FORMAT
from .tables import Table

AnyTable = TypeVar("AnyTable", bound=Table)
_MOST_DEPTH = 32
TOO_DEEP = f"tables or lists are nested more than {_MOST_DEPTH} deep; no key needs that"


def copied(value: Any, depth: int = 0) -> Any:
    if depth > _MOST_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: copied(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        for item in value:
            if isinstance(item, list | tuple | dict):
                copied(item, depth + 1)
    return value


def override(tree: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted path in `tree`, making tables on the way. None removes a key."""
    for path, value in overrides.items():
        *tables, key = str(path).split(".")
        node, value = tree, copied(value, len(tables))
        for depth, name in enumerate(tables):
            node = node.setdefault(name, {})
            if not isinstance(node, dict):
                parent = ".".join(tables[: depth + 1])
                raise InputError(f"can't set {path}: {parent} is a value, not a table")
        if value is None:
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
        faults = [line for error in failure.errors() for line in _word(error)]
        raise InputError("\n".join(faults)) from None


def _word(error: Any) -> list[str]:
    if error["type"] == "value_error":
        fault = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        fault = "this key is required; add it"
    elif error["type"] in ("model_type", "dict_type"):
        fault = f"{error['input']!r} should be a table of keys"
    else:
        fault = f"{error['input']!r} {error['msg'].removeprefix('Input ')}"
    path = ".".join(str(part) for part in error["loc"] if part != "[key]")
    return [f"{path}: {line}" if path else line for line in fault.split("\n")]
