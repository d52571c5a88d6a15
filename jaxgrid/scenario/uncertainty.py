"""The `[uncertainty]` table, and the distributions from which numbers are drawn."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from ..errors import InputError
from .numbers import Number, highest, lowest
from .several import Members, expand_path
from .tables import Table

MAX_REALISATIONS = 10_000
_NEGLIGIBLE_TAIL = 5e-6  # the probability beyond each end of an unbounded distribution's extent
_PARAMETERS = {
    "uniform": ("min", "max"),
    "triangular": ("min", "mode", "max"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
}


class Distribution(Table):
    """The probability distribution of one number.

    The draws form a Latin hypercube, and are clipped to the values that the number's key allows.
    """

    distribution: Literal["uniform", "triangular", "normal", "lognormal"]
    """The kind of distribution. `uniform` takes `min` and `max`, and `triangular` also takes
    `mode`. `normal` and `lognormal` take `mean` and `sd`."""
    min: float | None = None
    """The lowest value of a uniform or triangular distribution."""
    mode: float | None = None
    """The most likely value of a triangular distribution."""
    max: float | None = None
    """The highest value of a uniform or triangular distribution."""
    mean: float | None = None
    """The mean of the value itself, and not of its logarithm, also for `lognormal`."""
    sd: float | None = Field(None, ge=0)
    """The standard deviation of the value itself, also for `lognormal`."""
    relative: bool = False
    """If true, a draw is a factor on the number, which may then be a design variable. Otherwise
    the draw replaces the number."""

    @property
    def parameters(self) -> list[float]:
        """The values of the keys that this kind of distribution takes, in their usual order."""
        return [getattr(self, key) for key in _PARAMETERS[self.distribution]]

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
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
        """Invert the cumulative distribution function, at probabilities between 0 and 1."""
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
        """Draw one value from each of `count` equally likely intervals, in a random order.

        Several such samples, each from a separate generator, form a Latin hypercube.
        """
        probabilities = (random.permutation(count) + random.random(count)) / count
        return self.quantiles(probabilities.clip(1e-12, 1 - 1e-12))


class Uncertainty(Table):
    """The random inputs of a study.

    Each design is evaluated in several realisations, and all designs see the same draws.
    """

    realisations: int | None = Field(None, ge=1, le=MAX_REALISATIONS)
    """The number of realisations in which each design is evaluated. The default is 32. It is 1 if
    only the missions of mobile packs are random, and the number of years with
    `weather = "years"`."""
    fresh_realisations: int | None = Field(None, ge=2, le=MAX_REALISATIONS)
    """The number of new realisations on which the last population of a search is evaluated again.
    The default is as many as `realisations`, but at least 32."""
    seed: int = Field(0, ge=0)
    """The seed of the random draws."""
    distributions: dict[str, Distribution] = Field(default_factory=dict)
    """The distribution of each uncertain number, by its dotted path. A path without a table's
    name, such as `diesel.fuel_price`, gives one draw to all the tables of that kind."""

    _expanded_paths: dict[str, str] = PrivateAttr(default_factory=dict)

    def expand_paths(self, members: Mapping[str, Members]) -> None:
        """Note the paths that each distribution covers, where one stands for several tables."""
        for short_path in self.distributions:
            for path in expand_path(short_path, members):
                if path != short_path:
                    self._expanded_paths[path] = short_path

    @property
    def origins(self) -> dict[str, str]:
        """For each path that is drawn, its key in `distributions`.

        A distribution that names one table overrides the one for all tables of that kind.
        """
        short_paths = set(self._expanded_paths.values())
        full_paths = {path: path for path in self.distributions if path not in short_paths}
        return self._expanded_paths | full_paths

    @property
    def drawn(self) -> dict[str, Distribution]:
        """The distribution of each path that is drawn."""
        return {path: self.distributions[origin] for path, origin in self.origins.items()}

    def extent(self, path: str, number: Number) -> tuple[float, float]:
        """Return the lowest and the highest value of a number, over its range and its draws.

        The far tails of an unbounded distribution are ignored.
        """
        low, high = lowest(number), highest(number)
        if (distribution := self.drawn.get(path)) is None:
            return low, high
        if distribution.max is None:
            tails = np.array([_NEGLIGIBLE_TAIL, 1 - _NEGLIGIBLE_TAIL])
            lowest_draw, highest_draw = distribution.quantiles(tails)
        else:
            lowest_draw, highest_draw = distribution.parameters[0], distribution.max
        if distribution.relative:
            return min(low, lowest_draw * low), max(high, highest_draw * high)
        return min(low, lowest_draw), max(high, highest_draw)

    @field_validator("distributions", mode="before")
    @classmethod
    def _flatten_distributions(cls, distributions: object) -> object:
        """Accept a dotted path without quotes too, which TOML turns into nested tables."""

        def by_path(prefix: str, node: object) -> dict[str, object]:
            if not isinstance(node, Mapping) or "distribution" in node:
                return {prefix: node}
            if prefix and not all(isinstance(item, Mapping) for item in node.values()):
                return {prefix: node}
            flat: dict[str, object] = {}
            for key, item in node.items():
                flat |= by_path(f"{prefix}.{key}".lstrip("."), item)
            return flat

        return by_path("", distributions) if isinstance(distributions, Mapping) else distributions
