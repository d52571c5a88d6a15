"""The keys that every kind of scenario has."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..quantities import Key
from .search import Search
from .several import Members
from .tables import Table
from .uncertainty import Uncertainty

FORMAT = 1


class Scenario(Table):
    default_objectives: ClassVar[tuple[str, ...]]

    format: int = FORMAT
    kind: str = "sizing"
    name: str = ""
    precision: Literal["float32", "float64"] = "float32"
    utc_offset_hours: float | None = Field(None, ge=-12, le=14)
    search: Search = Field(default_factory=Search)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)

    @property
    def currency(self) -> str:
        return ""

    def members(self) -> dict[str, Members]:
        return {key: own for key, own in self if isinstance(own, Members)}

    def refuse_unused(self, path: object) -> None:
        """A key of a table that is there, but without a value to vary."""
        prefix, _, key = str(path).rpartition(".")
        table = dict(self.walk()).get(f"{prefix}.")
        if table and key not in table.idle() and isinstance(table.declared(key), Key):
            raise InputError(f"{path} can vary only if the scenario has it; give it a value there")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_order(self.numbers())
        self.uncertainty.reach(self.members())
        if not self.search.minimize and not self.search.maximize:
            self.search.minimize = list(self.default_objectives)
        return self
