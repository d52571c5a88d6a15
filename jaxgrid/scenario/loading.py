"""Find a scenario, apply overrides, and word what validation finds."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from .. import examples
from ..errors import InputError, unknown
from ..readers.files import Files
from .base import FORMAT
from .tables import Table

AnyTable = TypeVar("AnyTable", bound=Table)
Source = str | os.PathLike[str] | Mapping[str, Any]
_MOST_DEPTH = 32
_TOO_DEEP = f"tables or lists are nested more than {_MOST_DEPTH} deep; no key needs that"


def source_name(source: Source) -> str:
    if isinstance(source, Mapping):
        return "scenario"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, an example's name or a dict, not {source!r}")
    return os.fspath(source)


def read_scenario(source: Source) -> tuple[dict[str, Any], Files]:
    """The scenario as nested dicts of our own, and the files that it can name."""
    if isinstance(source, Mapping):
        return _copy(source), Files(Path.cwd())
    path = Path(source)
    try:
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"can't read it: {error.strerror}") from None
    if not is_file and str(source) in examples.EXAMPLES:
        path, borrowed = examples.locate(str(source))
        files = Files(path.parent, borrowed)
    elif path.is_dir():
        raise InputError("this is a folder; name the scenario's .toml file")
    elif not path.exists():
        raise InputError(f"no such file, and {unknown('example', str(source), examples.EXAMPLES)}")
    else:
        files = Files(path.parent)
    text, files.scenario_file = files.text(path.name), path.name
    if text.guessed:
        files.warn(f"{path.name} is not UTF-8, and is read as Windows-1252; save it as UTF-8")
    try:
        tree = tomllib.loads(text.content)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        hint = "; write a file's path with / between folders" * ("\\" in text.content)
        raise InputError(f"broken TOML: {error}{hint}") from None
    return _copy(tree), files


def _copy(value: Any, depth: int = 0) -> Any:
    if depth > _MOST_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: _copy(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        for item in value:
            if isinstance(item, list | tuple | dict):
                _copy(item, depth + 1)
    return value


def override(tree: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted path in `tree`, making tables on the way. None removes a key."""
    for path, value in overrides.items():
        *tables, key = str(path).split(".")
        node, value = tree, _copy(value, len(tables))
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
