"""A model's metrics as a function of two arrays: the numbers that designs share, and the rest."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from .kernels.arithmetic import smoothing
from .kernels.statistics import Statistic
from .kernels.timeloop import Layout
from .kinds.interface import Model, Numbers
from .realisations import Draws, Uncertain

# For these the worst case is the lowest.
_HIGH_IS_GOOD = (
    "renewable_share",
    "served_kwh",
    "battery_life_years",
    "end_soc_gain",
    "end_water_gain_m3",
    "possibility",
    "energy_kwh",
    "hours_sustained",
    "_hz",
    "_margin",
    "_per_kg",
    "_per_m3",
)


class Inputs(NamedTuple):
    """A study's arrays, on the device."""

    data: Any
    draws: Draws | None


class Batchable(Protocol):
    """What the batch driver runs: hashable, and from [rows, designs] to [outputs, designs]."""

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

    def realised(
        self, shared: Array, varied: Array, data: Any, draw: Draws | None
    ) -> tuple[Numbers, Any]:
        """The numbers by path, and the data, of one realisation."""
        numbers = Numbers((self.shared, shared), (self.varied, varied))
        leaders = dict(self.leaders)
        if draw is not None:
            for (path, relative, allowed), value in zip(self.uncertain, draw.numbers, strict=True):
                if relative:
                    value *= numbers[path if path in numbers else leaders[path]]
                value = jnp.round(value) if allowed.whole else value
                numbers.replaced[path] = jnp.clip(value, allowed.low, allowed.high)
            if draw.own is not None:
                data = draw.own.applied(data)
        for path, leader in leaders.items():
            if path not in numbers:
                numbers.replaced[path] = numbers[leader]
        return numbers, data

    @property
    def outputs(self) -> int:
        return len(self.metrics)

    def __call__(self, shared: Array, varied: Array, inputs: Inputs, layout: Layout) -> Array:
        """From `varied` as [paths, *designs] to [metrics, *designs]."""
        data, draws = inputs
        shape = varied.shape[1:]
        statistics = [Statistic.named(name) for name in self.metrics]
        names = tuple(dict.fromkeys(statistic.metric for statistic in statistics))

        def run(draw: Draws | None) -> dict[str, Array]:
            numbers, own = self.realised(shared, varied, data, draw)
            # A GPU would round the factors of a matrix product to ten bits.
            with smoothing(self.smooth), jax.default_matmul_precision("highest"):
                found = self.model.metrics(names, numbers, own, shape, layout)
            return {name: jnp.broadcast_to(found[name], shape) for name in names}

        if draws is None:
            found = run(None)
            return jnp.stack([found[name] for name in self.metrics])
        found = lax.map(jax.checkpoint(run), draws)
        return jnp.stack(
            [s.of(found[s.metric], not s.metric.endswith(_HIGH_IS_GOOD)) for s in statistics]
        )


@dataclass(frozen=True)
class Slopes:
    """A program of one metric, which gives its value and then its slope by each path."""

    program: Program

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
