"""Tables that may be repeated, such as `[[diesel]]`. Each one's name is part of its paths."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from ..errors import InputError

_MAX_NAME_LENGTH = 40


def check_name(name: str) -> str:
    """Return a table's name, if it is safe within a dotted path and a column heading."""
    if not re.fullmatch(r"\w[\w -]*", name):
        raise InputError(f"the name {name!r} may hold only letters, digits, _, - and spaces")
    return name


class Members(dict[str, Any]):
    """The tables of one kind, by name. A table in single brackets has the name ""."""


def is_named_list(value: object) -> bool:
    """Return whether `value` is a list of tables that all have a name."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(isinstance(member, Mapping) and "name" in member for member in value)


@dataclass(frozen=True)
class Several:
    """An annotation that lets a scenario repeat a table, up to `most` times.

    Example:
        diesel: Annotated[dict[str, Diesel], Several(12)] = Members()
    """

    most: int

    def __get_pydantic_core_schema__(
        self, source: object, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        table_type = get_args(source)[1]

        def validate(value: object, inner: core_schema.ValidatorFunctionWrapHandler) -> Members:
            reserved = (*table_type.model_fields, *table_type.metrics, "distribution")
            return Members(inner(self._by_name(value, reserved)))

        return core_schema.no_info_wrap_validator_function(validate, handler(source))

    def _by_name(self, value: object, reserved: Collection[str]) -> dict[str, object]:
        """Turn one table, or a list of named tables, into a dict by name."""
        if not isinstance(value, list | tuple):
            if isinstance(value, Mapping) and "name" in value:
                raise InputError("a table with a name is written in double brackets, [[like this]]")
            return {"": value}
        if len(value) > self.most:
            raise InputError(f"there are {len(value):,} of these tables; the limit is {self.most}")
        tables: dict[str, object] = {}
        for number, member in enumerate(value, 1):
            if not isinstance(member, Mapping) or not isinstance(name := member.get("name"), str):
                raise InputError(f'table {number} needs a name in quotes, such as name = "first"')
            if len(name) > _MAX_NAME_LENGTH or name != name.strip():
                raise InputError(
                    f"the name of table {number} may have at most {_MAX_NAME_LENGTH} characters, "
                    "and no space at its ends"
                )
            if check_name(name).casefold() in map(str.casefold, tables):
                raise InputError(f"two tables are named {name!r}; rename one")
            if name in reserved:
                raise InputError(f"the name {name!r} would be taken for a key; choose another")
            tables[name] = {key: item for key, item in member.items() if key != "name"}
        return tables


def expand_path(path: str, members: Mapping[str, Members]) -> list[str]:
    """Expand a path without a name, such as `diesel.fuel_price`, to that of each named table."""
    kind, _, key = path.partition(".")
    names = [name for name in members.get(kind, ()) if name]
    return [f"{kind}.{name}.{key}" for name in names] if names and "." not in key else [path]
