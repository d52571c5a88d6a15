"""Stated ranges of stand-in inputs, a sample over them, and the region in which a claim holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import qmc

_SHUFFLES = 999
_LEAST_SIDE = 0.1  # the least share of the cases on either side of a threshold


@dataclass(frozen=True)
class Range:
    """The plausible values of an input that the paper does not print."""

    name: str
    """The input's column in a sample, such as a scenario's dotted path."""
    label: str
    """The input's name for a reader, with the unit: "Fuel price (CNY/L)"."""
    low: float
    high: float
    example: float | None = None
    """The input's value in the bundled example."""
    reason: str = ""
    """The grounds for these limits."""
    log: bool = False
    """Whether to sample its logarithm uniformly."""
    whole: bool = False
    """Whether it is a whole number, from `low` to `high` inclusive."""

    def __post_init__(self) -> None:
        if not self.low < self.high or (self.log and self.low <= 0):
            raise ValueError(f"{self.name}: low must be below high, and above 0 on a log scale")

    def at(self, shares: np.ndarray) -> np.ndarray:
        """Map shares from 0 to 1 onto the range, without rounding."""
        low, high = (self.low - 0.5, self.high + 0.5) if self.whole else (self.low, self.high)
        return low * (high / low) ** shares if self.log else low + (high - low) * shares


def sample(ranges: Sequence[Range], count: int, seed: int) -> pd.DataFrame:
    """Draw a Latin hypercube of `count` cases, with a column for each range's name."""
    shares = qmc.LatinHypercube(len(ranges), seed=seed).random(count)
    columns = {}
    for stated, column in zip(ranges, shares.T, strict=True):
        values = stated.at(column)
        columns[stated.name] = values.round().astype(int) if stated.whole else values
    return pd.DataFrame(columns)


class Split(NamedTuple):
    """The threshold on one input that best separates the cases in which a claim holds."""

    input: Range
    threshold: float
    share_below: float
    share_above: float
    p_value: float  # how often shuffled outcomes are separated as well, by any of the inputs


def best_splits(cases: pd.DataFrame, ranges: Sequence[Range], holds: ArrayLike) -> list[Split]:
    """Return the best threshold of each input, with the input that decides most first.

    The score is the variance that a split explains, as in a regression tree. Cases with NaN are
    left out.
    """
    outcomes = np.asarray(holds, float)
    cases, outcomes = cases[~np.isnan(outcomes)], outcomes[~np.isnan(outcomes)]
    count = len(outcomes)
    if count < 2:
        return []
    shuffled = np.random.default_rng(0).permuted(np.tile(outcomes, (_SHUFFLES, 1)), axis=1)
    centred = np.vstack([outcomes, shuffled]) - outcomes.mean()
    below = np.arange(1, count)
    found, best_by_chance = [], np.zeros(_SHUFFLES)
    for stated in ranges:
        order = np.argsort(cases[stated.name].to_numpy())
        values = cases[stated.name].to_numpy()[order]
        allowed = (np.diff(values) > 0) & (np.minimum(below, count - below) >= _LEAST_SIDE * count)
        if not allowed.any():
            continue
        scores = centred[:, order].cumsum(axis=1)[:, :-1] ** 2 / (below * (count - below))
        scores = np.where(allowed, scores, -1)
        best_by_chance = np.maximum(best_by_chance, scores[1:].max(axis=1))
        cut = scores[0].argmax() + 1
        shares = (side.mean() for side in np.split(outcomes[order], [cut]))
        split = Split(stated, values[cut - 1 : cut + 1].mean(), *shares, p_value=1.0)
        found.append((scores[0].max(), split))
    return [
        split._replace(p_value=(1 + (best_by_chance >= score - 1e-12).sum()) / (1 + _SHUFFLES))
        for score, split in sorted(found, key=lambda pair: -pair[0])
    ]


def describe_region(cases: pd.DataFrame, ranges: Sequence[Range], holds: ArrayLike) -> str:
    """Say which inputs decide a claim. Only those that do so beyond chance, at 5%, are named.

    The text is empty if the claim has the same outcome in all cases.
    """
    outcomes = np.asarray(holds, float)
    if len(np.unique(outcomes[~np.isnan(outcomes)])) < 2:
        return ""
    sentences = [
        f"{split.input.label}: holds in {split.share_below:.0%} of the cases below "
        f"{float(f'{split.threshold:.3g}'):g}, and in {split.share_above:.0%} above."
        for split in best_splits(cases, ranges, holds)[:2]
        if split.p_value <= 0.05
    ]
    return " ".join(sentences) or "No single input decides it in this sample."
