"""The result of checking one design's series and costs, and the comparison that checks share.

The checks run in NumPy, in double precision, and share no code with the simulation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..quantities import number

POWER_BALANCE = "the power balance in every step"
STORED_ENERGY = "each store's energy over the record"
LIMITS = "the limits of each component"
COSTS = "costs that add up"
TOTALS = "yearly totals that match the series"


class Finding(NamedTuple):
    """The worst case of one check."""

    topic: str
    excess: float  # as a multiple of the check's tolerance, so the check fails above 1
    failure: str  # the sentence for a failed check, which names the component


class Audit(NamedTuple):
    findings: Sequence[Finding] = ()
    notes: Sequence[str] = ()  # doubtful results that follow from what the scenario asks for

    @property
    def failures(self) -> list[str]:
        return [f"AUDIT FAILED: {found.failure}" for found in self.findings if found.excess > 1]

    @property
    def warnings(self) -> list[str]:
        return [*self.failures, *self.notes]

    def recorded(self) -> dict[str, Any]:
        """The part of a run's record that tells of the audit."""
        checks = list(dict.fromkeys(found.topic for found in self.findings))
        return {"audit": {"checks": checks, "failures": self.failures}} if checks else {}


class Bounded(NamedTuple):
    """Values that must lie between two bounds. Each of the three is a number or a series."""

    values: Any
    least: Any
    most: Any
    unit: str


def checked(
    topic: str, subject: str, bounded: Bounded, tolerance: Any, times: pd.Index | None = None
) -> Finding:
    """Compare values with their bounds. A value that is not a number fails.

    subject: the quantity and its component, as the failure names them.
    times: the time of each row of a series.
    """
    values, least, most, tolerance = np.broadcast_arrays(*np.atleast_1d(*bounded[:3], tolerance))
    nearest = np.clip(values, least, most)
    excess = np.abs(values - nearest) / np.maximum(tolerance, 1e-30)
    excess[np.isnan(excess)] = np.inf
    worst = np.unravel_index(excess.argmax(), excess.shape)
    if excess[worst] <= 1:
        return Finding(topic, float(excess[worst]), "")
    bound = "be" if least[worst] == most[worst] else "be at least"
    bound = "be at most" if least[worst] < most[worst] < values[worst] else bound
    value, right = (
        f"{number(float(array[worst]), 6)} {bounded.unit}".strip() for array in (values, nearest)
    )
    when = "" if times is None else f" at {times[worst[0]]:%Y-%m-%d %H:%M}"
    return Finding(
        topic, float(excess[worst]), f"{subject} is {value}{when}, but must {bound} {right}"
    )


def rounding_of(dtype: np.dtype) -> float:
    """The share of a quantity's scale by which the arithmetic of one step may miss."""
    return 64 * float(np.finfo(dtype).eps)
