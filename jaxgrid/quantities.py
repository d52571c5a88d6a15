"""What a metric or a scenario key is: declared once, and read by searches, errors and reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal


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
    yearly: bool = False  # it has a worst year
    on_request: bool = False  # it isn't among a study's usual metrics
    also_limited: str = ""  # a metric on which any limit on this one is set too
    only_with: str = ""  # what a scenario needs in order to have it
    beside: str = ""  # a metric at 0 of which this one tells nothing
    no_number: tuple[tuple[float, str], ...] = ()  # values that stand for words
    definition: str = ""  # full sentences for the manual's reference, where `words` is too short

    def in_worst_year(self) -> "Metric":
        return replace(self, words=f"{self.words}, in the worst year", yearly=False)


@dataclass(frozen=True)
class Key(Quantity):
    """Annotates a scenario number. One that is no `Choice` is a fact of the world."""


@dataclass(frozen=True)
class Lifelong(Key):
    """With it a project's years differ, in their money at least."""


@dataclass(frozen=True)
class Choice(Key):
    """A place or a setting that a planner chooses, and so a search may."""


@dataclass(frozen=True)
class Extent(Choice):
    """More of it costs more."""


@dataclass(frozen=True)
class Size(Extent):
    """At 0 its component isn't built."""


def priced(unit: str, currency: str) -> str:
    """Without a currency, money has no unit."""
    if currency or not unit.startswith("currency"):
        return unit.replace("currency", currency)
    return unit.removeprefix("currency").replace("/", "per ", 1).replace("/", " per ")


def amount(value: float, unit: str = "", currency: str = "") -> str:
    """As a sentence has it: in three digits, and a fraction as a percentage."""
    if unit == "fraction":
        digits = 3
        while value < 1 and digits < 6 and f"{100 * value:.{digits}g}" == "100":
            digits += 1  # 99.97% is no certainty
        return f"{Decimal(f'{100 * value + 0.0:.{digits}g}'):,f}%"
    figure = number(float(f"{value:.4g}" if unit.startswith("currency") else f"{value:.6g}"), 3)
    return (
        f"{figure} {'' if unit in ('units', 'factor', '0 or 1') else priced(unit, currency)}"
    ).strip()


def joined(words: Sequence[str]) -> str:
    """A list as a sentence has it: "a, b and c"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent for large values."""
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"
