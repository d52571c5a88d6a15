"""A model's metrics as a function of two arrays: the numbers that designs share, and the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from .kernels.timeloop import Layout
from .kinds.interface import Model


@dataclass(frozen=True)
class Program:
    """All that compiled code depends on, bar shapes. No value is here, so none recompiles it."""

    model: Model
    metrics: tuple[str, ...]
    shared: tuple[str, ...]
    varied: tuple[str, ...]
    leaders: tuple[tuple[str, str], ...]

    def numbers(self, shared: Array, varied: Array) -> Mapping[str, Array]:
        numbers = dict(zip(self.shared + self.varied, [*shared, *varied], strict=True))
        for path, leader in self.leaders:
            numbers.setdefault(path, numbers[leader])
        return numbers

    def __call__(self, shared: Array, varied: Array, data: Any, layout: Layout) -> Array:
        """From `varied` as [paths, *designs] to [metrics, *designs]."""
        shape = varied.shape[1:]
        found = self.model.metrics(self.metrics, self.numbers(shared, varied), data, shape, layout)
        return jnp.stack([jnp.broadcast_to(found[name], shape) for name in self.metrics])
