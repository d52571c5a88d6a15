"""The base class of every table in a scenario, and access to its keys by dotted path."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from ..errors import InputError, unknown
from ..quantities import Key, Metric, Quantity
from .numbers import Allowed, Number, Range
from .several import Members, check_name, is_named_list

# The name of one table among several. It becomes part of dotted paths and of column headings.
Name = Annotated[str, AfterValidator(check_name)]


class Table(BaseModel):
    """A TOML table of a scenario. It refuses unknown keys, and lists its numbers by dotted path.

    A subclass declares each key as a field. It describes how its keys relate with the class
    variables below, and by overriding `keys_without_effect`, `lower_limits`, `upper_limits` and
    `default_from_other_tables`.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, defer_build=True)

    default_from: ClassVar[Mapping[str, str]] = {}
    """Keys whose default is the value of another key of this table, even while that key varies."""
    optional_numbers: ClassVar[Mapping[str, float]] = {}
    """Keys without a default that a design may still set. Each has the value that a relative
    random draw multiplies."""
    metrics: ClassVar[Mapping[str, Metric]] = {}
    """The metrics of this table. They are named by dotted path, as its keys are."""
    ordered: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Pairs of keys of which the first may never exceed the second. "a x b" is a product."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        if isinstance(table, Mapping) and cls.model_config.get("extra") != "allow":
            known = cls.model_fields
            if errors := [unknown("key", key, known) for key in table if key not in known]:
                raise InputError("\n".join(errors))
        return table

    def keys_without_effect(self) -> Mapping[str, str]:
        """Return the keys that the table's other values leave without effect.

        Each key has a reason that completes the sentence "The key has no effect ...", such as
        "beside profile" or "without weather". A scenario that sets such a key is refused.
        """
        return {}

    @model_validator(mode="after")
    def _refuse_keys_without_effect(self) -> Self:
        for key, reason in self.keys_without_effect().items():
            if key in self.model_fields_set:
                to_remove = "it" if reason.startswith("without") else "one of the two"
                raise InputError(f"{key} has no effect {reason}; remove {to_remove}")
        return self

    def active_keys(self) -> dict[str, object]:
        """Return the keys that have an effect, with their values."""
        idle = self.keys_without_effect()
        return {key: value for key, value in self if key not in idle and not _is_absent(value)}

    def upper_limits(self) -> Mapping[str, float]:
        """Return upper limits on what a design may set, where they are tighter than the key's."""
        return {}

    def lower_limits(self) -> Mapping[str, float]:
        """Return lower limits on what a design may set, where they are tighter than the key's."""
        return {}

    def list_elements(self) -> Mapping[str, tuple[Allowed, Number]]:
        """Return the elements of lists that a design may set, by keys such as "litres[0]".

        A fixed element is left out of `numbers`, like an optional number, so that the compiled code
        can hold it as a constant until a design or a draw sets it.
        """
        return {}

    def fixed_elements(self) -> dict[str, float]:
        """Return the `list_elements` that are no ranges, here and in all tables within, by path."""
        return {
            prefix + key: value
            for prefix, table in self.walk()
            for key, (_, value) in table.list_elements().items()
            if isinstance(value, float)
        }

    @classmethod
    def table_at(cls, key: str) -> type["Table"] | None:
        """Return the class of the table, or of the repeated tables, that `key` holds."""
        field = cls.model_fields.get(key)
        annotation = field.annotation if field else None
        for candidate in (annotation, *get_args(annotation)):
            is_generic = get_origin(candidate) is not None
            if not is_generic and isinstance(candidate, type) and issubclass(candidate, Table):
                return candidate
        return None

    @classmethod
    def declaration(cls, path: str) -> Quantity | None:
        """Return the `Key` or `Metric` of a dotted path below this table, if it has one."""
        key, _, rest = path.partition(".")
        field = cls.model_fields.get(key)
        if not rest:
            annotations = field.metadata if field else ()
            keys = (annotation for annotation in annotations if isinstance(annotation, Key))
            return next(keys, cls.metrics.get(key))
        if field is None or (inner := cls.table_at(key)) is None:
            return None
        if declaration := inner.declaration(rest):
            return declaration
        if get_origin(field.annotation) is dict:  # `rest` may start with a table's name
            return inner.declaration(rest.partition(".")[2])
        return None

    def walk(self, prefix: str = "") -> Iterator[tuple[str, "Table"]]:
        """Yield this table and every table within it, each after the prefix of its paths."""
        yield prefix, self
        for key, value in self.active_keys().items():
            if isinstance(value, Table):
                yield from value.walk(f"{prefix}{key}.")
            elif isinstance(value, dict):
                for name, member in value.items():
                    if isinstance(member, Table):
                        yield from member.walk(f"{prefix}{_member_path(key, name)}.")

    def allowed_values(self) -> dict[str, Allowed]:
        """Return every path that a design may set, with the values that are valid there."""
        allowed = {}
        for prefix, table in self.walk():
            for key, value in table.active_keys().items():
                if isinstance(value, Table | list | str):  # a price as a series, or one rule
                    continue
                if (
                    value is None
                    and key not in table.default_from
                    and key not in table.optional_numbers
                ):
                    continue
                if (limits := table.allowed_at(key)) is not None:
                    allowed[prefix + key] = limits
            allowed |= {prefix + key: limits for key, (limits, _) in table.list_elements().items()}
        return allowed

    def allowed_at(self, key: str) -> Allowed | None:
        """Return the values that are valid for one of this table's keys, if it is a number."""
        for annotation in type(self).model_fields[key].metadata:
            if isinstance(annotation, Allowed):
                return dataclasses.replace(
                    annotation,
                    low=self.lower_limits().get(key, annotation.low),
                    high=self.upper_limits().get(key, annotation.high),
                )
        return None

    def numbers(self) -> dict[str, float | Range]:
        """Return every number that has a value, from the scenario or by default, by its path."""
        allowed = self.allowed_values().keys() - self.fixed_elements().keys()
        return {
            prefix + key: value
            for prefix, table in self.walk()
            for key, value in (*table, *((k, v) for k, (_, v) in table.list_elements().items()))
            if value is not None and prefix + key in allowed
        }

    def optional_number_values(self) -> dict[str, float]:
        """Return the values of `optional_numbers`, for this table and all within it, by path."""
        return self.fixed_elements() | {
            prefix + key: value
            for prefix, table in self.walk()
            for key, value in table.optional_numbers.items()
        }

    def default_sources(self) -> dict[str, str]:
        """Map each path whose default is another number to the path of that number."""
        in_same_table = {
            prefix + key: prefix + source_key
            for prefix, table in self.walk()
            for key, source_key in table.default_from.items()
            if key not in table.keys_without_effect()
        }
        in_other_tables = {
            prefix + key: source_path
            for prefix, table in self.walk()
            for key, source_path in table.default_from_other_tables().items()
        }
        return in_same_table | in_other_tables

    def default_from_other_tables(self) -> Mapping[str, str]:
        """Map each key whose default is a number of another table to that number's full path."""
        return {}

    def ordered_paths(self) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
        """Return the `ordered` pairs of this table and all within it, as their factors' paths."""
        return self._ordered_paths

    @cached_property
    def _ordered_paths(self) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
        def factors(prefix: str, product: str) -> tuple[str, ...]:
            return tuple(prefix + key for key in product.split(" x "))

        return [
            (factors(prefix, first), factors(prefix, second))
            for prefix, table in self.walk()
            for first, second in table.ordered
        ]

    @cached_property
    def _fixed_elements(self) -> dict[str, float]:
        return self.fixed_elements()

    def check_order(self, values: Mapping[str, float | np.ndarray | Range]) -> None:
        """Refuse numbers, columns or ranges with which an `ordered` pair can be out of order."""
        values = {**self._fixed_elements, **values}

        def product(paths: tuple[str, ...], end_of_range: str) -> Any:
            factors = (values[path] for path in paths)
            return math.prod(
                getattr(factor, end_of_range) if isinstance(factor, Range) else factor
                for factor in factors
            )

        def written(paths: tuple[str, ...]) -> str:
            return " x ".join([paths[0], *(path.rpartition(".")[2] for path in paths[1:])])

        for first_paths, second_paths in self._ordered_paths:
            if not all(path in values for path in first_paths + second_paths):
                continue
            lower, upper = product(first_paths, "max"), product(second_paths, "min")
            if np.count_nonzero(lower > upper):
                lower, upper = np.broadcast_arrays(lower, upper)
                row = int(np.argmax(lower > upper))
                where = f"row {row + 1}: " if lower.ndim else ""
                raise InputError(
                    f"{where}{written(first_paths)} ({lower.flat[row]:g}) is above "
                    f"{written(second_paths)} ({upper.flat[row]:g}); it may be at most that"
                )

    def set_default(self, key: str, value: object) -> None:
        """Replace a key's default with one that follows from the data. It stays a default."""
        setattr(self, key, value)
        self.model_fields_set.discard(key)

    def paths_at_default(self, prefix: str = "") -> Iterator[str]:
        """Yield the paths whose values are their defaults."""
        for key, value in self.active_keys().items():
            children = {key: value}
            if isinstance(value, list | dict):
                members = value.items() if isinstance(value, dict) else enumerate(value)
                children |= {_member_path(key, name): member for name, member in members}
            for path, child in children.items():
                if isinstance(child, Table):
                    yield from child.paths_at_default(f"{prefix}{path}.")
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            is_leaf = isinstance(value, str | int | float | list | tuple)
            if is_leaf and (value == default or key not in self.model_fields_set):
                yield prefix + key

    def to_dict(self) -> dict[str, Any]:
        """Return the table as nested dicts and lists, with its defaults filled in."""
        return _as_data(self.active_keys())


