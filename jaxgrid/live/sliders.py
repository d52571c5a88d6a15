"""The values at which a slider stops. They are round, so that a key press gives a plain number."""

import math
from collections.abc import Iterable

import numpy as np

from ..quantities import Metric, Quantity
from ..scenario.numbers import Allowed, Range

_MOST_STEPS = 150
_MANTISSAS = (1, 1.5, 2, 3, 5, 7)


def even_stops(low: float, high: float, whole: bool = False) -> list[float]:
    """Return the two ends, and between them the multiples of 1, 2 or 5 times a power of ten."""
    if not high > low:
        return [low]
    least_step = (high - low) / _MOST_STEPS
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(n * power for n in (1, 2, 5, 10) if n * power >= least_step)
    step = max(step, 1) if whole else step
    multiples = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return _distinct([low, *multiples, high])


def _geometric_stops(low: float, high: float) -> list[float]:
    """Return 0, and six round values in each decade."""
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = (mantissa * 10.0**exponent for exponent in exponents for mantissa in _MANTISSAS)
    return [0.0, *(value for value in _distinct(values) if low <= value <= high)]


def _distinct(values: Iterable[float]) -> list[float]:
    return sorted({float(f"{value:.12g}") + 0.0 for value in values})  # adding 0.0 removes -0


def stops_around(value: float, quantity: Quantity, allowed: Allowed) -> list[float]:
    """Return the stops for an assumption or a limit. The scenario's `value` is one of them."""
    is_fraction = quantity.unit == "fraction"
    is_shortfall = isinstance(quantity, Metric) and quantity.need and not quantity.more_is_better
    if is_shortfall and value > 0:  # such limits differ by factors of ten
        stops = _geometric_stops(value / 100, value * 100)
    elif value == 0 and not (is_fraction or allowed.whole):  # nothing tells the usual size
        stops = _geometric_stops(1e-3, 1e6)
    else:
        if allowed.whole:
            ends = (0.0, max(2 * value, value + 5))
        elif is_fraction:
            ends = (0.0, 3 * value) if value else (0.0, 0.5 if allowed.low >= 0 else 0.15)
        else:
            ends = (0.0, 3 * value) if quantity.is_money else (value / 2, 2 * value)
        low, high = max(min(ends), allowed.low), min(max(ends), allowed.high)
        stops = even_stops(low, high, allowed.whole)
    return _with_value(value, stops, allowed)


def stops_of_bound(span: Range, end: str, allowed: Allowed) -> list[float]:
    """Return the stops for the "min" or the "max" of a range. They keep to the range's step."""
    highest = span.max if end == "min" else min(span.max + (abs(span.max) or 1), allowed.high)
    stops = even_stops(span.min, highest, allowed.whole)
    if step := span.step:
        stops = _distinct(span.min + step * round((stop - span.min) / step) for stop in stops)
        stops = stops[:-1] if end == "min" else stops[1:]  # such a range needs two values
    return _with_value(span.min if end == "min" else span.max, stops, allowed)


def _with_value(value: float, stops: list[float], allowed: Allowed) -> list[float]:
    others = (stop for stop in stops if not math.isclose(stop, value, rel_tol=1e-9))
    return sorted([value, *(stop for stop in others if allowed.low <= stop <= allowed.high)])
