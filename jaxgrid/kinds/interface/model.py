"""The pure functions of a kind of study."""

from collections.abc import Mapping
from typing import Protocol

from jax import Array

from ...kernels.loop.timeloop import Layout
from ...kernels.loop.types import PyTree
from ...quantities import Metric
from .numbers import Numbers


class Model(Protocol):
    """The pure functions of a study, which JAX compiles, batches and differentiates.

    A model holds only structure, such as names and counts, and must be hashable. Models that are
    equal share their compiled code, so every value arrives through `numbers` or `data`.
    """

    @property
    def off_values(self) -> Mapping[str, float]:
        """By path, the value at which a feature has no effect, such as a minimum load of 0.

        If all designs have that value, the path is left out of `numbers`, and so the model can
        leave the feature out of the compiled code.
        """

    @property
    def declared(self) -> Mapping[str, Metric]:
        """The metrics that this model computes, by name."""

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: PyTree,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        """Compute the metrics of a batch of designs.

        Args:
            names: the metrics that are wanted. The model may skip the work for all others.
            numbers: the scenario's numbers by path, each a scalar or an array of `shape`.
            data: `StudyDefinition.data`, with the draws of a realisation applied if the study is
                random.
            shape: the shape of the batch, `(designs,)`, or `()` for a single design.
            layout: how to compile loops over time. Pass it to `scan` or `accumulate`.

        Returns:
            At least the metrics in `names`, each as an array that broadcasts to `shape`.
        """

    def details(
        self, numbers: Numbers, data: PyTree, layout: Layout
    ) -> tuple[dict[str, Array], PyTree]:
        """Simulate one design in full. The arguments are those of `metrics`.

        Returns:
            The design's metrics, and the arrays that `StudyDefinition.tables` and
            `StudyDefinition.audit` receive.
        """
