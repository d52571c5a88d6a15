"""A model's metrics as a pure function of arrays, which is the form that gets compiled.

The scenario's numbers arrive in two arrays. `shared` has one value for each number that is the same
in all designs. `varied` has a row for each number that differs, and a column for each design.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.loop.arithmetic import smoothing
from ..kernels.loop.mosaic import THREADS
from ..kernels.loop.statistics import Statistic
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from ..kinds.interface import Model, Numbers, Replacement
from .realisations import Draws, UncertainNumber


class Inputs(NamedTuple):
    """A study's arrays on the device: its time series and other data, and its random draws."""

    data: PyTree  # `StudyDefinition.data`, whose structure depends on the kind of study
    draws: Draws | None
    replacement: Replacement | None = None  # puts a user's series into `data`

    @property
    def realisations(self) -> int:
        return 1 if self.draws is None else self.draws.numbers.shape[0]

    @property
    def has_drawn_series(self) -> bool:
        """Whether the realisations differ in their time series, and not only in some numbers."""
        return self.draws is not None and self.draws.series_draws is not None


class Batchable(Protocol):
    """A function that `batch.evaluate` can run. Equal ones share their compiled code."""

    backward: ClassVar[bool]  # whether the function contains a backward pass

    @property
    def outputs(self) -> int:
        """The number of rows in the result."""

    def __hash__(self) -> int: ...

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout, /) -> Array:
        """Compute [outputs, designs] from `varied` as [rows, designs]."""


