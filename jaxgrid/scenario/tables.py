"""The table that every kind of scenario is built from."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from ..errors import InputError, unknown
from ..quantities import Key, Metric, Quantity
from .numbers import Allowed, Range
from .several import Members, is_named_list, plain_name

# The key of one of several like tables. It becomes part of paths, and of column headings.
Name = Annotated[str, AfterValidator(plain_name)]


class Table(BaseModel):
    """A TOML table. It refuses unknown keys, and can list its numbers by dotted path."""

    model_config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, defer_build=True)

    # A number that is left out follows another, also when that one varies.
    follows: ClassVar[Mapping[str, str]] = {}
    # Numbers that a design may set, though they are left out and follow none; each with what a
    # relative draw then multiplies.
    optional: ClassVar[Mapping[str, float]] = {}
    metrics: ClassVar[Mapping[str, Metric]] = {}  # that a study has of it, named as its keys are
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
                cure = "it" if reason.startswith("without") else "one of the two"
                raise InputError(f"{key} has no effect {reason}; remove {cure}")
        return self

    def entries(self) -> dict[str, Any]:
        idle = self.idle()
        return {key: value for key, value in self if key not in idle and not _is_absent(value)}

    def ceilings(self) -> Mapping[str, float]:
        """Limits on what a design may set, below those of the keys themselves."""
        return {}

    def floors(self) -> Mapping[str, float]:
        return {}

    @classmethod
    def table_at(cls, key: str) -> type["Table"] | None:
        annotation = field.annotation if (field := cls.model_fields.get(key)) else None
        plain = (own for own in (annotation, *get_args(annotation)) if get_origin(own) is None)
        return next(
            (own for own in plain if isinstance(own, type) and issubclass(own, Table)), None
        )

    @classmethod
    def declared(cls, path: str) -> Quantity | None:
        """What a path within such a table stands for."""
        key, _, rest = path.partition(".")
        if (field := cls.model_fields.get(key)) is None or not rest:
            notes = (note for note in (field.metadata if field else ()) if isinstance(note, Key))
            return None if rest else next(notes, cls.metrics.get(key))
        if (inner := cls.table_at(key)) is None:
            return None
        named = get_origin(field.annotation) is dict and inner.declared(rest.partition(".")[2])
        return inner.declared(rest) or named or None

    def walk(self, prefix: str = "") -> Iterator[tuple[str, "Table"]]:
        """This table and all within it, each with the prefix of its paths."""
        yield prefix, self
        for key, value in self.entries().items():
            if isinstance(value, Table):
                yield from value.walk(f"{prefix}{key}.")
            elif isinstance(value, dict):
                for name, member in value.items():
                    if isinstance(member, Table):
                        yield from member.walk(f"{prefix}{_joined(key, name)}.")

    def allowed(self) -> dict[str, Allowed]:
        """Every path that takes a number."""
        return {
            prefix + key: dataclasses.replace(
                note,
                low=table.floors().get(key, note.low),
                high=table.ceilings().get(key, note.high),
            )
            for prefix, table in self.walk()
            for key, value in table.entries().items()
            for note in type(table).model_fields[key].metadata
            if isinstance(note, Allowed)
            and not isinstance(value, Table | list | str)  # as a price or a rule may be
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

    def stand_ins(self) -> dict[str, float]:
        return {p + key: v for p, table in self.walk() for key, v in table.optional.items()}

    def leaders(self) -> dict[str, str]:
        """For each path that follows another when left out, that other."""
        return {
            prefix + key: prefix + leader
            for prefix, table in self.walk()
            for key, leader in table.follows.items()
            if key not in table.idle()
        } | {
            p + key: own
            for p, table in self.walk()
            for key, own in table.leaders_elsewhere().items()
        }

    def leaders_elsewhere(self) -> Mapping[str, str]:
        """Its keys that follow a number of another table, each with that one's path."""
        return {}

    @cached_property
    def _ordered_pairs(self) -> list[tuple[str, str, str]]:
        """The `ordered` pairs of this table and all within it, each after its prefix."""
        return [(prefix, *pair) for prefix, table in self.walk() for pair in table.ordered]

    def check_order(self, values: Mapping[str, Any]) -> None:
        """Refuse values, columns or ranges in which an `ordered` pair can be out of order."""
        for prefix, first, second in self._ordered_pairs:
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
            for name, member in ((key, value), *((_joined(key, n), own) for n, own in members)):
                if isinstance(member, Table):
                    yield from member.defaults(f"{prefix}{name}.")
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            plain = isinstance(value, str | int | float | list | tuple)
            if plain and (value == default or key not in self.model_fields_set):
                yield prefix + key

    def resolved(self) -> dict[str, Any]:
        """The table as plain data with its defaults filled in."""
        return _plain(self.entries())


def _joined(key: str, name: object) -> str:
    return key if name == "" else f"{key}.{name}"


def _is_absent(value: Any) -> bool:
    return isinstance(value, Members) and not value


def _plain(value: Any) -> Any:
    if isinstance(value, Members):
        named = [{"name": name, **own.resolved()} for name, own in value.items() if name]
        return named or value[""].resolved()
    if isinstance(value, Table):
        return value.resolved()
    if isinstance(value, Range):
        return _plain(value.written())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def flattened(
    tree: Mapping[str, Any], prefix: str = "", lists: bool = False
) -> Iterator[tuple[str, Any]]:
    """A resolved table's values by dotted path. A range is one value.

    So is a list of tables without names, unless `lists` asks for its members by their places.
    """
    for key, value in tree.items():
        if is_named_list(value):
            yield prefix + key, [member["name"] for member in value]
            value = {own["name"]: {k: v for k, v in own.items() if k != "name"} for own in value}
        elif lists and isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(place): member for place, member in enumerate(value)}
        if isinstance(value, dict) and not is_range(value):
            yield from flattened(value, f"{prefix}{key}.", lists)
        else:
            yield prefix + key, value


def is_range(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() - {"default", "step"} in (
        {"min", "max"},
        {"choices"},
    )
