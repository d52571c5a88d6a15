"""The `[search]` table: the objectives, the limits and the algorithm."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, PlainSerializer, WrapValidator, field_validator, model_validator

from ..errors import InputError
from .tables import Table

# A number that may not be written as text or as a boolean.
StrictFloat = Annotated[float, Field(strict=True)]
AUTO = "auto"


def _number_or_auto(value: object, validate_number: Callable[[object], int]) -> int | str:
    if isinstance(value, str) and value != AUTO:
        raise InputError(f'{value!r} should be a whole number, or "{AUTO}" to suit the device')
    return AUTO if isinstance(value, str) else validate_number(value)


if TYPE_CHECKING:
    Population = int | str
else:  # With a union, pydantic would report one error for each of the two types.
    Population = Annotated[
        int, Field(ge=4, le=1_000_000), WrapValidator(_number_or_auto), PlainSerializer(lambda n: n)
    ]


class Limit(Table):
    """The values of one metric that a feasible design may have. Give `min`, `max` or both."""

    min: StrictFloat | None = None
    """The lowest acceptable value, in the metric's unit."""
    max: StrictFloat | None = None
    """The highest acceptable value, in the metric's unit."""

    @model_validator(mode="after")
    def _check_min_and_max(self) -> Self:
        if self.min is None and self.max is None:
            raise InputError("a limit needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min {self.min:g} is above max {self.max:g}; swap them")
        return self


class Tuning(Table):
    """The settings of the algorithms. Each algorithm takes some of them, and sets the defaults."""

    crossover_rate: float | None = Field(None, ge=0, le=1)
    """The probability of crossover. The default is 0.9 for `nsga2`, `spea2`, `picea-g` and
    `picea-ng`, 0.3 for `mode`, `gde3` and `de`, and 0.5 for `ga`."""
    crossover_index: float | None = Field(None, ge=0, le=1000)
    """The distribution index of simulated binary crossover in `nsga2`, `spea2`, `picea-g` and
    `picea-ng`. A higher index keeps children nearer to their parents. The default is 15."""
    mutation_index: float | None = Field(None, ge=0, le=1000)
    """The distribution index of polynomial mutation in `nsga2`, `spea2`, `picea-g` and `picea-ng`.
    A higher index makes smaller mutations. The default is 20."""
    mutation_rate: float | None = Field(None, ge=0, le=1)
    """The probability that a variable mutates in `nsga2`, `spea2`, `picea-g` and `picea-ng`. The
    default is 0.7 divided by the number of variables, but at most 0.25. From 100 variables on, the
    0.7 rises, up to 2."""
    goals: int | None = Field(None, ge=1, le=4096)
    """The number of goal vectors in `picea-g` and `picea-ng`. The default is the population."""
    strategy: Literal["rand/1", "best/1", "p-best/1", "current-to-best/1", "rand/2"] | None = None
    """The mutation strategy of differential evolution. The default is `"rand/1"` for `mode` and
    `gde3`, and `"p-best/1"`, which starts from the best tenth of the designs, for `de`."""
    crossover: Literal["binomial", "exponential"] | None = None
    """The kind of crossover in `mode`, `gde3` and `de`. The default is `"binomial"`."""
    differential_weight: float | None = Field(None, gt=0, le=2)
    """The factor F on the difference of two designs in `mode`, `gde3` and `de`. The default is
    0.5."""
    self_adapt: bool | None = None
    """Whether `mode`, `gde3` and `de` adapt their differential weight and crossover rate, as in
    Brest et al. 2006. The default is true, unless one of those two keys is given."""
    inertia: float | None = Field(None, ge=0, le=1)
    """The share of its velocity that a particle keeps in `pso`. The default is 0.729."""
    cognitive: float | None = Field(None, ge=0, le=4)
    """The pull towards a particle's best position so far in `pso`. The default is 1.494."""
    social: float | None = Field(None, ge=0, le=4)
    """The pull towards the best positions of the swarm in `pso`. The default is 1.494."""
    step_size: float | None = Field(None, gt=0, le=1)
    """The size of a mutation in `ga`, and the first step size in `cma-es`, as a share of each
    variable's range. The default is 0.1."""
    antibodies: int | None = Field(None, ge=2, le=1024)
    """The number of designs that `clonal` keeps and clones. The default is 20."""


