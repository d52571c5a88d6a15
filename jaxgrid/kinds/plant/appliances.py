"""The table `[load.appliances]`: a load from a survey, and the classes of its customers."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from ...errors import InputError
from ...quantities import Key
from ...readers.survey import MAX_USERS
from ...scenario.inputs import FileInput
from ...scenario.numbers import Amount
from ...scenario.tables import Name, Table
from .synthetic import StepMinutes

APPLIANCES = "load.appliances"
CLASSES = f"{APPLIANCES}.classes"
TARIFF_KEYS = ("tariff_per_kwh", "tariff_factor")


class CustomerClass(Table):
    """One class of the survey's users. Its name is the survey's `user_name`."""

    ordered: ClassVar = (("connection_fee", "connection_cost"),)

    users: Annotated[int | None, Key("number of users", "units")] = Field(None, ge=0, le=MAX_USERS)
    """The number of users, in place of the survey's `num_users`. It takes no range, but
    `[uncertainty.distributions]` may draw it."""
    connected: list[Annotated[float, Field(ge=0, le=1, strict=True)]] | None = Field(
        None, min_length=1, max_length=100
    )
    """The share of the users that is connected in each of the first years, such as
    `[0.5, 0.8, 1]`. The last share holds from then on. Without it, all are connected in year 1."""
    growth_rate: float = Field(0, ge=0, le=1, strict=True)
    """The yearly growth of the number of users after year 1, as a fraction. `load.growth_rate` is
    the growth of what each user takes."""
    tariff_per_kwh: Annotated[Amount, Key("tariff of the class", "currency/kWh")] = None
    """The class's tariff, in place of `project.tariff_per_kwh`. It rises and is collected as that
    one is. The break-even and bankable tariffs are then those of the other customers."""
    tariff_factor: Annotated[Amount, Key("tariff, as a factor on the project's", "factor")] = None
    """The class pays this factor times `project.tariff_per_kwh`. So its tariff moves with the
    break-even and bankable tariffs."""
    connection_cost: Annotated[Amount, Key("cost of a connection", "currency")] = None
    """The price of connecting one user, paid when the user's first year begins. A connection is
    neither replaced nor salvaged."""
    connection_fee: Annotated[Amount, Key("customer's fee for a connection", "currency")] = None
    """The part of `connection_cost` that the customer pays. The project invests the rest."""

    def keys_without_effect(self) -> Mapping[str, str]:
        reasons = {}
        if self.tariff_per_kwh is not None:
            reasons["tariff_factor"] = "beside tariff_per_kwh"
        if self.connection_cost is None:
            reasons["connection_fee"] = "without connection_cost"
        return reasons

    @field_validator("users", mode="before")
    @classmethod
    def _plain_number(cls, users: object) -> object:
        if isinstance(users, Mapping | bool):
            raise InputError("this key takes a whole number; to vary it, draw it in [uncertainty]")
        return users

    @field_validator("connected")
    @classmethod
    def _never_falls(cls, shares: list[float] | None) -> list[float] | None:
        if shares and shares != sorted(shares):
            raise InputError("a share is that of all users so far, so the list can't fall")
        return shares

    def users_by_year(self, users: float, years: int) -> np.ndarray:
        """The whole number that is connected in each year, if the class has so many `users`."""
        shares = np.take(self.connected or [1.0], np.arange(years), mode="clip")
        return np.floor(users * shares * (1 + self.growth_rate) ** np.arange(years) + 0.5 + 1e-9)


class Appliances(FileInput):
    """A load that is simulated by the minute from a survey of appliances, for a year of 365 days.

    With `[uncertainty]`, each realisation is another year of behaviour.
    """

    file: str
    """The path of the survey: RAMP's spreadsheet as xlsx or CSV, or some of its columns."""
    seed: int = Field(0, ge=0)
    """The seed of the users' behaviour."""
    step_minutes: StepMinutes = 60
    """The length of a time step, over which the minutes are averaged."""
    classes: dict[Name, CustomerClass] = Field(default_factory=dict)
    """Further keys for any of the survey's classes, by name."""

    def paths_with(self, *keys: str) -> list[str]:
        """The paths of these keys, in all classes that give them a value."""
        return [
            f"{CLASSES}.{name}.{key}"
            for name, table in self.classes.items()
            for key in keys
            if getattr(table, key) is not None
        ]

    def changing_paths(self) -> list[str]:
        """The paths of the keys by which the number of users differs over the years."""
        return [
            f"{CLASSES}.{name}.{'growth_rate' if table.growth_rate else 'connected'}"
            for name, table in self.classes.items()
            if table.growth_rate or len(set(table.connected or ())) > 1
        ]
