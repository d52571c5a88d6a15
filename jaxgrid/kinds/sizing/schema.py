"""The keys that sizing adds to a plant's."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ...quantities import Key
from ...scenario.numbers import Allowed, Number, Rate
from ...scenario.tables import Table
from ...scenario.uncertainty import Uncertainty
from ..plant.mobile import Mobile
from ..plant.schema import Plant

MOST_YEARS = 100


class Project(Table):
    years: Annotated[
        Number, Allowed(low=1, high=MOST_YEARS, whole=True), Key("life of the project", "years")
    ] = 25
    discount_rate: Annotated[Rate, Key("discount rate", "fraction")] = 0.05
    inflation_rate: Annotated[Rate, Key("inflation", "fraction")] = 0.0
    salvage: Literal["linear", "none", "annuity"] = "linear"


class SiteUncertainty(Uncertainty):
    weather: Literal["fixed", "years", "blocks"] = "fixed"
    block_days: int = Field(7, ge=1, le=365)
    window_days: int = Field(15, ge=0, le=182)


class Sizing(Plant):
    default_objectives: ClassVar = ("lcoe", "unmet_share")

    project: Project = Field(default_factory=Project)
    mobile: Mobile | None = None
    uncertainty: SiteUncertainty = Field(default_factory=SiteUncertainty)
