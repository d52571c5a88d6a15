"""The keys that operation adds to a plant's."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...quantities import Key
from ...scenario.numbers import Positive
from ...scenario.search import Limit
from ...scenario.tables import Table
from ..plant.schema import Plant


class Day(Table):
    ordered: ClassVar = (("deep_cycles", "shallow_cycles"),)

    keep_levels: bool = False
    # Cycle life is linear in depth, between these at depths of 0 and 1 (Tang, eq. 28).
    shallow_cycles: Annotated[Positive, Key("cycle life at a depth of 0", "cycles")] = 4955.0
    deep_cycles: Annotated[Positive, Key("cycle life at a depth of 1", "cycles")] = 180.0


class Schema(Plant):
    default_objectives: ClassVar = ("battery_wear", "fuel_cost")

    operation: Day = Field(default_factory=Day)

    @model_validator(mode="after")
    def _must_serve(self) -> Self:
        """Otherwise the cheapest schedule would be to supply nothing."""
        if not self.battery:
            raise InputError("battery: this table is required; add it")
        keys = self.lifelong() + ["frequency"] * bool(self.frequency)
        if keys := keys + [f"{path}'s failure" for path, own in self.components() if own.fails]:
            raise InputError(f"{keys[0]} is for a sizing study; remove it")
        limits = {"unmet_kwh": Limit(max=0.0)}
        if self.operation.keep_levels:
            limits["end_soc_gain"] = Limit(min=0.0)
            if self.shiftable:
                limits["end_water_gain_m3"] = Limit(min=0.0)
        self.search.limits = limits | self.search.limits
        return self
