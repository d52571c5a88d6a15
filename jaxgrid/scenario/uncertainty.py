"""The `[uncertainty]` table."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from ..errors import InputError
from .numbers import Number, highest, lowest
from .several import Members, reached
from .tables import Table

MOST_REALISATIONS = 10_000
_NEGLIGIBLE_TAIL = 5e-6  # the probability beyond each end of an unbounded distribution's extent
_PARAMETERS = {
    "uniform": ("min", "max"),
    "triangular": ("min", "mode", "max"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
}


class Distribution(Table):
    """`mean` and `sd` are those of the value itself, also for `lognormal`."""

    distribution: Literal["uniform", "triangular", "normal", "lognormal"]
    min: float | None = None
    mode: float | None = None
    max: float | None = None
    mean: float | None = None
    sd: float | None = Field(None, ge=0)
    relative: bool = False

    @property
    def parameters(self) -> list[float]:
        return [getattr(self, key) for key in _PARAMETERS[self.distribution]]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = _PARAMETERS[self.distribution]
        if self.model_fields_set - {"distribution", "relative"} != set(needed):
            raise InputError(f"{self.distribution} takes {', '.join(needed)}, and no others")
        values = self.parameters
        if "max" in needed and (values != sorted(values) or values[0] == values[-1]):
            raise InputError(f"{', '.join(needed)} must rise in that order")
        if self.distribution == "lognormal" and values[0] <= 0:
            raise InputError("the mean of a lognormal must be above 0")
        return self

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative distribution, for probabilities between 0 and 1."""
        if self.distribution == "uniform":
            low, high = self.parameters
            return low + probabilities * (high - low)
        if self.distribution == "triangular":
            low, mode, high = self.parameters
            rising = low + np.sqrt(probabilities * (high - low) * (mode - low))
            falling = high - np.sqrt((1 - probabilities) * (high - low) * (high - mode))
            return np.where(rising < mode, rising, falling)
        mean, sd = self.parameters
        standard_normal = np.array([NormalDist().inv_cdf(p) for p in probabilities])
        if self.distribution == "normal":
            return mean + sd * standard_normal
        log_variance = np.log1p((sd / mean) ** 2)
        return mean * np.exp(np.sqrt(log_variance) * standard_normal - log_variance / 2)

    def sample(self, random: np.random.Generator, count: int) -> np.ndarray:
        """One random value from each of `count` equally likely intervals, in a random order.

        Several such samples, each from a separate generator, form a Latin hypercube.
        """
        probabilities = (random.permutation(count) + random.random(count)) / count
        return self.quantiles(probabilities.clip(1e-12, 1 - 1e-12))


class Uncertainty(Table):
    realisations: int | None = Field(None, ge=1, le=MOST_REALISATIONS)
    fresh_realisations: int | None = Field(None, ge=2, le=MOST_REALISATIONS)
    seed: int = Field(0, ge=0)
    distributions: dict[str, Distribution] = Field(default_factory=dict)

    _origins: dict[str, str] = PrivateAttr(default_factory=dict)

    def reach(self, members: Mapping[str, Members]) -> None:
        """A path that stands for several is one draw for all of them."""
        for written in self.distributions:
            self._origins |= {
                path: written for path in reached(written, members) if path != written
            }

    @property
    def origins(self) -> dict[str, str]:
        """Each path that is drawn, with the path of its distribution. A named one goes first."""
        shared = set(self._origins.values())
        return self._origins | {path: path for path in self.distributions if path not in shared}

    def extent(self, path: str, number: Number) -> tuple[float, float]:
        """The least and the most that a number can be, all but surely if it is drawn."""
        ends = lowest(number), highest(number)
        if (drawn := self.drawn.get(path)) is None:
            return ends
        least, most = (
            drawn.quantiles(np.array([_NEGLIGIBLE_TAIL, 1 - _NEGLIGIBLE_TAIL]))
            if drawn.max is None
            else (drawn.parameters[0], drawn.max)
        )
        if drawn.relative:
            return min(ends[0], least * ends[0]), max(ends[1], most * ends[1])
        return min(ends[0], least), max(ends[1], most)

    @property
    def drawn(self) -> dict[str, Distribution]:
        return {path: self.distributions[origin] for path, origin in self.origins.items()}

    @field_validator("distributions", mode="before")
    @classmethod
    def _by_path(cls, given: Any) -> Any:
        """TOML turns `diesel.fuel_price = {...}` into nested tables; both spellings are one."""

        def flat(prefix: str, node: Any) -> dict[str, Any]:
            if not isinstance(node, Mapping) or "distribution" in node:
                return {prefix: node}
            if prefix and not all(isinstance(item, Mapping) for item in node.values()):
                return {prefix: node}
            paths = (flat(f"{prefix}.{key}".lstrip("."), item) for key, item in node.items())
            return {path: item for part in paths for path, item in part.items()}

        return flat("", given) if isinstance(given, Mapping) else given
