"""The numbers with which a plant was simulated, brought back from the device for the audit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass

import jax
import jax.numpy as jnp
from jax import Array


def _scalar_fields(kernel: object, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The scalars among the fields of a dataclass, and of the dataclasses inside it, by name."""
    if not is_dataclass(kernel):
        return
    for kernel_field in fields(kernel):
        name, value = prefix + kernel_field.name, getattr(kernel, kernel_field.name)
        if isinstance(value, Array) and not value.ndim:
            yield name, value
        else:
            yield from _scalar_fields(value, f"{name}.")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KernelParameters:
    """The numbers of all kernels in one array, because each result costs a GPU one launch."""

    names: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # path and field
    values: Array

    @classmethod
    def of(cls, kernels: Mapping[str, object]) -> "KernelParameters":
        """Collect the numbers of the `kernels`, which are given by path."""
        scalars = {
            (path, name): value
            for path, kernel in kernels.items()
            for name, value in _scalar_fields(kernel)
        }
        return cls(tuple(scalars), jnp.asarray(list(scalars.values())))

    def of_component(self, path: str) -> dict[str, float]:
        """The numbers of one component's kernel, by field."""
        pairs = zip(self.names, self.values.tolist(), strict=True)
        return {name: value for (owner, name), value in pairs if owner == path}
