"""What a kind of study gives to the batch driver, the search and the commands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
from jax import Array

from ..kernels.timeloop import Layout
from ..readers.series import Series

Numbers = Mapping[str, Array]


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


def table_of(numbers: Numbers, name: str) -> dict[str, Array]:
    """The numbers of one scenario table, by key."""
    prefix = f"{name}."
    return {path[len(prefix) :]: numbers[path] for path in numbers if path.startswith(prefix)}
