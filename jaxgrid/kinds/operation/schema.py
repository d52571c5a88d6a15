"""The scenario of an operation study: a plant, and the table `[operation]`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...quantities import Key
from ...scenario.numbers import Positive
from ...scenario.search import Limit
from ...scenario.tables import Table
from ..plant.declarations import OperationUse, because
from ..plant.schema import Plant

_SIZING_TABLES = ("project", "frequency")


class Operation(Table):
    """The battery's cycle life, and whether a plan must end with the stores as full as they began.

    Cycle life is linear in the depth of discharge (Tang et al. 2014, eq. 28).
    """

    ordered: ClassVar = (("deep_cycles", "shallow_cycles"),)

    keep_levels: bool = False
    """If true, the plan must end with at least the charge and the water of its start. A shiftable
    load that is not `flexible` then holds its starting level all day."""
    shallow_cycles: Annotated[Positive, Key("cycle life at a depth of 0", "cycles")] = 4955.0
    deep_cycles: Annotated[Positive, Key("cycle life at a depth of 1", "cycles")] = 180.0


class Schema(Plant):
    """An operation study. The series are the forecast, of at most 336 steps.

    `[battery]` is required. By default the study minimises `battery_wear` and `fuel_cost`.
    """

    default_objectives: ClassVar = ("battery_wear", "fuel_cost")

    operation: Operation = Field(default_factory=Operation)

    @classmethod
    def refused_tables(cls) -> dict[str, str]:
        """The tables of a plant that an operation study can't use, each with its error message."""
        messages = {key: f"{key} is for a sizing study; remove it" for key in _SIZING_TABLES}
        for key, table in cls.component_kinds().items():
            if not isinstance(table.operation_use, OperationUse):
                reason = because(table.operation_use, "use in an operation study")
                messages[key] = f"[{key}] is for a sizing study, {reason}; remove it"
        return messages

    @model_validator(mode="before")
    @classmethod
    def _uses_every_table(cls, tables: object) -> object:
        for key, message in cls.refused_tables().items():
            if isinstance(tables, Mapping) and tables.get(key) is not None:
                raise InputError(message)
        return tables

    @model_validator(mode="after")
    def _plans_one_certain_day(self) -> Self:
        if not self.battery:
            raise InputError("battery: this table is required; add it")
        failures = (f"{path}'s failure" for path, table in self.components() if table.can_fail)
        upgrade = ["dispatch.diesels_off_capex"] * (self.dispatch.diesels_off_capex is not None)
        for subject in (*self.lifelong_paths(), *failures, *upgrade):
            raise InputError(f"{subject} is for a sizing study; remove it")
        return self

    @model_validator(mode="after")
    def _add_default_limits(self) -> Self:
        """Without a limit on unmet load, the cheapest schedule would be to supply nothing."""
        limits = {"unmet_kwh": Limit(max=0.0)}
        if self.operation.keep_levels:
            limits["end_soc_gain"] = Limit(min=0.0)
            if self.shiftable:
                limits["end_water_gain_m3"] = Limit(min=0.0)
        self.search.limits = limits | self.search.limits
        return self
