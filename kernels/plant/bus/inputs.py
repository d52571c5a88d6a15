"""The inputs of one step, from the time series."""

from typing import NamedTuple

from jax import Array

from ...loop.types import PyTree
from ..roles import ComponentInputs, Outage


class StepInputs(NamedTuple):
    """One row of every time series. The dicts are keyed by a component's path."""

    load_kw: Array
    series: dict[str, PyTree]
    schedules: dict[str, PyTree]
    outages: dict[str, Outage]
    # For each window of a forecast: the mean of the load, and of each source's series.
    forecast: list[tuple[Array, dict[str, PyTree]]]

    def of(self, path: str) -> ComponentInputs:
        """The part that one component reads."""
        return ComponentInputs(
            self.series.get(path), self.schedules.get(path), self.outages.get(path)
        )
