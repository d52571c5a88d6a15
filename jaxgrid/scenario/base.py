"""The keys that every kind of scenario has."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from ..errors import InputError
from ..quantities import Key
from .search import Search, Value
from .several import Members
from .tables import Table, flattened
from .uncertainty import Uncertainty

FORMAT = 1


def _short(currency: str) -> str:
    if not (0 < len(currency.strip()) <= 12 and currency.isprintable()):
        raise InputError(f'{currency!r} must have 1 to 12 characters, such as "EUR"')
    return currency.strip()


Currency = Annotated[str, AfterValidator(_short)]


class Scenario(Table):
    default_objectives: ClassVar[tuple[str, ...]]

    format: int = FORMAT
    kind: str = "sizing"
    name: str = ""
    currency: Currency | None = None
    placeholders: bool | None = None  # its prices are no real ones yet
    precision: Literal["float32", "float64"] = "float32"
    utc_offset_hours: float | None = Field(None, ge=-12, le=14)
    search: Search = Field(default_factory=Search)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    cases: dict[str, list[Value]] | None = None

    @property
    def money(self) -> str:
        return self.currency or ""

    @field_validator("cases", mode="before")
    @classmethod
    def _by_path(cls, given: Any) -> Any:
        """TOML turns `diesel.fuel_price = [...]` into nested tables; both spellings are one."""
        if not isinstance(given, Mapping):
            return given
        found = {}
        for path, values in flattened(given):
            values = values.tolist() if hasattr(values, "tolist") else values
            if (
                not isinstance(values, list | tuple)
                or not values
                or any(isinstance(own, str) for own in values)
            ):
                raise InputError(f"{path} needs a list of numbers, such as [0.5, 1, 2]")
            found[path] = [
                own for place, own in enumerate(values[:2000]) if own not in values[:place]
            ]
        return found or None

    def members(self) -> dict[str, Members]:
        return {key: own for key, own in self if isinstance(own, Members)}

    def refuse_unused(self, path: object) -> None:
        """A key of a table that is there, but without a value to vary."""
        prefix, _, key = str(path).rpartition(".")
        table = dict(self.walk()).get(f"{prefix}.")
        if table and key not in table.idle() and isinstance(table.declared(key), Key):
            if isinstance(getattr(table, key), str):
                raise InputError(f"{path} can vary only if the scenario gives it choices")
            raise InputError(f"{path} can vary only if the scenario has it; give it a value there")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_order(self.numbers())
        self.uncertainty.reach(self.members())
        if not self.search.minimize and not self.search.maximize:
            self.search.minimize = list(self.default_objectives)
        return self
