"""A model's metrics as a function of two arrays: the numbers that designs share, and the rest."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.loop.arithmetic import smoothing
from ..kernels.loop.mosaic import THREADS
from ..kernels.loop.statistics import Statistic
from ..kernels.loop.timeloop import Layout
from ..kinds.interface import Model, Numbers
from .realisations import Draws, Uncertain


class Inputs(NamedTuple):
    """A study's arrays, on the device."""

    data: Any
    draws: Draws | None

    @property
    def realisations(self) -> int:
        return 1 if self.draws is None else self.draws.numbers.shape[0]


class Batchable(Protocol):
    """What the batch driver runs: hashable, and from [rows, designs] to [outputs, designs]."""

    backward: ClassVar[bool]  # whether it has a backward pass

    @property
    def outputs(self) -> int: ...

    def __hash__(self) -> int: ...

    def __call__(
        self, shared: Array, varied: Array, inputs: Inputs, layout: Layout, /
    ) -> Array: ...


@dataclass(frozen=True)
class Program:
    """All that compiled code depends on, bar shapes. No value is here, so none recompiles it."""

    model: Model
    metrics: tuple[str, ...]
    shared: tuple[str, ...]
    varied: tuple[str, ...]
    leaders: tuple[tuple[str, str], ...]
    uncertain: tuple[Uncertain, ...]
    smooth: bool = False  # counts get a ramp's derivative
    sample_years: int | None = None  # that `model` was made for

    backward: ClassVar = False

    def realised(
        self, shared: Array, varied: Array, data: Any, draw: Draws | None
    ) -> tuple[Numbers, Any]:
        """The numbers by path, and the data, of one realisation, or of one for each lane."""
        numbers = Numbers((self.shared, shared), (self.varied, varied))
        leaders = dict(self.leaders)
        if draw is not None:
            for (path, relative, allowed, own), value in zip(
                self.uncertain, draw.numbers, strict=True
            ):
                if relative:
                    value *= numbers.get(path, numbers.get(leaders.get(path, ""), own))
                value = jnp.round(value) if allowed.whole else value
                numbers.replaced[path] = jnp.clip(value, allowed.low, allowed.high)
                numbers.varied += (path,) * (draw.numbers.ndim > 1)
            if draw.own is not None:
                data = draw.own.applied(data)
        numbers.follow(leaders)
        return numbers, data

    @property
    def outputs(self) -> int:
        return len(self.metrics)

    @property
    def simulated(self) -> tuple[str, ...]:
        """The metrics of one realisation, of which `metrics` are statistics."""
        return tuple(dict.fromkeys(Statistic.named(name).metric for name in self.metrics))

    def simulate(
        self, shared: Array, varied: Array, data: Any, draw: Draws | None, layout: Layout
    ) -> Array:
        """From `varied` as [paths, *designs] to [simulated, *designs]."""
        numbers, own = self.realised(shared, varied, data, draw)
        shape, names = varied.shape[1:], self.simulated
        # A GPU would round the factors of a matrix product to ten bits.
        with smoothing(self.smooth), jax.default_matmul_precision("highest"):
            found = self.model.metrics(names, numbers, own, shape, layout)
        return jnp.stack([jnp.broadcast_to(found[name], shape) for name in names])

    def statistics(self, found: Array) -> Array:
        """From [simulated, realisations, *designs] to [metrics, *designs]."""
        # Metrics that take the same statistic go together, which compiles much faster.
        groups: dict[tuple[Statistic, bool], dict[str, Array]] = defaultdict(dict)
        for name in self.metrics:
            statistic = Statistic.named(name)
            high_is_bad = not self.model.declared[statistic.metric].more_is_better
            kind = statistic._replace(metric=""), high_is_bad or statistic.kind == "mean"
            groups[kind][name] = found[self.simulated.index(statistic.metric)]
        by_name: dict[str, Array] = {}
        with jax.default_matmul_precision("highest"):
            for (statistic, high_is_bad), values in groups.items():
                rows = statistic.of(jnp.stack(list(values.values()), axis=1), high_is_bad)
                by_name.update(zip(values, rows, strict=True))
        return jnp.stack([by_name[name] for name in self.metrics])

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        """From `varied` as [paths, *designs] to [metrics, *designs]."""
        if inputs.draws is None:
            return self.simulate(shared, varied, inputs.data, None, layout)
        if layout.pairs:
            return self.statistics(self._in_pairs(shared, varied, inputs, layout))

        def run(draw: Draws) -> Array:
            return self.simulate(shared, varied, inputs.data, draw, layout)

        found = layout.map(run if layout.kernel else jax.checkpoint(run), inputs.draws)
        return self.statistics(found.swapaxes(0, 1))

    def details(
        self, shared: Array, inputs: Inputs, realisation: int, layout: Layout
    ) -> tuple[dict[str, Array], Any]:
        """One design in full, in one realisation."""
        draw = jax.tree.map(lambda column: column[realisation], inputs.draws)
        numbers, data = self.realised(shared, shared[:0], inputs.data, draw)
        with jax.default_matmul_precision("highest"):
            return self.model.details(numbers, data, layout)

    def _in_pairs(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        designs = varied.shape[1]
        pairs = designs * inputs.realisations
        width = min(layout.pairs, pairs + -pairs % THREADS)

        def run(pair: Array) -> Array:
            draw, design = jnp.divmod(jnp.minimum(pair, pairs - 1), designs)
            own = shared if shared.ndim == 1 else shared[:, design]  # copies, for their slopes
            return Pairs(self).simulate(own, varied[:, design], draw, inputs, layout)

        groups = jnp.arange(pairs + -pairs % width).reshape(-1, width)
        found = run(groups[0])[None] if len(groups) == 1 else lax.map(jax.checkpoint(run), groups)
        found = found.swapaxes(0, 1).reshape(-1, groups.size)
        return found[:, :pairs].reshape(len(found), -1, designs)


@dataclass(frozen=True)
class Pairs:
    """A program on pairs of a design and a realisation, whose number is in the last row."""

    program: Program

    backward: ClassVar = False

    @property
    def outputs(self) -> int:
        return len(self.program.simulated)

    def simulate(
        self, shared: Array, varied: Array, draw: Array, inputs: Inputs, layout: Layout
    ) -> Array:
        draws = jax.tree.map(lambda rows: jnp.take(rows.T, draw, -1, mode="clip"), inputs.draws)
        return self.program.simulate(shared, varied, inputs.data, draws, layout)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        return self.simulate(shared, rows[:-1], rows[-1].astype(jnp.int32), inputs, layout)


@dataclass(frozen=True)
class Slopes:
    """A program of one metric, which gives its value and then its slope by each path."""

    program: Program

    backward: ClassVar = True

    @property
    def outputs(self) -> int:
        return 1 + len(self.program.shared) + len(self.program.varied)

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        # Each design gets a copy of the shared numbers, so that one backward pass serves all.
        copies = jnp.broadcast_to(shared[:, None], (len(shared), varied.shape[1]))
        layout = layout.for_slopes()
        value, pull = jax.vjp(
            lambda *rows: self.program(rows[0], rows[1], inputs, layout), copies, varied
        )
        return jnp.concatenate([value, *pull(jnp.ones_like(value))])
