"""The declarations of metrics and scenario keys, and the formatting of their values.

Each metric and key is declared once. Searches, messages, reports and the manual's reference all
read that declaration.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

YES_OR_NO = "0 or 1"
# Units of pure numbers, which are not written after a value.
UNWRITTEN_UNITS = ("units", "factor", YES_OR_NO)


@dataclass(frozen=True)
class Quantity:
    """A named number, such as a metric or a scenario key."""

    words: str
    """The quantity's name in a report, such as "net present cost"."""
    unit: str = ""
    """The unit. "currency" stands for the scenario's currency, and a "fraction" is shown in %."""

    @property
    def is_money(self) -> bool:
        return self.unit.startswith("currency")

    def label(self, name: str) -> str:
        """Return `name` with the unit in brackets, as in "fuel_litres (litres/year)"."""
        return f"{name} ({self.unit})" if self.unit else name


@dataclass(frozen=True)
class Metric(Quantity):
    """A result of simulating a design."""

    more_is_better: bool = False
    need: str = ""
    """The demand, such as "load", if the metric measures how well that demand is served."""
    always_shown: bool = False
    """Whether every table of picks shows the metric, even where it is 0."""
    yearly: bool = False
    """Whether the metric also exists for the worst year, as `NAME_worst_year`."""
    on_request: bool = False
    """Whether the metric is computed only when it is asked for by name."""
    also_limited: str = ""
    """Another metric that gets the same limit whenever this metric has one."""
    only_with: str = ""
    """The table or key that a scenario needs in order to have the metric."""
    needs_nonzero: str = ""
    """Another metric. Where that one is 0, this metric means nothing, and reports leave it out."""
    text_values: tuple[tuple[float, str], ...] = ()
    """Values that are shown as text, such as an infinite payback time as "never"."""
    definition: str = ""
    """Full sentences for the manual's reference, where `words` is too short."""

    def in_worst_year(self) -> "Metric":
        """Return the declaration of this metric's value in the worst year."""
        return replace(self, words=f"{self.words}, in the worst year", yearly=False)


@dataclass(frozen=True)
class Key(Quantity):
    """The annotation of a number in a scenario.

    A key that is not a `Choice` is a fact that the planner can't choose, such as a price.
    """


@dataclass(frozen=True)
class Lifelong(Key):
    """A key that makes a project's years differ, at least in their costs: an age, say."""


@dataclass(frozen=True)
class Changing(Lifelong):
    """A key by which the load or the plant changes over the years, so that each is simulated."""


@dataclass(frozen=True)
class Choice(Key):
    """A key that a planner chooses, such as a set point, and that a search may therefore vary."""


@dataclass(frozen=True)
class Extent(Choice):
    """A choice for which a larger value costs more, such as a tower's height.

    A component's main size is a `Size`. A second rating, such as a store's power, is an `Extent`.
    """


@dataclass(frozen=True)
class Size(Extent):
    """The size of a component. At 0 the component is not built."""


def with_currency(unit: str, currency: str) -> str:
    """Put the currency into a unit: "currency/kWh" becomes "EUR/kWh", or else "per kWh"."""
    if currency or not unit.startswith("currency"):
        return unit.replace("currency", currency)
    return unit.removeprefix("currency").replace("/", "per ", 1).replace("/", " per ")


def _percentage(fraction: float) -> str:
    """Format a fraction in three digits, or in more where three would round it up to 100%."""
    digits = 3
    while fraction < 1 and digits < 6 and f"{100 * fraction:.{digits}g}" == "100":
        digits += 1
    # Adding 0.0 turns -0 into 0, and `Decimal` writes the result without an exponent.
    rounded = Decimal(f"{100 * fraction + 0.0:.{digits}g}")
    return f"{rounded:,f}%"


def amount(value: float, unit: str = "", currency: str = "") -> str:
    """Format a value and its unit for a sentence, as in "1,250 kW" or "3.5%".

    Small values have three significant digits, and large sums of money have four.
    """
    if unit == "fraction":
        return _percentage(value)
    rounded = float(f"{value:.4g}" if unit.startswith("currency") else f"{value:.6g}")
    unit_text = "" if unit in UNWRITTEN_UNITS else with_currency(unit, currency)
    return f"{number(rounded, 3)} {unit_text}".strip()


def joined(words: Sequence[str], most: int | None = None) -> str:
    """Join a list for a sentence, as in "a, b and c". Beyond `most`, words are only counted."""
    if most is not None and len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def number(value: float, digits: int = 4) -> str:
    """Format a number to `digits` significant digits. A large one is written out in full."""
    if math.isfinite(value) and abs(value) >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding 0.0 turns -0 into 0
