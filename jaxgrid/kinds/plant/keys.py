"""Scenario keys that several components have, each with its limits, its words and its unit."""

from dataclasses import dataclass
from typing import Annotated

from ...quantities import Changing, Choice, Key, Lifelong, Size
from ...scenario.numbers import Allowed, Amount, Count, Number, Positive, Share

MAX_PROJECT_YEARS = 100


@dataclass(frozen=True)
class InstallYear(Changing, Choice):
    """Marks the year of installation, which a planner chooses and which makes the years differ."""


ScaleFactor = Annotated[Number, Allowed(high=100)]
UnitCount = Annotated[Count, Size("number of units", "units")]
UnitRating = Annotated[Amount, Size("rating of one unit", "kW")]
LifeYears = Annotated[Positive, Key("life", "years")]
AgeYears = Annotated[Number, Allowed(high=100), Lifelong("age at the start", "years")]
InitialFill = Annotated[Share, Key("level at the start", "fraction")]
KwhPerLitre = Annotated[Number, Allowed(low=1, high=15), Key("energy in the fuel", "kWh/litre")]
FadeRate = Annotated[Number, Allowed(high=0.2, fraction=True)]

CapexPerKw = Annotated[Amount, Key("price", "currency/kW")]
ReplacementPerKw = Annotated[Amount, Key("price of a replacement", "currency/kW")]
OmPerKwYear = Annotated[Amount, Key("O&M", "currency/kW/year")]
Escalation = Annotated[Number, Allowed(low=-0.3, high=0.3, fraction=True)]
OmEscalation = Annotated[Escalation, Lifelong("yearly rise in O&M", "fraction")]
PriceEscalation = Annotated[
    Escalation, Lifelong("yearly rise in the price of equipment", "fraction")
]

Inertia = Annotated[Number, Allowed(high=30), Key("inertia constant", "s")]
Droop = Annotated[Number, Allowed(low=0.005, high=0.2, fraction=True), Choice("droop", "fraction")]
TimeConstant = Annotated[Number, Allowed(low=0.005, high=30)]
