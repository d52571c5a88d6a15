"""A program that returns columns of the series table, as further rows after its metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import jax.numpy as jnp
from jax import Array

from ..errors import InputError, unknown
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from ..kinds.interface import Numbers, OutputSeries, RecordingModel
from .program import Inputs, Program


def checked_columns(
    series: Sequence[str], available: OutputSeries | None, metrics: Sequence[str], kind: str
) -> tuple[str, ...]:
    """Return the columns that a user asks for, checked and without repeats."""
    columns = (series,) if isinstance(series, str) else tuple(dict.fromkeys(series))
    for column in columns:
        if available is None:
            raise InputError(
                f'the function of a study of the kind "{kind}" returns no series; use simulate'
            )
        if column not in available.columns:
            raise InputError(unknown("column", column, available.columns))
        if column in metrics:
            raise InputError(f"{column} is both a metric and a column; ask for only one of them")
    return columns


@dataclass(frozen=True, kw_only=True)
class RecordingProgram(Program):
    """A program whose rows are the metrics, and then [realisations, columns, steps] as one axis."""

    recorder: RecordingModel
    columns: tuple[str, ...]
    steps: int
    realisations: int | None  # None if the study is not random

    @staticmethod
    def of(
        program: Program, metrics: tuple[str, ...], series: OutputSeries, inputs: Inputs
    ) -> "RecordingProgram":
        """Return a program of the same study and paths, which computes these results."""
        program = replace(program, metrics=metrics)
        return RecordingProgram(
            **{field.name: getattr(program, field.name) for field in fields(program)},
            recorder=series.model,
            columns=series.columns,
            steps=series.steps,
            realisations=None if inputs.draws is None else inputs.realisations,
        )

    @property
    def outputs(self) -> int:
        return len(self.metrics) + (self.realisations or 1) * len(self.columns) * self.steps

    @property
    def rows_per_realisation(self) -> int:
        return len(self.base_metrics) + len(self.columns) * self.steps

    def run_model(
        self, numbers: Numbers, data: PyTree, shape: tuple[int, ...], layout: Layout
    ) -> Array:
        names = tuple(name for name in self.base_metrics if name in self.recorder.declared)
        metrics, series = self.recorder.metrics_and_series(
            names, self.columns, numbers, data, shape, layout
        )
        if added := tuple(name for name in self.base_metrics if name not in names):
            metrics = self.model.metrics(added, numbers, data, shape, layout) | metrics
        rows = [jnp.broadcast_to(metrics[name], (1, *shape)) for name in self.base_metrics]
        return jnp.concatenate([*rows, *(series[column] for column in self.columns)])

    def statistics(self, base_metrics: Array) -> Array:
        metrics, series = jnp.split(base_metrics, [len(self.base_metrics)])
        series = jnp.concatenate(series.swapaxes(0, 1))
        return jnp.concatenate([super().statistics(metrics), series]) if self.metrics else series

    def by_name(self, outputs: Array) -> dict[str, Array]:
        """Name the rows of [outputs, *designs]. A column is [*designs, realisations, steps]."""
        count, designs = len(self.metrics), outputs.shape[1:]
        shape = (self.realisations or 1, len(self.columns), self.steps, *designs)
        series = jnp.moveaxis(outputs[count:].reshape(shape), (1, 0, 2), (0, -2, -1))
        if self.realisations is None:
            series = series[..., 0, :]
        return super().by_name(outputs[:count]) | dict(zip(self.columns, series, strict=True))
