"""The key `load.critical`, and the keys with which stores keep a reserve for that load."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ...errors import InputError
from ...quantities import Choice
from ...readers.timeline import Timeline
from ...scenario.inputs import SeriesInput
from ...scenario.loading import validate
from ...scenario.numbers import Allowed, Share

CRITICAL = "load.critical"
CRITICAL_COLUMNS = ("critical_kw", "critical_unmet_kw")
_ROUNDING = 1e-6  # of the peak load; converting a unit may lift a series this far above the load


@dataclass(frozen=True)
class _ShareOrSeries(Allowed):
    """Parses a share or its range, or else a time series."""

    def parse(self, value: Any) -> Any:
        names_a_series = isinstance(value, Mapping) and value.keys() & SeriesInput.model_fields
        if names_a_series or isinstance(value, list | tuple) or np.ndim(value):
            return validate(SeriesInput, value)
        return None if value is None else super().parse(value)


# A number, a `Range`, a `SeriesInput`, or None.
ShareOrSeries = Annotated[Any, _ShareOrSeries(high=1, fraction=True)]
ReserveFill = Annotated[Share, Choice("level kept for the critical load", "fraction")]


def critical_on_steps(timeline: Timeline) -> np.ndarray:
    """The series of the critical load on the load's steps. It may nowhere exceed the load."""
    critical_kw, load = timeline.on_steps(CRITICAL), timeline.load
    above = np.flatnonzero(critical_kw > load.values + _ROUNDING * load.values.max())
    if above.size:
        step = above[0]
        when = f"{load.times[step]:%Y-%m-%d %H:%M}, " if load.dated else ""
        raise InputError(
            f"{CRITICAL} is above the load in {above.size:,} of {len(critical_kw):,} steps, first "
            f"in step {step + 1:,} ({when}counted from 1): {critical_kw[step]:.7g} kW against "
            f"{load.values[step]:.7g} kW; the critical load is a part of the load, so check the "
            "units and the times of both"
        )
    return np.minimum(critical_kw, load.values)
