"""The numbers with which a plant was simulated, brought back from the device for the audit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def _numbers_of(kernel: Any, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The single numbers among a kernel's fields, and among those of its parts."""
    for name in (declared.name for declared in fields(kernel)):
        if is_dataclass(value := getattr(kernel, name)):
            yield from _numbers_of(value, f"{prefix}{name}.")
        elif isinstance(value, Array) and not value.ndim:
            yield prefix + name, value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ratings:
    """All components' numbers in one array, as a GPU takes a launch for each result."""

    names: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # path and field
    values: Array

    @classmethod
    def of(cls, components: Mapping[str, Any]) -> "Ratings":
        found = {
            (path, name): value
            for path, kernel in components.items()
            for name, value in _numbers_of(kernel)
        }
        return cls(tuple(found), jnp.asarray(list(found.values())))

    def of_component(self, path: str) -> dict[str, float]:
        named = zip(self.names, self.values.tolist(), strict=True)
        return {name: value for (owner, name), value in named if owner == path}
