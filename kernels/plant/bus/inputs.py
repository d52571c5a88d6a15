"""The inputs of one step, from the time series."""

from typing import NamedTuple

from jax import Array

from ...loop.types import PyTree
from ..flows import ZERO
from ..roles import ComponentInputs, Outage

CLOCK = "dispatch.clock"  # the clock's key among the schedules


class Clock(NamedTuple):
    """The time at the start of a step. A study has a clock only if a user's function reads it."""

    hour: Array = ZERO  # from 0 to below 24, with its fraction
    weekday: Array = ZERO  # 0 for Monday
    day_of_year: Array = ZERO  # from 1


class StepInputs(NamedTuple):
    """One row of every time series. The dicts are keyed by a component's path."""

    load_kw: Array
    series: dict[str, PyTree]
    schedules: dict[str, PyTree]
    outages: dict[str, Outage]
    # For each window of a forecast: the mean of the load, and of each source's series.
    forecast: list[tuple[Array, dict[str, PyTree]]]
    critical_kw: Array | None = None  # the part of `load_kw` that is served first

    @property
    def clock(self) -> Clock:
        return Clock(**self.schedules.get(CLOCK, {}))

    def of(self, path: str) -> ComponentInputs:
        """The part that one component reads."""
        return ComponentInputs(
            self.series.get(path), self.schedules.get(path), self.outages.get(path)
        )
