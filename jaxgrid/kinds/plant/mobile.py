"""`[mobile]`."""

import datetime
import re
from itertools import pairwise
from typing import Annotated, Any, ClassVar

from pydantic import Field, field_validator

from ...errors import InputError
from ...kernels.plant import battery, mobile
from ...scenario.tables import Table
from .battery import Storage, cell_books
from .books import Books, Level, Reading
from .component import Wires

Fraction = Annotated[float, Field(ge=0, le=1, strict=True)]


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
    title: ClassVar = "mobile packs"
    serves: ClassVar = False
    columns: ClassVar = {flow: f"mobile_{flow}" for flow in ("kw", "kwh", "packs_online")}
    audited: ClassVar = ("missions_kwh",)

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

    def choices(self) -> dict[str, Any]:
        return {"count": self.count, "flexible": self.flexible}

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> mobile.Mobile:
        keys: dict[str, Any] = wires.keys() | {"count": 1}
        pack = battery.Battery(**keys, repeating=not wires.given("soc_initial"))
        return mobile.Mobile(pack=pack, **choices)

    @classmethod
    def books(cls, reading: Reading) -> Books:
        """The content is the usable energy of the packs that are online."""
        keys = {name.removeprefix("pack."): value for name, value in reading.numbers.items()}
        rated_kwh = reading.flow("packs_online") * keys["kwh"]
        most_kwh = rated_kwh * (keys["soc_max"] - keys["soc_min"])
        worth = keys["discharge_efficiency"]
        level = Level(reading.flow("kwh"), 0, most_kwh, "kWh", "soc_initial", worth)
        books = cell_books(reading._replace(numbers=keys), rated_kwh, level)
        assert books.inflow is not None
        gains_kwh = books.inflow.values + reading.flow("missions_kwh")
        return books._replace(inflow=books.inflow._replace(values=gains_kwh))
