"""The result of auditing one simulated design, and the comparison that all checks share.

The checks run in NumPy, in double precision, and share no code with the simulation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import Notice
from ..quantities import number

# The topics of the checks, as the report lists them.
POWER_BALANCE = "the power balance in every step"
HEAT_BALANCE = "the heat balance in every step"
STORED_ENERGY = "each store's energy over the time series"
LIMITS = "the limits of each component"
COSTS = "costs that add up"
TOTALS = "yearly totals that match the series"


class Finding(NamedTuple):
    """The worst case of one check."""

    topic: str
    """One of the topics above."""
    excess: float
    """The largest violation as a multiple of the tolerance, so the check fails above 1."""
    failure: str
    """If the check fails, a sentence that names the component and the time. Otherwise empty."""


class Audit(NamedTuple):
    """The results of all checks of one design."""

    findings: Sequence[Finding] = ()
    notes: Sequence[Notice] = ()
    """Notices of doubtful results that are no faults, but follow from what the scenario asks.

    A search gives notices with the same cure only once for all its picks, so a cure should name
    its key and hold no figures.
    """

    @property
    def failures(self) -> list[Notice]:
        """A notice for each check that failed."""
        failed = (finding for finding in self.findings if finding.excess > 1)
        return [Notice(f"AUDIT FAILED: {finding.failure}") for finding in failed]

    @property
    def warnings(self) -> list[str]:
        """The failures, and then the notes."""
        return [*self.failures, *self.notes]


class Bounded(NamedTuple):
    """Values that must lie between two bounds. Each of the three is a number or a series."""

    values: ArrayLike
    least: ArrayLike
    most: ArrayLike
    unit: str


def checked(
    topic: str, subject: str, bounded: Bounded, tolerance: ArrayLike, times: pd.Index | None = None
) -> Finding:
    """Compare values with their bounds, and return the worst case. A NaN always fails.

    Args:
        topic: one of this module's topics.
        subject: the quantity and its component, such as "the output of diesel".
        bounded: the values and their bounds. Equal bounds test for equality.
        tolerance: how far a value may lie outside its bounds, in the unit of the values.
        times: the time of each row, if the values are a time series.
    """
    values, lower, upper, tolerances = np.broadcast_arrays(
        *np.atleast_1d(bounded.values, bounded.least, bounded.most, tolerance)
    )
    nearest_allowed = np.clip(values, lower, upper)
    excess = np.abs(values - nearest_allowed) / np.maximum(tolerances, 1e-30)
    excess[np.isnan(excess)] = np.inf
    worst = np.unravel_index(excess.argmax(), excess.shape)
    if excess[worst] <= 1:
        return Finding(topic, float(excess[worst]), "")

    def with_unit(array: np.ndarray) -> str:
        return f"{number(float(array[worst]), 6)} {bounded.unit}".strip()

    if lower[worst] == upper[worst]:
        relation = "be"
    elif lower[worst] < upper[worst] < values[worst]:
        relation = "be at most"
    else:
        relation = "be at least"
    when = "" if times is None else f" at {times[worst[0]]:%Y-%m-%d %H:%M}"
    requirement = f"must {relation} {with_unit(nearest_allowed)}"
    failure = f"{subject} is {with_unit(values)}{when}, but {requirement}"
    return Finding(topic, float(excess[worst]), failure)


def rounding_of(dtype: np.dtype) -> float:
    """Return the rounding error to allow for one time step, as a share of a quantity's scale."""
    return 64 * float(np.finfo(dtype).eps)
