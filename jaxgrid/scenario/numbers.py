"""A scenario's numbers, each of which is fixed or a range, and the values that each may take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from ..errors import InputError, unknown

# A product of three numbers of this size still fits in float32.
LARGEST = 1e12
RANGE_KEYS = ("min", "max", "default", "step", "choices")
_MAX_CHOICES = 100_000


@dataclass(frozen=True)
class Range:
    """A design variable: the values that a search may give to a number."""

    min: float
    max: float
    default: float | None = None
    """The value in a design that gives none."""
    step: float | None = None
    """If given, the only values are min, min + step, and so on."""
    choices: tuple[float, ...] | None = None
    """If given, the only values, in rising order."""
    names: tuple[str, ...] | None = None
    """For a choice among names, such as dispatch rules: the names that 0, 1, ... stand for."""

    @property
    def discrete_values(self) -> np.ndarray | None:
        """The values that `step` or `choices` permit, in rising order. None without either."""
        if self.step is not None:
            return _grid(self.min, self.max, self.step)
        return None if self.choices is None else np.array(self.choices, float)

    def to_dict(self) -> dict[str, object]:
        """Return the range as a scenario writes it, with None for a key that is left out."""
        if self.names:
            default = None if self.default is None else self.names[int(self.default)]
            return {"choices": self.names, "default": default}
        others = {"default": self.default, "step": self.step}
        if self.choices:
            return {"choices": self.choices, **others}
        return {"min": self.min, "max": self.max, **others}


def _grid(low: float, high: float, step: float) -> np.ndarray:
    """Return low, low + step, ... up to high, rounded so that 3 x 0.1 is 0.3."""
    indices = np.arange(int((high - low) / step + 1e-9) + 1)
    return np.array([float(f"{value:.12g}") for value in low + indices * step])


@dataclass(frozen=True)
class Allowed:
    """The values that a number may take. A field with this annotation also accepts a `Range`."""

    low: float = 0.0
    high: float = LARGEST
    whole: bool = False
    """Only whole numbers are valid."""
    fraction: bool = False
    """The number is a fraction, so an error reminds the user not to write a percentage."""

    def check(self, values: ArrayLike) -> None:
        """Refuse the first invalid value. In a column, the error names its row, counted from 1."""
        array = np.asarray(values, float)
        if not array.size:
            return
        in_range = self.low <= array.min() and array.max() <= self.high  # quicker than a mask
        if in_range and (not self.whole or (array == np.rint(array)).all()):
            return
        invalid = ~((array >= self.low) & (array <= self.high))
        if self.whole:
            invalid |= array != np.round(array)
        row = int(np.argmax(invalid))
        where = f"row {row + 1}: " if array.ndim else ""
        raise InputError(where + self._why_invalid(float(array.flat[row])))

    def _why_invalid(self, value: float) -> str:
        if not np.isfinite(value):
            return f"{'NaN' if np.isnan(value) else value} is not a finite number"
        if self.low <= value <= self.high:
            return f"{value:.10g} must be a whole number"
        if self.high == LARGEST and value < self.low:
            return f"{value:g} must be at least {self.low:g}"
        message = f"{value:g} must lie between {self.low:g} and {self.high:g}"
        if self.fraction and self.low <= value / 100 <= self.high:
            message += f"; it is a fraction, so write {value / 100:g} for {value:g}%"
        return message

    def parse_number(self, value: object) -> float:
        """Validate one fixed number."""
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{value!r} is not a number or a range such as {{ min = 0, max = 9 }}")
        self.check(float(value))
        return int(float(value)) if self.whole else float(value)

    def parse(self, value: object) -> float | Range:
        """Validate what a scenario gives for a key: a number, or a table that is a range."""
        if not isinstance(value, Mapping):
            return self.parse_number(value)
        for key in value:
            if key not in RANGE_KEYS:
                raise InputError(unknown("key", key, RANGE_KEYS))
        if "choices" in value:
            choices = tuple(sorted(set(map(self.parse_number, _parse_choices(value)))))
            return Range(choices[0], choices[-1], value.get("default"), choices=choices)
        if "min" not in value or "max" not in value:
            raise InputError("a range needs both min and max")
        # A step is a difference, so the key's limits don't apply to it.
        allowed_step = Allowed(-LARGEST, whole=self.whole)
        numbers = {
            key: (allowed_step if key == "step" else self).parse_number(number)
            for key, number in value.items()
        }
        span = Range(numbers["min"], numbers["max"], numbers.get("default"), numbers.get("step"))
        if span.min > span.max:
            raise InputError(f"min {span.min:g} is above max {span.max:g}; swap them")
        if span.default is not None and not span.min <= span.default <= span.max:
            raise InputError(
                f"default {span.default:g} lies outside min {span.min:g} to max {span.max:g}"
            )
        return span if span.step is None else _fit_to_step(span, span.step)

    def from_unit_interval(self, span: Range, unit: np.ndarray) -> np.ndarray:
        """Map numbers from the unit interval onto `span`. Uniform numbers stay uniform."""
        if (choices := span.discrete_values) is not None:
            return choices[np.minimum(unit * len(choices), len(choices) - 1).astype(int)]
        if self.whole:
            return np.minimum(np.floor(span.min + unit * (span.max - span.min + 1)), span.max)
        return span.min + unit * (span.max - span.min)

    def __get_pydantic_core_schema__(
        self, source: object, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)


@dataclass(frozen=True)
class OneOf(Allowed):
    """A key whose value is one of a few names, such as a dispatch rule.

    With `choices`, the key is a design variable: a whole number that counts the choices from 0.
    """

    whole: bool = True
    what: str = ""
    """The noun for these names in an error message, such as "rule"."""
    known: tuple[str, ...] = ()
    """The valid names."""

    def parse(self, value: object) -> Any:
        """Return a single name as it is, and choices as a `Range`."""
        names = (
            tuple(dict.fromkeys(_parse_choices(value))) if isinstance(value, Mapping) else (value,)
        )
        for name in names:
            if name not in self.known:
                raise InputError(unknown(self.what, name, self.known))
        if not isinstance(value, Mapping):
            return value
        default = names.index(value["default"]) if "default" in value else None
        return Range(0, len(names) - 1, default, names=tuple(map(str, names)))


@dataclass(frozen=True)
class YesOrNo(Allowed):
    """A key that is true or false. As a number, and so as a design variable, it is 1 or 0."""

    high: float = 1
    whole: bool = True

    def parse_number(self, value: object) -> float:
        if not isinstance(value, Real) or value not in (0, 1):
            raise InputError(f"{value!r} is not true, false or {{ choices = [false, true] }}")
        return int(value == 1)

    def parse(self, value: object) -> float | Range:
        parsed = super().parse(value)
        if isinstance(parsed, Range) and parsed.default is not None:
            return replace(parsed, default=int(parsed.default))
        return parsed


def possible_names(value: str | Range) -> tuple[str, ...]:
    """Return every name that a `OneOf` key can have: its choices, or its one name."""
    return (value.names or ()) if isinstance(value, Range) else (value,)


def _parse_choices(table: Mapping[str, object]) -> list[object]:
    choices = table.get("choices")
    has_other_keys = table.keys() - {"choices", "default"}
    if not isinstance(choices, list | tuple) or not choices or has_other_keys:
        raise InputError("choices needs a list of at least one value, and no min, max or step")
    if len(choices) > _MAX_CHOICES or not all(isinstance(item, str | Real) for item in choices):
        raise InputError(f"choices takes up to {_MAX_CHOICES:,} plain values")
    if table.get("default", choices[0]) not in choices:
        raise InputError(f"default {table['default']!r} is none of the choices")
    return list(choices)


def _fit_to_step(span: Range, step: float) -> Range:
    """Check a range's step, and lower its maximum to the last value that the step reaches."""
    width = span.max - span.min
    if not 0 < step <= width * (1 + 1e-9):
        raise InputError(
            f"step {step:g} fits no value beyond min {span.min:g}, up to max {span.max:g}; "
            "the values are min, min + step, and so on"
        )
    if width / step > _MAX_CHOICES:
        raise InputError(f"step {step:g} makes more than {_MAX_CHOICES:,} values; leave it out")
    values = _grid(span.min, span.max, step)
    if span.default is not None and not np.isclose(values, span.default).any():
        raise InputError(f"default {span.default:g} is not min plus a multiple of step {step:g}")
    return replace(span, max=type(span.max)(values[-1]))


# None stands for a key that is left out and has no default.
Number = float | Range | None


def highest(number: Number) -> float:
    """Return the largest value that a number can have, or 0 if its key is left out."""
    return number.max if isinstance(number, Range) else number or 0


def lowest(number: Number) -> float:
    """Return the smallest value that a number can have, or 0 if its key is left out."""
    return number.min if isinstance(number, Range) else number or 0


# The types of most keys.
Amount = Annotated[Number, Allowed()]
Positive = Annotated[Number, Allowed(low=1e-3)]
Count = Annotated[Number, Allowed(high=1e6, whole=True)]
Share = Annotated[Number, Allowed(high=1, fraction=True)]
Efficiency = Annotated[Number, Allowed(low=0.01, high=1, fraction=True)]
Rate = Annotated[Number, Allowed(low=-0.2, high=1, fraction=True)]
