"""What a kind declares so that users can replace its time series, and get its simulated series."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, Protocol

from jax import Array

from ...kernels.loop.timeloop import Layout
from ...kernels.loop.types import PyTree
from ...readers.units import Quantity
from .model import Model
from .numbers import Numbers


class Replacement(Protocol):
    """Puts other values into a study's data, with all that loading derives from them.

    A replacement is a pytree. Its structure shapes the compiled code, and its arrays are data.
    """

    def applied(self, data: PyTree, series: Mapping[str, Array]) -> PyTree:
        """Return `StudyDefinition.data` with these `series`, each as [steps], by path."""


class InputSeries(NamedTuple):
    """The time series of a scenario that a user's `inputs` may replace."""

    steps: int
    quantities: Mapping[str, Quantity]
    """By path, the unit and the plausible values of each series."""
    replacement: Callable[[Collection[str], Collection[str]], Replacement]
    """Prepares to replace the series at the given paths. The second argument has the paths of the
    numbers that the designs set, which therefore keep their values whatever the series are."""


class RecordingModel(Model, Protocol):
    """A model that can return series for a batch of designs."""

    def metrics_and_series(
        self,
        names: tuple[str, ...],
        columns: tuple[str, ...],
        numbers: Numbers,
        data: PyTree,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return `Model.metrics`, and the `columns` of the series table as [steps, *shape]."""


class OutputSeries(NamedTuple):
    """The columns of the series table that `Study.function` can return."""

    model: RecordingModel
    """The kind's model. `StudyDefinition.model` may add metrics to it."""
    steps: int
    columns: tuple[str, ...]
