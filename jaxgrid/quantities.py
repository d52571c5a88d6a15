"""What a metric or a scenario key is: declared once, and read by searches, errors and reports."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    words: str
    unit: str = ""

    @property
    def is_money(self) -> bool:
        return self.unit.startswith("currency")

    def label(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name


@dataclass(frozen=True)
class Metric(Quantity):
    more_is_better: bool = False
    need: str = ""  # "load" or "water", if it tells how well that is met
    always_shown: bool = False  # beside every pick


@dataclass(frozen=True)
class Key(Quantity):
    """Annotates a scenario number. One that is no `Choice` is a fact of the world."""


@dataclass(frozen=True)
class Choice(Key):
    """A place or a setting that a planner chooses, and so a search may."""


@dataclass(frozen=True)
class Size(Choice):
    """At 0 its component isn't built."""


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent for large values."""
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"
