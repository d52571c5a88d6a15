"""The table that every kind of scenario is built from."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from ..errors import InputError, unknown
from .numbers import Allowed, Range


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w -]*", name):
        raise InputError(f"the name {name!r} may hold only letters, digits, _, - and spaces")
    return name


# The key of one of several like tables. It becomes part of paths, and of column headings.
Name = Annotated[str, AfterValidator(_plain_name)]


class Table(BaseModel):
    """A TOML table. It refuses unknown keys, and can list its numbers by dotted path."""

    model_config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, defer_build=True)

    # A number that is left out follows another, also when that one varies.
    follows: ClassVar[Mapping[str, str]] = {}
    # Numbers that a design may set, though they are left out and follow none.
    optional: ClassVar[tuple[str, ...]] = ()
    # Pairs of numbers of which the first may never exceed the second. "a x b" is a product.
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            strangers = [key for key in given if key not in cls.model_fields]
            if strangers:
                raise InputError("\n".join(unknown("key", k, cls.model_fields) for k in strangers))
        return given

    def idle(self) -> Mapping[str, str]:
        """Keys that have no effect in this table as it is filled in, each with the reason."""
        return {}

    @model_validator(mode="after")
    def _no_idle_keys(self) -> Self:
        for key, reason in self.idle().items():
            if key in self.model_fields_set:
                raise InputError(f"{key} has no effect {reason}; remove one of the two")
        return self

    def entries(self) -> dict[str, Any]:
        idle = self.idle()
        return {key: value for key, value in self if key not in idle}

    def walk(self, prefix: str = "") -> Iterator[tuple[str, "Table"]]:
        """This table and all within it, each with the prefix of its paths."""
        yield prefix, self
        for key, value in self.entries().items():
            if isinstance(value, Table):
                yield from value.walk(f"{prefix}{key}.")
            elif isinstance(value, dict):
                for name, member in value.items():
                    if isinstance(member, Table):
                        yield from member.walk(f"{prefix}{key}.{name}.")

    def allowed(self) -> dict[str, Allowed]:
        """Every path that takes a number."""
        return {
            prefix + key: note
            for prefix, table in self.walk()
            for key, value in table.entries().items()
            for note in type(table).model_fields[key].metadata
            if isinstance(note, Allowed)
            and (value is not None or key in (*table.follows, *table.optional))
        }

    def numbers(self) -> dict[str, float | Range]:
        """Every number that has a value, given or by default."""
        allowed = self.allowed()
        return {
            prefix + key: value
            for prefix, table in self.walk()
            for key, value in table
            if value is not None and prefix + key in allowed
        }

    def leaders(self) -> dict[str, str]:
        """For each path that follows another when left out, that other."""
        return {
            prefix + key: prefix + leader
            for prefix, table in self.walk()
            for key, leader in table.follows.items()
            if key not in table.idle()
        }

    def check_order(self, values: Mapping[str, Any]) -> None:
        """Refuse values, columns or ranges in which an `ordered` pair can be out of order."""
        for prefix, table in self.walk():
            for first, second in table.ordered:
                factors = [[prefix + key for key in side.split(" x ")] for side in (first, second)]
                if not all(path in values for side in factors for path in side):
                    continue
                lows, highs = (
                    math.prod(
                        getattr(values[p], end) if isinstance(values[p], Range) else values[p]
                        for p in side
                    )
                    for side, end in zip(factors, ("max", "min"), strict=True)
                )
                if np.count_nonzero(lows > highs):
                    lows, highs = np.broadcast_arrays(lows, highs)
                    row = int(np.argmax(lows > highs))
                    raise InputError(
                        (f"row {row + 1}: " if lows.ndim else "")
                        + f"{prefix}{first} ({lows.flat[row]:g}) is above "
                        + f"{prefix}{second} ({highs.flat[row]:g}); it may be at most that"
                    )

    def derive(self, key: str, value: Any) -> None:
        """Replace a default with one that follows from the data."""
        setattr(self, key, value)
        self.model_fields_set.discard(key)

    def defaults(self, prefix: str = "") -> Iterator[str]:
        """The paths whose values are their defaults."""
        for key, value in self.entries().items():
            members: Any = enumerate(value) if isinstance(value, list) else ()
            members = value.items() if isinstance(value, dict) else members
            for name, member in ((key, value), *((f"{key}.{n}", own) for n, own in members)):
                if isinstance(member, Table):
                    yield from member.defaults(f"{prefix}{name}.")
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            plain = isinstance(value, str | int | float | list | tuple)
            if plain and (value == default or key not in self.model_fields_set):
                yield prefix + key

    def resolved(self) -> dict[str, Any]:
        """The table as plain data with its defaults filled in."""
        return _plain(self.entries())


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return value.resolved()
    if isinstance(value, Range):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def flattened(
    tree: Mapping[str, Any], prefix: str = "", lists: bool = False
) -> Iterator[tuple[str, Any]]:
    """A resolved table's values by dotted path. A range is one value.

    So is a list of tables, unless `lists` asks for its members by their places.
    """
    for key, value in tree.items():
        if lists and isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(place): member for place, member in enumerate(value)}
        if isinstance(value, dict) and not is_range(value):
            yield from flattened(value, f"{prefix}{key}.", lists)
        else:
            yield prefix + key, value


def is_range(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() - {"default"} == {"min", "max"}
