"""Says in words which values a scenario key takes, and which is its default."""

import json
from collections.abc import Sequence
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from jaxgrid.scenario.numbers import LARGEST, Allowed, OneOf

from .markdown import listed

_LONGEST_DEFAULT_LIST = 4  # a longer default is left to the key's docstring
_SIMPLE_TYPES = {bool: "`true` or `false`", str: "text"}


def _number(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:.5g}"


def _as_toml(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number(value)
    return f"`{json.dumps(value)}`"


def default_in_words(field: FieldInfo) -> str:
    """Return a field's default, or no text if it has none that fits a cell."""
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, list | tuple):
        is_simple = all(isinstance(item, int | float | str) for item in default)
        is_shown = is_simple and 0 < len(default) <= _LONGEST_DEFAULT_LIST
        return _as_toml(default) if is_shown else ""
    return _as_toml(default) if isinstance(default, int | float | str) and default != "" else ""


def _flattened(notes: Sequence[object]) -> list[object]:
    """`Annotated[float, Field(ge=0)]` keeps its constraints one level deeper."""
    groups = (note.metadata if isinstance(note, FieldInfo) else [note] for note in notes)
    return [note for group in groups for note in group]


def _constraint(notes: Sequence[object], name: str) -> float | None:
    values = (getattr(note, name, None) for note in notes)
    return next((value for value in values if value is not None), None)


def _interval(is_whole: bool, bounds: dict[str, float | None]) -> str:
    """Describe a number. `bounds` has pydantic's names: ge, gt, le and lt."""
    noun = "whole number" if is_whole else "number"
    finite = {n: _number(v) for n, v in bounds.items() if v is not None and abs(v) < LARGEST}
    if finite.keys() == {"ge", "le"}:
        return f"{noun} from {finite['ge']} to {finite['le']}"
    words = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
    return ", ".join([noun, *(f"{words[name]} {bound}" for name, bound in finite.items())])


def _list_length(notes: Sequence[object]) -> str:
    least, most = (_constraint(notes, name) for name in ("min_length", "max_length"))
    if most is None:
        return ""
    return f" of {_number(most)}" if least == most else f" of up to {_number(most)}"


def allowed_in_words(annotation: object, notes: Sequence[object] = ()) -> str:
    """Describe the values of a field, or return no text if its annotation does not tell.

    Args:
        annotation: The field's type.
        notes: What `Annotated` and `Field` add to the type.
    """
    notes = _flattened(notes)
    origin, arguments = get_origin(annotation), get_args(annotation)
    for note in notes:
        if isinstance(note, OneOf):
            return f"{listed([_as_toml(word) for word in note.known], 'or')}, or choices"
        if isinstance(note, Allowed):
            return f"{_interval(note.whole, {'ge': note.low, 'le': note.high})}, or a range"
    if origin is Annotated:
        return allowed_in_words(arguments[0], [*notes, *arguments[1:]])
    if origin is Literal:
        return listed([_as_toml(choice) for choice in arguments], "or")
    if origin in (Union, UnionType):
        options = (
            allowed_in_words(option, notes) for option in arguments if option is not NoneType
        )
        return ", or ".join(filter(None, options))
    if origin in (list, dict):
        container = f"list{_list_length(notes)}" if origin is list else "table"
        item = allowed_in_words(arguments[-1])
        return f"{container} (each: {item})" if item else container
    if annotation in (int, float):
        bounds = {name: _constraint(notes, name) for name in ("ge", "gt", "le", "lt")}
        return _interval(annotation is int, bounds)
    return next((words for cls, words in _SIMPLE_TYPES.items() if annotation is cls), "")