@dataclass(frozen=True)
class Program:
    """A model, the metrics to compute, and the meaning of each row of the two arrays.

    A program holds everything that compiled code depends on, except the arrays' shapes. It holds no
    value of any number, so new values need no new compilation.
    """

    model: Model
    metrics: tuple[str, ...]  # each may name a statistic, such as "lcoe_p95"
    shared: tuple[str, ...]  # the path of each value in the array `shared`
    varied: tuple[str, ...]  # the path of each row in the array `varied`
    leaders: tuple[tuple[str, str], ...]  # (path, the path whose value it takes if it is left out)
    uncertain: tuple[UncertainNumber, ...]
    smooth: bool = False  # whether counts get a smoothed derivative; see `arithmetic.py`
    sample_years: int | None = None  # the number of sampled years that `model` was made for
    constants: tuple[str, ...] = ()  # the paths by which no derivative is taken

    backward: ClassVar = False

    @property
    def outputs(self) -> int:
        return len(self.metrics)

    @property
    def rows_per_realisation(self) -> int:
        """The number of rows that `simulate` returns."""
        return len(self.base_metrics)

    def by_name(self, outputs: Array) -> dict[str, Array]:
        """Name the rows of [outputs, *designs]."""
        return dict(zip(self.metrics, outputs, strict=True))

    @property
    def base_metrics(self) -> tuple[str, ...]:
        """The metrics of one realisation, of which `metrics` are statistics."""
        return tuple(dict.fromkeys(Statistic.named(name).metric for name in self.metrics))

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        """Compute [metrics, *designs] from `varied` as [paths, *designs], over all realisations."""
        if inputs.draws is None:
            return self.simulate(shared, varied, inputs.data, None, layout)
        if layout.max_pairs:
            return self.statistics(self._simulate_pairs(shared, varied, inputs, layout))

        def simulate_one(draw: Draws) -> Array:
            return self.simulate(shared, varied, inputs.data, draw, layout)

        # The checkpoint lets a backward pass hold one realisation in memory at a time. For a
        # gradient outside the loops, it would only run them twice.
        needs_no_checkpoint = layout.kernel or (self.constants and layout.values_only)
        run = simulate_one if needs_no_checkpoint else jax.checkpoint(simulate_one)
        return self.statistics(layout.map(run, inputs.draws).swapaxes(0, 1))

    def simulate(
        self, shared: Array, varied: Array, data: PyTree, draw: Draws | None, layout: Layout
    ) -> Array:
        """Compute [base metrics, *designs] in one realisation, or in one for each design."""
        numbers = Numbers((self.shared, shared), (self.varied, varied))
        numbers.replaced |= {path: lax.stop_gradient(numbers[path]) for path in self.constants}
        return self.simulate_numbers(numbers, data, draw, varied.shape[1:], layout)

    def simulate_numbers(
        self,
        numbers: Numbers,
        data: PyTree,
        draw: Draws | None,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> Array:
        """Do what `simulate` does, for a batch of this `shape` whose numbers are given by path."""
        data = self._apply_draw(numbers, data, draw)
        # By default a GPU rounds the factors of a matrix product to ten bits.
        with smoothing(self.smooth), jax.default_matmul_precision("highest"):
            return self.run_model(numbers, data, shape, layout)

    def run_model(
        self, numbers: Numbers, data: PyTree, shape: tuple[int, ...], layout: Layout
    ) -> Array:
        """Call the model for a batch of this `shape`, and stack its results."""
        metrics = self.model.metrics(self.base_metrics, numbers, data, shape, layout)
        return jnp.stack([jnp.broadcast_to(metrics[name], shape) for name in self.base_metrics])

    def statistics(self, base_metrics: Array) -> Array:
        """Compute [metrics, *designs] from [base metrics, realisations, *designs]."""
        # Metrics that take the same statistic are computed together, which compiles much faster.
        groups: dict[tuple[Statistic, bool], dict[str, Array]] = defaultdict(dict)
        for name in self.metrics:
            statistic = Statistic.named(name)
            high_is_bad = not self.model.declared[statistic.metric].more_is_better
            group = statistic._replace(metric=""), high_is_bad or statistic.kind == "mean"
            groups[group][name] = base_metrics[self.base_metrics.index(statistic.metric)]
        by_name: dict[str, Array] = {}
        with jax.default_matmul_precision("highest"):
            for (statistic, high_is_bad), values in groups.items():
                rows = statistic.of(jnp.stack(list(values.values()), axis=1), high_is_bad)
                by_name.update(zip(values, rows, strict=True))
        return jnp.stack([by_name[name] for name in self.metrics])

    def details(
        self, shared: Array, inputs: Inputs, realisation: int, layout: Layout
    ) -> tuple[dict[str, Array], PyTree]:
        """Simulate one design in one realisation. Return all metrics, and the arrays for tables."""
        draw = jax.tree.map(lambda rows: rows[realisation], inputs.draws)
        numbers = Numbers((self.shared, shared), (self.varied, shared[:0]))
        data = self._apply_draw(numbers, inputs.data, draw)
        with jax.default_matmul_precision("highest"):
            return self.model.details(numbers, data, layout)

    def _apply_draw(self, numbers: Numbers, data: PyTree, draw: Draws | None) -> PyTree:
        """Change `numbers` to those of the realisation `draw`, and return its data.

        If the arrays of `draw` have a batch axis, each design gets a different realisation.
        """
        leaders = dict(self.leaders)
        if draw is not None:
            for (path, relative, allowed, fallback), value in zip(
                self.uncertain, draw.numbers, strict=True
            ):
                if relative:
                    value *= numbers.get(path, numbers.get(leaders.get(path, ""), fallback))
                value = jnp.round(value) if allowed.whole else value
                numbers.replaced[path] = jnp.clip(value, allowed.low, allowed.high)
                if draw.numbers.ndim > 1:
                    numbers.varied += (path,)
            if draw.series_draws is not None:
                data = draw.series_draws.applied(data)
        numbers.follow(leaders)
        return data

    def _simulate_pairs(
        self, shared: Array, varied: Array, inputs: Inputs, layout: Layout
    ) -> Array:
        """Compute [base metrics, realisations, designs], with pairs along the batch axis."""
        designs = varied.shape[1]
        pair_count = designs * inputs.realisations
        group_size = min(layout.max_pairs, round_up(pair_count, THREADS))

        def run(pair_indices: Array) -> Array:
            # The last pair fills up the last group.
            realisation, design = jnp.divmod(jnp.minimum(pair_indices, pair_count - 1), designs)
            # For a gradient, each design has a copy of the shared numbers.
            shared_by_pair = shared if shared.ndim == 1 else shared[:, design]
            return PairedProgram(self).simulate(
                shared_by_pair, varied[:, design], realisation, inputs, layout
            )

        groups = jnp.arange(round_up(pair_count, group_size)).reshape(-1, group_size)
        by_group = (
            run(groups[0])[None] if len(groups) == 1 else lax.map(jax.checkpoint(run), groups)
        )
        by_pair = by_group.swapaxes(0, 1).reshape(-1, groups.size)
        return by_pair[:, :pair_count].reshape(len(by_pair), -1, designs)


def round_up(count: int, multiple: int) -> int:
    return count + -count % multiple


@dataclass(frozen=True)
class PairedProgram:
    """A program whose every column is a pair of a design and a realisation.

    A few designs would leave most of the batch axis idle, so their realisations fill it. The last
    row of the input has each column's realisation, and the outputs are the base metrics.
    """

    program: Program

    backward: ClassVar = False

    @property
    def outputs(self) -> int:
        return self.program.rows_per_realisation

    def simulate(
        self, shared: Array, varied: Array, realisation: Array, inputs: Inputs, layout: Layout
    ) -> Array:
        draws = jax.tree.map(
            lambda rows: jnp.take(rows.T, realisation, -1, mode="clip"), inputs.draws
        )
        return self.program.simulate(shared, varied, inputs.data, draws, layout)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        return self.simulate(shared, rows[:-1], rows[-1].astype(jnp.int32), inputs, layout)


@dataclass(frozen=True)
class ValueAndOuterGradient:
    """The value of a program that has one metric, and its gradient outside the time loops.

    Every number that reaches a time loop must be one of `program.constants`. The loops then only
    run forward, and compile as quickly as for values. The output's rows are the value, and then its
    derivative with respect to each of `paths`.
    """

    program: Program

    backward: ClassVar = False

    @property
    def paths(self) -> list[str]:
        """The varied paths that are no constants."""
        return [path for path in self.program.varied if path not in self.program.constants]

    @property
    def outputs(self) -> int:
        return 1 + len(self.paths)

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        value, pullback = jax.vjp(lambda x: self.program(shared, x, inputs, layout), varied)
        rows = jnp.array([self.program.varied.index(path) for path in self.paths], int)
        return jnp.concatenate([value, pullback(jnp.ones_like(value))[0][rows]])


@dataclass(frozen=True)
class ValueAndGradient:
    """The value and the gradient of a program that has one metric.

    The output's rows are the value, then its derivative with respect to each shared number, and
    then with respect to each varied number.
    """

    program: Program

    backward: ClassVar = True

    @property
    def outputs(self) -> int:
        return 1 + len(self.program.shared) + len(self.program.varied)

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        # Each design gets a copy of the shared numbers, so that one backward pass serves all.
        copies = jnp.broadcast_to(shared[:, None], (len(shared), varied.shape[1]))

        def metric(shared: Array, varied: Array) -> Array:
            return self.program(shared, varied, inputs, layout.for_gradients())

        value, pullback = jax.vjp(metric, copies, varied)
        return jnp.concatenate([value, *pullback(jnp.ones_like(value))])
