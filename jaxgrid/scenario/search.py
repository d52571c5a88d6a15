"""The `[search]` table."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, WrapValidator, field_validator, model_validator

from ..errors import InputError
from .tables import Table

Value = Annotated[float, Field(strict=True)]


AUTO = "auto"


def _number_or_auto(given: Any, as_number: Callable[[Any], int]) -> int | str:
    if isinstance(given, str) and given != AUTO:
        raise InputError(f'{given!r} should be a whole number, or "{AUTO}" to suit the device')
    return AUTO if isinstance(given, str) else as_number(given)


if TYPE_CHECKING:
    Population = int | str
else:  # checked as a number, so that an error speaks of one type only
    Population = Annotated[
        int, Field(ge=4, le=1_000_000), WrapValidator(_number_or_auto), PlainSerializer(lambda n: n)
    ]


class Limit(Table):
    min: Value | None = None
    max: Value | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.min is None and self.max is None:
            raise InputError("a limit needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min {self.min:g} is above max {self.max:g}; swap them")
        return self


class Tuning(Table):
    """The algorithms' settings. Each takes some of them, and has defaults of its own."""

    crossover_rate: float | None = Field(None, ge=0, le=1)
    crossover_index: float | None = Field(None, ge=0, le=1000)
    mutation_index: float | None = Field(None, ge=0, le=1000)
    mutation_rate: float | None = Field(None, ge=0, le=1)
    goals: int | None = Field(None, ge=1, le=4096)
    strategy: Literal["rand/1", "best/1", "p-best/1", "current-to-best/1", "rand/2"] | None = None
    crossover: Literal["binomial", "exponential"] | None = None
    differential_weight: float | None = Field(None, gt=0, le=2)
    self_adapt: bool | None = None
    inertia: float | None = Field(None, ge=0, le=1)
    cognitive: float | None = Field(None, ge=0, le=4)
    social: float | None = Field(None, ge=0, le=4)
    step_size: float | None = Field(None, gt=0, le=1)
    antibodies: int | None = Field(None, ge=2, le=1024)


class Budget(Tuning):
    """Which algorithm runs, and for how long."""

    algorithm: str = "nsga2"
    population: Population = 256
    generations: int = Field(100, ge=1, le=10_000_000)
    seed: int = Field(0, ge=0, le=2_000_000_000)
    stall_generations: int | None = Field(None, ge=1)
    stall_tolerance: float = Field(1e-4, ge=0, lt=1)

    @property
    def designs(self) -> int:
        """The population, once a number stands in place of "auto"."""
        assert isinstance(self.population, int)
        return self.population


class Wishes(Table):
    """What makes a design good."""

    minimize: list[str] = Field(default_factory=list)
    maximize: list[str] = Field(default_factory=list)
    limits: dict[str, Limit] = Field(default_factory=dict)
    preferred: dict[str, Value] = Field(default_factory=dict)
    base: dict[str, Value] = Field(default_factory=dict)
    weights: dict[str, Value] = Field(default_factory=dict)

    @field_validator("minimize", "maximize", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = self.minimize + self.maximize
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name!r} is named twice in minimize and maximize; keep one")
        return self


class Search(Budget, Wishes):
    refine: bool = False
    bound: bool | None = None
    sample_years: int | None = Field(None, ge=2, le=100)
    exact_seconds: float = Field(120, gt=0)
