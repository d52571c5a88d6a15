"""What a kind of study gives to the batch driver, the search and the commands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from jax import Array

from ..kernels.timeloop import Layout
from ..readers.series import Series
from ..scenario.numbers import Allowed, Range

Streams = Callable[[str], np.random.Generator]  # a generator for each named source of chance


class Numbers(dict[str, Array]):
    """Scenario numbers by path. `varied` names those whose values can differ by design."""

    varied: tuple[str, ...] = ()


class Model(Protocol):
    """A study's pure functions.

    A model is hashable and holds structure only: models that are equal share compiled code.
    `numbers` has every scenario number by path, each a scalar or of the designs' `shape`.
    """

    @property
    def neutral(self) -> Mapping[str, float]:
        """Values that switch a feature off. Where all designs have one, its path is left out."""

    @property
    def metric_names(self) -> tuple[str, ...]: ...

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Any,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]: ...

    def details(self, numbers: Numbers, data: Any, layout: Layout) -> tuple[dict[str, Array], Any]:
        """One design's metrics, and the arrays that `Case.tables` lays out."""


@dataclass(frozen=True)
class Case:
    """A model with its data."""

    model: Model
    data: Any  # a pytree of NumPy arrays
    series: dict[str, Series]  # as read, by path
    tables: Callable[[Any], dict[str, pd.DataFrame]]
    # Design variables that no scenario key stands for, such as those of a schedule.
    variables: dict[str, tuple[Allowed, Range]] = field(default_factory=dict)
    # Designs that a search starts from, beside random ones. A variable left out is at its least.
    starts: tuple[dict[str, float], ...] = ()
    # Makes draws for a number of realisations: a pytree with a method `applied(data) -> data`.
    draw: Callable[[Streams, int], Any] | None = None
    realisations: int | None = None  # the default number, if the kind knows better
    # From slopes by `data`, a table of slopes by each step of each series.
    step_slopes: Callable[[Any], pd.DataFrame] | None = None
    schedule_by: str | None = None  # the metric by which a search chooses a schedule to write


def table_of(numbers: Numbers, name: str) -> dict[str, Array]:
    """The numbers of one scenario table, by key."""
    parts = ((path.rpartition("."), number) for path, number in numbers.items())
    return {key: number for (table, _, key), number in parts if table == name}
