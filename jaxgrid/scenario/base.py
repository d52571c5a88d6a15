"""The keys that every kind of scenario has."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from ..errors import InputError
from ..quantities import Key
from .search import Search, StrictFloat
from .several import Members
from .sites import Sites
from .tables import Table, flattened
from .uncertainty import Uncertainty

FORMAT = 1
# Twice the number of cases that a search accepts. Finding duplicates takes quadratic time.
_MAX_CASE_VALUES = 2000


def _check_currency(currency: str) -> str:
    if not (0 < len(currency.strip()) <= 12 and currency.isprintable()):
        raise InputError(f'{currency!r} must have 1 to 12 characters, such as "EUR"')
    return currency.strip()


Currency = Annotated[str, AfterValidator(_check_currency)]


class Scenario(Table):
    """The top level of a scenario. Every kind of study has these keys, and adds its tables."""

    default_objectives: ClassVar[tuple[str, ...]]
    """The metrics that a search minimises if `[search]` names none."""

    format: int = FORMAT
    """The version of the scenario format."""
    kind: str = "sizing"
    """The kind of study: `"sizing"`, `"operation"`, `"portfolio"`, `"cluster"` or `"frequency"`."""
    name: str = ""
    """A title for the report and its figures."""
    currency: Currency | None = None
    """The currency's name in labels, such as `"EUR"`, in at most 12 characters. All prices are in
    this one currency. A sizing study may give the key in `[project]` instead."""
    placeholders: bool | None = None
    """If true, every result warns that the prices are placeholders and not real ones."""
    precision: Literal["float32", "float64"] = "float32"
    """The floating-point type of the simulation. `"float64"` is slower."""
    utc_offset_hours: float | None = Field(None, ge=-12, le=14)
    """The site's standard time, in hours ahead of UTC, such as 5.5. If the key is left out, the
    zone is the one that a weather file names, or else the one at that file's coordinates, or else
    that of any series whose time stamps have an offset."""
    search: Search = Field(default_factory=Search)
    """The objectives, the limits and the algorithm of a search."""
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    """The numbers that are drawn at random, and the number of draws."""
    cases: dict[str, list[StrictFloat]] | None = None
    """Lists of values by dotted path, such as `"diesel.fuel_price" = [0.5, 1.0, 2.5]`. After the
    main search, `optimize` finds the best design for each combination of these values, by the
    first objective and within the limits. Any number that is not a design variable may vary, in
    up to 1,000 combinations."""
    sites: Sites | None = None
    """A table of sites, each of which is this scenario with some other values."""

    @property
    def currency_label(self) -> str:
        """The currency's name, or "" if the scenario names none."""
        return self.currency or ""

    @field_validator("cases", mode="before")
    @classmethod
    def _flatten_cases(cls, cases: object) -> object:
        """Accept a dotted path without quotes too, which TOML turns into nested tables."""
        if not isinstance(cases, Mapping):
            return cases
        by_path = {}
        for path, values in flattened(cases):
            values = values.tolist() if hasattr(values, "tolist") else values
            if (
                not isinstance(values, list | tuple)
                or not values
                or any(isinstance(value, str) for value in values)
            ):
                raise InputError(f"{path} needs a list of numbers, such as [0.5, 1, 2]")
            by_path[path] = [
                value
                for index, value in enumerate(values[:_MAX_CASE_VALUES])
                if value not in values[:index]
            ]
        return by_path or None

    def members(self) -> dict[str, Members]:
        """Return the repeatable tables, such as `[[diesel]]`, by their key."""
        return {key: value for key, value in self if isinstance(value, Members)}

    def refuse_unused(self, path: object) -> None:
        """Explain why `path` can't vary, if it is a known key to which no number is given.

        Call this for a path that is not in `allowed()`. It returns if the path is simply unknown.
        """
        prefix, _, key = str(path).rpartition(".")
        table = dict(self.walk()).get(f"{prefix}.")
        if (
            table
            and key in type(table).model_fields
            and key not in table.keys_without_effect()
            and isinstance(table.declaration(key), Key)
        ):
            if isinstance(getattr(table, key), str):
                raise InputError(f"{path} can vary only if the scenario gives it choices")
            raise InputError(f"{path} can vary only if the scenario has it; give it a value there")

    @model_validator(mode="after")
    def _complete_scenario(self) -> Self:
        self.check_order(self.numbers())
        self.uncertainty.expand_paths(self.members())
        if not self.search.minimize and not self.search.maximize:
            self.search.minimize = list(self.default_objectives)
        return self
