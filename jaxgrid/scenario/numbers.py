"""Scenario numbers: fixed or a range, and the values that each may take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import core_schema

from ..errors import InputError, unknown

# Products of three such numbers still fit float32.
LARGEST = 1e12
_MOST_VALUES = 100_000
RANGE_KEYS = ("min", "max", "default", "step", "choices")


@dataclass(frozen=True)
class Range:
    """A design variable."""

    min: float
    max: float
    default: float | None = None
    step: float | None = None
    choices: tuple[float, ...] | None = None
    words: tuple[str, ...] | None = None  # for which 0, 1, ... stand

    @property
    def listed(self) -> np.ndarray | None:
        """The only values that it takes, rising."""
        if self.step is None:
            return None if self.choices is None else np.array(self.choices, float)
        places = np.arange(int((self.max - self.min) / self.step + 1e-9) + 1)
        return np.array([float(f"{own:.12g}") for own in self.min + places * self.step])

    def written(self) -> dict[str, Any]:
        if self.words:
            default = None if self.default is None else self.words[int(self.default)]
            return {"choices": self.words, "default": default}
        ends = {"choices": self.choices} if self.choices else {"min": self.min, "max": self.max}
        return ends | {"default": self.default, "step": self.step}


@dataclass(frozen=True)
class Allowed:
    """The values that a number may take. As an annotation, it makes a field a scenario number."""

    low: float = 0.0
    high: float = LARGEST
    whole: bool = False
    fraction: bool = False

    def check(self, values: ArrayLike) -> None:
        """Refuse the first bad value; in a column, name its row, counted from 1."""
        array = np.asarray(values, float)
        if not array.size:
            return
        in_range = self.low <= array.min() and array.max() <= self.high  # quicker than a mask
        if in_range and (not self.whole or (array == np.rint(array)).all()):
            return
        bad = ~((array >= self.low) & (array <= self.high))
        if self.whole:
            bad |= array != np.round(array)
        row = int(np.argmax(bad))
        where = f"row {row + 1}: " if array.ndim else ""
        raise InputError(where + self._fault(float(array.flat[row])))

    def _fault(self, value: float) -> str:
        if not np.isfinite(value):
            return f"{'NaN' if np.isnan(value) else value} is not a finite number"
        if self.low <= value <= self.high:
            return f"{value:.10g} must be a whole number"
        if self.high == LARGEST and value < self.low:
            return f"{value:g} must be at least {self.low:g}"
        fault = f"{value:g} must lie between {self.low:g} and {self.high:g}"
        if self.fraction and self.low <= value / 100 <= self.high:
            fault += f"; it is a fraction, so write {value / 100:g} for {value:g}%"
        return fault

    def _one(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{value!r} is not a number or a range such as {{ min = 0, max = 9 }}")
        self.check(float(value))
        return int(float(value)) if self.whole else float(value)

    def parse(self, value: Any) -> float | Range:
        if not isinstance(value, Mapping):
            return self._one(value)
        for key in value:
            if key not in RANGE_KEYS:
                raise InputError(unknown("key", key, RANGE_KEYS))
        if "choices" in value:
            choices = tuple(sorted(set(map(self._one, _choices(value)))))
            return Range(choices[0], choices[-1], value.get("default"), choices=choices)
        if "min" not in value or "max" not in value:
            raise InputError("a range needs both min and max")
        stride = Allowed(-LARGEST, whole=self.whole)
        span = Range(**{k: (stride if k == "step" else self)._one(own) for k, own in value.items()})  # type: ignore[arg-type]
        if span.min > span.max:
            raise InputError(f"min {span.min:g} is above max {span.max:g}; swap them")
        if span.default is not None and not span.min <= span.default <= span.max:
            raise InputError(
                f"default {span.default:g} lies outside min {span.min:g} to max {span.max:g}"
            )
        return span if span.step is None else _stepped(span, span.step)

    def spread(self, span: Range, unit: np.ndarray) -> np.ndarray:
        """Values across `span`, uniform if `unit` is so from 0 to 1."""
        if (listed := span.listed) is not None:
            return listed[np.minimum(unit * len(listed), len(listed) - 1).astype(int)]
        values = span.min + unit * (span.max - span.min + self.whole)
        return np.minimum(np.floor(values), span.max) if self.whole else values

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)


@dataclass(frozen=True)
class Words(Allowed):
    """One of `known`. With choices it is a whole number, which counts them from 0."""

    whole: bool = True
    what: str = ""
    known: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        listed = tuple(dict.fromkeys(_choices(value))) if isinstance(value, Mapping) else (value,)
        for word in listed:
            if word not in self.known:
                raise InputError(unknown(self.what, word, self.known))
        if not isinstance(value, Mapping):
            return value
        default = listed.index(value["default"]) if "default" in value else None
        return Range(0, len(listed) - 1, default, words=listed)


def words_of(value: Any) -> tuple[str, ...]:
    return value.words or () if isinstance(value, Range) else (value,)


def _choices(value: Mapping[str, Any]) -> list[Any]:
    listed = value.get("choices")
    if not isinstance(listed, list | tuple) or not listed or value.keys() - {"choices", "default"}:
        raise InputError("choices needs a list of at least one value, and no min, max or step")
    if len(listed) > _MOST_VALUES or not all(isinstance(own, str | Real) for own in listed):
        raise InputError(f"choices takes up to {_MOST_VALUES:,} plain values")
    if value.get("default", listed[0]) not in listed:
        raise InputError(f"default {value['default']!r} is none of the choices")
    return list(listed)


def _stepped(span: Range, step: float) -> Range:
    width = span.max - span.min
    if not 0 < step <= width * (1 + 1e-9):
        raise InputError(
            f"step {step:g} fits no value beyond min {span.min:g}, up to max {span.max:g}; "
            "the values are min, min + step, and so on"
        )
    if width / step > _MOST_VALUES:
        raise InputError(f"step {step:g} makes more than {_MOST_VALUES:,} values; leave it out")
    listed: Any = span.listed
    if span.default is not None and not np.isclose(listed, span.default).any():
        raise InputError(f"default {span.default:g} is not min plus a multiple of step {step:g}")
    return replace(span, max=type(span.max)(listed[-1]))


# None stands for a key that is left out and has no default of its own.
Number = float | Range | None


def highest(number: Number) -> float:
    """The most that a number can be; 0 if it is left out."""
    return number.max if isinstance(number, Range) else number or 0


def lowest(number: Number) -> float:
    return number.min if isinstance(number, Range) else number or 0


Amount = Annotated[Number, Allowed()]
Positive = Annotated[Number, Allowed(low=1e-3)]
Count = Annotated[Number, Allowed(high=1e6, whole=True)]
Share = Annotated[Number, Allowed(high=1, fraction=True)]
Efficiency = Annotated[Number, Allowed(low=0.01, high=1, fraction=True)]
Rate = Annotated[Number, Allowed(low=-0.2, high=1, fraction=True)]