def with_list_elements(table: object, key: str) -> object:
    """Move the overrides of a list's elements, such as "price[0]", into the list at `key`."""
    if not isinstance(table, Mapping) or not isinstance(table.get(key), list | tuple):
        return table
    elements = {f"{key}[{index}]": value for index, value in enumerate(table[key])}
    others = {name: value for name, value in table.items() if name not in elements}
    for name in elements.keys() & table.keys():
        stated, new = elements[name], table[name]
        is_part_of_range = isinstance(new, Mapping) and not _is_range(new)
        elements[name] = {**stated, **new} if is_part_of_range and isinstance(stated, dict) else new
    return others | {key: list(elements.values())}


def _member_path(key: str, name: object) -> str:
    return key if name == "" else f"{key}.{name}"


def _is_absent(value: object) -> bool:
    return isinstance(value, Members) and not value


def _as_data(value: object) -> Any:
    """Convert tables and ranges to the dicts and lists with which a scenario writes them."""
    if isinstance(value, Members):
        named = [{"name": name, **table.to_dict()} for name, table in value.items() if name]
        return named or value[""].to_dict()
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, Range):
        return _as_data(value.to_dict())
    if isinstance(value, dict):
        return {key: _as_data(item) for key, item in value.items() if item is not None}
    return [_as_data(item) for item in value] if isinstance(value, list | tuple) else value


def flattened(
    tree: Mapping[str, Any], prefix: str = "", lists: bool = False
) -> Iterator[tuple[str, Any]]:
    """Yield the values of nested dicts by dotted path. A range counts as one value.

    A list of named tables yields its names, and then each table under its name. A list of tables
    without names is one value, unless `lists` asks for each table under its index.
    """
    for key, value in tree.items():
        if is_named_list(value):
            yield prefix + key, [member["name"] for member in value]
            value = {member["name"]: _without_name(member) for member in value}
        elif lists and isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(index): member for index, member in enumerate(value)}
        if isinstance(value, dict) and not _is_range(value):
            yield from flattened(value, f"{prefix}{key}.", lists)
        else:
            yield prefix + key, value


def _without_name(table: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in table.items() if key != "name"}


def _is_range(table: Mapping[str, object]) -> bool:
    return table.keys() - {"default", "step"} in ({"min", "max"}, {"choices"})
