"""The keys that sizing adds to a plant's."""

import datetime
import re
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from ...errors import InputError
from ...scenario.numbers import Allowed, Number, Rate
from ...scenario.tables import Table
from ...scenario.uncertainty import Uncertainty
from ..plant.tables import Plant, Storage

MOST_YEARS = 100
Fraction = Annotated[float, Field(ge=0, le=1, strict=True)]


class Project(Table):
    years: Annotated[Number, Allowed(low=1, high=MOST_YEARS, whole=True)] = 25
    discount_rate: Rate = 0.05
    inflation_rate: Rate = 0.0
    salvage: Literal["linear", "none", "annuity"] = "linear"


class Change(Table):
    """A time of day at which packs come back and leave."""

    time: str
    return_probability: Fraction = 1.0
    # After one period out, after two, ...; the last holds for any longer time.
    return_charge: list[Fraction] = Field(min_length=1)
    leave_probability: Fraction

    @field_validator("time", mode="before")
    @classmethod
    def _clock(cls, time: Any) -> str:
        text = f"{time:%H:%M}" if isinstance(time, datetime.time) else time
        if not isinstance(text, str) or not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
            raise InputError(f'{time!r} is no time of day; write it like "07:00"')
        return text

    @field_validator("return_charge", mode="before")
    @classmethod
    def _one_or_many(cls, charges: Any) -> Any:
        return charges if isinstance(charges, list | tuple) else [charges]

    @property
    def minute(self) -> int:
        hours, minutes = self.time.split(":")
        return int(hours) * 60 + int(minutes)


def _songs_missions() -> list[Change]:
    """Song et al. 2019, Tables 1 and 6."""
    return [
        Change(time="07:00", return_charge=[0.2], leave_probability=0.5),
        Change(time="13:00", return_probability=0.5, return_charge=[0.5], leave_probability=0.5),
        Change(time="19:00", return_charge=[0.5, 0.1], leave_probability=0.2),
    ]


class Mobile(Storage):
    count: int = Field(ge=0, le=1000)
    flexible: bool = True
    missions: list[Change] = Field(default_factory=_songs_missions, min_length=1)

    @field_validator("count", mode="before")
    @classmethod
    def _fixed(cls, count: Any) -> Any:
        if isinstance(count, dict):
            raise InputError("all designs share the packs' draws, so this is no range; vary kwh")
        return count

    @field_validator("missions")
    @classmethod
    def _in_order(cls, changes: list[Change]) -> list[Change]:
        for earlier, later in pairwise(changes):
            if earlier.minute >= later.minute:
                raise InputError(
                    f"times are out of order: {later.time} comes after {earlier.time}; "
                    "list them from midnight on"
                )
        return changes


class SiteUncertainty(Uncertainty):
    weather: Literal["fixed", "years", "blocks"] = "fixed"
    block_days: int = Field(7, ge=1, le=365)
    window_days: int = Field(15, ge=0, le=182)


class Sizing(Plant):
    default_objectives: ClassVar = ("lcoe", "unmet_share")

    project: Project = Field(default_factory=Project)
    mobile: Mobile | None = None
    uncertainty: SiteUncertainty = Field(default_factory=SiteUncertainty)
