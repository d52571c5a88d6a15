"""A program whose designs come in groups, each of which has the time series of its site.

All designs of a group share their series, so the time loop runs as fast as for a single site. A
group is a tile on a CPU. On a GPU, a tile's groups run side by side in one launch.

The series travel in the batch itself. Below the rows of the variables, a group's columns hold its
series, cut into rows of the group's width. So tiles, threads, devices, `vmap` and derivatives treat
the series as they treat the variables, and the number of sites shapes no compiled code.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.loop.mosaic import THREADS
from ..kernels.loop.timeloop import Layout
from .program import Inputs, Program, round_up


def run_at_site(
    program: Program,
    shared: Array,
    varied: Array,
    series: dict[str, Array],
    inputs: Inputs,
    layout: Layout,
) -> Array:
    """Run a program at the site that has these series, each as [steps], by path."""
    assert inputs.replacement is not None
    with jax.default_matmul_precision("highest"):
        site = Inputs(inputs.replacement.applied(inputs.data, series), inputs.draws)
    # A limit in the step would turn a gap in a series into a plausible number.
    has_gap = jnp.isnan(jnp.stack(list(series.values()))).any()
    return jnp.where(has_gap, jnp.nan, program(shared, varied, site, layout))


@dataclass(frozen=True)
class SiteProgram:
    """Runs a program on each group of a batch, with the group's series."""

    program: Program
    series: tuple[str, ...]  # the paths, in the order of their rows
    steps: int
    group: int  # the number of designs in a group, a power of two
    series_gradient: bool = False  # whether derivatives with respect to the series are wanted

    backward: ClassVar = False

    @property
    def outputs(self) -> int:
        return self.program.outputs

    @property
    def rows_per_series(self) -> int:
        return round_up(self.steps, self.group) // self.group

    def series_rows(self, series: Array, designs: int) -> Array:
        """Turn one site's [series, steps] into rows for `designs`, a multiple of the group."""
        padded = jnp.pad(series, ((0, 0), (0, -self.steps % self.group)))
        return jnp.tile(padded.reshape(-1, self.group), designs // self.group)

    def at_site(
        self, shared: Array, varied: Array, series: dict[str, Array], inputs: Inputs, layout: Layout
    ) -> Array:
        """Compute [outputs, designs] at the site that has these series."""
        return run_at_site(self.program, shared, varied, series, inputs, layout)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        if self.series_gradient:  # the tuned loops have no gradient for what a group shares
            layout = layout.plain()
        # Pairs of designs and realisations fill a kernel's threads by themselves.
        idle_threads = -self.group % THREADS if layout.kernel and not layout.max_pairs else 0

        def run_group(rows: Array) -> Array:
            varied, packed = jnp.split(rows, [len(self.program.varied)])
            packed = packed if self.series_gradient else lax.stop_gradient(packed)
            series = packed.reshape(len(self.series), -1)[:, : self.steps]
            by_path = dict(zip(self.series, series, strict=True))
            varied = jnp.concatenate([varied, varied[:, -1:].repeat(idle_threads, axis=1)], axis=1)
            return self.at_site(shared, varied, by_path, inputs, layout)[:, : self.group]

        if rows.shape[1] == self.group:
            return run_group(rows)
        by_group = layout.map(run_group, rows.reshape(len(rows), -1, self.group).swapaxes(0, 1))
        return by_group.swapaxes(0, 1).reshape(self.outputs, -1)
