"""Scenario numbers: fixed or a range, and the values that each may take."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import core_schema

from ..errors import InputError, unknown

# Products of three such numbers still fit float32.
_LARGEST = 1e12


@dataclass(frozen=True)
class Range:
    """A design variable."""

    min: float
    max: float
    default: float | None = None


@dataclass(frozen=True)
class Allowed:
    """The values that a number may take. As an annotation, it makes a field a scenario number."""

    low: float = 0.0
    high: float = _LARGEST
    whole: bool = False
    fraction: bool = False

    def check(self, values: ArrayLike) -> None:
        """Refuse the first bad value; in a column, name its row, counted from 1."""
        array = np.asarray(values, float)
        bad = ~((array >= self.low) & (array <= self.high))
        if self.whole:
            bad |= array != np.round(array)
        if bad.any():
            row = int(np.argmax(bad))
            where = f"row {row + 1}: " if array.ndim else ""
            raise InputError(where + self._fault(float(array.flat[row])))

    def _fault(self, value: float) -> str:
        if not np.isfinite(value):
            return f"{'NaN' if np.isnan(value) else value} is not a finite number"
        if self.low <= value <= self.high:
            return f"{value:.10g} must be a whole number"
        if self.high == _LARGEST and value < self.low:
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
            if key not in ("min", "max", "default"):
                raise InputError(unknown("key", key, ("min", "max", "default")))
        if "min" not in value or "max" not in value:
            raise InputError("a range needs both min and max")
        span = Range(**{key: self._one(number) for key, number in value.items()})
        if span.min > span.max:
            raise InputError(f"min {span.min:g} is above max {span.max:g}; swap them")
        if span.default is not None and not span.min <= span.default <= span.max:
            raise InputError(
                f"default {span.default:g} lies outside min {span.min:g} to max {span.max:g}"
            )
        return span

    def spread(self, span: Range, unit: np.ndarray) -> np.ndarray:
        """Values across `span`, uniform if `unit` is so from 0 to 1."""
        values = span.min + unit * (span.max - span.min + self.whole)
        return np.minimum(np.floor(values), span.max) if self.whole else values

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)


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
