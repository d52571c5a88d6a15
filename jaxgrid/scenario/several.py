"""A table that may be repeated, as `[[diesel]]`. Each then has a name, which joins its paths."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

from pydantic_core import core_schema

from ..errors import InputError

_LONGEST_NAME = 40


def plain_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w -]*", name):
        raise InputError(f"the name {name!r} may hold only letters, digits, _, - and spaces")
    return name


class Members(dict[str, Any]):
    """Tables by name. The single table's is empty."""


def is_named_list(value: Any) -> bool:
    listed = isinstance(value, list | tuple) and bool(value)
    return listed and all(isinstance(own, Mapping) and "name" in own for own in value)


@dataclass(frozen=True)
class Several:
    """Annotates a field of the type dict[str, table]."""

    most: int

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        table = get_args(source)[1]
        return core_schema.no_info_wrap_validator_function(
            lambda given, check: Members(check(self._by_name(given, table))), handler(source)
        )

    def _by_name(self, given: Any, table: Any) -> dict[str, Any]:
        if not isinstance(given, list | tuple):
            if isinstance(given, Mapping) and "name" in given:
                raise InputError("a table with a name is written in double brackets, [[like this]]")
            return {"": given}
        if len(given) > self.most:
            raise InputError(f"there are {len(given):,} of these tables; the limit is {self.most}")
        found: dict[str, Any] = {}
        for place, member in enumerate(given, 1):
            if not isinstance(member, Mapping) or not isinstance(name := member.get("name"), str):
                raise InputError(f'table {place} needs a name in quotes, such as name = "first"')
            if len(name) > _LONGEST_NAME or name != name.strip():
                raise InputError(
                    f"the name of table {place} may have at most {_LONGEST_NAME} characters, "
                    "and no space at its ends"
                )
            if plain_name(name).casefold() in map(str.casefold, found):
                raise InputError(f"two tables are named {name!r}; rename one")
            if name in (*table.model_fields, *table.metrics, "distribution"):
                raise InputError(f"the name {name!r} would be taken for a key; choose another")
            found[name] = {key: value for key, value in member.items() if key != "name"}
        return found


def reached(path: str, members: Mapping[str, Members]) -> list[str]:
    """A path without a name, such as `diesel.fuel_price`, stands for that of each named table."""
    kind, _, key = path.partition(".")
    names = [name for name in members.get(kind, ()) if name]
    return [f"{kind}.{name}.{key}" for name in names] if names and "." not in key else [path]