class Budget(Tuning):
    """The algorithm of a search, and how long it runs."""

    algorithm: str = "nsga2"
    """For several objectives: `nsga2`, `mode`, `gde3`, `spea2`, `picea-g` or `picea-ng`. For one:
    `de`, `pso`, `ga`, `cma-es`, `gso`, `epps` or `clonal`. Portfolio and cluster studies also
    take `exact`."""
    population: Population = 256
    """The number of designs that each generation evaluates. `"auto"` suits the device: 512 designs
    for each core, or enough to fill a GPU, divided by the number of realisations and rounded up
    to a power of two. The run stores that number."""
    generations: int = Field(100, ge=1, le=10_000_000)
    """The number of generations, including the first, random one."""
    seed: int = Field(0, ge=0, le=2_000_000_000)
    """The seed of the algorithm's random numbers."""
    stall_generations: int | None = Field(None, ge=1)
    """Stop early if the hypervolume, or the single objective, has improved by less than
    `stall_tolerance` in this many generations. Without this key, every generation runs."""
    stall_tolerance: float = Field(1e-4, ge=0, lt=1)
    """The relative improvement below which a search counts as stalled."""

    @property
    def designs(self) -> int:
        """The population's size. Read it only after "auto" has been replaced by a number."""
        assert isinstance(self.population, int)
        return self.population


class Objectives(Table):
    """The objectives and the limits, which together say what a good design is."""

    minimize: list[str] = Field(default_factory=list)
    """The metrics to minimise. Without this key and `maximize`, the kind of study chooses them: a
    sizing study minimises `lcoe` and `unmet_share`."""
    maximize: list[str] = Field(default_factory=list)
    """The metrics to maximise."""
    limits: dict[str, Limit] = Field(default_factory=dict)
    """The limits that a design must meet, by metric, as in `{ unmet_share = { max = 0.001 } }`."""
    preferred: dict[str, StrictFloat] = Field(default_factory=dict)
    """The target value of each objective. A single-objective algorithm needs these to combine
    several objectives: it minimises the largest `weight x (value - preferred) / base`, with the
    sign reversed for a maximised metric (Hong et al. 2018, eq. 19-21)."""
    base: dict[str, StrictFloat] = Field(default_factory=dict)
    """The value by which an objective's distance from `preferred` is divided. The default is the
    preferred value."""
    weights: dict[str, StrictFloat] = Field(default_factory=dict)
    """The weight of each objective's distance from `preferred`. With M objectives the default is
    1 / M, or abs(1 - preferred / base) / M for an objective that has a `base`."""

    @field_validator("minimize", "maximize", mode="before")
    @classmethod
    def _name_as_list(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check_distinct_objectives(self) -> Self:
        names = self.minimize + self.maximize
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name!r} is named twice in minimize and maximize; keep one")
        return self


class Search(Budget, Objectives):
    """The objectives and limits of a search, and the algorithm that looks for the best designs.

    In Python, the same keys are arguments of `study.optimize`.
    """

    refine: bool = False
    """If true, gradient steps improve the result after the search."""
    bound: bool | None = None
    """If true, the result also has a bound that no design can beat, from a linear program."""
    sample_years: int | None = Field(None, ge=2, le=100)
    """Where the project's years differ, the search simulates only this many of them, or two for
    each stage of building if that is more. The front is then simulated in every year. Without
    this key, the search simulates every year."""
    exact_seconds: float = Field(120, gt=0)
    """The time limit for each linear or integer program, in seconds."""
