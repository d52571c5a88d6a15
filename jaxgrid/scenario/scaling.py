"""Find a number or a range in a scenario's nested dicts, and multiply it by a factor."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ..errors import InputError
from .several import is_named_list
from .tables import _is_range


def values_at(node: Any, keys: Sequence[str], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each full path that `keys` name below `node`, with its value, or None if it has none.

    Among named tables, a path without a name stands for its key in all of them.
    """
    if not keys:
        yield prefix.removesuffix("."), node
    elif is_named_list(node):
        members = {member["name"]: member for member in node}
        if keys[0] in members:
            yield from values_at(members[keys[0]], keys[1:], f"{prefix}{keys[0]}.")
        elif len(keys) == 1 or any(keys[0] in member for member in node):
            for name, member in members.items():
                yield from values_at(member, keys, f"{prefix}{name}.")
        else:
            yield prefix + ".".join(keys), None
    else:
        yield from values_at(_child(node, keys[0]), keys[1:], f"{prefix}{keys[0]}.")


def _child(node: object, key: str) -> Any:
    """Return the value of a table's key, or of a list's element such as "price[0]"."""
    if not isinstance(node, Mapping):
        return None
    if key not in node and (element := re.fullmatch(r"(.+)\[(\d{1,9})\]", key)):
        values, index = node.get(element[1]), int(element[2])
        return values[index] if isinstance(values, list) and index < len(values) else None
    return node.get(key)


def times(value: float, factor: float) -> float:
    """Multiply as on paper, so that 1.4 x 1.3 is 1.82. A whole result of an integer stays one."""
    product = float(Decimal(repr(value)) * Decimal(repr(factor))) + 0.0
    if not math.isfinite(product):
        raise InputError(f"{value:g} x {factor:g} is too large a number")
    if value and factor and not product:
        raise InputError(f"{value:g} x {factor:g} is too small a number")
    is_integer = isinstance(value, int) and product.is_integer() and abs(product) < 2**53
    return int(product) if is_integer else product


def scaled(path: str, value: object, factor: float) -> Any:
    """Return a number or a range times `factor`, and refuse any other value.

    Every value of a range is multiplied: its ends, its default, and its step or its choices.
    """
    if isinstance(value, Mapping) and _is_range(value):
        if "choices" in value:
            choices = {"choices": [scaled(path, choice, factor) for choice in value["choices"]]}
            default = {key: scaled(path, value[key], factor) for key in value.keys() & {"default"}}
            return choices | default
        span = {key: scaled(path, number, factor) for key, number in value.items()}
        if factor < 0:
            span["min"], span["max"] = span["max"], span["min"]
        if step := span.pop("step", 0):
            span["step"] = abs(step)
        return span
    if isinstance(value, int | float) and not isinstance(value, bool):
        return times(value, factor)
    raise InputError(f"{path} is {_described(value)}; only a number or a range can be scaled")


def _described(value: object) -> str:
    if isinstance(value, Mapping) and value.keys() & {"file", "values"}:
        return "data from a file or a list (a key such as load.scale multiplies a series)"
    if isinstance(value, Mapping) or is_named_list(value):
        return "a table"
    if isinstance(value, bool):
        return "true or false"
    return "a list" if isinstance(value, list | tuple) else f"the text {value!r}"


def with_whole_numbers(span: Mapping[str, Any]) -> dict[str, Any]:
    """Return the range of whole numbers that lies within `span`, with the nearest default."""
    low, high = math.ceil(span["min"]), math.floor(span["max"])
    if low > high:
        raise InputError(f"no whole number lies between {span['min']:g} and {span['max']:g}")
    step = max(nearest_whole(span.get("step", 1)), 1)
    high -= (high - low) % step
    whole = {"min": low, "max": high}
    if "default" in span:
        steps = max(nearest_whole((span["default"] - low) / step), 0)
        whole["default"] = min(low + steps * step, high)
    return whole | ({"step": step} if "step" in span and high > low else {})


def nearest_whole(value: float) -> int:
    return math.floor(value + 0.5)  # `round` would take 2.5 down


def overlap(path: str, other: str) -> bool:
    """Return whether two paths are the same, or one lies within the other."""
    return is_within(path, other) or is_within(other, path)


def is_within(path: str, outer: str) -> bool:
    """Return whether a path is `outer`, or a part of that table, range or list."""
    return f"{path}.".startswith((f"{outer}.", f"{outer}["))
